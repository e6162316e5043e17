"""The conditions on the parameters under which the rules are a chain, and under which it is stable."""

from collections.abc import Mapping

import sympy as sp

from symasip.algebra.rational.forms import as_it_stands, tidy
from symasip.algebra.rational.fractions import Field, Fraction, Scalar
from symasip.algebra.signs import possible_signs, signs_given
from symasip.dynamics.qbd import Qbd
from symasip.dynamics.transitions import Mover, mover_of
from symasip.language.printing import plain
from symasip.runtime.errors import NotApplicableError, UnstableError
from symasip.solvers.problem import Problem

Margins = dict[sp.Expr, bool]  # formulas that must not be negative, with whether they must be positive


def mover(problem: Problem) -> Mover:
    return mover_of(problem.rules())


def require_valid(problem: Problem, used: Mover | None = None, far: Margins | None = None) -> None:
    """Record what the parameters must satisfy for the rates and probabilities met so far to be such.

    They are those that the mover `used` has met, or else that of the whole chain, and those `far` out. No condition
    implies another.
    """
    margins = dict(far or {})
    for margin, strict in list((used or mover(problem)).margins.items()):
        margins[margin] = strict or margins.get(margin, False)
    needed: dict[sp.Basic, tuple[sp.Expr, bool]] = {}
    for margin, strict in margins.items():
        if not _follows(margin, strict, [*needed, *problem.given]):
            condition = inequality(margin, strict)
            needed = {c: own for c, own in needed.items() if not _follows(*own, [condition])}
            needed[condition] = margin, strict
    for condition in needed:
        problem.require(condition)
    for margin, strict in margins.items():
        if not strict:
            continue
        for factor in _squared_factors(margin):
            if 0 in signs_given(factor, [*needed, *problem.given]):
                problem.require(sp.Ne(factor, 0))


def _squared_factors(margin: sp.Expr) -> list[sp.Expr]:
    """Return the factors with which `margin` may vanish and not change sign, which its inequality leaves out."""
    field = Field.of([margin])
    powers = factor_powers(field(margin))
    return [as_it_stands(Fraction(field, field.unit, {i: 1})) for i, p in powers.items() if p > 0 and p % 2 == 0]


def factor_powers(value: Scalar) -> Mapping[int, int]:
    """Return the power of each irreducible factor of `value`, by its position among the factors of the field."""
    if isinstance(value, Fraction):
        value = value.factored()
    return value.powers if isinstance(value, Fraction) else {}


def _follows(margin: sp.Expr, strict: bool, given: list[sp.Basic]) -> bool:
    return signs_given(margin, given) <= ({1} if strict else {0, 1})


def far_margins(problem: Problem, qbd: Qbd) -> Margins:
    """Return what keeps each rate or probability that has both a parameter and the level valid at all high levels."""
    found: Margins = {}
    for steps in qbd.steps.values():
        margins = [(step.rate, True) for step in steps]
        if qbd.mover.rules.discrete:
            margins.append((1 - sp.Add(*(step.rate for step in steps)), False))
        for margin, strict in margins:
            if margin.free_symbols and margin.has(qbd.level):
                found |= at_all_levels(problem, qbd, margin, strict)
    return found


def at_all_levels(problem: Problem, qbd: Qbd, margin: sp.Expr, strict: bool) -> Margins:
    """Return margins without the level that imply `margin` from the base on: its first value, or its coefficients."""
    height = sp.Dummy(integer=True, nonnegative=True)
    first, later = (margin.xreplace({qbd.level: qbd.base + k}) for k in (sp.S.Zero, height))
    if _follows(later, strict, [inequality(first, strict), *problem.given]):
        return {tidy(first): strict}
    above, below = sp.together(later).as_numer_denom()
    if (polynomial := above.as_poly(height)) is not None and _follows(below, True, problem.given):
        coefficients = [tidy(coefficient) for coefficient in polynomial.coeffs()]
        if all(1 in signs_given(coefficient, problem.given) for coefficient in coefficients):
            return dict.fromkeys([*coefficients, tidy(first)], strict)
    raise NotApplicableError(f"it is not known that {plain(margin)} stays positive at high levels")


def inequality(margin: sp.Expr, strict: bool = True) -> sp.Basic:
    """Return margin > 0 without its factors of known sign, and with only positive terms on each side."""
    if not margin.free_symbols:
        return sp.sympify(possible_signs(margin) <= ({1} if strict else {0, 1}))
    value = (field := Field.of([margin]))(margin)
    value = value.factored() if isinstance(value, Fraction) else value
    if isinstance(value, Fraction):
        margin = sp.Integer(1 if value.rest.leading_coefficient() > 0 else -1)
        for index, power in value.powers.items():
            signs = possible_signs(factor := as_it_stands(Fraction(field, field.unit, {index: 1})))
            margin *= (min(signs) if len(signs) == 1 else factor) ** (power % 2)
    terms = sp.Add.make_args(sp.expand(margin))
    less = -sp.Add(*(term for term in terms if term.could_extract_minus_sign()))
    return (sp.Lt if strict else sp.Le)(less, sp.Add(*terms) + less)


def require_stable(problem: Problem, condition: sp.Basic, reason: str, is_sharp: bool = True) -> None:
    """Record `condition`, without which the chain is unstable for `reason`, or refuse if it fails.

    Unless it `is_sharp`, the chain may be stable also where its two sides are equal.
    """
    parts = list(sp.ordered(sp.And.make_args(condition)))
    signs = [signs_given(part.gts - part.lts, problem.given) for part in parts if isinstance(part, sp.Lt | sp.Gt)]
    if not is_sharp and any(0 in own and 1 not in own for own in signs):
        raise NotApplicableError("the parameters may lie on the border of stability: give them values")
    if condition is sp.false or any(1 not in own for own in signs):
        raise UnstableError(f"the model is unstable, so it has no steady state: {reason}")
    for part in parts:
        problem.require(part)
        if part is not sp.true:
            problem.stability.append(part)
            if not is_sharp:
                problem.borderline.append(part)
