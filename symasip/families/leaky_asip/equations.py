"""The functional equation of a leaky ASIP: the generator applied to exp(-x X_1 - y X_2), in steady state."""

import sympy as sp
from sympy.core.symbol import Str

from symasip.dynamics.equations import Equations, equations_of
from symasip.families.leaky_asip.model import LeakyAsip
from symasip.language import queries
from symasip.language.prose import equal


def applied(name: str, argument: sp.Expr) -> sp.Expr:
    return queries.Applied(Str(name), argument)


def arguments(model: LeakyAsip) -> tuple[sp.Symbol, sp.Symbol]:
    return sp.Symbol(model.fresh("x"), nonnegative=True), sp.Symbol(model.fresh("y"), nonnegative=True)


def boundary(model: LeakyAsip, y: sp.Expr) -> sp.Expr:
    return sp.Function(model.fresh("B"))(y)


def derivative_in(x: sp.Symbol, transform: sp.Expr) -> sp.Expr:
    return queries.Derivative(transform, x, sp.S.One, x)


def while_first_is_empty(y: sp.Expr) -> sp.Expr:
    """Return the query E[exp(-y X_2); X_1 = 0]."""
    first, second = (queries.RandomVariable("X", site) for site in (1, 2))
    return queries.expectation(sp.exp(-y * second) * queries.Indicator(sp.Eq(first, 0)))


def functional_equation(model: LeakyAsip) -> list[sp.Eq]:
    """Return the equation of the joint LST at any time, and the definitions that it uses."""
    (x, y), joint = arguments(model), queries.JointLST
    (first, second), moved = model.gates, x - model.share * y
    loss = first + second + applied("eta_1", x) + applied("eta_2", y)
    gain = first * joint(y, y) + second * joint(x, sp.S.Zero)
    definitions = []
    for name, s in (("eta_1", x), ("eta_2", y)):
        exponent = model.function(name, s)
        if exponent.is_Symbol or getattr(exponent, "name", None) != name:  # else it would say eta_1(x) = eta_1(x)
            definitions.append(equal(applied(name, s), exponent))
    if model.is_shot_noise:
        return [equal(model.rate * moved * derivative_in(x, joint(x, y)) + loss * joint(x, y), gain), *definitions]
    if model.reflects:
        definitions.insert(0, equal(boundary(model, y), model.surplus * while_first_is_empty(y)))
        gain -= moved * boundary(model, y)
    return [equal((loss - model.rate * moved) * joint(x, y), gain), *definitions]


@equations_of.register(LeakyAsip)
def _equations(model: LeakyAsip, kind: str, up_to: int) -> Equations:
    if kind != "transform":
        return equations_of.default(model, kind, up_to)  # which refuses, since there are no rules
    caption = "At any time, and just before an opening, the joint LST satisfies:"
    return Equations(kind, caption, equations=tuple(functional_equation(model)))
