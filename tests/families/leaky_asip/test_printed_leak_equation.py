"""Both leaks solve the equation that they print: a change to it changes the result."""

import pytest
import sympy as sp

from symasip import LeakyAsip, derive
from symasip.families.leaky_asip import equations
from symasip.families.leaky_asip.equations import applied, arguments, functional_equation
from symasip.language.prose import equal
from symasip.language.queries import JointLST

LEAKS = pytest.mark.parametrize("content", ["1", "X_1"], ids=["constant", "shot noise"])


def model(content, first=1, second=3, rate=2, share="1/2", drift=1):
    inputs = ["CompoundPoisson(6, Exponential(2))", f"Drift({drift})"]
    return LeakyAsip([first, second], inputs, f"{rate}*{content}", share)


def value(source, query):
    return float(derive(source, query, digits=10).value)


def print_instead(monkeypatch, change):
    def changed(source):
        equation, *definitions = functional_equation(source)
        return [change(equation, *arguments(source)), *definitions]

    monkeypatch.setattr(equations, "functional_equation", changed)


@LEAKS
@pytest.mark.parametrize("query", ["E(X_2)", "F(1, 2)"])
@pytest.mark.parametrize("change", [{"first": 2}, {"second": 5}, {"rate": 1}, {"share": "1/4"}], ids=str)
def test_the_equation_of_another_model_gives_its_result(monkeypatch, content, query, change):
    other = model(content, **change)
    before, expected = value(model(content), query), value(other, query)
    print_instead(monkeypatch, lambda *_: functional_equation(other)[0])
    assert value(model(content), query) == pytest.approx(expected, rel=1e-9)
    assert expected != pytest.approx(before, rel=1e-3)


@LEAKS
def test_doubling_the_printed_exponent_doubles_the_input(monkeypatch, content):
    before = derive(model(content), "E(X_2)").expr

    def doubled(equation, x, y):
        return equal(equation.lhs + applied("eta_2", y) * JointLST(x, y), equation.rhs)

    print_instead(monkeypatch, doubled)
    # One more unit of drift stays for the mean time 1/3 since gate 2 last opened.
    assert derive(model(content), "E(X_2)").expr == before + sp.Rational(1, 3)


@LEAKS
@pytest.mark.parametrize(
    "change",
    [
        lambda equation, x, y: equal(0, 1),
        lambda equation, x, y: equal(equation.lhs, equation.rhs + 1),
        lambda equation, x, y: equal(equation.lhs, equation.rhs + x * JointLST(y, y)),
        lambda equation, x, y: equal(equation.lhs + x * y * JointLST(x, y), equation.rhs),
    ],
    ids=["0 = 1", "a further term", "a gain that varies", "a mixed kernel"],
)
def test_an_equation_of_another_form_is_an_error(monkeypatch, content, change):
    print_instead(monkeypatch, change)
    with pytest.raises(ValueError, match=r"not linear|not of the form|no sum"):
        derive(model(content), "E(X_2)")


@LEAKS
def test_only_the_epochs_rest_on_pasta(content):
    cited = ["Wolff" in str(derive(model(content), query).sources) for query in ("E(L)", "before(E(L))", "after(E(L))")]
    assert cited == [False, True, True]
