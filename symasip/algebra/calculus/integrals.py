"""Integrals of formulas: in closed form, or else left to quadrature."""

import sympy as sp

from symasip.algebra.calculus.exponentials import decay_rate, exponential_terms, integral_beyond
from symasip.algebra.calculus.limits import BUDGET, Given, is_opaque_in
from symasip.algebra.identities import KINKS
from symasip.algebra.program import Program
from symasip.algebra.rational.forms import tidy, to_sympy
from symasip.algebra.rational.fractions import Field, Fraction, is_zero, total
from symasip.algebra.rational.poles import principal_parts
from symasip.algebra.signs import is_nonnegative, is_positive, signs_given
from symasip.algebra.special.functions import (
    Inversion,
    Quadrature,
    bound_variable,
)
from symasip.runtime.errors import NotApplicableError, UndefinedError


class DoubtfulIntegralError(NotApplicableError):
    """The integral may not exist."""


class KinkedIntegralError(NotApplicableError):
    """The integrand has a kink, which only the evaluation of a number takes into account."""


def integral(formula: sp.Expr, variable: sp.Symbol, low: sp.Expr, high: sp.Expr, given: Given = ()) -> sp.Expr:
    """Return the integral in closed form if one is found, and else as a quadrature. `given` holds of the symbols."""
    if low == high and low.is_finite:
        return sp.S.Zero
    try:
        return _closed_integral(formula, variable, low, high, given)
    except DoubtfulIntegralError:
        raise
    except NotApplicableError as error:
        if any(
            part.has(variable) for part in formula.atoms(sp.KroneckerDelta, sp.sign, sp.Heaviside, Inversion, sp.Sum)
        ):
            raise
        if any(kink.has(variable) for kink in formula.atoms(*KINKS)):
            raise KinkedIntegralError(f"{error}, and has a kink: give all its parameters a value") from None
    return quadrature(formula, variable, low, high)


def quadrature(formula: sp.Expr, variable: sp.Symbol, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    signed = not all(end is sp.oo or is_nonnegative(end) for end in (low, high))
    own = bound_variable(variable.name, formula.atoms(sp.Dummy), signed)
    return Quadrature(formula.xreplace({variable: own}), own, low, high)


def _closed_integral(formula: sp.Expr, variable: sp.Symbol, low: sp.Expr, high: sp.Expr, given: Given) -> sp.Expr:
    """Integrate an exponential polynomial, or a rational function whose poles are rational."""
    try:
        terms = exponential_terms(formula, [variable])
    except NotApplicableError:
        return _rational_integral(formula, variable, low, high, given)
    value = sp.S.Zero
    for ((power, base),), coefficient in terms.items():
        rate = tidy(decay_rate(base))
        if low.is_infinite or (high.is_infinite and not (high is sp.oo and is_positive(rate))):
            raise DoubtfulIntegralError("cannot show that this integral converges")
        if rate == 0:
            value += coefficient * (high ** (power + 1) - low ** (power + 1)) / (power + 1)
        else:
            rest = 0 if high is sp.oo else integral_beyond(power, rate, high)
            value += coefficient * (integral_beyond(power, rate, low) - rest)
    return value


def _rational_integral(formula: sp.Expr, variable: sp.Symbol, low: sp.Expr, high: sp.Expr, given: Given) -> sp.Expr:
    refusal = NotApplicableError(f"this integral over {variable} has no closed form that symasip can derive")
    if is_opaque_in(Program(formula), variable) or low.is_infinite or high.is_infinite:
        raise refusal
    field = Field.of([formula], BUDGET)
    function = field(formula)
    function = function.reduced() if isinstance(function, Fraction) else function
    value, fractions = sp.S.Zero, []
    poles = principal_parts(function, variable) if isinstance(function, Fraction) else []
    for pole, part in poles:
        start, end = low - to_sympy(pole), high - to_sympy(pole)
        if (signs := signs_given(tidy(start * end), given)) != {1}:
            if 1 in signs:
                raise DoubtfulIntegralError("a pole of the integrand may lie within the limits of this integral")
            raise UndefinedError("the integral diverges at a pole of its integrand")
        for order, coefficient in enumerate(part):
            if not is_zero(coefficient):
                fractions.append(coefficient / (field(variable) - pole) ** (order + 1))
                growth = (start**-order - end**-order) / order if order else sp.log(tidy(end / start))
                value += to_sympy(coefficient) * growth
    rest = to_sympy(function - total(fractions))
    if not rest.is_polynomial(variable):
        raise refusal
    return value + integral(rest, variable, low, high)
