"""Reading the functional equation of a leaky ASIP. The solvers take their coefficients from what is printed."""

from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp

from symasip.algebra.taylor import linear_parts
from symasip.families.leaky_asip import equations
from symasip.families.leaky_asip.equations import applied
from symasip.families.leaky_asip.model import LeakyAsip
from symasip.language.prose import equal
from symasip.language.queries import JointLST

ZERO = sp.S.Zero
_AT_ORIGIN = {JointLST(ZERO, ZERO): sp.S.One} | {applied(name, ZERO): ZERO for name in ("eta_1", "eta_2", "phi")}


def at(formula: sp.Expr, point: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """Substitute `point` in a formula, or in both sides of an equation. At 0 an exponent is 0, and an LST is 1."""
    if isinstance(formula, sp.Eq):
        return equal(at(formula.lhs, point), at(formula.rhs, point))
    return formula.xreplace(point).xreplace(_AT_ORIGIN)


def coefficient(formula: sp.Expr, unknown: sp.Expr) -> sp.Expr:
    """Return the coefficient of `unknown` in a formula that is linear in it."""
    quotient = sp.Add(*(term / unknown for term in sp.Add.make_args(formula) if term.has(unknown)))
    if not quotient.has(unknown):  # it is a factor of each term that holds it, which spares a derivative
        return quotient
    return linear_parts(equal(formula, ZERO), unknown)[1]


def gathered(formula: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """Write the terms that are multiples of `variable` as one, such as y - p y as (1 - p) y."""
    multiples = [term for term in sp.Add.make_args(formula) if variable in sp.Mul.make_args(term)]
    return formula - sp.Add(*multiples) + sp.Add(*(term / variable for term in multiples)) * variable


def separated(formula: sp.Expr, x: sp.Symbol, y: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """Return f(x) and g(y) whose sum is `formula`, with f(0) = 0."""
    in_y = gathered(at(formula, {x: ZERO}), y)
    in_x = at(formula, {y: ZERO}) - at(in_y, {y: ZERO})
    if sp.expand_mul(formula - in_x - in_y) != 0:
        raise ValueError(f"{formula} is no sum of a function of {x} and one of {y}")
    return in_x, in_y


class Linear(NamedTuple):
    """The equation loss * unknown = gain. A step shows it, and the solver divides its two parts."""

    unknown: sp.Expr
    gain: sp.Expr
    loss: sp.Expr

    @classmethod
    def of(cls, equation: sp.Eq, unknown: sp.Expr) -> "Linear":
        return cls(unknown, *linear_parts(equation, unknown))

    @property
    def equation(self) -> sp.Eq:
        return equal(self.loss * self.unknown, self.gain)


class Terms:
    """The coefficients of the functional equation, which must have the form

        slope F_x(x, y) + (kernel_x + kernel_y) F(x, y) = first F(y, y) + second F(x, 0) - boundary B(y).

    The gains `first` and `second` are constants. The kernel's parts depend on x alone and on y alone, and `level` is
    its value at the origin.
    """

    def __init__(self, model: LeakyAsip) -> None:
        self.printed = equations.functional_equation(model)
        self.equation = self.printed[0]
        self.x, self.y = x, y = equations.arguments(model)
        derivative = equations.derivative_in(x, JointLST(x, y))
        self.slope = coefficient(self.equation.lhs - self.equation.rhs, derivative)
        self.gain, kernel = linear_parts(at(self.equation, {derivative: ZERO}), JointLST(x, y))
        self.kernel_x, self.kernel_y = separated(kernel, x, y)
        self.level = at(self.kernel_y, {y: ZERO})

        total, alone, edge = JointLST(y, y), JointLST(x, ZERO), equations.boundary(model, y)
        self.first, self.second = coefficient(self.gain, total), coefficient(self.gain, alone)
        self.boundary = -coefficient(self.gain, edge)
        unread = self.gain.xreplace(dict.fromkeys((total, alone, edge), ZERO))
        foreign = self.boundary if model.is_shot_noise else self.slope
        if unread != 0 or foreign != 0 or self.first.has(x, y) or self.second.has(x, y):
            raise ValueError(f"{self.equation} is not of the form that the solver reads")
