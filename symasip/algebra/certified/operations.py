"""SymPy's functions and comparisons on numbers: exact on fractions where that can be, and else in Arb's balls."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import sympy as sp
from flint import acb, fmpq, fmpz

from symasip.algebra.special import poisson
from symasip.algebra.special.functions import hyp2f1
from symasip.runtime import limits

Number: TypeAlias = Any  # an fmpq, or an acb that contains the value
_EXACT_BITS = 4_000_000  # a larger power is computed in a ball
_LARGE_ORDER = 100  # of an incomplete gamma function; beyond it, Poisson probabilities are summed
UNARY = {
    sp.exp: acb.exp,
    sp.log: acb.log,
    sp.sin: acb.sin,
    sp.cos: acb.cos,
    sp.gamma: acb.gamma,
    sp.asin: acb.asin,
    sp.erf: acb.erf,
    sp.erfc: acb.erfc,
}
_HOLDS_AT = {"==": (0,), "!=": (-1, 1), "<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1)}


class ImpreciseError(ArithmeticError):
    """The balls are too wide to decide a comparison."""


def sign(value: Number) -> int:
    """Return the sign of a real number. Raise ImpreciseError if its ball straddles zero."""
    if isinstance(value, acb):
        if not value.imag.contains(0):
            raise ImpreciseError("the value is not real")
        value = value.real
    if value > 0:
        return 1
    if value < 0:
        return -1
    if value == 0:
        return 0
    raise ImpreciseError("the ball contains zero")


def satisfies(relation: str, difference_sign: int) -> bool:
    """Tell whether `left relation right` holds, given the sign of left - right."""
    return difference_sign in _HOLDS_AT[relation]


def _is_natural(value: Number) -> bool:
    return isinstance(value, fmpq) and value.q == 1 and 0 <= value < limits.EXPONENT


def power(base: Number, exponent: Number) -> Number:
    if isinstance(exponent, fmpq) and isinstance(base, fmpq):
        if exponent.q == 1 and base.height_bits() * abs(exponent.p) <= _EXACT_BITS:
            return base ** int(exponent.p)
        if exponent.q == 2 and base >= 0 and (base.p * base.q).is_square():
            return power(fmpq(base.p.isqrt(), base.q.isqrt()), 2 * exponent)
    return acb(base) ** acb(exponent)


def _binomial(n: Number, k: Number) -> Number:
    if _is_natural(k):
        if _is_natural(n):
            return fmpq(math.comb(int(n.p), int(k.p)))
        return math.prod(((n - i) / (i + 1) for i in range(int(k.p))), start=fmpq(1))
    if isinstance(k, fmpq) and k.q == 1 and k < 0:
        return fmpq(0)
    return acb(n + 1).gamma() * acb(k + 1).rgamma() * acb(n - k + 1).rgamma()


def _extreme(exact: Callable[..., Number], of_balls: Callable[..., Number]) -> Callable[..., Number]:
    def extreme(*values: Number) -> Number:
        if all(isinstance(value, fmpq) for value in values):
            return exact(values)
        best = acb(values[0])
        for value in values[1:]:
            best = of_balls(best, acb(value))
        return best

    return extreme


def _upper_gamma(order: Number, x: Number) -> Number:
    x = acb(x)
    is_large_count = isinstance(order, fmpq) and order.q == 1 and order > _LARGE_ORDER
    if is_large_count and x.imag.is_zero() and x.real > 0:
        return acb(order).gamma() * poisson.chances(x.real, int(order.p))[0]  # the general method fails near the mean
    return x.gamma_upper(acb(order))


def hypergeometric(a: Number, b: Number, c: Number, z: Number) -> Number:
    gaps = {"ab": a - b, "ac": a - c, "bc": b - c, "abc": a + b - c}  # a ball cannot show that these are whole
    whole = {name: isinstance(gap, fmpq) and gap.q == 1 for name, gap in gaps.items()}
    return acb(z).hypgeom_2f1(acb(a), acb(b), acb(c), **whole)


RULES: dict[Any, Callable[..., Number]] = {
    type(sp.pi): acb.pi,
    type(sp.E): lambda: acb(1).exp(),
    type(sp.I): lambda: acb(0, 1),
    type(sp.true): lambda: True,
    type(sp.false): lambda: False,
    sp.And: lambda *truths: all(truths),
    sp.Or: lambda *truths: any(truths),
    sp.Not: lambda truth: not truth,
    sp.Abs: lambda x: abs(x) if isinstance(x, fmpq) else acb(abs(x)),
    sp.Max: _extreme(max, acb.real_max),
    sp.Min: _extreme(min, acb.real_min),
    sp.uppergamma: _upper_gamma,
    sp.sign: lambda x: fmpq(sign(x)),
    sp.Heaviside: lambda x, at_zero: {-1: fmpq(0), 0: at_zero, 1: fmpq(1)}[sign(x)],
    sp.floor: lambda x: fmpq(x.floor()) if isinstance(x, fmpq) else x.real_floor(),
    sp.ceiling: lambda x: fmpq(x.ceil()) if isinstance(x, fmpq) else x.real_ceil(),
    sp.KroneckerDelta: lambda a, b: fmpq(int(sign(a - b) == 0)),
    sp.binomial: _binomial,
    sp.factorial: lambda n: fmpq(fmpz.fac_ui(int(n.p))) if _is_natural(n) else acb(n + 1).gamma(),
    sp.besseli: lambda order, x: acb(x).bessel_i(acb(order)),
    sp.expint: lambda order, x: acb(x).expint(acb(order)),
    hyp2f1: hypergeometric,
    sp.polylog: lambda order, x: acb(x).polylog(acb(order)),
}
