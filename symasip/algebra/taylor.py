"""Taylor series whose coefficients are formulas.

A series is a function from an order k to the coefficient of u^k in f(s - u). For an LST that is the mean of
X^k exp(-s X)/k!.
"""

import functools
from collections.abc import Callable, Mapping

import sympy as sp

Series = Callable[[int], sp.Expr]
Settle = Callable[[sp.Expr], sp.Expr]


def linear(value: sp.Expr, slope: sp.Expr = sp.S.One) -> Series:
    """Return the series of slope * s at s = value."""
    return lambda k: slope * (value if k == 0 else sp.Integer(-int(k == 1)))


def constant(value: sp.Expr) -> Series:
    return lambda k: sp.S.Zero if k else value


def product(first: Series, second: Series, k: int, start: int = 0) -> sp.Expr:
    """Return a coefficient of the product, without the terms of `first` below `start`."""
    return sp.Add(*(factor * second(k - m) for m in range(start, k + 1) if (factor := first(m)) != 0))


def quotient(above: Series, below: Series, settle: Settle, zero: int = 0) -> Series:
    """Return the series of a quotient whose two sides both have a zero of the order `zero`.

    `settle` shortens or names each coefficient, since the later ones are built from it.
    """

    @functools.cache
    def coefficient(k: int) -> sp.Expr:
        lower = product(lambda m: below(m + zero), coefficient, k, start=1)
        return settle((above(k + zero) - lower) / below(zero))

    return coefficient


def series_of(polynomial: sp.Expr, leaves: Mapping[sp.Expr, Series]) -> Series:
    """Return the series of a polynomial in the formulas `leaves`, from theirs. All else in it is constant.

    >>> s, f = sp.symbols("s f")
    >>> found = series_of(3 + s * f, {s: linear(sp.Integer(2)), f: lambda k: sp.S.One})
    >>> [found(k) for k in range(3)]
    [5, 1, 1]
    """
    if polynomial in leaves:
        return leaves[polynomial]
    if not polynomial.has(*leaves):
        return constant(polynomial)
    if polynomial.is_Add:
        terms = [series_of(term, leaves) for term in polynomial.args]
        return functools.cache(lambda k: sp.Add(*(term(k) for term in terms)))
    if polynomial.is_Mul:
        first, rest = polynomial.as_two_terms()
    elif polynomial.is_Pow and polynomial.exp.is_Integer and polynomial.exp > 1:
        first, rest = polynomial.base, polynomial.base ** (polynomial.exp - 1)
    else:
        raise ValueError(f"{polynomial} is no polynomial in the given series")
    return functools.cache(functools.partial(product, series_of(first, leaves), series_of(rest, leaves)))


def linear_parts(equation: sp.Eq, unknown: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return (gain, loss) such that an equation which is linear in `unknown` says: loss * unknown = gain.

    >>> a, b, x = sp.symbols("a b x")
    >>> linear_parts(sp.Eq(a * x, b + x), x)
    (b, a - 1)
    """
    name = sp.Dummy()
    difference = (equation.lhs - equation.rhs).xreplace({unknown: name})
    loss = difference.diff(name)
    if loss == 0 or loss.has(name):
        raise ValueError(f"{equation} is not linear in {unknown}")
    return -difference.xreplace({name: sp.S.Zero}), loss
