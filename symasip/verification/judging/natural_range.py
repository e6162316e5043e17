"""A claim on the natural ranges of its names: all at once where that can be done, and else value by value."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from symasip.language import queries
from symasip.language.printing import plain
from symasip.language.scope import SizeNeededError
from symasip.runtime import limits
from symasip.runtime.errors import (
    InputError,
    LimitError,
    NotApplicableError,
    UndefinedError,
    UnstableError,
)
from symasip.verification.judging.inquiry import CORRECTION, Inquiry
from symasip.verification.judging.samples import has_kink, symbolic_or_sampled
from symasip.verification.judging.whole_values import by_instances
from symasip.verification.links import corrected, judge_links
from symasip.verification.ranges import exceptional, stated
from symasip.verification.ranges.instances import Instances, resting_on_all
from symasip.verification.ranges.points import is_satisfiable
from symasip.verification.stating import Case, OutsideError, natural_floor
from symasip.verification.unsolved import follows_from_equations
from symasip.verification.verdicts import Statement, Verdict

_NO_GENERAL_FORMULA = (NotApplicableError, LimitError, SizeNeededError, UndefinedError)


def on_natural_range(inquiry: Inquiry, case: Case) -> Verdict:
    """Judge the part of the claim's range that is natural. Raise OutsideError if there is none."""
    if any(span.high is not None and span.high < span.low for span in case.whole.values()):
        raise OutsideError
    endings = []
    for passage, ending in _endings(inquiry, case):
        if ending.verdict != "holds":
            reason = f"{plain(passage)} may be infinite, and then neither 0 times it nor 1 to its power has a value."
            return Verdict("undecided", reason=f"{reason} Take a limit, or give a range in which it is finite.")
        endings.append(ending)
    verdict = _with_whole_names(inquiry, case) if case.whole else _with_real_names(inquiry, case)
    return verdict.citing(*endings)


def _endings(inquiry: Inquiry, case: Case) -> Iterator[tuple[queries.RandomVariable, Verdict]]:
    """Yield each passage or site that has dropped out, as from exp(-s*B) at s = 0, with whether it is surely finite."""
    if case.statement is None or case.is_void:
        return
    for passage in sp.ordered(case.record.zeroed):
        sides = queries.Probability(sp.Lt(passage, sp.oo, evaluate=False), sp.true), sp.S.One
        ends = replace(case.statement, sides=sides, relations=("=",), decimals={})
        yield passage, judge_links(case.setting, ends, inquiry.method)


def _with_real_names(inquiry: Inquiry, case: Case) -> Verdict:
    if case.is_void or case.statement is None or stated.is_empty(case.statement.conditions):
        raise OutsideError
    verdict = _from_equations(inquiry, case) or symbolic_or_sampled(inquiry, case, case.statement)
    return _with_exceptions(inquiry, case, verdict)


def _with_whole_names(inquiry: Inquiry, case: Case) -> Verdict:
    """Look for a general proof. Without one, run through the values of the first whole name."""
    is_short = all(span.is_short for span in case.whole.values())
    are_counts = not any(case.symbols[own].is_positive for own in case.whole)  # a formula may miss a site's range
    general = in_general(inquiry, case, proof_only=is_short or not are_counts)
    if general and general.verdict == "fails":
        return general
    if general:
        return _with_exceptions(inquiry, case, _with_values_below(inquiry, case, general))
    name = next(iter(case.whole))
    inquiry.depth += 1
    try:
        verdict = by_instances(inquiry, case, name)
    finally:
        inquiry.depth -= 1
    if verdict.verdict != "fails":
        return verdict
    if case.setting.scope.is_parameter(name):
        inquiry.pinned.add(name)
    if case is inquiry.first and case.statement and not case.is_void:
        with suppress(*_NO_GENERAL_FORMULA), inquiry.work_limit(CORRECTION, "the general formula"):
            verdict = corrected(verdict, case.setting, case.statement, inquiry.method)
    return verdict


def in_general(inquiry: Inquiry, case: Case, proof_only: bool) -> Verdict | None:
    """Return a proof or a counterexample with the whole names left free, if there is one."""
    if case.statement is None or case.is_void or case.has_open_floor:
        return None
    with suppress(*_NO_GENERAL_FORMULA), limits.time_limit(inquiry.time_limit / 4, "the general case"):
        verdict = _from_equations(inquiry, case) or judge_links(
            case.setting, case.statement, inquiry.method, proof_only
        )
        if verdict.evidence == "proof" or verdict.verdict == "fails":
            return verdict
    return None


def _from_equations(inquiry: Inquiry, case: Case) -> Verdict | None:
    """Prove a chain of equations between means from the model's own equations."""
    statement, sites = case.statement, case.setting.scope.sites
    if statement is None or inquiry.method or not inquiry.claim.is_equation or (sites and sites.free_symbols):
        return None
    sides = statement.sides
    if any(isinstance(side, sp.MatrixBase) for side in sides):
        return None
    if len({query for side in sides for query in side.atoms(queries.Moment, queries.Transform)}) < 2:
        return None
    if not follows_from_equations(case.setting, list(itertools.pairwise(sides))):
        return None
    if statement.conditions and not is_satisfiable([*statement.conditions, *case.setting.model.conditions()]):
        return None
    return Verdict("holds", "proof", statement=statement)


def _with_values_below(inquiry: Inquiry, case: Case, general: Verdict) -> Verdict:
    """Complete a proof by the stated values that it does not cover, such as an index 0."""
    for name, span in case.whole.items():
        instances = Instances(name, inquiry.claim.is_equation)
        values = [sp.Integer(value) for value in range(span.low, natural_floor(case.symbols[name]))]
        instances.go_through(values, lambda value, name=name: inquiry.at(case.setting, {name: value}))  # type: ignore[misc]
        with suppress(OutsideError, UndefinedError):
            if (below := instances.verdict(is_exhausted=True)).verdict != "holds":
                inquiry.pinned.add(name)
                return below
            general = resting_on_all(general, [below])
    return general


def _with_exceptions(inquiry: Inquiry, case: Case, general: Verdict) -> Verdict:
    """Return `general`, unless the claim is false at values for which that verdict does not speak."""
    if general.verdict != "holds" or case.statement is None:
        return general
    for values, is_stated in exceptional.values_of(case, case.statement):
        where = ", ".join(f"{name} = {plain(value)}" for name, value in values.items())
        try:
            with inquiry.limit_for(f"the claim at {where}", is_needed=is_stated):
                verdict = inquiry.at(case.setting, values)
        except (OutsideError, UnstableError, InputError):
            continue
        except (LimitError, NotApplicableError, UndefinedError) as error:
            verdict = Verdict("undecided", reason=str(error))
        if verdict.verdict == "fails":
            return verdict
        if verdict.verdict == "undecided" and is_stated and general.evidence != "proof":
            reason = f"a limit may jump at {where}, where the claim could not be judged"
            return Verdict("undecided", reason=f"{reason}:\n{verdict.reason}").citing(general, verdict)
        if is_stated:
            general = general.citing(verdict)
    if inquiry.claim.is_equation and not has_kink(case):
        return general
    return _in_other_regime(inquiry, case, case.statement, general)


def _in_other_regime(inquiry: Inquiry, case: Case, statement: Statement, general: Verdict) -> Verdict:
    """Return `general` if the claim holds in all of the model's other regime. Of an inequality, points say little."""
    for values in exceptional.all_of_other_regime(case, statement):
        with suppress(OutsideError, UndefinedError, InputError):
            verdict = inquiry.at(case.setting, values)
            general = general.citing(verdict)
            if verdict.verdict != "holds":
                reason = f"this is shown only where {plain(case.setting.model.regime)}; add that, if it is meant"
                return Verdict("undecided", reason=reason).citing(general)
    return general
