"""The verdict on one claim: as it is read, then in any other fair reading, and with a diagnosis if it fails.

The claim as read is judged by the steps in `judging`, which start from `stated_range`.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from symasip.language.parsing.claims import ranged_names
from symasip.language.printing import plain
from symasip.models.setting import Setting
from symasip.runtime import limits
from symasip.runtime.errors import (
    InputError,
    LimitError,
    NotApplicableError,
    SymasipError,
)
from symasip.solvers.derivation import ADVICE
from symasip.verification import readings, undefined
from symasip.verification.diagnosis import diagnosis
from symasip.verification.judging.inquiry import GLANCE, Inquiry
from symasip.verification.judging.stated_range import on_stated_range
from symasip.verification.nearby import Nearby
from symasip.verification.ranges.instances import at_values
from symasip.verification.stating import Case, Claim, OutsideError
from symasip.verification.verdicts import Verdict, crash


def judge(
    setting: Setting,
    text: str,
    method: str | None,
    time_limit: float,
    alone: bool = True,
    given: str = "",
    nearby: Nearby | None = None,
) -> Verdict:
    """Return the verdict on the claim `text`, under the further conditions `given`.

    Bad input raises an error. Work beyond a limit is `undecided`, and so is a fault of symasip's own.
    Unless the claim stands `alone`, a value that it has no use for may be meant for another.
    `nearby` is the text around a display, which may state its conditions.
    """
    try:
        inquiry = Inquiry(Claim(setting, text, given), method, time_limit, on_stated_range)
        verdict = _verdict(inquiry, setting, alone, nearby or Nearby())
        verdict.details()  # a verdict that cannot be printed would take the others of its file with it
    except SymasipError:
        raise
    except Exception as error:
        verdict = Verdict("undecided", reason=crash(error))
    return replace(verdict, claim=f"{text} {given}".strip() if given else text)


def _verdict(inquiry: Inquiry, setting: Setting, alone: bool, nearby: Nearby) -> Verdict:
    fails_as_read = False  # else it fails only in an outlying case, of which a diagnosis would know nothing
    try:
        with limits.time_limit(inquiry.time_limit, "the claim", ADVICE):
            verdict = _as_read(inquiry, setting, alone)
            fails_as_read = verdict.verdict == "fails"
            verdict = _in_any_reading(inquiry, verdict, setting, nearby)
    except OutsideError:
        raise InputError("the conditions of the claim hold nowhere, or only for sites that do not exist") from None
    except (LimitError, NotApplicableError) as error:
        verdict = Verdict("undecided", reason=str(error))
    if inquiry.first is None:
        return verdict
    verdict = at_values(verdict, {name: value for name, value in setting.values.items() if value.is_number}, "")
    if verdict.verdict == "fails" and fails_as_read:
        point = {name: value for name, value in (verdict.counterexample or {}).items() if name in inquiry.pinned}
        reasons = diagnosis(inquiry.first.setting, point, inquiry.claim.statement, inquiry.method)
        verdict = replace(verdict, diagnosis=(*verdict.diagnosis, *reasons))
        verdict = readings.with_equal_rates(verdict, nearby)
    statement = verdict.statement if inquiry.first.is_void else inquiry.first.statement or verdict.statement
    on_range = _notes_on_range(inquiry, inquiry.first, setting, holds=verdict.verdict == "holds")
    notes = [*inquiry.first.notes, *verdict.notes, *on_range]
    return replace(verdict, statement=statement, notes=tuple(dict.fromkeys(notes)))


def _notes_on_range(inquiry: Inquiry, first: Case, setting: Setting, holds: bool) -> Iterator[str]:
    """Yield a note on each part of the claim's range that has not been judged."""
    claim = inquiry.claim
    for name in sorted(ranged_names(claim.conditions) & setting.values.keys()):
        yield f"this is judged only at the value that is set, {name} = {plain(setting.values[name])}"
    if not holds:
        return
    if inquiry.gap:
        yield inquiry.gap
    for name in sorted(first.whole.keys() - claim.quantified - setting.scope.parameters):
        if name[0] not in readings.COUNTING_LETTERS:
            yield f"{name} is a count here, so this is judged only at its whole values"


def _as_read(inquiry: Inquiry, setting: Setting, alone: bool = False) -> Verdict:
    inquiry.claim.check_notation(setting.scope)
    fixed = inquiry.claim.fixed_values(setting.scope)
    inquiry.first = first = inquiry.claim.case(setting.with_values(fixed))
    if alone and first.statement:
        first.setting.check_used(first.record.used, (*first.formulas, *first.statement.conditions))
    if names := undefined.varied_in_vain(first.formulas, first.setting.scope):
        reason = f"{names[0]} is not a parameter of the model, so the model does not change with it."
        return Verdict("undecided", reason=f"{reason} Write the model in {names[0]}, in its file or with --set.")
    return inquiry.judge(first, fixed)


def _in_any_reading(inquiry: Inquiry, verdict: Verdict, setting: Setting, nearby: Nearby) -> Verdict:
    """Return `verdict`, unless the author may have meant something on which it would be another."""

    def judged(claim: Claim) -> Verdict:
        return _as_read(Inquiry(claim, inquiry.method, inquiry.time_limit, on_stated_range), setting)

    if verdict.verdict == "fails" and inquiry.first:
        return readings.failure(verdict, inquiry.claim, inquiry.first, nearby, judged)
    if verdict.verdict == "holds":
        if inquiry.first and ranged_names(inquiry.claim.conditions) & inquiry.first.record.indices:
            _read_at_ends(inquiry, inquiry.first)
        return readings.success(verdict, inquiry.claim, judged)
    return verdict


def _read_at_ends(inquiry: Inquiry, case: Case) -> None:
    """Read the claim at the ends of its ranges. A general proof does not notice a site that is missing there."""
    if not case.whole:
        return
    name, span = next(iter(case.whole.items()))
    for value in (span.low, span.low + 1 if span.high is None else span.high):
        with suppress(OutsideError, SymasipError), inquiry.work_limit(GLANCE, "an end of the range"):
            _read_at_ends(inquiry, inquiry.case_at(case.setting, {name: sp.Integer(value)}))
