"""The verdicts on all claims of a file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from symasip.language.reading import Value
from symasip.runtime.errors import InputError, SymasipError, suggestion
from symasip.runtime.jobs import Workers
from symasip.verification.claims import judge
from symasip.verification.files import DerivationFile, Entry, read_derivation
from symasip.verification.manuscripts import is_manuscript, read_manuscript
from symasip.verification.verdicts import Verdict, Verification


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
    for label in labels:
        if label not in known:
            raise InputError(f"{source}: no claim has the label '{label}'.{suggestion(label, known)}")
    if not labels:
        return file
    return replace(file, claims=tuple(entry for entry in file.claims if entry.label in labels), unchecked=())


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
