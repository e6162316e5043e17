"""Implicit roots in radicals, where their equation is at most quadratic."""

import functools
from contextlib import suppress

import sympy as sp

from symasip.algebra.program import Parts, Program
from symasip.algebra.rational.forms import tidy
from symasip.algebra.rational.fractions import TooLargeError, generators_of
from symasip.algebra.rational.surds import quadratic_root
from symasip.algebra.special.functions import Binding, Root

_MOST_SUMS = 8  # in an equation that is brought to one fraction
_HIGHEST_POLE = 4  # the order of a pole in such an equation
_FEW_PARTS = 20  # a number with fewer is written as one formula


@functools.lru_cache(maxsize=256)
def _coefficients(phi: sp.Expr, x: sp.Symbol, degree: int = 2) -> tuple[list[sp.Expr], list[sp.Expr]] | None:
    """Return the numerator and the monic denominator of phi, from the highest power down, if they are short."""
    if any(g != x and g.has(x) for g in generators_of([phi])) or len(phi.atoms(sp.Add)) > _MOST_SUMS:
        return None
    if any(power.exp < -_HIGHEST_POLE for power in phi.atoms(sp.Pow) if power.base.has(x)):
        return None
    above, below = (sp.Poly(side, x) for side in sp.cancel(phi).as_numer_denom())
    if above.degree() > degree:
        return None
    return [c / below.LC() for c in above.all_coeffs()], [c / below.LC() for c in below.all_coeffs()]


def positive_zero(phi: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Return the root at 0, for a function that falls at first."""
    if (found := _coefficients(phi, x, 3)) is None:
        return Root.of(phi, x, sp.S.Zero)
    a, b, *c, _ = found[0]
    return quadratic_root([c[0], b, a], 1) if c else tidy(-b / a)


def in_radicals(expr: sp.Basic) -> sp.Basic:
    """Return `expr` with a formula for each root that has one.

    >>> x, u = sp.symbols("x u", positive=True)
    >>> in_radicals(Root.of(x - 2 * x / (1 + x), x, u))
    u/2 + sqrt(4*u + (u + 1)**2)/2 + 1/2
    """

    def solved(root: Root) -> sp.Expr:
        u = root.args[2]
        if (found := _coefficients(root.body, root.variable)) is None:
            return root
        above, below = found  # the constant term is 0, except in a limit where jumps become infinite
        if len(above) == 2:
            return (u - above[1]) / above[0]
        half = tidy(u - above[1])
        return (half + sp.sqrt(half**2 + 4 * above[0] * below[1] * u - 4 * above[0] * above[2])) / (2 * above[0])

    return expr.replace(lambda part: isinstance(part, Root), solved) if expr.has(Root) else expr


def with_radicals(program: Program, parts: Parts) -> Program:
    """Return `program` with radicals where its roots have them. They get names from `parts`."""
    if not any(formula.has(Root) for formula in program.formulas):
        return program
    ordered: dict[sp.Symbol, sp.Expr] = {}
    names: dict[sp.Expr, sp.Expr] = {}

    def named(expr: sp.Expr) -> sp.Expr:
        if not expr.has(Root) or expr in names:
            return names.get(expr, expr)
        if not isinstance(expr, Root):
            return in_radicals(expr) if isinstance(expr, Binding) else expr.func(*map(named, expr.args))
        value = in_radicals(Root(*expr.args[:2], named(expr.args[2])))
        with suppress(TooLargeError):
            value = tidy(value) if value.is_number else value
        if not isinstance(value, Root) and not value.is_number:
            ordered[name := parts.add("theta", value)] = value
            value = name
        return names.setdefault(expr, value)

    if isinstance(program.result, sp.MatrixBase):
        return Program(program.whole().applyfunc(in_radicals))
    for name, definition in program.parts:
        ordered[name] = named(definition)
    result = Program(named(program.result), tuple(ordered.items())).substituted({})
    if not result.free_symbols and len(ordered) < _FEW_PARTS:
        return Program(tidy(result.whole()))
    return result.renumbered()
