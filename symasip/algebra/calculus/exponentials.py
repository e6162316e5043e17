"""Exponential polynomials, sums of c * x^p * r^x, and their sums and integrals in closed form."""

from collections.abc import Sequence

import sympy as sp

from symasip.algebra.rational.poles import falling_weights
from symasip.runtime import limits
from symasip.runtime.errors import LimitError, NotApplicableError

Key = tuple[tuple[int, sp.Expr], ...]  # for each variable, the power p and the base r
Terms = dict[Key, sp.Expr]
_HIGHEST_POWER = 1_000


def exponential_terms(expr: sp.Expr, variables: Sequence[sp.Symbol]) -> Terms:
    """Return the coefficient of each product of x^p * r^x in `expr`, or refuse.

    >>> x, z = sp.symbols("x z")
    >>> exponential_terms((x + 3) * z**(2 * x), [x])
    {((0, z**2),): 3, ((1, z**2),): 1}
    """
    flat: Key = tuple((0, sp.S.One) for _ in variables)

    def times(first: Terms, second: Terms) -> Terms:
        if len(first) * len(second) > 20 * limits.SUM_TERMS:
            raise LimitError(f"multiplied out, the query has more than {limits.SUM_TERMS:,} terms, which is the limit")
        product: Terms = {}
        for left, a in first.items():
            for right, b in second.items():
                key = tuple((p + q, r * s) for (p, r), (q, s) in zip(left, right, strict=True))
                product[key] = product.get(key, 0) + a * b
        return product

    def exponential(base: sp.Expr, exponent: sp.Expr) -> Terms:
        slopes = [exponent.diff(variable) for variable in variables]
        if any(slope.has(*variables) for slope in slopes):
            raise NotApplicableError("an exponent is not linear in the random variables")
        return {
            tuple((0, base**slope) for slope in slopes): base ** exponent.xreplace(dict.fromkeys(variables, sp.S.Zero))
        }

    def split(part: sp.Expr) -> Terms:
        if not part.has(*variables):
            return {flat: part}
        if part in variables:
            return {tuple((int(part == variable), sp.S.One) for variable in variables): sp.S.One}
        if part.is_Add:
            added: Terms = {}
            for term in part.args:
                for key, coefficient in split(term).items():
                    added[key] = added.get(key, 0) + coefficient
            return added
        base, exponent = part.as_base_exp()
        if not base.has(*variables):
            return exponential(base, exponent)
        if part.is_Mul:
            factors = part.args
        elif isinstance(part, sp.binomial) and part.args[1].is_Integer and part.args[1] <= _HIGHEST_POWER:
            factors = tuple((part.args[0] - i) / (i + 1) for i in range(part.args[1]))
        elif exponent.is_Integer and exponent > 1:
            if exponent > _HIGHEST_POWER:
                raise LimitError(f"a moment of order {exponent} is beyond the limit of {_HIGHEST_POWER:,}")
            factors = (base,) * exponent
        else:
            raise NotApplicableError("the function is not made of polynomials, exponentials and thresholds")
        product = split(factors[0])
        for factor in factors[1:]:
            product = times(product, split(factor))
        return product

    return {key: coefficient for key, coefficient in split(expr).items() if coefficient != 0}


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
