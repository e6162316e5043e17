"""The busy period is the solution of the equation that its derivation prints."""

import pytest
import sympy as sp

from symasip import Asip, derive, verify
from symasip.families.asip import product_form, window
from symasip.language.prose import equal


def printed(result):
    return [equation for step in result.steps for equation in step.equations]


@pytest.mark.parametrize("function", ["{}", "({})^2", "exp(-2*({}))"])
def test_without_its_fresh_start_the_renewal_equation_gives_a_damped_traversal(monkeypatch, function):
    """What is left is B(s) = T(1 + s), at the arrival rate 1."""
    model, built = Asip(1, [2, 3]), []

    def no_restart(busy, through, rate, s):
        built.append(equal((rate + s) * busy, (rate + s) * through))
        return built[-1]

    query = f"E({function.format('B')})"
    true, expected = derive(model, query).expr, derive(model, f"E({function.format('T')}*exp(-T))").expr
    monkeypatch.setattr(product_form, "busy_period_equation", no_restart)
    result = derive(model, query, method="product-form")
    assert result.expr == expected != true
    assert built[-1] in printed(result)


def test_a_changed_cycle_gives_a_changed_mean(monkeypatch):
    """P(L = 0) is 5/18."""
    model, built = Asip(1, ["Erlang(2, 2)", 1]), []

    def longer_cycle(busy, empty, rate):
        built.append(equal(1 + rate * busy, 2 / empty))
        return built[-1]

    assert derive(model, "E(B)", method="window").expr == sp.Rational(18, 5) - 1
    monkeypatch.setattr(window, "cycle_equation", longer_cycle)
    result = derive(model, "E(B)", method="window")
    assert result.expr == sp.Rational(36, 5) - 1
    assert built[-1] in printed(result)


@pytest.mark.parametrize("method", ["product-form", "window"])
def test_the_printed_equation_of_the_busy_period_holds(method):
    model = Asip(1, [2, 3])
    equations = [e for e in printed(derive(model, "E(B)", method=method)) if "B" in str(e.lhs)]
    assert equations
    assert {verify(model, equation).verdict for equation in equations} == {"holds"}


def test_only_the_law_of_one_site_needs_the_ballot_theorem():
    model = Asip(1, 1, "n")
    assert derive(model, "P(X_k == 0)", method="product-form").sources == (str(product_form.BALLOT_THEOREM),)
    assert derive(model, "E(B)", method="product-form").sources == ()
