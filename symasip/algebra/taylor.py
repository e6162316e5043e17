"""Taylor series, and their products, quotients and powers.

A series is a function from an order k to its coefficient. The arithmetic serves any kind of number: `add` sums a list
of them, and by default they are formulas. `linear` and `series_of` take the coefficient of u^k in f(s - u), which for
an LST is the mean of X^k exp(-s X)/k!.
"""

import functools
from collections.abc import Callable, Mapping
from typing import TypeVar

import sympy as sp

from symasip.algebra.rational.fractions import Scalar

Series = Callable[[int], sp.Expr]
Settle = Callable[[sp.Expr], sp.Expr]
N = TypeVar("N", bound=Scalar)


def _sum_of_formulas(terms: list[sp.Expr]) -> sp.Expr:
    return sp.Add(*terms)


def linear(value: sp.Expr, slope: sp.Expr = sp.S.One) -> Series:
    """Return the series of slope * s at s = value."""
    coefficients = {0: value, 1: sp.S.NegativeOne}
    return lambda k: slope * coefficients.get(k, sp.S.Zero)


def constant(value: sp.Expr) -> Series:
    return lambda k: sp.S.Zero if k else value


def product(
    first: Callable[[int], N],
    second: Callable[[int], N],
    k: int,
    start: int = 0,
    *,
    degree: int | None = None,
    add: Callable[[list[Scalar]], N] = _sum_of_formulas,
) -> N:
    """Return a coefficient of the product, without the terms of `first` below `start` or above `degree`."""
    last = k if degree is None else min(k, degree)
    # Only an exact 0 is false, and that test is much quicker than SymPy's comparison.
    return add([factor * second(k - m) for m in range(start, last + 1) if (factor := first(m))])


def quotient(
    above: Callable[[int], N],
    below: Callable[[int], N],
    settle: Callable[[Scalar], N],
    zero: int = 0,
    *,
    degree: int | None = None,
    add: Callable[[list[Scalar]], N] = _sum_of_formulas,
) -> Callable[[int], N]:
    """Return the series of a quotient whose two sides both have a zero of the order `zero`.

    `settle` shortens or names each coefficient, since the later ones are built from it. If `below` is a polynomial,
    its `degree` saves work.
    """
    reach = None if degree is None else degree - zero

    @functools.cache
    def coefficient(k: int) -> N:
        lower = product(lambda m: below(m + zero), coefficient, k, start=1, degree=reach, add=add)
        return settle((above(k + zero) - lower) / below(zero))

    return coefficient


def power(
    base: Callable[[int], N],
    exponent: int | sp.Expr,
    settle: Callable[[Scalar], N],
    *,
    add: Callable[[list[Scalar]], N] = _sum_of_formulas,
) -> Callable[[int], Scalar]:
    """Return the series of a power of `base`, whose first term is not 0. `settle` gets each later coefficient.

    This is Miller's recurrence: p = base^exponent solves base p' = exponent base' p.

    >>> root = power(linear(sp.S.One), sp.S.Half, sp.expand)
    >>> [root(k) for k in range(4)]
    [1, -1/2, -1/8, -1/16]
    """

    @functools.cache
    def coefficient(k: int) -> Scalar:
        if k == 0:
            return base(0) ** exponent
        orders = [m for m in range(1, k + 1) if base(m)]
        terms = [(m * (exponent + 1) - k) * base(m) * coefficient(k - m) for m in orders]
        return settle(add(terms) / (k * base(0)))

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
