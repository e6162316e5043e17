"""Bounds on a formula while its variables run over ranges that may have no end."""

import functools
import math
import operator
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, TypeAlias

import sympy as sp
from flint import arb, fmpq
from mpmath import iv, libmp

from symasip.language.queries import Indicator

Range: TypeAlias = Any  # an interval of mpmath's, rounded outwards
Ranges = Mapping[sp.Expr, Range]
ONE = iv.mpf(1)
_ALL = iv.mpf([-math.inf, math.inf])
_BOUNDED = {
    Indicator: (0, 1),
    sp.KroneckerDelta: (0, 1),
    sp.Heaviside: (0, 1),
    sp.erfc: (0, 2),
    **dict.fromkeys((sp.sin, sp.cos, sp.erf, sp.sign), (-1, 1)),
}
_HUGE_BITS, _TINY_BITS = 1_000, 200  # an end above 2^1000 counts as infinite, and one below 2^-200 as tiny
_HUGE_EXPONENT = 1_000_000  # beyond this, an exponential is bounded and not worked out


def between(low: int, high: int | None) -> Range:
    return iv.mpf([low, math.inf if high is None else high])


def ends_of(span: Range) -> tuple[fmpq | None, fmpq | None]:
    """Return the ends of `span`, or None for one that is infinite or huge. A tiny one is moved outwards."""

    def end(number: Any, outwards: int) -> fmpq | None:
        sign, mantissa, exponent, bits = number
        if number in (libmp.finf, libmp.fninf, libmp.fnan) or exponent + bits > _HUGE_BITS:
            return None
        if exponent + bits < -_TINY_BITS:
            return fmpq(outwards, 2**_TINY_BITS) if (-1) ** sign == outwards else fmpq(0)
        return (-1) ** sign * int(mantissa) * fmpq(2) ** exponent

    low, high = span._mpi_
    return end(low, -1), end(high, 1)


def range_of(expr: sp.Expr, ranges: Ranges) -> Range:
    """Return an interval that holds all values of `expr`. Where nothing is known, it is the whole line."""
    if expr in ranges:
        return ranges[expr]
    if expr.is_Rational:
        return iv.mpf(expr.p) / expr.q
    if expr in (sp.pi, sp.E):
        return +iv.pi if expr is sp.pi else +iv.e
    if expr.func in _BOUNDED:
        return iv.mpf(_BOUNDED[expr.func])
    if isinstance(expr, sp.Piecewise):
        cases = [range_of(case.expr, ranges) for case in expr.args]
        return iv.mpf([min(case.a for case in cases), max(case.b for case in cases)])
    if not isinstance(
        expr, sp.Add | sp.Mul | sp.Pow | sp.exp | sp.log | sp.Abs | sp.Max | sp.Min | sp.floor | sp.ceiling
    ):
        return _ALL
    return _applied(expr, [range_of(arg, ranges) for arg in expr.args])


def _applied(expr: sp.Expr, args: list[Range]) -> Range:
    """Return the range of the operation at the top of `expr`, from those of its arguments."""
    if expr.is_Add or expr.is_Mul:
        return functools.reduce(operator.add if expr.is_Add else operator.mul, args)
    if isinstance(expr, sp.Max | sp.Min):
        extreme = max if isinstance(expr, sp.Max) else min
        return iv.mpf([extreme(arg.a for arg in args), extreme(arg.b for arg in args)])
    if isinstance(expr, sp.floor | sp.ceiling):
        return args[0] + iv.mpf([-1, 0] if isinstance(expr, sp.floor) else [0, 1])
    if isinstance(expr, sp.Abs):
        return abs(args[0])
    if isinstance(expr, sp.exp):
        return _exp(args[0])
    if isinstance(expr, sp.log):
        return iv.log(args[0]) if args[0].a > 0 else _ALL
    return _power(expr, *args)


def _exp(exponent: Range) -> Range:
    if exponent.a > _HUGE_EXPONENT:
        return iv.mpf([1, math.inf])
    if exponent.b < -_HUGE_EXPONENT:
        return iv.mpf([0, iv.exp(-_HUGE_EXPONENT).b])
    low = exponent.a if exponent.a > -_HUGE_EXPONENT else -math.inf
    high = exponent.b if exponent.b < _HUGE_EXPONENT else math.inf
    return iv.exp(iv.mpf([low, high]))


def _power(expr: sp.Pow, base: Range, exponent: Range) -> Range:
    if expr.exp.is_Integer:
        return _ALL if expr.exp < 0 and 0 in base else base ** int(expr.exp)
    if base.a > 0:
        return _exp(exponent * iv.log(base))
    if base.a == 0 and base.b > 0 and exponent.a > 0:
        return iv.mpf([0, _exp(exponent * iv.log(iv.mpf(base.b))).b if base.b < math.inf else math.inf])
    return iv.mpf([-1, 1]) if abs(base).b <= 1 and exponent.a >= 0 else _ALL


class Growth(NamedTuple):
    """A bound `factor` * size^`degree`, where the size is at least 1."""

    factor: arb
    degree: int


def widest(growths: list[Growth]) -> Growth:
    """Return a bound on the sum of what `growths` bound."""
    return Growth(sum((growth.factor for growth in growths), arb(0)), max((g.degree for g in growths), default=0))


def growth_of(
    expr: sp.Expr, ranges: Ranges, lows: Mapping[sp.Expr, int], held: Collection[sp.Expr] = ()
) -> Growth | None:
    """Bound |expr| by a power of the size, which is 1 plus the heights of some variables above their `lows`.

    The variables `held` count as constants. Only the degree is then of use.
    """
    if expr in held:
        return Growth(arb(1), 0)
    if (most := ends_of(abs(range_of(expr, ranges)))[1]) is not None:
        return Growth(arb(most), 0)
    if expr in lows:
        return Growth(arb(max(1, abs(lows[expr]))), 1)
    if isinstance(expr, sp.binomial) and expr.args[1].is_Integer:
        expr = sp.expand_func(expr)
    is_power = expr.is_Pow and expr.exp.is_Rational and expr.exp > 0
    if isinstance(expr, sp.Piecewise):
        inner = [case.expr for case in expr.args]
    elif isinstance(expr, sp.Add | sp.Mul | sp.Max | sp.Min | sp.Abs | sp.floor | sp.ceiling | sp.log) or is_power:
        inner = expr.args
    else:
        return None
    parts = [growth for arg in inner if (growth := growth_of(arg, ranges, lows, held))]
    if len(parts) < len(inner):
        return None
    if expr.is_Mul:
        return Growth(math.prod(part.factor for part in parts), sum(part.degree for part in parts))
    if is_power:
        return Growth(parts[0].factor ** fmpq(expr.exp.p, expr.exp.q), int(sp.ceiling(parts[0].degree * expr.exp)))
    if isinstance(expr, sp.log):  # it lies between its value at the least argument and the argument
        least = ends_of(range_of(expr.args[0], ranges))[0]
        return widest([*parts, Growth(abs(arb(least).log()), 0)]) if least is not None and least > 0 else None
    rounding = 1 if isinstance(expr, sp.floor | sp.ceiling) else 0
    return widest([*parts, Growth(arb(rounding), 0)])
