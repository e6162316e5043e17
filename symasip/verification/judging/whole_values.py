"""A claim in a whole name that has no general proof, judged value by value."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from symasip.algebra.rational.fractions import sympy_rational
from symasip.language import queries
from symasip.language.scope import RangeError
from symasip.runtime import limits
from symasip.runtime.errors import (
    InputError,
    LimitError,
    NotApplicableError,
    UndefinedError,
)
from symasip.verification.judging.inquiry import Inquiry
from symasip.verification.judging.samples import SAMPLES
from symasip.verification.ranges import landmarks
from symasip.verification.ranges.instances import Instances
from symasip.verification.ranges.points import points
from symasip.verification.ranges.stated import Span
from symasip.verification.stating import Case, Claim, OutsideError
from symasip.verification.verdicts import Verdict

_FIRST = 6  # values of a range without end
_FURTHEST = 300  # how far to look for values that meet the conditions
_LONGEST = 5_000  # finite range that is gone through
_FAR = (9, 17)  # values at which a counterexample is also looked for
_FAR_FOR_INEQUALITY = (30, 100, 300)
_FURTHEST_FOR_EQUATION = 100  # where a constant is a mere coefficient
_RATES_THAT_AGREE = 2  # at one choice of small rates, an error may happen to vanish


def by_instances(inquiry: Inquiry, case: Case, name: str) -> Verdict:
    """Judge all values of a finite range; of another, the first few and those beside each threshold."""
    span = _with_sites(inquiry, case, name)
    is_equation = inquiry.claim.is_equation and not landmarks.has_kink_around_mean(case.formulas)
    instances = Instances(name, is_equation)

    def judged(value: sp.Expr) -> Verdict:
        return inquiry.at(case.setting, {name: value})

    thresholds = landmarks.thresholds([*case.formulas, *case.stated], case.setting.model, case.whole)
    thresholds = [value for value in thresholds if value in span]
    early = [value for value in range(span.low, span.low + _FURTHEST) if value in span]
    if not _moves_the_model(case, name):
        instances.go_through(map(sp.Integer, early[:_FIRST]), judged)
        if instances.are_all_unstable():  # and so are all others
            return instances.verdict(is_exhausted=False)
    instances.go_through(map(sp.Integer, [*early, *thresholds]), judged, most=_FIRST)
    if span.high is not None and span.high - span.low < _LONGEST:
        # The likeliest counterexamples go first, since a long range may not be finished in time.
        likely = [*thresholds, span.high] if not span.is_short else []
        others = [span.high] if inquiry.is_glancing else range(span.low, span.high + 1)
        instances.go_through(map(sp.Integer, [*likely, *others]), judged)
        return instances.verdict(is_exhausted=not inquiry.is_glancing)
    if instances.failure or not instances.verdicts:
        return instances.verdict(is_exhausted=False)
    return _past_the_first(inquiry, case, span, thresholds, instances)


def _past_the_first(inquiry: Inquiry, case: Case, span: Span, thresholds: list[int], instances: Instances) -> Verdict:
    """Go on in a range that is too long to finish: to each threshold, and past as many values as there may be roots."""
    name, last = instances.name, int(max(instances.verdicts))
    degrees = [landmarks.degree(formula, name) for formula in case.formulas]
    roots = max(degrees) if case.statement else sum(degrees)  # unread parts may be factors of one another
    needed = {*thresholds, *range(last + 1, last + 2 + roots - len(instances.verdicts))}
    if span.high is not None:
        needed.add(span.high)
    needed = {value for value in needed if value in span and sp.Integer(value) not in instances.tried}
    if failure := _far_failure(inquiry, case, name, span, last, needed, instances):
        return failure
    if span.high is not None:
        reason = f"the range of {name} is too long to go through, and no proof was found"
        return Verdict("undecided", reason=reason).citing(*instances.verdicts.values())
    verdict = instances.verdict(is_exhausted=False)
    if needed and inquiry.depth == 1 and verdict.verdict == "holds":
        note = f"no counterexample was found for {name} = {', '.join(map(str, sorted(needed)))} either"
        return replace(verdict, notes=(*verdict.notes, note))
    return verdict


def _with_sites(inquiry: Inquiry, case: Case, name: str) -> Span:
    """Return the span of `name`, with an end if the claim mentions sites that do not exist for large values."""
    span, sites = case.whole[name], case.setting.scope.sites
    if sites is None or not sites.is_Integer or name not in case.record.indices:
        return span
    shifts = landmarks.coefficients([*sp.Tuple(*case.formulas).atoms(queries.RandomVariable, sp.Indexed)])
    end = (int(sites) + 1) * max([1, *shifts])
    if span.high is not None and span.high <= end:
        return span
    if all(_names_a_missing_site(inquiry.claim, case, name, value) for value in (end + 1, end + 2, 2 * end + 1)):
        return Span(span.low, end)
    return span


def _names_a_missing_site(claim: Claim, case: Case, name: str, value: int) -> bool:
    try:
        claim.case(case.setting.with_values({name: sp.Integer(value)}))
    except RangeError:
        return True
    except (OutsideError, InputError, LimitError):
        pass
    return False


def _far_failure(
    inquiry: Inquiry, case: Case, name: str, span: Span, last: int, needed: set[int], instances: Instances
) -> Verdict | None:
    """Look for a counterexample at the `needed` values, and within a limit of work at some others."""
    optional = set()
    is_comparison = not inquiry.claim.is_equation or landmarks.has_kink_around_mean(case.formulas)
    if inquiry.depth == 1:
        optional = {*_FAR, *landmarks.coefficients(case.formulas, case.setting.model)}
        optional |= {2 * max(needed, default=0) + 3}  # past the sum of two thresholds
        if is_comparison:
            optional |= {*_FAR_FOR_INEQUALITY}
    furthest = limits.SITES if is_comparison else _FURTHEST_FOR_EQUATION
    optional = {value for value in optional if last < value <= furthest and value in span}
    has_time = True
    for value in sorted(needed | optional):
        if value not in needed and not has_time:
            continue
        was_glancing = inquiry.is_glancing
        inquiry.is_glancing |= value not in needed
        try:
            with inquiry.limit_for(f"{name} = {value}", is_needed=value in needed):
                verdict = _quickly(inquiry, case, name, value, is_needed=value in needed)
        except (OutsideError, UndefinedError):
            continue
        except (LimitError, NotApplicableError) as error:
            verdict, has_time = Verdict("undecided", reason=str(error)), False
        finally:
            inquiry.is_glancing = was_glancing
        if verdict.verdict == "fails":
            return instances.explained(verdict)
        if verdict.verdict == "undecided" and value in needed and inquiry.claim.is_equation:
            reason = f"the claim or the model changes near {name} = {value}, where the claim could not be judged"
            return Verdict("undecided", reason=f"{reason}:\n{verdict.reason}").citing(
                *instances.verdicts.values(), verdict
            )
    return None


def _quickly(inquiry: Inquiry, case: Case, name: str, value: int, is_needed: bool) -> Verdict:
    """Judge a large instance with numbers for the rates. Where these decide nothing, a needed one gets none."""
    point = {name: sp.Integer(value)}
    larger = inquiry.case_at(case.setting, point)
    must_hold = is_needed and inquiry.claim.is_equation
    held = []
    for rates in _some_rates(larger):
        with suppress(OutsideError, UndefinedError, InputError):  # the rates may be no probabilities
            verdict = inquiry.at(case.setting, rates | point)
            if verdict.verdict == "fails" or not must_hold:
                return verdict
            if verdict.verdict == "undecided":
                break
            held.append(verdict)
            if len(held) == _RATES_THAT_AGREE:
                return verdict
    if not is_needed and larger.setting.model.parameters:
        raise OutsideError
    return inquiry.judge(larger, point)


def _moves_the_model(case: Case, name: str) -> bool:
    """Tell whether `name` is a parameter, or a condition ties it to one that is not whole."""
    is_parameter = case.setting.scope.is_parameter
    tied = {str(s) for condition in case.stated if condition.has(sp.Symbol(name)) for s in condition.free_symbols}
    return is_parameter(name) or any(map(is_parameter, tied - case.whole.keys()))


def _some_rates(case: Case) -> Iterator[dict[str, sp.Expr]]:
    """Yield a few values of the real parameters. Under some of them a queue is likely to be stable."""
    parameters = [parameter for parameter in case.setting.model.parameters if parameter.name not in case.whole]
    if not parameters:
        return
    names = [parameter.name for parameter in parameters]
    rates = [sp.Rational(i % 7 + 2, i % 3 + 1) for i in range(len(names))]
    yield dict(zip(names, rates, strict=True))
    yield dict(zip(names, rates[::-1], strict=True))
    conditions = [*(case.statement.conditions if case.statement else ()), *case.setting.model.conditions()]
    generic = (point for point, is_generic in points(parameters, (), conditions) if is_generic)
    for point in itertools.islice(generic, SAMPLES):
        yield {str(parameter): sympy_rational(value) for parameter, value in point.items()}
