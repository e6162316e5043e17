"""The points at which a claim is tried: small rationals first, then awkward and extreme ones."""

import itertools
import random
from collections.abc import Iterable, Iterator, Sequence

import sympy as sp
from flint import fmpq

from symasip.algebra.fractions import rational
from symasip.language.roles import role_of

Point = dict[sp.Expr, fmpq]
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


def points(symbols: Sequence[sp.Symbol], constants: Iterable[sp.Rational]) -> Iterator[tuple[Point, bool]]:
    """Yield points without end, each with whether it is generic. The sequence is always the same.

    `constants` are the numbers in the claim: its kinks and sign changes tend to lie near them.
    """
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
        return fmpq(min(max((3 * value if value.q > 1 else value).floor(), int(role == "index")), 1000))
    return value
