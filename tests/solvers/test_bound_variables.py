"""What a formula needs of its variable is needed wherever a limit, an integral or a sum takes that variable."""

import pytest
import sympy as sp

from symasip import Asip, Queue, Synchronization, derive, series
from symasip.runtime.errors import NotApplicableError, UndefinedError

LINE = Asip(1, [1, 1])
ANY_LENGTH = Asip("a", "mu", sites="n")


@pytest.mark.parametrize(
    ("model", "query"),
    [
        (Queue("a", 1), "limit(E(N), a, 1/2) + limit(E(N), a, 2)"),
        (Queue("a", 1), "E(N) + limit(E(N), a, 2)"),
        (LINE, "integrate(E(exp(x*T)), x, 0, 1/2) + integrate(E(exp(x*T)), x, 2, 3)"),
    ],
)
def test_a_mean_that_is_met_again_keeps_its_conditions(model, query):
    with pytest.raises(UndefinedError, match=r"fails at . = 2"):
        derive(model, query)


@pytest.mark.parametrize(
    ("gate", "query"),
    [
        ("Pareto(1, a)", "limit(P(L == 0), a, 1/2)"),
        ("1 - p", "integrate(E(L), p, 2, 3)"),
        ("HyperExponential([p, 1 - p], [1, 2])", "limit(E(L), p, oo)"),
        ("HyperExponential([1/a, 1 - 1/a], [1, 2])", "limit(E(L), a, 0)"),
    ],
)
def test_a_parameter_cannot_leave_the_range_of_its_law(gate, query):
    with pytest.raises(UndefinedError, match="this needs"):
        derive(Asip(1, [gate]), query)


@pytest.mark.parametrize(
    ("gate", "point", "truth"),
    [
        ("Uniform(a, 1)", "1", sp.S.Half),
        ("Erlang(a, a)", "oo", sp.S.Half),
        ("HyperExponential([a/(1 + a), 1/(1 + a)], [1, 2])", "oo", 1),
    ],
)
def test_a_parameter_may_approach_the_edge_of_that_range(gate, point, truth):
    assert derive(Asip(1, [gate]), f"limit(E(L), a, {point})").expr == truth


@pytest.mark.parametrize(
    ("model", "query"),
    [
        (ANY_LENGTH, "sum(P(I == k), k, 1, oo)"),
        (ANY_LENGTH, "sum(P(I == k), k, 0, n)"),
        (ANY_LENGTH, "E(sum(X_{k+1}, k, 1, n))"),
        (LINE, "sum(E(Y_1(s - 1))/2^s, s, 0, oo)"),
        (LINE, "sum(E(exp(k*T/10))/2^k, k, 0, oo)"),
    ],
)
def test_each_term_of_a_sum_must_meet_its_conditions(model, query):
    with pytest.raises(NotApplicableError, match="the terms are derived for"):
        derive(model, query)


def test_a_sum_over_sites_ends_at_the_last():
    assert "m <= 2" in map(str, derive(LINE, "sum(E(X_k), k, 1, m)").conditions)
    assert derive(ANY_LENGTH, "sum(P(I == k), k, 1, n)").conditions == ()


@pytest.mark.parametrize(("event", "truth"), [("I == 0", 0), ("I >= 0", 1), ("I < oo", "7/8"), ("I > 5 - I", "1/4")])
def test_the_first_site_of_a_line_of_any_length(event, truth):
    formula = derive(Asip(1, 1, sites="n"), f"P({event})").expr
    assert formula.subs(dict.fromkeys(formula.free_symbols, 3)).doit() == sp.Rational(truth)


def test_there_is_no_derivative_at_a_jump():
    with pytest.raises(NotApplicableError):
        derive(LINE, "diff(Indicator(x > 1), x)", values={"x": 1})
    with pytest.raises(UndefinedError, match="two sides"):
        derive(Asip(1, ["Deterministic(1)"]), "diff(P(T <= t), t, 2)", values={"t": 1})


def test_a_power_of_the_first_site_must_die_out():
    """Site 1 is the first with chance 1/2, and site 2 with chance 1/4."""
    result = derive(LINE, "E(exp(-s*I))")
    (s,) = result.arguments
    assert sp.simplify(result.expr - sp.exp(-s) / 2 - sp.exp(-2 * s) / 4) == 0
    assert derive(LINE, "E(z^(2*I - 1))").expr.subs(sp.Symbol("z"), sp.S.Half) == sp.Rational(9, 32)
    with pytest.raises(NotApplicableError, match="not known what"):
        derive(Asip("a", [1, 1]), "E(a^I)")


def test_the_series_of_a_sum_sees_the_index_of_its_means():
    assert series(Asip("a", [1]), "sum(P(X_1 == k), k, 0, oo)", "a", 2).coefficients == (1, 0, 0)


@pytest.mark.parametrize(
    ("model", "query"),
    [(Queue(1, "a"), "E(N)"), (Asip("a - 1", [1]), "E(L)"), (Asip(1, ["Pareto(1, a)"]), "E(L)")],
)
def test_no_series_is_taken_where_the_measure_does_not_exist(model, query):
    with pytest.raises(UndefinedError, match="no series around a = 0"):
        series(model, query, "a", 2)


@pytest.mark.parametrize(("point", "slope"), [(-2, 0), (2, 1)])
def test_the_slope_beside_a_kink(point, slope):
    assert derive("asip:1", "diff(Max(x, 0), x)", values={"x": point}).expr == slope


@pytest.mark.parametrize(
    "query", ["sum(P(X_1 == i), i, 3, j)", "prod(P(X_1 == i), i, 3, j)", "sum(sum(P(X_1 == i), i, 3, k), k, 0, j)"]
)
def test_a_reversed_range_is_empty_for_sympy_too(query):
    result = derive(LINE, query)
    for formula in (result.expr, sp.sympify(result.to_json()["expr"])):
        (j,) = formula.free_symbols
        for end in (1, 2, 4):
            assert formula.subs(j, end).doit().doit() == derive(LINE, query, values={"j": end}).expr


@pytest.mark.parametrize(
    ("model", "query", "conditions"),
    [
        (Asip("a", [1, 2]), "E(exp(s*T))*E(L)", ["1 - s > 0", "s >= 0"]),
        (Asip("a", ["Pareto(1, b)"]), "E(L^2)", ["b - 1 > 0", "b > 3"]),
        (Queue("a + b", 1), "E(N)", ["1 - b > 0"]),
        (Queue("a", 1), "E(N)", []),
        (ANY_LENGTH, "E(X_3)", ["n >= 3"]),
    ],
)
def test_a_series_states_its_conditions(model, query, conditions):
    result = series(model, query, "a", 2)
    assert result.to_json()["conditions"] == conditions
    assert ("\nfor " in str(result)) == bool(conditions)


@pytest.mark.parametrize("query", ["series(E(exp(s*T))*E(L), a, 2)", "limit(E(exp(s*T))*E(g(X_1)), a, 0)"])
def test_a_series_within_a_query_keeps_its_conditions(query):
    assert "1 - s > 0" in map(str, derive(Asip("a", [1]), query).conditions)


def test_the_first_order_of_a_series_may_depend_on_an_argument():
    line = Asip("a", [1])
    with pytest.raises(NotApplicableError, match="depends on k"):
        series(line, "E(X_1 | X_1 > k)", "a", 1)
    assert series(line, "E(X_1 | X_1 > k)", "a", 1, values={"k": 2}).coefficients == (3, 1)
    for query in ("limit(P(L == k)/a, a, 0)", "limit(Indicator(k > 2)/a, a, 0)"):
        with pytest.raises(NotApplicableError):
            derive(line, query)


PAIRS = Synchronization([1, 1])  # at first, a set needs one item of each stream: E(S(t)) is about t^2
HEAVY = Queue("1/4", "Pareto(1, 3)")  # the load is 3/8


@pytest.mark.parametrize(
    ("model", "query", "truth"),
    [
        (PAIRS, "limit(E(S(t))/t^2, t, 0)", "1"),
        (PAIRS, "limit(E(S(t))/t^(3/2), t, 0)", "0"),
        (PAIRS, "limit(log(E(S(t)))/log(t), t, 0)", "2"),
        (HEAVY, "limit(E(exp(-s*W)), s, oo)", "5/8"),
        (HEAVY, "limit(E(exp(-s*W)), s, 0)", "1"),
        (HEAVY, "limit((1 - E(exp(-s*W)))/s, s, 0)", "3/5"),
        (Asip("a", ["Pareto(1, 3)"]), "limit(E(B), a, 0)", "1"),
        (Asip("a", ["Pareto(1, 3)"]), "limit(a*P(L == 0), a, oo)", "2/3"),
        (Asip("a", ["Pareto(1, 7/3)"]), "limit(P(L == 1)/a, a, 0)", "2"),
    ],
)
def test_limits_of_bessel_functions_and_exponential_integrals(model, query, truth):
    assert derive(model, query).expr == sp.Rational(truth)


def test_the_series_of_a_bessel_function():
    """With X and Y Poisson of mean a, E(min(X, Y)) = (1 - exp(-a))^2 + O(a^4)."""
    assert series(Synchronization(["a", "a"]), "E(S(1))", "a", 3).coefficients == (0, 0, 1, -1)


def test_a_decay_rate_is_the_limit_of_a_root():
    """L is a sum of geometric counts, and the slowest gate gives the ratio 1/2."""
    assert derive(Asip(1, [1, 2, 3]), "limit(P(L == k)^(1/k), k, oo)").expr == sp.S.Half


def test_a_range_that_cannot_be_reversed_keeps_its_limits():
    assert not derive("asip:n", "E(D)").expr.has(sp.Max)
