"""The `verify` command."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

import sympy as sp

from symasip.commands.load import load
from symasip.families.files import ModelLike
from symasip.families.registry import check_method
from symasip.language.reading import Value, as_text
from symasip.models.setting import Notation, Setting, definitions
from symasip.runtime import limits
from symasip.runtime.errors import InputError
from symasip.runtime.jobs import Workers
from symasip.verification.checking import judge_file, read_file
from symasip.verification.claims import judge
from symasip.verification.manuscripts import is_manuscript, read_manuscript
from symasip.verification.verdicts import Verification


def verify(
    model: ModelLike,
    claim: str | sp.Basic | os.PathLike[str] | None = None,
    *,
    label: str | Sequence[str] = (),
    line: int | str | Sequence[int | str] = (),
    values: Mapping[str, Value] | None = None,
    let: Notation = (),
    method: str | None = None,
    digits: int = 15,
    time_limit: float = limits.SECONDS,
    jobs: int = 1,
    scheduler: str | None = None,
    executor: Executor | None = None,
) -> Verification:
    r"""Judge `claim` on `model`, or with no claim, all claims of the derivation file or manuscript `model`.

    `claim` may also be a manuscript, to be judged on `model`. `label` and `line` pick displays, marked or not.

    >>> verify("asip:2", r"\mathbb{E}[X_2] = \lambda/\mu_2").verdict
    'holds'
    >>> verify("asip:2", "E(X_2) = lambda/mu_1").derived
    lambda/mu_2
    """
    check_method(method, model)
    workers = Workers(jobs, scheduler, executor)
    labels, lines = ([str(x) for x in (own if isinstance(own, list | tuple) else [own])] for own in (label, line))
    if claim is not None and not is_manuscript(claim):
        if labels or lines:
            raise InputError("--label and --line pick claims from a file")
        verdict = judge(Setting.of(load(model), values, let, digits), as_text(claim), method, time_limit)
        return Verification((replace(verdict, label=verdict.claim),))
    if claim is not None:
        file = read_manuscript(Path(str(claim)), load(model), values or {}, definitions(let), digits, labels, lines)
    elif isinstance(model, str | os.PathLike):
        file = read_file(model, values, definitions(let), digits, labels, lines)
    else:
        raise InputError("give a claim after the model, or a derivation file alone")
    if not file.claims:
        raise InputError(f"{model}: the file has no [[claims]]")
    return replace(judge_file(file, method, time_limit, workers), by_place=is_manuscript(claim or model))
