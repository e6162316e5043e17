"""Factorials and binomial coefficients as a sign and a logarithm, by log-gamma of non-negative numbers."""

from collections.abc import Callable, Sequence

import sympy as sp

from symasip.numeric.exporting.calls import call, choice

Scaled = tuple[sp.Expr, sp.Expr]  # mantissa * exp(logarithm)
Rewrite = Callable[[sp.Expr], sp.Expr]
NAMES = ("factorial", "gamma", "binomial")
_SHORT_PRODUCT = 8


def scaled(name: str, operands: Sequence[sp.Expr], safe: Rewrite) -> Scaled:
    """Return the mantissa and logarithm of one of NAMES. `safe` rewrites an operand."""
    if name != "binomial":
        x = operands[0] + 1 if name == "factorial" else operands[0]
        return _gamma(safe(x), x.is_positive, x.is_integer)
    n, k = operands
    if k.is_Integer and 0 <= k <= _SHORT_PRODUCT:
        return sp.Mul(*(safe(n) - i for i in range(k))) / sp.factorial(k), sp.S.Zero
    top, bottom, sign = safe(n), safe(k), sp.S.One
    if not n.is_nonnegative:  # for whole k, binomial(n, k) = (-1)^k binomial(k - n - 1, k), which has no pole
        negative = call("<", top, 0)
        if not k.is_integer:
            negative = call("And", negative, call("==", bottom, call("floor", bottom)))
        sign = choice(negative, (-1) ** bottom, 1)
        top = choice(negative, (bottom if k.is_nonnegative else call("Max", bottom, 0)) - top - 1, top)
    first = _gamma(top + 1, n.is_nonnegative or k.is_integer, False)
    second = _gamma(bottom + 1, k.is_nonnegative, k.is_integer)
    third = _gamma(top - bottom + 1, n.is_nonnegative and (n - k).is_nonnegative, (n - k).is_integer)
    return sign * first[0] * second[0] * third[0], first[1] - second[1] - third[1]


def _gamma(x: sp.Expr, positive: bool | None, whole: bool | None) -> Scaled:
    """At a pole the logarithm is infinite, so that the reciprocal comes out as 0."""
    if positive:
        return sp.S.One, call("loggamma", x)
    if whole:
        return sp.S.One, call("loggamma", call("Max", x, 0))
    direct, floor, right = call("loggamma", call("Abs", x)), call("floor", x), call(">", x, 0)
    reflected = call("log", sp.pi / call("Abs", x * call("sin", sp.pi * x))) - direct
    logarithm = call("Piecewise", direct, right, sp.oo, call("==", x, floor), reflected, sp.true)
    return choice(right, 1, (-1) ** floor), logarithm
