"""Short forms of formulas that are rational in a few square roots."""

from contextlib import suppress

import sympy as sp

from symasip.algebra.rational.forms import size, tidy, to_sympy
from symasip.algebra.rational.fractions import (
    ONE,
    ZERO,
    Field,
    Fraction,
    Scalar,
    TooLargeError,
    coefficients,
    generators_of,
    total,
)
from symasip.algebra.signs import is_positive

Pair = tuple[Scalar, Scalar]
_MOST_ROOTS = 3
_BUDGET = 4_000


def square_root(radicand: sp.Expr) -> sp.Expr:
    """Return the root with its positive square factors outside, and the rest under one sign.

    >>> a, b = sp.symbols("a b", positive=True)
    >>> square_root(a**4 + 4 * a**3 * b)
    a*sqrt(a**2 + 4*a*b)
    """
    if not radicand.free_symbols:
        return sp.sqrt(tidy(radicand))
    outside = sp.S.One
    for base, power in sp.factor(radicand).as_powers_dict().items():
        if power.is_Integer and base.free_symbols and is_positive(base):
            outside *= base ** (power // 2)
    inside = tidy(radicand / outside**2)
    return outside * sp.sqrt(inside if inside.is_Add else sp.expand(inside))


def quadratic_root(dense: list[sp.Expr], side: int) -> sp.Expr:
    """Return the zero of c + b x + a x^2 at which its slope has the sign of `side`."""
    c, b, a = dense
    half = tidy(-b)
    return tidy(
        (half + side * square_root((-half if half.could_extract_minus_sign() else half) ** 2 - 4 * a * c)) / (2 * a)
    )


def without_squares(expr: sp.Expr) -> sp.Expr:
    """Return the shortest form found, knowing what the square of each root is.

    >>> a = sp.Symbol("a", positive=True)
    >>> without_squares((sp.sqrt(a + 1) - 1) ** 2 + 2 * sp.sqrt(a + 1))
    a + 2
    """
    powers = [g for g in generators_of([expr]) if g.is_Pow and g.exp.is_Rational and g.exp.q == 2]
    roots = {base: sp.Dummy() for base in sorted({power.base for power in powers}, key=sp.default_sort_key)}
    if not 0 < len(roots) <= _MOST_ROOTS or any(base.has(*powers) for base in roots):
        return expr
    rational = expr.xreplace({p: p.base ** (p.exp - sp.S.Half) * roots[p.base] for p in powers})
    forms, field = [expr], Field.of([rational, *roots, *roots.values()], _BUDGET)
    with suppress(TooLargeError, ZeroDivisionError):
        for conjugated in (False, True):
            value = field(rational)
            for base, root in roots.items():
                value = _reduced(value, root, field(base), conjugated)
            forms.append(to_sympy(value).xreplace({root: sp.sqrt(base) for base, root in roots.items()}))
    return min(forms, key=size)


def _reduced(value: Scalar, root: sp.Symbol, square: Scalar, conjugated: bool) -> Scalar:
    """Return `value` as a quotient of terms linear in `root`; if `conjugated`, with none of it in the denominator."""
    if not isinstance(value, Fraction):
        return value
    field, position = value.field, value.field.generators.index(root)
    above = below = (ONE, ZERO)  # each pair a, b stands for a + b root

    def times(first: Pair, second: Pair) -> Pair:
        (a, b), (c, d) = first, second
        return a * c + b * d * square, a * d + b * c

    for polynomial, power in [(value.rest, 1), *((field.factors[i], p) for i, p in value.powers.items())]:
        terms = coefficients(polynomial, [position]).items()
        a, b = (total([field.fraction(c, {}) * square ** (e // 2) for (e,), c in terms if e % 2 == k]) for k in (0, 1))
        for _ in range(abs(power)):
            if power > 0:
                above = times((a, b), above)
            else:
                below = times((a, b), below)
    (a, b), (c, d) = above, below
    if conjugated:
        return (a * c - b * d * square + (b * c - a * d) * field(root)) / (c * c - d * d * square)
    return (a + b * field(root)) / (c + d * field(root))
