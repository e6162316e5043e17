"""Taylor series whose coefficients are formulas.

A series is a function from an order k to the coefficient of u^k in f(s - u). For an LST that is the mean of
X^k exp(-s X)/k!.
"""

from collections.abc import Callable

import sympy as sp

Series = Callable[[int], sp.Expr]


def linear(value: sp.Expr, slope: sp.Expr = sp.S.One) -> Series:
    """Return the series of slope * s at s = value."""
    return lambda k: slope * (value if k == 0 else sp.Integer(-int(k == 1)))


def constant(value: sp.Expr) -> Series:
    return lambda k: sp.S.Zero if k else value


def product(first: Series, second: Series, k: int, start: int = 0) -> sp.Expr:
    """Return a coefficient of the product, without the terms of `first` below `start`."""
    return sp.Add(*(factor * second(k - m) for m in range(start, k + 1) if (factor := first(m)) != 0))
