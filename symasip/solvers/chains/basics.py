"""What the methods for chains share: the rules, the function to average, and the condition for stability."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import sympy as sp

from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.rational.forms import as_it_stands, size, tidy
from symasip.algebra.rational.fractions import Field, Fraction
from symasip.algebra.rational.surds import without_squares
from symasip.algebra.signs import possible_signs, signs_given
from symasip.dynamics.qbd import Ladder
from symasip.dynamics.thresholds import Piece, separated, taylor_terms, written_out
from symasip.dynamics.transitions import Mover, State, as_formula, mover_of, state_function
from symasip.language.printing import plain
from symasip.language.queries import STEADY, Passing, RandomVariable
from symasip.runtime.errors import DivergenceError, NotApplicableError, UndefinedError, UnstableError
from symasip.solvers.problem import Problem, in_unit_disc

Margins = dict[sp.Expr, bool]  # formulas that must not be negative, with whether they must be positive
Orders = tuple[int, ...]
Point = tuple[sp.Expr, ...]
Taylor = dict[tuple[Point, Orders], sp.Expr]  # the weight of each product of binomial(x, a) z^(x - a)


def mover(problem: Problem) -> Mover:
    return mover_of(problem.rules())


def steady(function: sp.Expr) -> sp.Expr:
    """Return `function` if it is one of the state in steady state, and else refuse."""
    for variable in sorted(function.atoms(RandomVariable), key=plain):
        if isinstance(variable, Passing) or variable.time is not STEADY:
            raise NotApplicableError(f"{plain(variable)} is not a variable in steady state")
    return function


def at_one_time(function: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return the one time at which `function` looks at the state, and the function of the state."""
    variables = function.atoms(RandomVariable)
    times = {variable.time for variable in variables}
    if len(times) > 1 or any(isinstance(variable, Passing) for variable in variables):
        raise NotApplicableError("the query must be about the state at one time")
    return times.pop(), function.xreplace({variable: RandomVariable(*variable.args[:2]) for variable in variables})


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
    for margin in (margin for margin, strict in margins.items() if strict):
        for factor in _squared_factors(margin):
            if 0 in signs_given(factor, [*needed, *problem.given]):
                problem.require(sp.Ne(factor, 0))


def _squared_factors(margin: sp.Expr) -> list[sp.Expr]:
    """Return the factors with which `margin` may vanish and not change sign, which its inequality leaves out."""
    value = (field := Field.of([margin]))(margin)
    value = value.factored() if isinstance(value, Fraction) else value
    powers = value.powers if isinstance(value, Fraction) else {}
    return [as_it_stands(Fraction(field, field.unit, {i: 1})) for i, p in powers.items() if p > 0 and p % 2 == 0]


def _follows(margin: sp.Expr, strict: bool, given: list[sp.Basic]) -> bool:
    return signs_given(margin, given) <= ({1} if strict else {0, 1})


def far_margins(problem: Problem, ladder: Ladder) -> Margins:
    """Return what keeps each rate or probability that has both a parameter and the level valid at all high levels."""
    found: Margins = {}
    for steps in ladder.steps.values():
        margins = [(step.rate, True) for step in steps]
        if ladder.mover.rules.discrete:
            margins.append((1 - sp.Add(*(step.rate for step in steps)), False))
        for margin, strict in margins:
            if margin.free_symbols and margin.has(ladder.level):
                found |= at_all_levels(problem, ladder, margin, strict)
    return found


def at_all_levels(problem: Problem, ladder: Ladder, margin: sp.Expr, strict: bool) -> Margins:
    """Return margins without the level that imply `margin` from the base on: its first value, or its coefficients."""
    height = sp.Dummy(integer=True, nonnegative=True)
    first, later = (margin.xreplace({ladder.level: ladder.base + k}) for k in (sp.S.Zero, height))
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


def values_at(function: sp.Expr, variables: Sequence[sp.Expr], states: Iterable[State]) -> list[sp.Expr]:
    at = state_function(function, variables)
    values = []
    for state in states:
        if (value := as_formula(at(state))).has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            where = ", ".join(f"{plain(variable)} = {x}" for variable, x in zip(variables, state, strict=True))
            raise UndefinedError(f"{plain(function)} has no value at {where}, so its mean does not exist")
        values.append(written_out(value))
    return values


def pieces_of(function: sp.Expr, counts: Sequence[sp.Expr]) -> list[tuple[sp.Expr, list[Piece]]]:
    """Write `function` as a sum of products of one piece for each of `counts`, which run from 0."""
    names = [sp.Dummy(real=True) for _ in counts]
    terms = separated(function.xreplace(dict(zip(counts, names, strict=True))), names)
    return [(written_out(weight), [pieces[name] for name in names]) for weight, pieces in terms]


def in_taylor(function: sp.Expr, counts: Sequence[sp.Expr], bounded: bool = True) -> Taylor:
    """Write `function` through the Taylor coefficients of the joint PGF; if `bounded`, within the unit disc."""
    weights: Taylor = {}
    for weight, pieces in pieces_of(function, counts):
        for choice in itertools.product(*map(taylor_terms, pieces)):
            key = tuple(z for _, z, _ in choice), tuple(a for _, _, a in choice)
            weights[key] = weights.get(key, 0) + weight * math.prod(c for c, _, _ in choice)
    weights = {key: weight for key, weight in weights.items() if tidy(weight) != 0}
    if bounded and not all(in_unit_disc(z) for point, _ in weights for z in point):
        raise NotApplicableError("the generating function is derived for arguments up to 1")
    return weights


def summed(weights: Taylor, coefficient: Callable[[Point, Orders], sp.Expr]) -> sp.Expr:
    return sp.Add(*(weight * coefficient(*key) for key, weight in weights.items()))


def has_opposites(points: Iterable[sp.Expr]) -> bool:
    """Tell whether some z^x comes with (-z)^x. They cancel if x is always odd, or always even."""
    outside = {z for z in points if not in_unit_disc(z)}
    return any(-z in outside for z in outside)


@contextmanager
def doubting_divergence(may_cancel: bool) -> Iterator[None]:
    """A term whose mean diverges says nothing of the function's, if the terms `may_cancel`."""
    try:
        yield
    except DivergenceError:
        if may_cancel:
            raise NotApplicableError("the function is split into terms, and one of those has no mean") from None
        raise


def compact(problem: Problem, formula: sp.Expr) -> sp.Expr:
    """Return `formula`, or a shorter one in which its square roots have cancelled as far as they do."""
    program = problem.parts.program(formula)
    length = sum(map(size, program.formulas))
    if len(program.parts) > 12 or length > 3_000 or any(part.has(Ball) for part in program.formulas):
        return formula
    short = without_squares(whole := program.whole())
    return short if short != whole and size(short) < length else formula


def fresh(problem: Problem, name: str, *beside: sp.Basic) -> sp.Symbol:
    """Return a symbol for a step, unlike the parameters, the variables and those of `beside`."""
    taken = {*map(str, (*problem.model.parameters, *sp.Tuple(*beside).free_symbols)), *problem.model.observables}
    while name in taken:
        name = name[0] + name
    return sp.Symbol(name)


def shown_matrix(rows: Sequence[dict[int, sp.Expr]]) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix([[row.get(j, 0) for j in range(len(rows))] for row in rows])
