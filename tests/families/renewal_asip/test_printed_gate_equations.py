"""The results of the renewal ASIP against the equations that its steps print."""

import pytest
import sympy as sp
from sympy.core.function import AppliedUndef

from symasip import RenewalAsip, derive
from symasip.families.renewal_asip import gate_products
from symasip.families.renewal_asip.equations import transform_equations
from symasip.language.prose import equal

MODELS = {
    "three sites": RenewalAsip(
        [["1/5", "1/2", "3/10"], ["1/4", 0, "3/4"], ["2/3", "1/6", "1/6"]],
        [["2", "1", "Erlang(2, 3)"], ["Erlang(3, 4)", "1", "5"], ["4", "3", "Erlang(2, 2)"]],
        ["CompoundPoisson(2, Exponential(3))", "Drift(1/2)", "CompoundPoisson(1, Erlang(2, 1))"],
    ),
    "inputs by move, and a joint one": RenewalAsip(
        [[0, 1], ["2/5", "3/5"]],
        "Erlang(2, 3)",
        [[[0, 0], ["Drift(1)", 0]], [[0, "Drift(3)"], ["CompoundPoisson(1, Exponential(2))", "Drift(1)"]]],
        joint=[{"input": "CompoundPoisson(1, Exponential(1))", "weights": [1, 2]}],
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_gate_recursion_satisfies_the_transform_equations(name):
    model = MODELS[name]
    printed = transform_equations(model)
    balances, definitions = printed[: model.size], printed[model.size :]
    works = {equation.lhs.func: sp.Lambda(equation.lhs.args, equation.rhs) for equation in definitions}
    gates = {equation.lhs.func: gate for gate, equation in enumerate(balances, start=1)}

    def value(call):
        if call.func in works:
            return works[call.func](*call.args)
        exponent = " + ".join(f"({s})*X_{site}" for site, s in enumerate(call.args, start=1))
        return derive(model, f"after(E(exp(-({exponent})); M == {gates[call.func]}))", method="gate-recursion").expr

    for equation in balances:
        point = dict(zip(equation.lhs.args, (sp.Rational(1, 2), sp.Integer(2), sp.Rational(1, 3)), strict=False))
        left, right = (side.xreplace(point) for side in equation.args)
        values = {call: value(call) for call in sp.Tuple(left, right).atoms(AppliedUndef)}
        assert left.xreplace(values) == right.xreplace(values) > 0


def test_the_product_form_solves_the_recursion_that_it_prints(monkeypatch):
    model, query = RenewalAsip(["1/2", "1/2"], 1, ["Drift(1)", 0]), "after(F(1, 1))"
    found = derive(model, query, method="product-form")
    assert found.expr == derive(model, query, method="gate-recursion").expr == sp.Rational(2, 9)
    assert "Boxma, Kella and Yechiali" in str(found.sources)

    # With the left side doubled, the factors (1/2)/(1 - 1/4) and (1/4)/(1 - 1/4) have the denominator 2 - 1/4.
    recursion = gate_products.load_recursion()
    monkeypatch.setattr(gate_products, "load_recursion", lambda: equal(2 * recursion.lhs, recursion.rhs))
    assert derive(model, query, method="product-form").expr == sp.Rational(2, 49)
