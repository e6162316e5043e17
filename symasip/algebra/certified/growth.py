"""Proved bounds on how fast a function of counts grows, and proof that it has a real value at all large counts.

The counts are cut into cells, in which each is either one number or anything from some number on. On a cell each
part of the formula gets an interval, and bounds on its size and on that of its reciprocal.
"""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import sympy as sp
from flint import acb, arb, ctx

from symasip.algebra.certified import balls
from symasip.algebra.program import Program

_MOST_CELLS = 1_200
_TANGENT = 400  # the total at which a power below 1 is bounded by its tangent
_HIGHEST_LEVEL = 100  # the logarithm of the largest factor of a term in an exponent
_BOUNDED = {sp.sin: (-1, 1), sp.cos: (-1, 1), sp.erf: (-1, 1), sp.erfc: (0, 2), sp.sign: (-1, 1)}


class NoBoundError(Exception):
    """No bound was found, or the function may have no real value somewhere."""


@dataclass(frozen=True)
class Growth:
    """The bound exp(level) * n^power * exp(rate * n), where n is one more than the total of the counts.

    The three numbers are rounded, which a factor of 2 in the bound more than covers.
    """

    level: float
    power: float = 0.0
    rate: float = 0.0

    def __mul__(self, other: "Growth") -> "Growth":
        return Growth(self.level + other.level, self.power + other.power, self.rate + other.rate)

    def __pow__(self, exponent: float) -> "Growth":
        return Growth(self.level * exponent, self.power * exponent, self.rate * exponent)

    def logarithm(self, n: float) -> float:
        return self.level + self.power * math.log(n) + self.rate * n


def _largest(bounds: Sequence[Growth]) -> Growth:
    return Growth(max(b.level for b in bounds), max(b.power for b in bounds), max(b.rate for b in bounds))


def _sum(bounds: Sequence[Growth]) -> Growth:
    return _largest(bounds) * Growth(math.log(len(bounds)))


@dataclass(frozen=True)
class _Part:
    """A function between `low` and `high`. `size` bounds its modulus, and `inverse`, if known, its reciprocal's."""

    low: float
    high: float
    size: Growth
    inverse: Growth | None


def _part(low: float, high: float, size: Growth | None = None, inverse: Growth | None = None) -> _Part:
    """Return a part with the bounds that its interval gives, and else with those given."""
    if math.isfinite(most := max(-low, high)):
        size = Growth(math.log(max(most, 1e-300)))
    if (least := max(low, -high)) > 0:
        inverse = Growth(-math.log(least))
    if size is None:
        raise NoBoundError
    return _Part(low, high, size, inverse)


def _below(value: arb) -> float:
    """Return a double that is not above any number in `value`."""
    if not value.is_finite():
        return -math.inf
    rounded = min(float(value.lower()), 1e308)
    return rounded if math.isinf(rounded) or arb(rounded) <= value else math.nextafter(rounded, -math.inf)


def _above(value: arb) -> float:
    return -_below(-value)


def _products(first: _Part, second: _Part) -> tuple[float, float]:
    lows, highs = [], []
    for a, b in itertools.product((first.low, first.high), (second.low, second.high)):
        if a == 0 or b == 0 or math.isinf(a) or math.isinf(b):
            lows.append(0.0 if a == 0 or b == 0 else a * b)
            highs.append(lows[-1])
        else:
            lows.append(_below(arb(a) * b))
            highs.append(_above(arb(a) * b))
    return min(lows), max(highs)


class _Cell:
    def __init__(self, ranges: Mapping[sp.Symbol, tuple[int, float]]) -> None:
        self.ranges = ranges
        self.of = functools.cache(self._of)

    def _of(self, expr: sp.Expr) -> _Part:
        if expr in self.ranges:
            return _part(*self.ranges[expr], Growth(0, 1))
        if not expr.has(*self.ranges):
            return _constant(expr)
        if expr.is_Add:
            return self._added(expr)
        if expr.is_Mul:
            return self._multiplied(expr.args)
        if expr.is_Pow and not expr.exp.has(*self.ranges):
            return self._power(self.of(expr.base), expr.exp)
        if expr.is_Pow or isinstance(expr, sp.exp):
            if expr.base.is_Rational and expr.base < 0 and self._is_whole(expr.exp):
                modulus = self.of((-expr.base) ** expr.exp)
                return _part(-modulus.high, modulus.high, modulus.size, modulus.inverse)
            return self._exponential(sp.expand_mul(expr.exp * sp.log(expr.base)))
        if isinstance(expr, sp.Piecewise):
            return self._cases(expr)
        if isinstance(expr, sp.binomial) and expr.args[1].is_Integer:
            return self._multiplied([(expr.args[0] - i) / (i + 1) for i in range(expr.args[1])])
        return self._applied(expr.func, [self.of(argument) for argument in expr.args])

    def _is_whole(self, expr: sp.Expr) -> bool:
        return bool(expr.xreplace({count: sp.Dummy(integer=True) for count in self.ranges}).is_integer)

    def _applied(self, function: type, parts: list[_Part]) -> _Part:
        x = parts[0]
        if function in _BOUNDED:
            return _part(*_BOUNDED[function])
        if function is sp.KroneckerDelta:
            return _part(0, 1)
        if function is sp.asin and x.low >= -1 and x.high <= 1:
            return _part(-2, 2)
        if function is sp.Abs:
            return _part(max(x.low, -x.high, 0), max(-x.low, x.high), x.size, x.inverse)
        if function in (sp.Max, sp.Min):
            pick = max if function is sp.Max else min
            return _part(pick(p.low for p in parts), pick(p.high for p in parts), _largest([p.size for p in parts]))
        if function in (sp.floor, sp.ceiling):
            whole = math.floor if function is sp.floor else math.ceil
            low, high = (end if math.isinf(end) else whole(end) for end in (x.low, x.high))
            return _part(low, high, _sum([x.size, Growth(0)]))
        if function is sp.log and x.low >= 0 and x.inverse:
            both = _largest([x.size, x.inverse])  # its logarithm is below a multiple of n, since log n < n
            size = Growth(math.log(abs(both.level) + both.power + both.rate + 1), 1)
            return _part(_below(arb(x.low).log()), _above(arb(x.high).log()), size)
        raise NoBoundError

    def _added(self, expr: sp.Expr) -> _Part:
        parts = [self.of(term) for term in expr.args]
        low, high = _below(sum(arb(p.low) for p in parts)), _above(sum(arb(p.high) for p in parts))
        inverse = None
        if all(p.low >= 0 for p in parts) or all(p.high <= 0 for p in parts):
            inverse = next((p.inverse for p in parts if p.inverse), None)
        elif expr.is_polynomial(*self.ranges):  # as in x^2 - x, whose terms have one sign from x = 1 on
            shifted = expr.xreplace(
                {x: first + x if last > first else first for x, (first, last) in self.ranges.items()}
            )
            terms = dict(sp.Poly(shifted, *self.ranges).terms())
            corner = _constant(terms.pop((0,) * len(self.ranges), sp.S.Zero))
            if all(_constant(c).low >= 0 for c in terms.values()):
                low = corner.low
            if all(_constant(c).high <= 0 for c in terms.values()):
                high = corner.high
        return _part(low, high, _sum([p.size for p in parts]), inverse)

    def _multiplied(self, factors: Sequence[sp.Expr]) -> _Part:
        product = _part(1, 1)
        for factor in sorted(factors, key=lambda factor: not isinstance(factor, sp.Piecewise)):
            part = self.of(factor)
            if isinstance(factor, sp.Piecewise) and part.low == part.high == 0:
                return part  # an event that does not occur makes its term 0, whatever the other factors
            inverse = product.inverse * part.inverse if product.inverse and part.inverse else None
            product = _part(*_products(product, part), product.size * part.size, inverse)
        return product

    def _power(self, base: _Part, exponent: sp.Expr) -> _Part:
        power = _constant(exponent)
        if (base.low < 0 and not exponent.is_Integer) or power.low <= 0 <= power.high:
            raise NoBoundError
        exact = acb(balls.evaluate(Program(exponent), {}, 64)).real
        rises = power.low > 0

        def raised(modulus: float) -> tuple[float, float]:
            if modulus == 0 or math.isinf(modulus):
                limit = math.inf if rises == (modulus > 0) else 0.0
                return limit, limit
            return max(_below(arb(modulus) ** exact), 0.0), _above(arb(modulus) ** exact)

        ends = [*raised(max(base.low, -base.high, 0)), *raised(max(-base.low, base.high))]
        low, high = min(ends), max(ends)
        if base.low < 0 and exponent.is_odd:
            low, high = -high, (-low if base.high <= 0 else high)
        size, inverse = (base.size, base.inverse) if rises else (base.inverse, base.size)
        if size is None:
            raise NoBoundError
        steep = abs(float(exact))
        return _part(low, high, size**steep, inverse**steep if inverse else None)

    def _exponential(self, exponent: sp.Expr) -> _Part:
        part = self.of(exponent)
        inverse = None
        with suppress(NoBoundError):
            inverse = self._exponential_bound(-exponent)
        low, high = max(_below(arb(part.low).exp()), 0.0), _above(arb(part.high).exp())
        return _part(low, high, self._exponential_bound(exponent), inverse)

    def _exponential_bound(self, exponent: sp.Expr) -> Growth:
        """Bound exp(exponent) term by term. Multiples of different counts share one n."""
        bound, slopes = Growth(0), dict.fromkeys(self.ranges, 0.0)
        for term in sp.Add.make_args(exponent):
            part = self.of(term)
            slope, rest = term.as_independent(*self.ranges, as_Add=False)
            if math.isfinite(part.high):
                bound *= Growth(part.high)
            elif rest in slopes:
                slopes[rest] += _constant(slope).high
            elif part.size.rate == 0 and part.size.power <= 1 and part.size.level < _HIGHEST_LEVEL:
                scale, power = math.exp(part.size.level), part.size.power
                height = scale * _TANGENT**power  # n^power lies below its tangent at any point
                bound *= Growth(height * (1 - power), 0, height * power / _TANGENT)
            else:
                raise NoBoundError
        return bound * Growth(0, 0, max(slopes.values()))

    def _cases(self, expr: sp.Piecewise) -> _Part:
        parts = []
        for branch, condition in expr.args:
            if (holds := self._truth(condition)) is not False:
                parts.append(self.of(branch))
            if holds:
                return _part(min(p.low for p in parts), max(p.high for p in parts), _largest([p.size for p in parts]))
        raise NoBoundError

    def _truth(self, event: sp.Basic) -> bool | None:
        """Return whether `event` holds on all of the cell or on none of it, or None if that is not known."""
        if event in (sp.true, sp.false):
            return bool(event)
        if isinstance(event, sp.Rel):
            gap = self.of(event.lhs - event.rhs)
            possible = {-1: gap.low < 0, 0: gap.low <= 0 <= gap.high, 1: gap.high > 0}
            truths = {balls.satisfies(event.rel_op, sign) for sign in possible if possible[sign]}
            return truths.pop() if len(truths) == 1 else None
        if not isinstance(event, sp.And | sp.Or | sp.Not):
            raise NoBoundError
        inner = [self._truth(part) for part in event.args]
        if isinstance(event, sp.Not):
            return None if inner[0] is None else not inner[0]
        deciding = isinstance(event, sp.Or)
        if deciding in inner:
            return deciding
        return None if None in inner else not deciding


def _constant(expr: sp.Expr) -> _Part:
    try:
        value = acb(balls.evaluate(Program(expr), {}, 64))
    except ArithmeticError:
        raise NoBoundError from None
    if not value.is_finite() or not value.imag.is_zero():
        raise NoBoundError
    return _part(_below(value.real), _above(value.real))


def growth_of(function: sp.Expr, counts: Sequence[sp.Symbol], most: int) -> tuple[Growth, int]:
    """Return a bound on |function|, and a total of the counts, at most `most`, from which on it is proved.

    >>> x = sp.Symbol("x")
    >>> bound, start = growth_of(sp.sqrt(x) / (x - sp.Rational(5, 2)), [x], 100)
    >>> bound.power, start
    (0.5, 4)
    """
    cut = 1
    while cut * len(counts) <= most and (len(counts) == 1 or (cut + 1) ** len(counts) <= _MOST_CELLS):
        far = cut, math.inf
        choices = [far] if len(counts) == 1 else [far, *((k, k) for k in range(cut))]
        cells = (cell for cell in itertools.product(choices, repeat=len(counts)) if far in cell)
        with suppress(NoBoundError), ctx.workprec(64):
            sizes = [_Cell(dict(zip(counts, cell, strict=True))).of(function).size for cell in cells]
            return _largest(sizes), cut * len(counts)
        cut *= 2
    raise NoBoundError
