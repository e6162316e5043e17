"""Whether an integral or an infinite sum with no closed form exists. Algebra would cancel it like any number."""

import itertools
import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import sympy as sp
from flint import acb, ctx, fmpq

from symasip.algebra.calculus.continuity import put
from symasip.algebra.certified import balls
from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.certified.ends import DivergenceError, End, NoExpansionError
from symasip.algebra.program import Program
from symasip.algebra.rational.fractions import sympy_rational
from symasip.algebra.signs import in_unit_interval, is_nonnegative
from symasip.algebra.special.functions import Quadrature, bound_variable
from symasip.runtime.errors import NotApplicableError

_TRIALS = 24
_BITS = 64
_FARTHEST_POLE = 10_000  # beyond it, a term's powers and factorials take too long


def may_cancel(part: sp.Expr) -> bool:
    """Tell whether `part` may drop out: a number must be seen to converge, and a formula must not always diverge.

    >>> k = sp.Symbol("k", integer=True, positive=True)
    >>> [may_cancel(sp.Sum(term, (k, 1, sp.oo))) for term in (1 / k, 1 / k**2, (-1) ** k / k, sp.factorial(k))]
    [False, True, True, False]
    """
    symbols = sorted(part.free_symbols, key=str)
    if not symbols:
        return _converges(part, {}) is True
    if part.has(sp.Indexed):
        return True
    draws = random.Random(0)
    return any(_converges(part, {s: _drawn(s, draws) for s in symbols}) is not False for _ in range(_TRIALS))


def is_infinite(part: sp.Expr, given: Sequence[sp.Basic]) -> bool:
    """Tell whether `part` is proved to have no finite value, at each of some points that meet what is `given`."""
    if isinstance(part, sp.Product) and not is_nonnegative(part.function - 1):  # it may fall to 0
        return False
    if part.has(Ball, sp.Indexed):  # inexact terms that diverge may add up to 0
        return False
    if not part.free_symbols:
        return _converges(part, {}) is False
    points = list(itertools.islice(_points(part.free_symbols, given), _TRIALS))
    return len(points) == _TRIALS and all(_converges(part, point) is False for point in points)


def _points(symbols: set[sp.Symbol], given: Sequence[sp.Basic]) -> Iterator[dict[sp.Expr, fmpq]]:
    """Yield points at which nothing `given` fails. Half are whole, as a series may end there."""
    draws = random.Random(0)
    for trial in range(10 * _TRIALS):
        point = {symbol: _drawn(symbol, draws) for symbol in sorted(symbols, key=str)}
        if trial % 2:
            point = {symbol: fmpq(value.ceil()) for symbol, value in point.items()}
        values = {symbol: sympy_rational(value) for symbol, value in point.items()}
        with suppress(TypeError, ValueError):  # a condition has no value there
            if all(condition.xreplace(values) is not sp.false for condition in given):
                yield point


def needs_its_signs(part: sp.Expr) -> bool:
    """Tell whether an infinite sum or integral has a term that diverges with 1 for its sines and cosines."""
    is_integral = isinstance(part, Quadrature)
    if not any(end.is_infinite for end in (part.args[2:] if is_integral else part.limits[-1][1:])):
        return False
    for term in sp.Add.make_args(sp.expand_mul(part.args[0])):
        bound = term.xreplace(dict.fromkeys(term.atoms(sp.sin, sp.cos), sp.S.One))
        if bound == term:
            continue
        total = part.func(bound, *part.args[1:])
        if total.is_infinite or (isinstance(total, part.func) and not may_cancel(total)):
            return True
    return False


def _drawn(symbol: sp.Symbol, draws: random.Random) -> fmpq:
    if symbol.is_integer:
        return fmpq(draws.randint(1, 20))
    fraction = fmpq(draws.randint(1, 100), 101)
    return fraction if in_unit_interval(symbol) else fraction * fmpq(10) ** draws.randint(-1, 2)


def _converges(part: sp.Expr, point: Mapping[sp.Expr, fmpq]) -> bool | None:
    """Return None if neither is shown."""
    if isinstance(part, Quadrature):
        if balls.diverges(part, point):
            return False
        with suppress(ArithmeticError, NotApplicableError):
            return None if point else acb(balls.evaluate(Program(part), {}, _BITS)).is_finite()
        return None
    values = {symbol: sympy_rational(value) for symbol, value in point.items()}
    index, low, _ = part.limits[-1]
    term = part.func(part.function, *part.limits[:-1]) if part.limits[:-1] else part.function
    term = term - 1 if isinstance(part, sp.Product) else term
    for symbol, value in values.items():
        term = put(term, symbol, value)
    if term.has(sp.nan):
        return None
    if _has_pole(term, index, low.xreplace(values)):
        return False
    by_size = _by_size(term, index)
    return _by_ratio(term, index) if by_size is None else by_size


def _has_pole(term: sp.Expr, index: sp.Symbol, low: sp.Expr) -> bool:
    """Tell whether the first term is infinite, or a later one at a zero of a polynomial in it."""
    places = {low}
    for part in term.atoms(sp.Pow, sp.log):
        polynomial = part.args[0].as_poly(index)
        if polynomial is not None and polynomial.domain in (sp.ZZ, sp.QQ) and low.is_Integer:
            places |= {root for root in polynomial.ground_roots() if root.is_Integer and low < root < _FARTHEST_POLE}
    return any(put(term, index, place).has(sp.zoo) for place in places)


def _by_size(term: sp.Expr, index: sp.Symbol) -> bool | None:
    """Compare the far terms with powers and exponentials of the index."""

    def value(expr: sp.Expr, variable: sp.Symbol, number: balls.Number) -> balls.Number:
        return balls.evaluate(Program(expr), {variable: number}, _BITS)

    t = bound_variable("t", [term])
    try:
        with ctx.workprec(_BITS):
            End(t, fmpq(1, 2**256), 4, value).integral(term.xreplace({index: 1 / t}) / t**2)
    except DivergenceError:
        return False
    except (NoExpansionError, NotApplicableError, ArithmeticError):
        return None
    return True


def _by_ratio(term: sp.Expr, index: sp.Symbol) -> bool | None:
    """Apply Gauss's test, where the ratio of two terms is rational: about limit * (1 - fall/index)."""
    ratio = None if term.has(sp.Sum, sp.Product) else sp.hypersimp(term, index)
    if ratio is None or ratio.free_symbols - {index} or not ratio.is_rational_function(index):
        return None
    sides = [sp.Poly(side, index) for side in ratio.as_numer_denom()]
    above, below = ([*side.all_coeffs(), sp.S.Zero] for side in sides)
    roots = (root for side in sides for root in side.ground_roots())
    last = max([0, *(abs(root) for root in roots if root.is_Integer)])
    if put(term, index, last + sp.S.One) == 0:  # the series ends, as that of a binomial does
        return True
    if len(above) != len(below):
        return len(above) < len(below)
    limit, fall = above[0] / below[0], below[1] / below[0] - above[1] / above[0]
    if not (limit.is_comparable and fall.is_comparable):
        return None
    return bool(abs(limit) < 1 or (limit == 1 and fall > 1) or (limit == -1 and fall > 0))
