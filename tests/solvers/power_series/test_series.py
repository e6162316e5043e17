"""The power-series algorithm, against closed forms and the truncated generator."""

import math
from fractions import Fraction as F

import numpy as np
import pytest
import sympy as sp
from oracle import Chain

from symasip import Asip, SymasipError, derive, series, verify
from symasip.language.queries import RandomVariable
from symasip.models.rules import Rule, Rules
from symasip.solvers.power_series import light_traffic

RATE = sp.Symbol("lambda", positive=True)
DECLINE = Asip("lambda", [34, 34, "0.34"])
N = RandomVariable("N")


def taylor(formula, order):
    """Expand with SymPy alone."""
    formula = sp.factor(formula)
    return tuple(sp.cancel(formula.diff(RATE, k).subs(RATE, 0)) / sp.factorial(k) for k in range(order + 1))


@pytest.mark.parametrize("gates", [[3, "5/2", 2], [1, 1, 1]])
@pytest.mark.parametrize(
    "query",
    [
        "P(X_1 == 1 and X_3 == 2)",
        "Var(X_3)",
        "P(X_2 > X_1)",
        "E(X_3 | X_2 > 1)",
        "E((X_2 - E(X_2))^3)",
        "P(I == 2)",
        "G(1/2, 0, 1/3)",
        "log(P(L == 0))",
        "diff(P(X_2 > 0), lambda)",
        "E(lambda*L)",
        "E(D)",
    ],
)
def test_coefficients_are_those_of_the_closed_form(gates, query):
    model = Asip("lambda", gates)
    pairs = zip(series(model, query, "lambda", 4).coefficients, taylor(derive(model, query).expr, 4), strict=True)
    assert [sp.expand_log(found - known, factor=True) for found, known in pairs] == [0] * 5


def test_symbolic_rates_and_an_irrational_function():
    expected = taylor(derive("asip:2", "F(s, 2*s)").expr, 3)
    for found, known in zip(series("asip:2", "F(s, 2*s)", "lambda", 3).coefficients, expected, strict=True):
        assert sp.cancel(sp.expand(found - known)) == 0


@pytest.mark.parametrize(
    ("query", "function"),
    [("E(sqrt(X_1*X_2 + 1))", lambda a, b: np.sqrt(a * b + 1)), ("E(1/(1 + X_2))", lambda a, b: 1 / (1 + b))],
)
def test_arrivals_at_all_sites(query, function):
    result = series(Asip(["lambda", "lambda/2"], [2, 3]), query, "lambda", 14, values={"lambda": "0.1"})
    assert float(result.value) == pytest.approx(Chain([0.1, 0.05], [2, 3], cap=14).mean(function), rel=1e-11)


def test_the_shortcut_agrees_with_the_full_recursion():
    result = series(DECLINE, "E(Max(X_1, X_2, X_3))", "lambda", 6, up_to=6)
    full = [sum(max(x) * c for (k, x), c in result.b.items() if k + sum(x) == m) for m in range(7)]
    assert list(result.coefficients) == full


def test_an_unspecified_function_gives_table_1():
    g, (a, b) = sp.Function("g", real=True), sp.symbols("mu_1 mu_2", positive=True)
    first = series("asip:2", "E(g(X_1, X_2))", "lambda", 1).coefficients[1]
    assert sp.cancel(first - (a * g(0, 1) + b * g(1, 0) - (a + b) * g(0, 0)) / (a * b)) == 0


def test_the_recursion_is_printed_and_its_coefficients_satisfy_it():
    result = series(Asip("lambda", [2, 3]), "E(L)", "lambda", 2, up_to=4, steps=True)
    recursion = result.steps[1].equations[0]
    coefficient = type(result.steps[-1].equations[0].lhs)
    for (k, state), _ in result.b.items():
        point = {s: {"k": k, "x_1": state[0], "x_2": state[1]}[s.name] for s in recursion.free_symbols}
        sides = [
            side.subs(point).doit().replace(coefficient, lambda k, *x: result.b.get((k, x), 0))
            for side in recursion.args
        ]
        assert sides[0] == sides[1]
    assert "b_0(1, 0) = 1/2" in str(result)


def test_the_expansion_in_rho():
    in_rho = series(DECLINE, "P(L > 0)", "rho", 5, values={"rho": "0.3"})
    in_lambda = series(DECLINE, "P(L > 0)", "lambda", 5, values={"lambda": "0.1"})
    assert in_rho.coefficients == tuple(c / 3**k for k, c in enumerate(in_lambda.coefficients))
    assert (in_rho.value, in_rho.radius) == (in_lambda.value, pytest.approx(1.02))
    assert series(DECLINE, "E(L)", "r", 1, let="r = lambda/2").coefficients == (0, 6)


def test_the_load_has_no_rounding_error():
    incline = Asip("lambda", ["3/201", "300/201", "300/201"])
    result = series(incline, "E(L)", "lambda", 40, values={"lambda": "0.999"})
    assert result.coefficients == (0, sp.Rational(3417, 50), *[0] * 39)
    assert (result.decimal, result.radius, result.warnings) == ("68.27166", math.inf, ())


def test_a_plain_sum_beyond_the_radius_warns():
    assert "radius of convergence, 0.34" in series(DECLINE, "P(L > 0)", order=10, values={"lambda": 1}).warnings[0]


@pytest.mark.parametrize("name", ["pade", "epsilon", "two-point"])
@pytest.mark.parametrize("order", [6, 7, 21])
def test_a_rational_measure_is_summed_exactly_though_the_table_is_degenerate(name, order):
    result = series(DECLINE, "P(L > 0)", order=order, sum=name, values={"lambda": 50}, digits=30)
    assert abs(result.value - derive(DECLINE, "P(L > 0)", values={"lambda": 50}).expr) < 1e-29


@pytest.mark.parametrize(
    ("name", "rate", "bound"),
    [("partial", "1/4", 1e-13), ("pade", 2, 1e-12), ("epsilon", 2, 1e-12), ("conformal", 2, 1e-8)],
)
def test_each_sum_is_near_and_estimates_its_error(name, rate, bound):
    """With gates of rates 1 and 2, E(1/(1 + L)) = 2 log((2 + 2 lambda)/(2 + lambda))/lambda."""
    result = series(Asip("lambda", [1, 2]), "E(1/(1 + L))", order=24, sum=name, values={"lambda": rate}, digits=30)
    x = sp.Rational(rate)
    error = abs((result.value - 2 * sp.log((2 + 2 * x) / (2 + x)) / x).evalf(30))
    assert 0 < error < bound
    assert error < result.error_estimate < 1e7 * error
    assert result.radius == pytest.approx(1, rel=0.03)
    assert result.closed_form is None


def test_the_stopping_rule():
    options = {"values": {"lambda": "0.1"}, "tolerance": 1e-8}
    result = series(DECLINE, "P(L > 0)", order=100, **options)
    assert 12 < result.order < 24
    assert float(result.value) == pytest.approx(
        float(derive(DECLINE, "P(L > 0)", values={"lambda": "0.1"}).value), abs=1e-8
    )
    assert "not met by order 5" in series(DECLINE, "P(L > 0)", order=5, **options).warnings[0]


def test_a_closed_form_is_proved_or_guessed():
    proved = series(DECLINE, "P(L > 0)", order=2)
    assert proved.closed_form_status == "proved"
    assert sp.cancel(proved.closed_form - derive(DECLINE, "P(L > 0)").expr) == 0
    guessed = series(Asip("lambda", [2, 3]), "P(X_1*X_2 == 0)", order=14)
    assert guessed.closed_form_status == "guessed"
    assert sp.cancel(guessed.closed_form - derive(Asip("lambda", [2, 3]), "P(X_1 == 0 or X_2 == 0)").expr) == 0


def test_heavy_traffic():
    assert (
        verify("asip:2", "limit(E(exp(-s*L/lambda)), lambda, oo) = 1/((1 + s/mu_1)*(1 + s/mu_2))").evidence == "proof"
    )
    linear = series(DECLINE, "E(L)", "rho", 15, sum="linear", values={"rho": 1})
    assert (linear.decimal, linear.exact) == ("3", False)
    rows = series(DECLINE, "P(X_3 > 0)", "rho", 5, sum="compare", values={"rho": 20}).comparison
    errors = {row["sum"]: row["error"] for row in rows}
    assert errors["two-point"] < errors["pade"] < errors["partial"] < errors["linear"]


def test_a_heavy_traffic_term_can_be_given():
    model, options = Asip("lambda", [2, 3]), {"order": 8, "sum": "two-point", "values": {"lambda": 10**6}}
    with pytest.raises(SymasipError, match="--heavy"):
        series(model, "E(L/(1 + L))", **options)
    assert float(series(model, "E(L/(1 + L))", heavy=1, **options).value) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("arrivals", "query", "function"),
    [
        ([2, 0], "E(1/(1 + L))", lambda a, b: 1 / (1 + a + b)),
        ([1, 0], "E(sqrt(X_2))", lambda a, b: np.sqrt(b)),
        ([1, F(1, 2)], "P(X_1 > X_2)", lambda a, b: a > b),
        ([1, 1], "E(X_1/L * Indicator(L > 0))", lambda a, b: a / np.maximum(a + b, 1)),
    ],
)
@pytest.mark.parametrize(("method", "accuracy"), [(None, "certified"), ("series", "estimated")])
def test_a_function_with_no_closed_form(arrivals, query, function, method, accuracy):
    result = derive(Asip(arrivals, [2, 3]), query, digits=10, method=method)
    assert (result.method, result.exact, result.accuracy) == (method or "direct-sum", True, accuracy)
    assert float(result.value) == pytest.approx(Chain(arrivals, [2, 3], cap=60).mean(function), rel=1e-9)


def test_a_summed_series_prints_only_digits_that_are_right():
    result = derive(Asip(40, [1, 2]), "E(1/(1 + L))", digits=200, method="series")
    assert 8 < len(result.decimal) < 200
    assert result.decimal == str((sp.log(sp.Rational(82, 42)) / 20).evalf(len(result.decimal.lstrip("0."))))


def test_verdicts_on_a_summed_series():
    model = Asip(2, [1, 2])
    assert verify(model, "E(1/(1 + L)) ~= 0.405465").verdict == "holds"
    assert "summed series" in str(wrong := verify(model, "E(1/(1 + L)) = 1/(1 + E(L))", method="series"))
    assert wrong.verdict == "fails"
    assert verify(model, "E(1/(1 + L)) = log(3/2) + 10^(-60)").verdict == "undecided"


def rules(*transitions):
    return Rules((N,), tuple(Rule("it moves", rate, ((N, after),), guard) for guard, rate, after in transitions))


def test_any_rules_with_rates_that_depend_on_the_state():
    """The infinite-server queue has a Poisson law, and with pairs of arrivals the mean doubles."""
    infinite = rules((sp.true, RATE, N + 1), (N > 0, N, N - 1))
    (empty,) = light_traffic.means(infinite, RATE, [sp.KroneckerDelta(N, 0)], 5)
    assert tuple(empty) == taylor(sp.exp(-RATE), 5)
    pairs = rules((sp.true, RATE / (1 + RATE), N + 2), (N > 0, N, N - 1))
    assert tuple(light_traffic.means(pairs, RATE, [N], 4)[0]) == taylor(2 * RATE / (1 + RATE), 4)


def test_a_chain_with_no_order_of_computation_says_why():
    with pytest.raises(SymasipError, match="trapped"):
        light_traffic.means(rules((sp.true, RATE, N + 1), (N > 0, 2 * RATE, N - 1)), RATE, [N], 3)


@pytest.mark.parametrize(
    ("model", "query", "options", "words"),
    [
        (Asip("lambda", "k", 12), "E(X_12)", {"order": 40}, "needs 206,379,406,870 coefficients"),
        ("asip:1", "E(L)", {"order": 10**9}, "limit"),
        ("asip:1", "E(L)", {"order": -1}, "whole number"),
        ("asip:1", "E(L)", {"parameter": "lamda"}, "Did you mean 'lambda'"),
        ("asip:1", "E(L)", {"sum": "pad"}, "Did you mean 'pade'"),
        ("asip:1", "E(L)", {"sum": "pade"}, "give lambda, mu_1 a value"),
        ("asip:1", "E(IT)", {}, "infinite at lambda = 0"),
        ("asip:1", "sqrt(E(L))", {}, "branch point"),
        ("asip:1", "E(1/L)", {}, "no value at"),
        (Asip("lambda", [1]), "E(L | L < 0)", {}, "impossible"),
        (Asip(["a", "b"], [1, 1]), "E(sqrt(L))", {"parameter": "a"}, "rate of all arrivals"),
    ],
)
def test_refusals(model, query, options, words):
    with pytest.raises(SymasipError, match=words):
        series(model, query, **options)


@pytest.mark.parametrize("query", ["E(X_1!)", "E(3^Max(X_1, X_2)/(1 + L))"])
def test_a_mean_that_may_be_infinite_is_not_summed(query):
    with pytest.raises(SymasipError, match="may grow"):
        derive(Asip(1, [1, 1]), query)


def test_the_paper_has_exactly_its_known_errata():
    result = verify("geelen-2023-series")
    assert result.status == 0
    assert sum(claim.verdict == "fails" for claim in result.claims) == 4
