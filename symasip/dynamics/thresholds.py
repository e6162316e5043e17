"""Functions of counts as sums of simple products.

Beyond its thresholds, a function built from polynomials, exponentials and comparisons with
constants is an exponential polynomial. It differs from that at finitely many values of each count.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp
from flint import acb

from symasip.algebra.calculus.exponentials import exponential_terms
from symasip.algebra.certified import balls
from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.program import Program
from symasip.algebra.rational.poles import falling_weights
from symasip.algebra.signs import is_nonnegative
from symasip.language.queries import Indicator
from symasip.runtime import limits
from symasip.runtime.errors import LimitError, NotApplicableError


@dataclass(frozen=True)
class Piece:
    """x^power * base^x, on all counts or those up to `last`; or with `at`, the indicator of that value."""

    power: int = 0
    base: sp.Expr = sp.S.One
    last: sp.Expr | None = None
    at: sp.Expr | None = None


Term = tuple[sp.Expr, dict[sp.Symbol, Piece]]
Smooth = list[tuple[sp.Symbol, sp.Expr | None]]  # counts in which no comparison is left, each with its last value
Flips = dict[Indicator, tuple[sp.Expr, sp.Expr]]  # each comparison's slope in a count, and the value where it flips


class TiedError(NotApplicableError):
    """An event compares counts with each other."""


def with_indicators(expr: sp.Expr, variables: Sequence[sp.Expr]) -> sp.Expr:
    """Write each kink in `variables` through indicators of single comparisons."""
    if not expr.has(*variables) or expr in variables:
        return expr
    if isinstance(expr, Indicator):
        return _indicator(expr.args[0], variables)
    if isinstance(expr, sp.Piecewise):
        value = sp.S.Zero
        for branch, condition in reversed(expr.args):
            chosen = _indicator(condition, variables)
            value = chosen * with_indicators(branch, variables) + (1 - chosen) * value
        return value
    args = [with_indicators(arg, variables) for arg in expr.args]
    if isinstance(expr, sp.Max | sp.Min):
        best, side = args[0], 1 if isinstance(expr, sp.Max) else -1
        for other in args[1:]:
            best = best + (other - best) * _comparison(sp.Gt, side * (other - best))
        return best
    if isinstance(expr, sp.Abs):
        return args[0] * (2 * _comparison(sp.Gt, args[0]) - 1)
    if isinstance(expr, sp.KroneckerDelta):
        return _comparison(sp.Eq, args[0] - args[1])
    return expr.func(*args)


def _indicator(event: sp.Basic, variables: Sequence[sp.Expr]) -> sp.Expr:
    if not event.has(*variables):
        return Indicator(event)
    if isinstance(event, sp.Rel):
        if event.lhs.is_infinite or event.rhs.is_infinite:
            return Indicator(event.func(*(side if side.is_infinite else sp.S.Zero for side in event.args)))
        return _comparison(event.func, with_indicators(event.lhs - event.rhs, variables))
    parts = [_indicator(arg, variables) for arg in event.args]
    if isinstance(event, sp.And):
        return sp.Mul(*parts)
    if not isinstance(event, sp.Or | sp.Not):
        raise NotApplicableError("the event is not made of comparisons")
    return 1 - (parts[0] if isinstance(event, sp.Not) else sp.Mul(*(1 - part for part in parts)))


def _comparison(relation: type[sp.Rel], difference: sp.Expr) -> sp.Expr:
    """Return the indicator of `difference` against 0, with no indicator left inside it."""
    if inner := sorted(difference.atoms(Indicator), key=sp.default_sort_key):
        on, off = (_comparison(relation, difference.xreplace({inner[0]: value})) for value in (sp.S.One, sp.S.Zero))
        return inner[0] * on + (1 - inner[0]) * off
    return Indicator(relation(sp.expand_mul(difference), 0))


def linear_form(indicator: Indicator, variables: Sequence[sp.Symbol]) -> tuple[dict[sp.Symbol, sp.Expr], sp.Expr]:
    """Return the slopes and the constant of the left side of a comparison with 0."""
    difference = indicator.args[0].lhs - indicator.args[0].rhs
    slopes = {variable: difference.diff(variable) for variable in variables if difference.has(variable)}
    if any(slope.has(*variables) or not slope.is_comparable for slope in slopes.values()):
        raise NotApplicableError("a comparison is not linear in the random variables, with numbers as coefficients")
    return slopes, difference.xreplace(dict.fromkeys(variables, sp.S.Zero))


def on_side(indicator: Indicator, sign: sp.Expr) -> sp.Expr:
    """Return the value of `indicator` where its left side has the sign of `sign`."""
    return Indicator(indicator.args[0].func(sign, 0))


def separated(function: sp.Expr, variables: Sequence[sp.Symbol]) -> list[Term]:
    """Write `function` as a sum of terms, each a constant times one piece for each of `variables`."""
    terms = []
    for term in _separated(with_indicators(function, variables), list(variables), []):
        terms.append(term)
        if len(terms) > limits.SUM_TERMS:
            raise LimitError(f"the query splits into more than {limits.SUM_TERMS:,} terms, which is the limit")
    return terms


def _separated(function: sp.Expr, variables: list[sp.Symbol], smooth: Smooth) -> Iterator[Term]:
    """Remove the comparisons of one of `variables` after another, and then split what is left into its terms."""
    if function == 0:
        return
    if not variables:
        if function.has(sp.nan, sp.zoo):
            raise NotApplicableError("the function is not defined at some counts")
        for key, coefficient in exponential_terms(function, [variable for variable, _ in smooth]).items():
            yield coefficient, {v: Piece(*piece, last) for (v, last), piece in zip(smooth, key, strict=True)}
        return
    variable, *others = variables
    fixed, moving = _flips(function, variables)
    beyond = function.xreplace({i: on_side(i, slope) for i, (slope, _) in fixed.items()})
    count = max((_beyond(flip) for _, flip in fixed.values()), default=0)
    if count > limits.SUM_TERMS:
        raise LimitError(f"a threshold of {count - 1:,} is beyond the limit of {limits.SUM_TERMS:,}. Try a symbolic j.")
    for value in range(count):
        yield from _at(sp.Integer(value), function - beyond, variables, smooth)
    if moving:
        yield from _around_symbolic_bounds(beyond, moving, variables, smooth)
    else:
        yield from _separated(beyond, others, [*smooth, (variable, None)])


def _flips(function: sp.Expr, variables: list[sp.Symbol]) -> tuple[Flips, Flips]:
    """Return the comparisons of the first of `variables` with numbers, and those with symbols."""
    variable = variables[0]
    fixed: Flips = {}
    moving: Flips = {}
    for indicator in function.atoms(Indicator):
        if indicator.has(variable):
            slopes, constant = linear_form(indicator, variables)
            if len({slope > 0 for slope in slopes.values()}) > 1:
                raise TiedError("the event compares the contents of sites with each other")
            if constant.free_symbols and len(slopes) > 1:
                raise NotApplicableError("a symbolic bound is on a sum of contents that also occur apart")
            flips = moving if constant.free_symbols else fixed
            flips[indicator] = slopes[variable], -constant / slopes[variable]
    return fixed, moving


def _at(value: sp.Expr, function: sp.Expr, variables: list[sp.Symbol], smooth: Smooth) -> Iterator[Term]:
    """Yield the terms of `function` where the first of `variables` has `value`."""
    variable, *others = variables
    for coefficient, pieces in _separated(function.xreplace({variable: value}), others, smooth):
        yield coefficient, {**pieces, variable: Piece(at=value)}


def _around_symbolic_bounds(
    function: sp.Expr, moving: Flips, variables: list[sp.Symbol], smooth: Smooth
) -> Iterator[Term]:
    """Yield the function's form above the bounds, and what it differs by below them and at each value among them."""
    variable, *others = variables
    flips = [flip for _, flip in moving.values()]
    offsets = [flip - flips[0] for flip in flips]
    if not flips[0].is_integer or not all(offset.is_Integer for offset in offsets):
        raise NotApplicableError("the bounds on a count must be whole numbers, a known distance apart")
    below, above = (function.xreplace({i: on_side(i, side * s) for i, (s, _) in moving.items()}) for side in (-1, 1))
    yield from _separated(above, others, [*smooth, (variable, None)])
    first = flips[0] + min(offsets)
    yield from _separated((below - above) * _exists(first), others, [*smooth, (variable, first - 1)])
    for offset in range(min(offsets), max(offsets) + 1):
        value = flips[0] + offset
        yield from _at(value, (function - above) * _exists(value), variables, smooth)


def _beyond(flip: sp.Expr) -> int:
    """Return the first whole number that is surely above `flip`."""
    if not flip.has(Ball):
        return int(sp.floor(flip)) + 1
    if not (value := acb(balls.evaluate(Program(flip), {}, 128))).is_finite():
        raise NotApplicableError("no digit of a threshold has settled")
    return int(value.real.upper().floor().unique_fmpz()) + 1


def _exists(count: sp.Expr) -> sp.Expr:
    return sp.S.One if is_nonnegative(count) else Indicator(count >= 0)


def untied(function: sp.Expr, variables: Sequence[sp.Symbol]) -> Iterator[sp.Expr]:
    """Yield functions with no comparison between counts, whose sums over all counts add up to that of `function`.

    This is Elliott's reduction: where x meets y, the counts split into x = y + u and y = x + 1 + u.
    """
    stack = [with_indicators(function, variables)]
    for _ in range(limits.SUM_TERMS):
        if not stack:
            return
        function = stack.pop()
        if (pair := _compared_counts(function, variables)) is None:
            yield function
        else:
            x, y = pair
            stack += [with_indicators(function.xreplace(move), variables) for move in ({x: x + y}, {y: x + y + 1})]
    raise LimitError(f"the event splits into more than {limits.SUM_TERMS:,} regions, which is the limit")


def _compared_counts(function: sp.Expr, variables: Sequence[sp.Symbol]) -> tuple[sp.Symbol, sp.Symbol] | None:
    """Return two counts that stand on opposite sides of a comparison, if any do."""
    for indicator in sorted(function.atoms(Indicator), key=sp.default_sort_key):
        if not indicator.has(*variables):
            continue
        slopes, _ = linear_form(indicator, variables)
        x, y = max(slopes, key=slopes.__getitem__, default=None), min(slopes, key=slopes.__getitem__, default=None)
        if x is not None and slopes[x] > 0 > slopes[y]:
            if not all(slope.is_Rational for slope in slopes.values()):
                raise NotApplicableError("a comparison between counts has irrational coefficients")
            return x, y
    return None


def written_out(expr: sp.Expr) -> sp.Expr:
    """Replace the indicators of conditions on arguments by SymPy's own functions."""

    def written(indicator: Indicator) -> sp.Expr:
        event = indicator.args[0]
        if isinstance(event, sp.Eq) and (event.lhs - event.rhs).is_integer:
            constant, rest = (event.lhs - event.rhs).as_coeff_Add()
            return sp.KroneckerDelta(*((-rest, constant) if rest.could_extract_minus_sign() else (rest, -constant)))
        return sp.Piecewise((1, event.canonical if isinstance(event, sp.Rel) else event), (0, True))

    return expr.xreplace({indicator: written(indicator) for indicator in expr.atoms(Indicator)})


def switch_of(formula: sp.Expr) -> tuple[sp.Expr, sp.Basic] | None:
    """If `formula` is 0 unless a condition holds, as an indicator is, return its value then, and that condition."""
    if isinstance(formula, sp.KroneckerDelta):
        return sp.S.One, sp.Eq(*formula.args).canonical
    if isinstance(formula, sp.Piecewise) and [case.expr for case in formula.args[1:]] == [0]:
        return formula.args[0].expr, formula.args[0].cond
    return None


def taylor_terms(piece: Piece) -> list[tuple[sp.Expr, sp.Expr, int]]:
    """Return triples (c, z, a) such that the piece is the sum of c binomial(x, a) z^(x - a)."""
    if piece.last is not None or (piece.at is not None and not piece.at.is_Integer):
        raise NotApplicableError("a variable is compared with a symbol: give that a value")
    if piece.at is not None:
        return [(sp.S.One, sp.S.Zero, int(piece.at))]
    return [(c * piece.base**a, piece.base, a) for a, c in enumerate(falling_weights(piece.power)) if c]
