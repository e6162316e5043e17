"""The `verify` command."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

import sympy as sp

from symasip.families.files import ModelLike, load
from symasip.language.reading import Value, as_text
from symasip.models.setting import Notation, Setting, definitions
from symasip.runtime import limits
from symasip.runtime.errors import InputError, SymasipError, suggestion
from symasip.runtime.jobs import Workers
from symasip.solvers.choice import check_name
from symasip.verification.claims import judge
from symasip.verification.files import DerivationFile, Entry, read_derivation
from symasip.verification.manuscripts import is_manuscript, read_manuscript
from symasip.verification.verdicts import Verdict, Verification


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
    check_name(method)
    workers = Workers(jobs, scheduler, executor)
    labels, lines = ([str(x) for x in (own if isinstance(own, list | tuple) else [own])] for own in (label, line))
    if claim is not None and not is_manuscript(claim):
        if labels or lines:
            raise InputError("--label and --line pick claims from a file")
        verdict = judge(Setting.of(model, values, let, digits), as_text(claim), method, time_limit)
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


def read_file(
    source: str | os.PathLike[str],
    values: Mapping[str, Value] | None,
    let: tuple[str, ...],
    digits: int,
    labels: Sequence[str] = (),
    lines: Sequence[str] = (),
) -> DerivationFile:
    """Read a manuscript or a derivation file, with all its claims or those picked."""
    if is_manuscript(source):
        return read_manuscript(Path(source), None, values or {}, let, digits, labels, lines)
    file = read_derivation(source, values, let, digits)
    if lines:
        raise InputError("--line picks a display of a manuscript; in a derivation file, use --label")
    known = [entry.label for entry in file.claims]
    for label in (label for label in labels if label not in known):
        raise InputError(f"{source}: no claim has the label '{label}'.{suggestion(label, known)}")
    return replace(file, claims=tuple(e for e in file.claims if e.label in labels), unchecked=()) if labels else file


def judge_file(file: DerivationFile, method: str | None, time_limit: float, workers: Workers) -> Verification:
    verdicts = workers.map(judge_entry, [(entry, method, time_limit) for entry in file.claims], "judging claim")
    return Verification(tuple(verdicts), file.unchecked)


def judge_entry(entry: Entry, method: str | None, time_limit: float) -> Verdict:
    """Judge one claim of a file. If it cannot be read, say so and let the others go on."""
    if entry.fault:
        return Verdict("undecided", label=entry.label, reason=entry.fault, unreadable=True, place=entry.place)
    try:
        method = entry.method or method
        verdict = judge(entry.setting, entry.formula, method, time_limit, entry.alone, entry.given, entry.nearby)
    except SymasipError as error:
        verdict = Verdict("undecided", claim=entry.formula, reason=f"{entry.place}: {error}", unreadable=True)
    return replace(verdict, label=entry.label, expected=entry.expected, place=entry.place)
