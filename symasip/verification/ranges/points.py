"""The points at which a claim is tried: small rationals first, then awkward and extreme ones."""

import itertools
import random
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import sympy as sp
from flint import fmpq
from sympy.core.function import AppliedUndef

from symasip.algebra.certified import balls
from symasip.algebra.program import Program
from symasip.algebra.rational.forms import size
from symasip.algebra.rational.fractions import rational
from symasip.algebra.special.functions import Binding, Exponent, Quadrature
from symasip.language.roles import role_of
from symasip.runtime.errors import NotApplicableError

Point = dict[sp.Expr, fmpq]
_SHARES = [fmpq(0), fmpq(1), fmpq(1, 2), fmpq(1, 10**6), 1 - fmpq(1, 10**6)]  # of the way through an interval
_PROBES = 60  # points at which an integral may show that it diverges
_ATTEMPTS = 600  # points at which conditions may show that they can be met
_LONGEST_CONDITION = 200  # in size, of those that are solved for a symbol
_GREATEST_WHOLE = 1000  # value of an index or a count
_SMALL = {
    "index": [fmpq(k) for k in (1, 2, 3, 4)],
    "count": [fmpq(k) for k in (1, 0, 2, 3, 4)],
    "pgf": [fmpq(1, 2), fmpq(0), fmpq(1), fmpq(1, 3), fmpq(2, 3), fmpq(1, 4)],
    "time": [fmpq(1), fmpq(2), fmpq(0), fmpq(1, 2), fmpq(3)],
    "other": [fmpq(1), fmpq(2), fmpq(3), fmpq(1, 2), fmpq(4), fmpq(5), fmpq(1, 3)],
}


def small_values(symbol: sp.Symbol) -> list[fmpq]:
    """Return values in the range of `symbol`, the simplest first."""
    return _SMALL[role_of(symbol)]


def allows(conditions: Iterable[sp.Basic], point: Point) -> bool:
    with suppress(ArithmeticError):
        return all(balls.evaluate(Program(condition), point, 128) for condition in conditions)
    return False


def is_satisfiable(conditions: Sequence[sp.Basic]) -> bool:
    """Tell whether some point meets `conditions`. Those that cannot be evaluated are left out."""
    conditions = [c for c in conditions if not c.has(sp.Indexed, AppliedUndef, Exponent)]
    symbols = sorted(set().union(*(condition.free_symbols for condition in conditions)), key=str)
    constants = set().union(*(condition.atoms(sp.Rational) for condition in conditions))
    try:
        drawn = itertools.islice(points(symbols, constants, conditions), _ATTEMPTS)
        return any(allows(conditions, point) for point, _ in drawn)
    except NotApplicableError:
        return True


def divergence(programs: Sequence[Program], conditions: Sequence[sp.Basic]) -> Point | None:
    """Look for a point that meets `conditions`, and at which an integral in `programs` is proved to diverge."""
    integrals = {integral for program in programs for f in program.formulas for integral in f.atoms(Quadrature)}
    free = set().union(*(program.free_symbols for program in programs))
    for integral in sorted(integrals, key=str):
        if not integral.free_symbols <= free or integral.has(AppliedUndef, Exponent) or integral.body.has(Binding):
            continue
        symbols = sorted(free.union(*(condition.free_symbols for condition in conditions)), key=str)
        drawn = points(symbols, integral.atoms(sp.Rational), conditions)
        for point, _ in itertools.islice(drawn, _PROBES if symbols else 1):
            with suppress(NotApplicableError):
                if allows(conditions, point) and balls.diverges(integral, point):
                    return point
    return None


def points(
    symbols: Sequence[sp.Symbol], constants: Iterable[sp.Rational], conditions: Iterable[sp.Basic] = ()
) -> Iterator[tuple[Point, bool]]:
    """Yield points without end, each with whether it is generic. The sequence is always the same.

    `constants` are the numbers in the claim: its kinks and sign changes tend to lie near them.
    A point that breaks `conditions` is moved to where they hold, if that is easy.
    """
    conditions = [condition for condition in conditions if condition.free_symbols <= set(symbols)]
    region = _Region(conditions)
    for point, generic in _drawn(symbols, constants):
        yield region.entered(point, generic), generic


class _Region:
    """Where some conditions hold. Few random points meet one such as 1000 < x < 1001, or p + q < 1."""

    def __init__(self, conditions: Sequence[sp.Basic]) -> None:
        self.conditions = conditions
        self.draw = random.Random(1)

    @cached_property
    def lines(self) -> dict[sp.Symbol, list[tuple[sp.Expr, sp.Expr, bool]]]:
        """For each symbol x, the conditions that read slope * x + rest >= 0, with whether they are equations."""
        found: dict[sp.Symbol, list[tuple[sp.Expr, sp.Expr, bool]]] = {}
        for condition in self.conditions:
            if (
                not isinstance(condition, sp.Rel)
                or isinstance(condition, sp.Ne)
                or size(condition) > _LONGEST_CONDITION
            ):
                continue
            is_equation = isinstance(condition, sp.Eq)
            margin = condition.lhs - condition.rhs if is_equation else condition.gts - condition.lts
            for x in sorted(margin.free_symbols, key=str):
                if margin.is_polynomial(x) and not (slope := margin.diff(x)).has(x):
                    found.setdefault(x, []).append((slope, margin.xreplace({x: sp.S.Zero}), is_equation))
        return found

    def entered(self, point: Point, generic: bool) -> Point:
        """Return `point`, or if it is outside and one inside is found, that."""
        with suppress(NotApplicableError):
            if allows(self.conditions, point):
                return point
            if generic and allows(self.conditions, smaller := self._smaller(point)):
                return smaller
            moved = dict(point)
            for x in self.draw.sample(list(self.lines), len(self.lines)) * 2:
                with suppress(ArithmeticError):
                    moved[x] = self._within(x, moved, generic)
                if allows(self.conditions, moved):
                    return moved
        return point

    def _smaller(self, point: Point) -> Point:
        bound = {s for condition in self.conditions for s in condition.free_symbols if not s.is_integer}
        scale = sum((point[symbol] for symbol in bound), fmpq(1))
        return {symbol: value / scale if symbol in bound else value for symbol, value in point.items()}

    def _within(self, x: sp.Symbol, point: Point, generic: bool) -> fmpq:
        """Return a value of `x` in its natural range that meets the conditions in which it is linear."""
        lows, highs = [fmpq(0)], [fmpq(1)] if role_of(x) == "pgf" else []
        for *formulas, is_equation in self.lines[x]:
            slope, rest = (balls.evaluate(Program(formula), point, 128) for formula in formulas)
            if isinstance(slope, fmpq) and isinstance(rest, fmpq):
                if slope > 0 or is_equation:
                    lows.append(-rest / slope)
                if slope < 0 or is_equation:
                    highs.append(-rest / slope)
        low = max(lows)
        high = min(highs, default=2 * low + 8)
        share = fmpq(self.draw.randint(1, 996), 997) if generic else self.draw.choice(_SHARES)
        value = low + share * (high - low)
        if x.is_integer:
            value = fmpq(value.floor())
        return point[x] if high < low or (value == 0 and x.is_positive) else value


def _drawn(symbols: Sequence[sp.Symbol], constants: Iterable[sp.Rational]) -> Iterator[tuple[Point, bool]]:
    draw = random.Random(0)
    landmarks = sorted({abs(rational(c)) for c in constants if c != 0} | {fmpq(1)})
    yield {symbol: small_values(symbol)[0] for symbol in symbols}, False
    for round_ in itertools.count():
        yield {symbol: draw.choice(small_values(symbol)) for symbol in symbols}, False
        yield (
            {symbol: _fitted(symbol, fmpq(draw.randint(1, 9973), draw.randint(997, 2999))) for symbol in symbols},
            True,
        )
        spread = (1, 3, 2, 9, 1, 40)[round_ % 6]
        point = {}
        for symbol in symbols:
            scale = draw.choice(
                [fmpq(10) ** draw.randint(-spread, spread), draw.choice(landmarks) ** draw.choice((1, -1))]
            )
            point[symbol] = _fitted(symbol, scale * draw.choice([fmpq(1), fmpq(draw.randint(1, 400), 100)]))
        yield point, False


def _fitted(symbol: sp.Symbol, value: fmpq) -> fmpq:
    """Map a positive number into the range of `symbol`."""
    role = role_of(symbol)
    if role == "pgf":
        return value if value <= 1 else value / (1 + value)
    if role in ("index", "count"):
        least = 1 if role == "index" else 0
        whole = (3 * value if value.q > 1 else value).floor()
        return fmpq(min(max(whole, least), _GREATEST_WHOLE))
    return value
