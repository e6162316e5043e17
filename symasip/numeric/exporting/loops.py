"""Implicit roots and integrals as loops of a fixed length, which every language can run."""

from collections.abc import Iterator

import sympy as sp

from symasip.algebra.program import Program
from symasip.algebra.signs import is_nonnegative
from symasip.algebra.special.functions import Hyper, Inversion, Quadrature, Root, hyp2f1
from symasip.algebra.special.poisson import PoissonSum
from symasip.numeric.exporting.calls import call, choice
from symasip.runtime.errors import NotApplicableError

_STEPS = 60
_DENSITY, _FIRST, _LAST = 16, -64, 50  # the nodes of the tanh-sinh rule are at k/16


def as_loops(expr: sp.Basic, exact: bool) -> sp.Basic:
    """Rewrite the roots and integrals of `expr`. An `exact` language integrates by itself."""
    if isinstance(expr, Hyper):
        return _series(expr, exact)
    if isinstance(expr, PoissonSum):
        return _lead(expr)
    if isinstance(expr, hyp2f1) and not exact:
        expr = expr.as_integral()
    if isinstance(expr, Inversion) or not expr.has(Root, Quadrature, hyp2f1, Hyper, PoissonSum):
        return expr
    if isinstance(expr, Root):
        return _newton(expr.body, expr.variable, as_loops(expr.args[2], exact))
    if isinstance(expr, Quadrature):
        if exact:
            return call("Quadrature", *(as_loops(arg, exact) for arg in expr.args))
        unit, k = expr.on_unit_interval(), sp.Dummy("k")
        up, down = (call("exp", side * k / _DENSITY) for side in (1, -1))
        odds = call("exp", sp.pi * (down - up) / 2)
        weight = sp.pi * (up + down) * odds / (2 * _DENSITY * (1 + odds) ** 2)
        term = weight * as_loops(unit.body, exact).xreplace({unit.variable: 1 / (1 + odds)})
        total = call("Sum", term, k, _FIRST, _LAST)
        if _is_bounded(unit):
            return total
        ends = sp.Add(*(call("Abs", call("Sum", term, k, end, end)) for end in (_FIRST, _LAST)))
        return choice(call("<=", ends, call("Abs", total) / 10**9), total, sp.nan)
    return expr.func(*(as_loops(arg, exact) for arg in expr.args))


def _is_bounded(unit: Quadrature) -> bool:
    """Tell whether no base of a power or argument of a logarithm can make the integrand large at an end."""
    parts = (
        part for part in unit.body.atoms(sp.Pow, sp.log) if isinstance(part, sp.log) or not is_nonnegative(part.exp)
    )
    return not any(part.args[0].xreplace({unit.variable: end}) == 0 for part in parts for end in (sp.S.Zero, sp.S.One))


def _series(function: Hyper, exact: bool) -> sp.Expr:
    """Sum the series, with enough terms for its argument."""
    (upper, lower, z), k = function.args, sp.Dummy("k")
    if exact:
        return call("Hyper", call("row", *upper), call("row", *lower), z)
    ratio = z * sp.Mul(*(a + k for a in upper)) / sp.Mul(k + 1, *(b + k for b in lower))
    size = call("Abs", z)
    terms = (
        -60 / call("log", size) + 20 * sp.Add(*upper) if len(upper) > len(lower) else 3 * (size + sp.Add(*upper)) + 60
    )
    return call("Series", ratio, k, 0, call("ceiling", terms))


def _lead(chance: PoissonSum) -> sp.Expr:
    """Return P(Y - X >= gap) as a sum of scaled Bessel functions, on the side of Skellam's law where they fall."""
    x, ((y, gap, _), *others) = chance.args
    if others:
        raise NotApplicableError("a sum over three or more Poisson streams cannot be exported. Use lambdify.")
    k, count = sp.Dummy("k"), call("ceiling", 12 * call("sqrt", x + y) + 40 + abs(gap))

    def side(x: sp.Expr, y: sp.Expr, first: sp.Expr) -> sp.Expr:
        height = k * call("log", y / x) / 2 - (x - y) ** 2 / (call("sqrt", x) + call("sqrt", y)) ** 2
        term = call("exp", height) * call("scaled_besseli", call("Abs", k), 2 * call("sqrt", x * y))
        return call("Sum", term, k, first, count)

    return choice(call("<=", y, x), side(x, y, gap), 1 - side(y, x, 1 - gap))


def _newton(phi: sp.Expr, x: sp.Symbol, u: sp.Expr) -> sp.Expr:
    """Double until above the root of the convex function; from there, Newton's steps fall to it."""
    above = call("Iterate", choice(call(">", call("re", phi), call("Abs", u)), x, 2 * x), x, 1, _STEPS)
    root = call("Iterate", x - (phi - u) / phi.diff(x), x, above, _STEPS)
    return choice(call(">=", call("re", root), 0), root, sp.nan)


def remarks(program: Program) -> Iterator[str]:
    if any(formula.has(Root) for formula in program.formulas):
        yield "psi is found by Newton's method. A root off the branch gives NaN."
    if any(formula.has(sp.RootSum) for formula in program.formulas):
        yield "The roots of a polynomial are found numerically. Digits are lost where two of them nearly coincide."
    if any(formula.has(Quadrature, hyp2f1) for formula in program.formulas):
        yield (
            "Integrals are taken numerically, with no estimate of their error. That is near 1e-12 unless the "
            "rates differ by orders of magnitude; symasip.lambdify checks each value."
        )
