"""Integrals and sums that algebra would cancel, and limits and sums that depend on the form of a formula."""

import pytest
import sympy as sp

from symasip import Chain, Queue, derive, verify
from symasip.runtime.errors import NotApplicableError, UndefinedError


def queue(arrivals, services):
    rules = [{"rate": arrivals, "then": "N = N + 1"}, {"rate": services, "then": "N = N - 1", "when": "N > 0"}]
    return Chain({"N": "0..oo"}, rules)


HALF = queue("1", "2")  # E(N) = 1, and P(N > k) = 2^-(k + 1)


@pytest.mark.parametrize(
    "query",
    [
        "(E(N) - 1)*integrate(1/t, t, 1, oo)",
        "(E(N) - 1)*integrate(c/t, t, 1, oo)",
        "sum(1/k, k, 1, oo)/sum(E(N)/k, k, 1, oo)",
        "sum(1/(k + c), k, 1, oo) - sum(E(N)/(k + c), k, 1, oo)",
        "prod(1 + 1/k, k, 1, oo)/prod(1 + E(N)/k, k, 1, oo)",
        "limit(x*sum(E(N)/k, k, 1, oo), x, 0)",
        "(E(N) - 1)*sum(1/k^2, k, 0, oo)",
    ],
)
def test_what_diverges_does_not_cancel(query):
    with pytest.raises(NotApplicableError, match="not shown to converge"):
        derive(HALF, query)


@pytest.mark.parametrize(
    ("query", "value"),
    [
        ("(E(N) - 1)*integrate(1/t^2, t, 1, oo)", 0),
        ("sum((E(N) - 1)/k, k, 1, oo)", 0),
        ("sum(1/k^2, k, 1, oo)/sum(E(N)/k^2, k, 1, oo)", 1),
        ("sum(k/k!, k, 1, oo)/sum(E(N)*k/k!, k, 1, oo)", 1),
        ("sum(z^k/k, k, 1, oo)/sum(E(N)*z^k/k, k, 1, oo)", 1),
    ],
)
def test_what_converges_cancels(query, value):
    assert derive(HALF, query).expr == value


def test_a_divergent_integral_beside_an_inexact_mean():
    with pytest.raises(UndefinedError, match="diverges"):
        derive(queue("2", "sqrt(N)"), "E(N)*integrate(1/t, t, 1, oo)")


def test_light_traffic_where_the_poles_branch():
    erlang, values = Queue("a", "Erlang(2, b)"), {"b": 1}
    assert derive(erlang, "limit(P(W > t), a, 0)").expr == 0
    # A lone customer waits for nobody, and the next for the rest of one service.
    assert derive(erlang, "limit(P(T > 1), a, 0)", values=values).expr == 2 / sp.E
    assert derive(erlang, "limit(P(W > 1)/a, a, 0)", values=values).expr == 3 / sp.E


def test_a_limit_under_a_sum_that_counts_down():
    result = derive(HALF, "limit(-diff(prod((n - k + 1)/(n - k + 1 + s), k, 1, n), s), s, 0)")
    assert result.expr.subs(result.arguments[0], 3).doit() == sp.Rational(11, 6)


def test_a_poisson_mixture_of_tails():
    assert derive(HALF, "sum(P(N > k)*3^k/k!, k, 0, oo)").expr == sp.exp(sp.Rational(3, 2)) / 2


def test_the_decay_rate_of_a_tail():
    assert derive(HALF, "limit(P(N > k)^(1/k), k, oo)").expr == sp.S.Half


def test_a_limit_at_a_pole_of_a_hypergeometric_series():
    """Without service one customer stays for ever, and the others, who are impatient, are Poisson with mean 2."""
    impatient = queue("2", "b + N - 1")
    assert float(derive(impatient, "limit(E(N), b, 0)").value) == pytest.approx(3, rel=1e-14)
    empty = derive(impatient, "limit(P(N == 0)/b, b, 0)")  # 2 P(N = 0) = b P(N = 1)
    assert float(empty.value) == pytest.approx(float(sp.exp(-2) / 2), rel=1e-14)
    assert float(derive(impatient, "limit(b/P(N == 0), b, 0)").value) == pytest.approx(float(2 * sp.exp(2)), rel=1e-14)


@pytest.mark.parametrize("query", ["P(L == 1)/P(L > 0)", "E(L | L > 0)", "lambda/P(L > 0)", "E(z^L | L > 0)"])
def test_light_traffic_with_a_product_that_tends_to_one(query):
    general, values = derive("asip:n", f"limit({query}, lambda, 0)").expr, {"mu_1": 2, "mu_2": 3}
    two_sites = general.subs({n: 2 for n in general.free_symbols if str(n) == "n"}).doit()
    two_sites = two_sites.xreplace({mu: values[f"mu_{mu.indices[0]}"] for mu in two_sites.atoms(sp.Indexed)})
    assert sp.cancel(two_sites - derive("asip:2", f"limit({query}, lambda, 0)", values=values).expr) == 0


@pytest.mark.parametrize(
    "query",
    [
        "limit(x/(integrate(exp(x*t^2)*sqrt(t), t, 0, 1) - 2/3), x, 0)",  # 7/2
        "limit(sqrt(1 - z)*polylog(1/2, z), z, 1)",  # sqrt(pi)
        "limit(x*expint(1 + x, 0), x, 0)",  # 1
    ],
)
def test_a_pole_beside_a_factor_zero_is_left_open(query):
    with pytest.raises(NotApplicableError):
        derive(HALF, query)


@pytest.mark.parametrize(
    "query",
    [
        "limit(E(X_2 | X_2 >= k), lambda, 0)",  # k
        "limit(P(X_2 == 1)/P(X_2 == k), lambda, 0)",  # 0, 1, and then infinite
        "limit(P(X_2 == k)/lambda, lambda, 0)",  # infinite only for k = 0
        "limit(x/(x + P(X_1 < k)), x, 0)",  # 1 for k = 0
        "series(E(X_2 | X_2 >= k), lambda, 1)",
    ],
)
def test_a_leading_power_that_depends_on_a_count(query):
    with pytest.raises(NotApplicableError):
        derive("asip:2", query)


def test_in_light_traffic_a_count_is_the_least_that_it_can_be():
    limit = derive("asip:2", "limit(P(X_2 == k | X_2 >= k), lambda, 0)").expr
    (k,) = (symbol for symbol in limit.free_symbols if symbol.name == "k")
    assert [sp.cancel(limit.subs(k, count)) for count in range(4)] == [1] * 4


def test_light_traffic_for_a_given_or_a_harmless_count():
    assert derive("asip:2", "limit(E(X_2 | X_2 >= k), lambda, 0)", values={"k": 2}).expr == 2
    assert derive(queue("a", "b"), "limit(E(N | N <= k), a, 0)").expr == 0
    assert derive(queue("a", "b"), "limit(P(N == k | N >= k), a, 0)").expr == 1


def test_no_logarithm_of_a_hidden_zero():
    with pytest.raises(NotApplicableError):
        derive("asip:n", "limit(log(P(L > 0)), lambda, 0)")


def test_a_limit_of_a_finite_queue_given_a_symbolic_bound():
    rules = [{"rate": "a", "then": "N = N + 1", "when": "N < 3"}, {"rate": "b", "then": "N = N - 1", "when": "N > 0"}]
    with pytest.raises(NotApplicableError):  # it is Min(k, 3), and so defined
        derive(Chain({"N": "0..3"}, rules), "limit(E(N | N <= k), b, 0)")


def test_no_claim_holds_because_divergent_sums_cancel():
    assert verify(HALF, "sum(1/k, k, 1, oo)/sum(E(N)/k, k, 1, oo) = 1").verdict == "undecided"


@pytest.mark.parametrize(
    "query",
    [
        "sum(E(N)/k, k, 1, oo)",
        "sum(2^k*P(N == k)/(k + 1), k, 0, oo)",
        "sum(k!*P(N == k), k, 0, oo)",
        "sum(P(N == k)/k, k, 0, oo)",
        "prod(1 + E(N)/k, k, 1, oo)",
    ],
)
def test_a_divergent_sum_is_refused(query):
    with pytest.raises(UndefinedError, match="diverges"):
        derive(HALF, query)


def test_a_series_that_ends_and_a_product_that_vanishes_are_not_refused():
    assert derive(HALF, "sum(binomial(3, k)*10^k*P(N == k), k, 0, oo)").expr.subs(sp.oo, 9).doit() == 108
    assert derive(HALF, "prod(1 - E(N)/k, k, 2, oo)").expr.subs(sp.oo, 9).doit() == sp.Rational(1, 9)


def test_an_integral_that_diverges_for_all_parameters_has_a_note():
    assert "diverges" in str(derive(queue("a", "b"), "integrate(E(N), b, a, oo)"))
    assert not derive(HALF, "sum(x^k*P(N == k)/k, k, 1, oo)").notes
    assert not derive(HALF, "sum(binomial(n, k)*4^k*P(N == k), k, 0, oo)").notes
    assert not derive(HALF, "sum(log(x)^k*P(N == k)/k, k, 1, oo)").notes
    assert not derive(HALF, "sum(Min(k, 1/(c - 1))*P(N == k)/k, k, 1, oo)").notes
    assert not derive(queue("a", "b"), "sum(P(N == k)/k, k, 1, oo)").notes


@pytest.mark.parametrize("kernel", ["1/sqrt(x - t)", "(1 - exp(t - x))/(x - t)"])
def test_a_convolution_with_a_singular_kernel_is_not_called_undefined(kernel):
    with pytest.raises(NotApplicableError, match="moving end"):
        derive(HALF, f"diff(integrate(E(N)*{kernel}, t, 0, x), x)")


@pytest.mark.parametrize("query", ["E((b/a)^(2*N))", "sum(1/P(N == k), k, 0, oo)"])
def test_a_sum_that_converges_only_where_the_queue_is_unstable(query):
    with pytest.raises(UndefinedError, match="diverges"):
        derive(queue("a", "b"), query)


@pytest.mark.parametrize("body", ["sum(E(N)*sin(k*x)/k, k, 1, oo)", "integrate(E(N)*sin(t*x)/t, t, 0, oo)"])
def test_no_derivative_term_by_term_that_diverges(body):
    with pytest.raises(NotApplicableError, match="not shown to pass"):
        derive(HALF, f"diff({body}, x)")


def test_the_derivative_of_a_fourier_series_that_converges_fast():
    result = derive(HALF, "diff(sum(sin(k*x)*P(N == k), k, 1, oo), x)")
    assert float(result.expr.subs(result.arguments[0], 0).subs(sp.oo, 60).doit()) == pytest.approx(1)  # E(N)


def test_the_derivative_of_a_product_inside_a_function():
    assert str(derive("asip:n", "limit(diff(log(E(z^L)), z), z, 1)")).endswith("= sum(lambda/mu_i, i, 1, n)")


@pytest.mark.parametrize("query", ["1/(1 + 1/(E(N) - 1))", "Max(1/(E(N) - 1), 0)", "P(N > sqrt(E(N) - 2))"])
def test_what_has_no_real_value_is_not_used(query):
    with pytest.raises(UndefinedError, match="not defined"):
        derive(HALF, query)


def test_a_term_beyond_the_range_does_not_make_a_sum_undefined():
    rules = [{"rate": 1, "then": "N = N + 1", "when": "N < 3"}, {"rate": 2, "then": "N = N - 1", "when": "N > 0"}]
    with pytest.raises(NotApplicableError, match="may divide by zero"):  # it is defined for n <= 3
        derive(Chain({"N": "0..3"}, rules), "sum(P(N > k | N >= k), k, 0, n)")
