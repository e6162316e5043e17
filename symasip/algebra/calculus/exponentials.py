"""Exponential polynomials, sums of c * x^p * r^x, and their sums and integrals in closed form."""

from collections.abc import Sequence

import sympy as sp

from symasip.algebra.rational.poles import falling_weights
from symasip.runtime import limits
from symasip.runtime.errors import LimitError, NotApplicableError

Key = tuple[tuple[int, sp.Expr], ...]  # for each variable, the power p and the base r
Terms = dict[Key, sp.Expr]
_HIGHEST_POWER = 1_000
_PRODUCTS_PER_TERM = 20  # of two terms, in one multiplication, for each term that a sum may have


def exponential_terms(expr: sp.Expr, variables: Sequence[sp.Symbol]) -> Terms:
    """Return the coefficient of each product of x^p * r^x in `expr`, or refuse.

    >>> x, z = sp.symbols("x z")
    >>> exponential_terms((x + 3) * z**(2 * x), [x])
    {((0, z**2),): 3, ((1, z**2),): 1}
    """
    return {key: coefficient for key, coefficient in _split(expr, variables).items() if coefficient != 0}


def _split(part: sp.Expr, variables: Sequence[sp.Symbol]) -> Terms:
    if not part.has(*variables):
        return {tuple((0, sp.S.One) for _ in variables): part}
    if part in variables:
        return {tuple((1 if part == variable else 0, sp.S.One) for variable in variables): sp.S.One}
    if part.is_Add:
        added: Terms = {}
        for term in part.args:
            for key, coefficient in _split(term, variables).items():
                added[key] = added.get(key, 0) + coefficient
        return added
    base, exponent = part.as_base_exp()
    if not base.has(*variables):
        return _exponential(base, exponent, variables)
    factors = _factors(part)
    product = _split(factors[0], variables)
    for factor in factors[1:]:
        product = _times(product, _split(factor, variables))
    return product


def _factors(part: sp.Expr) -> tuple[sp.Expr, ...]:
    """Return the factors of a product, a binomial coefficient or a whole power. Refuse any other formula."""
    if part.is_Mul:
        return part.args
    if isinstance(part, sp.binomial) and part.args[1].is_Integer and part.args[1] <= _HIGHEST_POWER:
        return tuple((part.args[0] - i) / (i + 1) for i in range(part.args[1]))
    base, exponent = part.as_base_exp()
    if not (exponent.is_Integer and exponent > 1):
        raise NotApplicableError("the function is not made of polynomials, exponentials and thresholds")
    if exponent > _HIGHEST_POWER:
        raise LimitError(f"a moment of order {exponent} is beyond the limit of {_HIGHEST_POWER:,}")
    return (base,) * int(exponent)


def _times(first: Terms, second: Terms) -> Terms:
    if len(first) * len(second) > _PRODUCTS_PER_TERM * limits.SUM_TERMS:
        raise LimitError(f"multiplied out, the query has more than {limits.SUM_TERMS:,} terms, which is the limit")
    product: Terms = {}
    for left, a in first.items():
        for right, b in second.items():
            key = tuple((p + q, r * s) for (p, r), (q, s) in zip(left, right, strict=True))
            product[key] = product.get(key, 0) + a * b
    return product


def _exponential(base: sp.Expr, exponent: sp.Expr, variables: Sequence[sp.Symbol]) -> Terms:
    slopes = [exponent.diff(variable) for variable in variables]
    if any(slope.has(*variables) for slope in slopes):
        raise NotApplicableError("an exponent is not linear in the random variables")
    at_zero = base ** exponent.xreplace(dict.fromkeys(variables, sp.S.Zero))
    return {tuple((0, base**slope) for slope in slopes): at_zero}


def decay_rate(base: sp.Expr) -> sp.Expr:
    """Return the s for which base^x is exp(-s * x)."""
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(base))
    return -sp.Add(*(exponent * sp.log(b) for b, exponent in powers))


def geometric_tail(power: int, base: sp.Expr, start: sp.Expr = sp.S.Zero) -> sp.Expr:
    """Return the sum of x^power * base^x over x >= start, for |base| < 1."""
    if start != 0:
        moments = (sp.binomial(power, p) * start ** (power - p) * geometric_tail(p, base) for p in range(power + 1))
        return base**start * sp.Add(*moments)
    return sp.Add(*(c * base**a / (1 - base) ** (a + 1) for a, c in enumerate(falling_weights(power))))


def partial_sum(power: int, base: sp.Expr, last: sp.Expr) -> sp.Expr:
    """Return the sum of x^power * base^x over 0 <= x <= last, for last >= -1."""
    if base == 1:
        return sp.Add(*(c * sp.expand_func(sp.binomial(last + 1, a + 1)) for a, c in enumerate(falling_weights(power))))
    return geometric_tail(power, base) - geometric_tail(power, base, last + 1)


def integral_beyond(power: int, rate: sp.Expr, start: sp.Expr) -> sp.Expr:
    """Return the integral of t^power * exp(-rate * t) over t > start, for a positive rate."""
    terms = (sp.ff(power, i) * start ** (power - i) / rate ** (i + 1) for i in range(power + 1))
    return sp.exp(-rate * start) * sp.Add(*terms)
