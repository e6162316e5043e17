"""Limits by SymPy's algorithm, which is that of Gruntz (1996), kept from the formulas on which it goes wrong."""

import sympy as sp

from symasip.algebra.calculus.continuity import vanishes_at
from symasip.algebra.calculus.dominance import dominant, has_unrelated_rates, sign_of, with_linear_exponents
from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.rational.forms import tidy
from symasip.algebra.rational.fractions import generators_of
from symasip.algebra.signs import in_unit_interval, possible_signs
from symasip.algebra.special.functions import Binding, Exponent, Hyper, hyp2f1
from symasip.algebra.special.poisson import PoissonSum
from symasip.runtime.errors import NotApplicableError, UndefinedError

_UNFIT = (sp.Sum, sp.Product, sp.RootSum, sp.Piecewise, sp.KroneckerDelta, Binding, Exponent, Hyper, hyp2f1, PoissonSum)


def by_gruntz(formula: sp.Expr, variable: sp.Symbol, point: sp.Expr, infinite: UndefinedError) -> sp.Expr:
    """Return the limit, or refuse. Raise `infinite` if it is not finite."""
    refusal = NotApplicableError(f"cannot find this limit in {variable}")
    if _is_misread(formula, variable, point):
        raise refusal
    formula = _without_distant_steps(formula, variable, point)
    has_two_sides = point != 0 and not point.is_infinite
    if has_two_sides and _has_root_of_double_zero(formula, variable, point):
        raise refusal
    _check_rates(formula, variable)
    large = sp.Dummy(variable.name, positive=True)
    far = formula.xreplace({variable: sp.sign(point) * large if point.is_infinite else point + 1 / large})
    if has_unrelated_rates(far, large):  # SymPy misjudges their order
        if has_two_sides:
            raise refusal
        return _by_slowest_exponential(with_linear_exponents(far, large), large, infinite)
    try:
        value = sp.limit(formula, variable, point, _side(variable, point))
    except (NotImplementedError, TypeError, ValueError, sp.PoleError) as error:
        raise refusal from error
    new_symbols = value.free_symbols - formula.free_symbols - point.free_symbols
    if new_symbols or value.has(sp.Limit, sp.AccumBounds, sp.nan, sp.sign):
        raise refusal
    if value.has(sp.oo, -sp.oo, sp.zoo):
        raise infinite
    return value


def _side(variable: sp.Symbol, point: sp.Expr) -> str:
    """Return the sides of `point` on which the variable's range lies, as SymPy writes them."""
    if point == 0 or point.is_infinite:
        return "+"
    if point == 1 and in_unit_interval(variable):
        return "-"
    return "+-"


def _is_misread(formula: sp.Expr, variable: sp.Symbol, point: sp.Expr) -> bool:
    if formula.has(*_UNFIT):
        return True
    if formula.as_independent(variable, as_Add=False)[1].has(Ball):  # SymPy would take it for unlike any other number
        return True
    if not point.is_nonzero:
        return False
    # SymPy takes one side of a step for both.
    return any(step.args[0].subs(variable, point) == 0 for step in formula.atoms(sp.Heaviside))


def _without_distant_steps(formula: sp.Expr, variable: sp.Symbol, point: sp.Expr) -> sp.Expr:
    """Give its value to each step that lies away from `point`, since SymPy can loop on one."""
    for step in formula.atoms(sp.Heaviside):
        height = step.args[0].subs(variable, point)
        if step.args[0].is_polynomial(variable) and height.is_nonzero:
            formula = formula.xreplace({step: sp.Heaviside(height)})
    return formula


def _has_root_of_double_zero(formula: sp.Expr, variable: sp.Symbol, point: sp.Expr) -> bool:
    """Such a root is a kink, of which SymPy takes one side for both."""
    bases = (power.base for power in formula.atoms(sp.Pow) if not power.exp.is_Integer and power.base.is_Add)
    return any(vanishes_at(b, variable, point) and vanishes_at(b.diff(variable), variable, point) for b in bases)


def _check_rates(formula: sp.Expr, variable: sp.Symbol) -> None:
    """Refuse exponentials whose order depends on the parameters, since SymPy silently picks one."""
    growing = {g for g in generators_of([formula]) for g in (g, *g.atoms(sp.Pow, sp.exp)) if g.has(variable)}
    scales = {g.as_base_exp() for g in growing if (g.is_Pow and not g.exp.is_Rational) or isinstance(g, sp.exp)}
    rates = {s for base, exponent in scales for s in (base * exponent).free_symbols} - {variable}
    if not rates:
        return
    if len(rates) > 1 or any(base is not sp.E for base, _ in scales) or not _one_scale(scales, variable):
        raise NotApplicableError(
            f"this limit in {variable} may depend on the sizes of {', '.join(sorted(map(str, rates)))}; "
            "give them values with --set"
        )


def _by_slowest_exponential(formula: sp.Expr, variable: sp.Symbol, infinite: UndefinedError) -> sp.Expr:
    """Return the limit at infinity. Factorials outgrow the exponentials, so they are kept as they are."""
    factorials = sp.Mul(*(f for f in sp.Mul.make_args(formula) if f.as_base_exp()[0].func in (sp.factorial, sp.gamma)))
    slow, rate = dominant(formula / factorials, variable)
    if has_unrelated_rates(slow, variable):
        raise NotApplicableError(f"cannot find this limit in {variable.name}")
    if factorials.has(variable):
        return by_gruntz(factorials * slow * sp.exp(rate * variable), variable, sp.oo, infinite)
    if (sign := sign_of(rate, variable)) > 0:
        raise infinite
    return sp.S.Zero if sign else by_gruntz(factorials * slow, variable, sp.oo, infinite)


def _one_scale(scales: set[tuple[sp.Expr, sp.Expr]], variable: sp.Symbol) -> bool:
    """Tell whether the exponents have known signs, and are all multiples of one by numbers."""
    exponents = [exponent for _, exponent in scales]
    known = all(len(possible_signs(e.xreplace({variable: sp.Dummy(positive=True)}))) == 1 for e in exponents)
    return known and all(tidy(exponent / exponents[0]).is_number for exponent in exponents)
