"""A claim on the range that it states: an equation or a set gives a name its values, and a bound may add some."""

from collections.abc import Iterable
from dataclasses import replace

import sympy as sp

from symasip.language import queries
from symasip.runtime.errors import (
    InputError,
    LimitError,
    NotApplicableError,
    UndefinedError,
)
from symasip.verification import analytic
from symasip.verification.judging.inquiry import EXTRA_VALUE, Inquiry
from symasip.verification.judging.natural_range import in_general, on_natural_range
from symasip.verification.ranges import stated
from symasip.verification.ranges.instances import Instances, resting_on_all
from symasip.verification.stating import Case, Claim, OutsideError, natural_floor
from symasip.verification.verdicts import Verdict

_BEYOND = 4  # values outside a natural range at which a counterexample is looked for


def on_stated_range(inquiry: Inquiry, case: Case) -> Verdict:
    """Honour the range that the claim states, also where it leaves the natural one, or decline it."""
    for condition in case.stated:
        for name, value in stated.solutions(condition, case.symbols, case.whole).items():
            if _matters(case, name):
                _pin_if_unnatural(inquiry, case, name, [value])
                return inquiry.at(case.setting, _apart_from_derivatives(case, name, value))
    for condition in case.stated:
        found = stated.members(condition, case.symbols, case.whole)
        if found and _matters(case, found[0]):
            return _on_set(inquiry, case, *found)
    beyond = [_beyond_natural_range(inquiry, case, name) for name in sorted(case.symbols)]
    others = [verdict for verdict in beyond if verdict]
    if failure := next((verdict for verdict in others if verdict.verdict == "fails"), None):
        return failure
    declined = next((verdict for verdict in others if verdict.verdict == "undecided"), None)
    try:
        verdict = on_natural_range(inquiry, case)
    except OutsideError:
        if not others:
            raise
        return declined or others[0]
    if verdict.verdict == "fails" or not others:
        return verdict
    if declined:
        return declined.citing(verdict)
    return resting_on_all(verdict, others)


def _matters(case: Case, name: str) -> bool:
    """Tell whether a value for `name` would change anything but the condition that gives it."""
    symbol = sp.Symbol(name)
    is_used = any(stated.plainly(formula).has(symbol) for formula in case.formulas)
    is_linked = sum(condition.has(symbol) for condition in case.stated) > 1
    return is_used or is_linked or case.statement is None or case.setting.scope.is_parameter(name)


def _pin_if_unnatural(inquiry: Inquiry, case: Case, name: str, values: Iterable[sp.Expr]) -> bool:
    is_unnatural = not all(stated.is_natural(value, case.symbols[name]) for value in values)
    if is_unnatural:
        inquiry.pinned.add(name)
    return is_unnatural


def _on_set(inquiry: Inquiry, case: Case, name: str, values: list[sp.Expr]) -> Verdict:
    if not _pin_if_unnatural(inquiry, case, name, values) and name in case.whole:
        is_all_natural = all(span.low >= natural_floor(case.symbols[n]) for n, span in case.whole.items())
        has_real_ranges = any(str(s) not in case.whole for c in case.stated for s in c.free_symbols)
        if is_all_natural and not has_real_ranges and (general := in_general(inquiry, case, proof_only=True)):
            return general
    inquiry.pinned.add(name)
    instances = Instances(name, inquiry.claim.is_equation, may_lack_a_value=name in case.whole)
    instances.go_through(values, lambda value: inquiry.at(case.setting, {name: value}))
    return instances.verdict(is_exhausted=True)


def _excess(claim: Claim, case: Case, name: str) -> stated.Excess:
    """Return some values of `name` that its stated range has, and its natural range lacks."""
    symbol, none = case.symbols[name], stated.Excess(name, (), False)
    if name in case.whole and claim.has_real_range(name):
        return stated.Excess(name, tuple(stated.fractions_within(name, case.stated, case.symbols)), False)
    if name in case.whole:
        if case.has_open_floor or natural_floor(symbol) > 0:
            return none
        negative = stated.mirrored_counts(name, case.whole[name].low, case.stated, case.symbols)
        return stated.Excess(name, tuple(negative), False)
    if case.setting.scope.is_parameter(name) and symbol.is_positive:
        own = [condition for condition in case.stated if condition.free_symbols == {sp.Symbol(name)}]
        if 0 not in stated.excess(symbol, own, case.symbols).values:
            return none  # a + b > c compares rates, and does not say that a may be 0
    return stated.excess(symbol, case.stated, case.symbols)


def _beyond_natural_range(inquiry: Inquiry, case: Case, name: str) -> Verdict | None:
    """Judge the part of the stated range of a name that its natural range lacks, if there is one."""
    is_parameter, excess = case.setting.scope.is_parameter(name), _excess(inquiry.claim, case, name)
    values = [value for value in excess.values if value >= 0 or not is_parameter]  # no model has a negative one
    if not values:
        return None
    inquiry.pinned.add(name)
    at_zero = None
    for value in values[:_BEYOND]:
        try:
            with inquiry.work_limit(EXTRA_VALUE, f"the claim at {name} = {value}"):
                verdict = inquiry.at(case.setting, {name: value})
        except (OutsideError, UndefinedError, InputError):
            continue
        except (LimitError, NotApplicableError) as error:
            verdict = Verdict("undecided", reason=str(error))
        if verdict.verdict == "fails":
            return verdict
        if value == 0:
            at_zero = verdict
    inquiry.pinned.remove(name)
    if values == [0]:
        if is_parameter and (at_zero is None or at_zero.verdict == "undecided"):
            return Verdict("holds", "proof", notes=(f"{name} = 0 is left out, since a parameter is positive",))
        return at_zero
    return _without_counterexample(inquiry.claim, case, replace(excess, values=tuple(values)))


def _without_counterexample(claim: Claim, case: Case, excess: stated.Excess) -> Verdict:
    """Return the verdict on values beyond a natural range, of which a few have been tried in vain."""
    name, values, symbol = excess.name, excess.values, case.symbols[excess.name]
    if claim.is_equation and analytic.extends_below_zero(symbol, values, case):
        return Verdict("holds", "proof", notes=(f"negative {name} follow, since both sides are analytic in {name}",))
    natural = "from 0 up" if symbol.is_real else "from 0 to 1"
    if name in case.whole and not values[0].is_Integer:
        natural = "that are whole"
    if excess.is_open and claim.is_equation:
        return Verdict("holds", "proof", notes=(f"this is judged only for values of {name} {natural}",))
    outside = next(value for value in values if value != 0)
    reason = f"the claim's range includes {name} = {outside}, and only values {natural} are examined in full"
    return Verdict("undecided", reason=reason)


def _apart_from_derivatives(case: Case, name: str, value: sp.Expr) -> dict[str, sp.Expr]:
    """Return the values that make `name` equal to `value` at a point, and do not move it when a derivative is taken."""
    varied = {str(derivative.args[1]) for derivative in sp.Tuple(*case.formulas).atoms(queries.Derivative)}
    points = {s: sp.Symbol(f"{s}_at", **s.assumptions0) for s in value.free_symbols if str(s) in varied}
    return {name: value.xreplace(points), **{str(symbol): point for symbol, point in points.items()}}
