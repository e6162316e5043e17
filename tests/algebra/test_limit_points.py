"""Limits that are not the value at their point, sums with random limits, and bases outside the unit disc."""

import pytest
import sympy as sp

from symasip import Chain, derive, sweep
from symasip.runtime.errors import NotApplicableError, UndefinedError


def queue(arrivals, services, top="oo"):
    up = {"rate": arrivals, "then": "N = N + 1"} | ({} if top == "oo" else {"when": f"N < {top}"})
    return Chain({"N": f"0..{top}"}, [up, {"rate": services, "then": "N = N - 1", "when": "N > 0"}])


BUSY, SMALL = queue("3", "4"), queue("1", "2", 3)  # the last has the law (8, 4, 2, 1)/15


def test_a_sum_with_a_random_number_of_terms():
    assert float(derive(SMALL, "E(sum(k, k, 1, N))").value) == pytest.approx((4 + 2 * 3 + 6) / 15)
    assert derive(SMALL, "Var(sum(k, k, 1, N))").decimal == derive(SMALL, "Var(N*(N + 1)/2)").decimal


def test_a_query_as_the_limit_of_a_sum():
    assert derive(BUSY, "sum(P(N == k), k, 0, E(N))").expr == 1 - sp.Rational(3, 4) ** 4
    with pytest.raises(NotApplicableError, match="whole numbers"):
        derive(SMALL, "sum(P(N == k), k, 0, E(N))")


@pytest.mark.parametrize(
    ("model", "query"),
    [
        (BUSY, "limit(E((1 - z)^N), z, -1)"),
        (BUSY, "limit(E((2*z)^N), z, -1)"),
    ],
)
def test_a_limit_where_the_mean_does_not_exist(model, query):
    with pytest.raises(UndefinedError, match="fails at"):
        derive(model, query)


@pytest.mark.parametrize(
    ("model", "query"),
    [
        (BUSY, "limit(s*integrate(exp(-s*t)*t/(1 + t), t, 0, oo), s, 0)"),  # 1
        (BUSY, "limit(integrate(x/(x^2 + t^2), t, 0, 1), x, 0)"),  # pi/2
        (BUSY, "limit(integrate(x*t^(x - 1), t, 0, 1), x, 0)"),  # 1
        (BUSY, "limit(x*integrate(exp(t)/t^2, t, x, 1), x, 0)"),  # 1
        (BUSY, "limit(sum(x/(1 + k*x)^2, k, 0, oo), x, 0)"),  # 1
        (BUSY, "limit((1 - z)*sum(z^k*P(N <= k), k, 0, oo), z, 1)"),  # 1
        (BUSY, "limit(s^(2/3)*expint(1/3, s), s, 0)"),  # gamma(2/3)
        (BUSY, "limit((x - 1)*sum(1/(k - x), k, 1, n), x, 1)"),  # -1
        (BUSY, "limit(sqrt(x^2 - 2*x*y + y^2 + (x - y)^4)/(x - y), x, y)"),  # -1 and 1
        (BUSY, "limit(1/(1 + Indicator(1/x > 2)), x, 0)"),
        (SMALL, "limit(E(N | N > k), k, oo)"),
    ],
)
def test_a_limit_that_is_not_the_value_at_its_point_is_left_open(model, query):
    with pytest.raises(NotApplicableError):
        derive(model, query)


def test_a_limit_passes_under_a_proper_integral():
    result = derive(BUSY, "limit(integrate(exp(-x*t)/(1 + t), t, 0, 1), x, 0)")
    assert float(result.value) == pytest.approx(float(sp.log(2)), rel=1e-14)


def test_a_base_that_leaves_the_unit_disc():
    assert str(derive(BUSY, "E((1 - z)^N)")).endswith("for z >= 0, z <= 1")
    assert str(derive(BUSY, "E(((1 + z)/2)^N)")).endswith("for Abs(z) <= 1")
    assert derive(BUSY, "limit(E((1 - z)^N), z, -1/4)").expr == 4
    assert [row[1] for row in sweep(BUSY, "E((1 - z)^N)", over="z=-1,-0.25,1", digits=4).rows] == ["nan", "4", "0.25"]


def test_a_sweep_beyond_the_sign_of_an_argument():
    ((_, cell),) = sweep(SMALL, "Abs(s)*E(exp(-s*N))", over="s=-1", digits=6).rows
    assert float(cell) == pytest.approx(float((8 + 4 * sp.E + 2 * sp.E**2 + sp.E**3) / 15), rel=1e-5)


def test_no_limit_is_read_from_a_series_that_converges_nowhere():
    values = {"mu_1": 1, "mu_2": 2}
    for function in ("2^(X_2^2)", "factorial(X_2)"):
        with pytest.raises(NotApplicableError):
            derive("asip:2", f"limit(E({function}), lambda, 0)", values=values)
    for function, slope in (("sqrt(X_2)*3^X_2", "3/2"), ("1/factorial(X_2 + 1)", "-1/4")):  # (f(1) - f(0))/mu_2
        result = derive("asip:2", f"limit(diff(E({function}), lambda), lambda, 0)", values=values)
        assert result.expr == sp.Rational(slope)
