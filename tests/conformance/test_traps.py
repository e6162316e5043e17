"""Queries on which a plausible shortcut gives a wrong number or a false verdict."""

import pytest
import sympy as sp

from symasip import Asip, SymasipError, derive, lambdify, series, verify

BUSY = {"lambda": 50, "mu_1": 1}


def test_a_summed_series_goes_past_the_threshold():
    result = derive("asip:1", "P(X_1 < 20)", values=BUSY, method="series")
    assert float(result.value) == pytest.approx(1 - (50 / 51) ** 20, rel=1e-12)


@pytest.mark.parametrize("event", ["X_1*X_2 < 100", "log(1 + X_1*X_2) < 5", "101*X_1^2 > 100*X_2^2"])
def test_a_threshold_beyond_the_series_is_refused(event):
    with pytest.raises(SymasipError, match="turns at larger contents"):
        derive(Asip(10, [1, 1]), f"P({event})", method="series")


def test_a_tolerance_is_not_met_before_the_threshold():
    result = series("asip:1", "E(Min(X_1, 15))", order=60, tolerance=1e-6, sum="pade", values=BUSY)
    assert float(result.value) == pytest.approx(50 * (1 - (50 / 51) ** 15))
    assert "turns at larger" in series("asip:1", "E(Min(X_1, 15))", order=9, sum="pade", values=BUSY).warnings[0]


def test_an_infinite_mean_has_no_sum():
    with pytest.raises(SymasipError, match="is infinite at lambda = 50"):
        series("asip:1", "E(3^X_1)", order=6, sum="pade", values=BUSY)


def test_a_summed_series_is_no_proof():
    found = verify(Asip(1, [1]), "E(sqrt(X_1)) > 1/10", method="series")
    assert (found.verdict, found.evidence) == ("holds", "numeric")


def test_a_fit_with_an_irrational_mix_keeps_its_two_moments():
    model = Asip(1, ["Fit(1, 0.7)"])
    assert derive(model, "E(T)").expr == sp.Rational(17, 20)
    assert float(derive(model, "Var(L) - Var(T)").value) == pytest.approx(17 / 20)


def test_a_number_of_phases_is_whole():
    assert verify(Asip("lambda", ["Erlang(m, m*mu)"]), "E(X_1) <= lambda/mu").verdict == "holds"
    with pytest.raises(SymasipError, match=r"fails at m = 2\.5"):
        lambdify(derive(Asip(1, ["MixedErlang(m, 1/2, 1)"]), "E(L)"))(2.5)


def test_a_condition_must_hold_at_every_site():
    with pytest.raises(SymasipError, match="infinite"):
        derive(Asip(1, "Pareto(1, 3/2 + k/4)", "n"), "E(L)")
    with pytest.raises(SymasipError, match="fails at n = 4"):
        lambdify(derive(Asip(1, "Uniform(k, 3)", "n"), "E(L)"))(4)


def test_an_infinite_mean_may_cancel():
    assert derive(Asip(1, ["Pareto(1, 3/2)", 1]), "E(L - X_1)").expr == 1
