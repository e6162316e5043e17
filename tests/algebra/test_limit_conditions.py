"""Limits, derivatives and integrals whose formula holds in only a part of its range."""

import pytest
import sympy as sp

from symasip import Chain, Queue, derive, series, verify
from symasip.runtime.errors import InputError, NotApplicableError, UndefinedError


def queue(arrivals, services, *more, **keys):
    rules = [{"rate": arrivals, "then": "N = N + 1"}, {"rate": services, "then": "N = N - 1", "when": "N > 0"}]
    return Chain({"N": "0..oo"}, [*rules, *more], **keys)


def leaky(work, *assume):
    return {
        "family": "leaky-asip",
        "gates": ["u", 1],
        "inputs": [work, 0],
        "leak": "r",
        "share": 1,
        "assume": [*assume],
    }


def holds_at(result, **values):
    point = {s: values[s.name] for condition in result.conditions for s in condition.free_symbols if s.name in values}
    return all(condition.subs(point) is not sp.false for condition in result.conditions)


HALF = queue("1", "2")


@pytest.mark.parametrize(
    ("model", "query"),
    [
        (leaky("Poisson(a)"), "limit(P(X_1 == 0), u, 0)"),  # 1 - a/r for a < r, and else 0
        (leaky("Poisson(a)", "a < r"), "limit(u*E(X_1), u, 0)"),
        (leaky("Subordinator(eta_1)"), "limit(P(X_1 == 0), u, 0)"),
        (queue("a", "b", {"rate": "g", "then": "N = 0"}), "limit(g/P(N == 0), g, 0)"),  # 0 only for a <= b
    ],
)
def test_a_limit_that_depends_on_the_regime(model, query):
    with pytest.raises(NotApplicableError):
        derive(model, query)


def test_a_limit_in_a_regime_that_is_assumed():
    assert str(derive(leaky("Poisson(a)", "r < a"), "limit(u*E(X_1), u, 0)").expr) == "a - r"


@pytest.mark.parametrize(
    ("model", "query", "outside", "inside"),
    [
        ("asip:1", "limit(E(z^X_1), lambda, oo)", {"z": 1}, {"z": 0}),
        ("asip:1", "limit(E(exp(-s*T)), mu_1, 0)", {"s": 0}, {"s": 1}),
        ("asip:1", "limit(E((y*z)^X_1), mu_1, 0)", {"y": 1, "z": 1}, {"y": 1, "z": 0}),
        ("asip:1", "limit(E(z^X_1)*x/(x + z), x, 0)", {"z": 0}, {"z": 1}),
        ("asip:2", "limit(G(z_1, z_2), lambda, oo)", {"z_1": 1, "z_2": 0}, {"z_1": 0, "z_2": 1}),
        (HALF, "diff(abs(x - 1), x)", {"x": 1}, {"x": 2}),
        (HALF, "diff(Indicator(x > 1), x)", {"x": 1}, {"x": 2}),
        ("asip:1", "limit(floor(E(X_1)), lambda, 1)", {"mu_1": 1}, {"mu_1": 2}),
        (queue("a", "b", start={"N": 1}), "diff(P(time_to(N == 0) < oo), a)", {"a": 1, "b": 1}, {"a": 2, "b": 1}),
    ],
)
def test_the_conditions_leave_out_where_the_formula_fails(model, query, outside, inside):
    result = derive(model, query)
    assert holds_at(result, **inside)
    assert not holds_at(result, **outside)


@pytest.mark.parametrize("query", ["limit(E(z^L), mu_1, oo)", "limit(E(exp(-s*X_1/lambda)), lambda, oo)"])
def test_a_limit_that_holds_at_the_edge_keeps_it(query):
    assert holds_at(derive("asip:2", query), z=1, s=0)


@pytest.mark.parametrize(
    "query",
    [
        "limit(limit(E(z^N), a, b), z, 1)",
        "limit(diff(Max(x, 1), x, 2), x, 1)",
        "limit(diff((x - 1)*abs(x - 1), x), x, 1)",
    ],
)
def test_a_limit_may_tend_to_a_point_that_is_left_out(query):
    assert derive(queue("a", "b"), query).expr == 0


@pytest.mark.parametrize(
    ("model", "query"),
    [
        (Queue("a", "Pareto(1, alpha)"), "limit((alpha - 1)*P(W == 0), alpha, 1)"),
        (Queue("a", "HyperExponential([p, 1 - p], [1, b])"), "limit(P(W == 0), b, 0)"),
        (queue("x*(4 - x)", "3"), "integrate(P(N == 0), x, 1/2, 7/2)"),  # unstable from 1 to 3
    ],
)
def test_no_steady_state_on_the_way(model, query):
    with pytest.raises(UndefinedError, match="this needs"):
        derive(model, query)


@pytest.mark.parametrize(
    "services", ["Piecewise((2, x < 1), (1/2, x < 2), (2, True))", "abs(x - 2) + 1/2", "x - 2*log(x)"]
)
def test_an_unstable_stretch_that_no_polynomial_shows(services):
    with pytest.raises(UndefinedError, match="fails between the limits"):
        derive(queue("1", services), "integrate(P(N == 0), x, 1/2, 5)")


def test_an_integral_over_steps_that_are_all_stable():
    model = queue("1", "Piecewise((2, x < 1), (4, x < 2), (2, True))")
    assert float(derive(model, "integrate(P(N == 0), x, 1/2, 3)").value) == pytest.approx(3 / 2)


def test_a_condition_between_the_ends_of_an_integral():
    assert derive(queue("x*(4 - x)", "3"), "integrate(P(N == 0), x, 0, 1)").expr == sp.Rational(4, 9)
    (note,) = derive(queue("x*(4 - x)", "b"), "integrate(P(N == 0), x, 1/2, 7/2)").notes
    assert "for each x between" in note


@pytest.mark.parametrize(
    "query",
    [
        "0*integrate(1/t, t, 1, oo)",
        "0*integrate(exp(t), t, 1, oo)",
        "sum(1/k, k, 1, oo) - sum(1/k, k, 1, oo)",
        "sum(k, k, 1, oo)/sum(k, k, 1, oo)",
    ],
)
def test_what_diverges_does_not_cancel_as_it_is_read(query):
    with pytest.raises((NotApplicableError, UndefinedError), match=r"converge|diverges"):
        derive(HALF, query)


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ("diff(abs(x - 1), x) = 1 for x > 1", "holds"),
        ("diff(Max(x, 1), x, 2) = 0 for x < 1", "holds"),
        ("diff(abs(x - 1), x) = 1 for x < 1", "fails"),
        ("diff(abs(x - 1), x) = 1 for x > 1/2", "fails"),
        ("sum(1/k^2, k, 1, oo) - sum(1/k^2, k, 1, oo) = 0", "holds"),
        ("sum(1/k, k, 1, oo) - sum(1/k, k, 1, oo) = 0", "undecided"),
        ("0*integrate(1/t, t, 1, oo) = 0", "undecided"),
        ("sum(1/k, k, 1, oo) + 1 > sum(1/k, k, 1, oo)", "undecided"),
        ("sum(1/k^2, k, 1, oo) + 1 > sum(1/k^2, k, 1, oo)", "holds"),
    ],
)
def test_claims_beside_a_kink_and_with_sums_that_cancel(claim, verdict):
    assert verify(HALF, claim).verdict == verdict


def test_what_converges_cancels_as_it_is_read():
    assert derive(HALF, "0*integrate(1/t^2, t, 1, oo) + sum(1/k^2, k, 1, oo)/sum(1/k^2, k, 1, oo)").expr == 1


def test_a_sum_with_a_later_pole():
    with pytest.raises(UndefinedError, match="diverges"):
        derive(HALF, "sum(P(N == k)/(k - 3), k, 0, oo)")
    assert derive(HALF, "sum(P(N == k)/(k - 3), k, 4, oo)").expr.has(sp.Sum)


@pytest.mark.parametrize(
    ("query", "state", "value"),
    [
        ("sum(P(N(t) == n), t, 0, oo)", 0, 2),
        ("integrate(P(N == n)/x, x, 0, 1)", 0, 0),
        ("sum(E(Min(N(t), n)), t, 0, oo)", 0, 0),
        ("sum(E((N(t) + 1)^n) - 4, t, 0, oo)", 2, -6),
    ],
)
def test_what_diverges_in_some_cases_only(query, state, value):
    chain = Chain({"N": "0..1"}, [{"rate": "1/2", "then": "N = 1", "when": "N == 0"}], time="discrete")
    with pytest.raises(NotApplicableError, match="may depend on n"):
        derive(chain, query)
    assert derive(chain, query, values={"n": state}).expr == value
    with pytest.raises(UndefinedError, match="diverges"):
        derive(chain, query, values={"n": 1})


@pytest.mark.parametrize("query", ["limit({}/x, x, 0)", "sum({}, k, 0, oo)", "integrate({}/x, x, 0, 1)"])
def test_what_diverges_in_one_regime_only(query):
    model, query = queue("a", "b", {"rate": "g", "then": "N = 0"}), query.format("limit(P(N == 0), g, 0)")
    with pytest.raises(NotApplicableError, match="may depend on a, b"):
        derive(model, query)
    assert derive(model, query, values={"a": 2, "b": 1}).expr == 0
    with pytest.raises(UndefinedError, match=r"diverges|not finite"):
        derive(model, query, values={"a": 1, "b": 2})


def test_a_sum_from_infinity():
    with pytest.raises(InputError, match="must be finite"):
        derive(HALF, "sum(P(N == k), k, oo, oo)")


def test_a_limit_beside_a_product_in_a_denominator():
    total = derive("asip:n", "limit(E(z^L | L > 0), z, 1)").expr
    assert total.subs(dict.fromkeys((s for s in total.free_symbols if s.name == "n"), 2)).doit() == 1


def test_a_threshold_that_only_touches_a_jump_is_not_said_to_cross_it():
    with pytest.raises(NotApplicableError, match="jumps at that threshold"):  # the limit is 1/2
        derive(Queue("1/2", "Deterministic(1)"), "limit(P(T > 1 + (x - 1)^2), x, 1)")


@pytest.mark.parametrize(
    ("query", "is_free"),
    [
        ("limit(E(X_1), p, 1)", False),
        ("integrate(E(X_1), p, 1/4, 1/2)", False),
        ("diff(p*E(X_1), p)", True),
        ("E(X_2) + limit(E(X_1), p, 1)", True),
    ],
)
def test_no_condition_on_a_parameter_that_is_bound(query, is_free):
    model = {"family": "renewal-asip", "routing": ["p", "1 - p"], "intervals": "nu", "inputs": ["Drift(c)", 0]}
    assert ("p < 1" in map(str, derive(model, query).conditions)) == is_free


def test_a_divergence_that_one_value_would_cancel_is_said_to_be_general():
    query = "limit(E(N) - c/(1 - a), a, 1)"
    with pytest.raises(UndefinedError, match="for general values of c"):
        derive(queue("a", 1), query)
    assert derive(queue("a", 1), query, values={"c": 1}).expr == -1


@pytest.mark.parametrize("query", ["limit(P(N == 0), x, 0)", "limit(E(N)/x, x, 0)"])
def test_no_light_traffic_limit_of_a_chain_that_is_unstable_at_every_load(query):
    with pytest.raises(NotApplicableError, match="only formal"):
        derive(queue("x*(N^2 + 1)", "N"), query)


def test_a_limit_from_a_series_states_what_it_assumes():
    result = derive(queue("x", "sqrt(N)"), "limit(E(N)/x, x, 0)")
    assert result.expr == 1
    assert any("for small x the chain is stable" in note for note in result.notes)


def test_the_series_of_a_chain_that_is_unstable_at_every_load_has_a_warning():
    assert "only formal" in str(series(queue("x*(N^2 + 1)", "N"), "E(N)", "x", 2))
    assert not series(queue("x", "N"), "E(N)", "x", 2).warnings


def test_a_derivative_at_the_edge_of_a_formula_is_not_said_to_be_undefined():
    with pytest.raises(NotApplicableError, match="at that edge"):  # from the right it is P(W = 0)/2
        derive(Queue("1/2", "Gamma(1/2, 1/2)"), "diff(P(W <= t), t)", values={"t": 0})


@pytest.mark.parametrize("arrivals", ["x*(N^2 + 1)", "x*Indicator(N < K)"])
def test_a_series_that_needs_no_steady_state_has_no_warning(arrivals):
    assert not series(queue(arrivals, "N"), "1/(1 - x)", "x", 2).warnings
