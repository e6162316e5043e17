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


def functional_equation(model: LeakyAsip) -> list[sp.Eq]:
    """Return the equation of the joint LST at any time, and the definitions that it uses."""
    (x, y), joint = arguments(model), queries.JointLST
    (first, second), moved = model.gates, x - model.share * y
    loss = first + second + applied("eta_1", x) + applied("eta_2", y)
    gain = first * joint(y, y) + second * joint(x, sp.S.Zero)
    exponents = [equal(applied(name, s), model.function(name, s)) for name, s in (("eta_1", x), ("eta_2", y))]
    definitions = [e for e in exponents if str(e.lhs.args[0]) != getattr(e.rhs, "name", None) or e.rhs.is_Symbol]
    if model.is_shot_noise:
        slope = queries.Derivative(joint(x, y), x, sp.S.One, x)
        return [equal(model.rate * moved * slope + loss * joint(x, y), gain), *definitions]
    if model.reflects:
        contents = [queries.RandomVariable("X", site) for site in (1, 2)]
        empty = queries.expectation(sp.exp(-y * contents[1]) * queries.Indicator(sp.Eq(contents[0], 0)))
        definitions.insert(0, equal(boundary(model, y), model.surplus * empty))
        gain -= moved * boundary(model, y)
    return [equal((loss - model.rate * moved) * joint(x, y), gain), *definitions]


@equations_of.register(LeakyAsip)
def _equations(model: LeakyAsip, kind: str, up_to: int) -> Equations:
    if kind != "transform":
        return equations_of.default(model, kind, up_to)  # which refuses, since there are no rules
    caption = "At any time, and just before an opening, the joint LST satisfies:"
    return Equations(kind, caption, equations=tuple(functional_equation(model)))
