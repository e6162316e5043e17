"""The `verify` command."""

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace

import sympy as sp

from symasip.language.reading import Value, as_text
from symasip.models.files import ModelLike
from symasip.models.setting import Notation, Setting, definitions
from symasip.runtime import limits
from symasip.runtime.errors import InputError, SymasipError
from symasip.runtime.jobs import Workers
from symasip.solvers.choice import check_name
from symasip.verification.claims import judge
from symasip.verification.files import DerivationFile, Entry, read_derivation
from symasip.verification.verdicts import Verdict, Verification


def verify(
    model: ModelLike,
    claim: str | sp.Basic | None = None,
    *,
    values: Mapping[str, Value] | None = None,
    let: Notation = (),
    method: str | None = None,
    digits: int = 15,
    time_limit: float = limits.SECONDS,
    jobs: int = 1,
    scheduler: str | None = None,
    executor: Executor | None = None,
) -> Verification:
    r"""Judge `claim` on `model`, or with no claim, all claims of the derivation file `model`.

    >>> verify("asip:2", r"\mathbb{E}[X_2] = \lambda/\mu_2").verdict
    'holds'
    >>> verify("asip:2", "E(X_2) = lambda/mu_1").derived
    lambda/mu_2
    """
    check_name(method)
    workers = Workers(jobs, scheduler, executor)
    if claim is not None:
        verdict = judge(Setting.of(model, values, let, digits), as_text(claim), method, time_limit)
        return Verification((replace(verdict, label=verdict.claim),))
    if not isinstance(model, str | os.PathLike):
        raise InputError("give a claim after the model, or a derivation file alone")
    file = read_derivation(model, values, definitions(let), digits)
    if not file.claims:
        raise InputError(f"{model}: the file has no [[claims]]")
    return judge_file(file, method, time_limit, workers)


def judge_file(file: DerivationFile, method: str | None, time_limit: float, workers: Workers) -> Verification:
    verdicts = workers.map(judge_entry, [(entry, method, time_limit) for entry in file.claims], "judging claim")
    return Verification(tuple(verdicts), file.unchecked)


def judge_entry(entry: Entry, method: str | None, time_limit: float) -> Verdict:
    """Judge one claim of a file. If it cannot be read, say so and let the others go on."""
    try:
        verdict = judge(entry.setting, entry.formula, entry.method or method, time_limit, alone=entry.alone)
    except SymasipError as error:
        verdict = Verdict("undecided", claim=entry.formula, reason=f"{entry.place}: {error}", unreadable=True)
    return replace(verdict, label=entry.label, expected=entry.expected, place=entry.place)
