"""Poisson streams that are assembled into sets."""

import math

import numpy as np
import pytest
import sympy as sp
from chain_oracle import Example
from scipy.stats import poisson, skellam

from symasip import SymasipError, Synchronization, derive, export, lambdify, simulate, verify

PAIR, EQUAL = Synchronization(["a", "b"]), Synchronization(["a", "a"])


def summed(means, function):
    counts = np.meshgrid(*[np.arange(45)] * len(means), indexing="ij")
    weights = math.prod(poisson.pmf(k, mean) for k, mean in zip(counts, means, strict=True))
    return (weights * function(np.min(counts, axis=0), *counts)).sum()


def value(model, query, **options):
    return float(derive(model, query, **options).decimal)


@pytest.mark.parametrize("rates", [(1, 2), (2, 1), (1, 1), (1, 2, "3/2"), (1, 1, 1)])
@pytest.mark.parametrize(
    ("query", "function"),
    [
        ("E(S(2)^3)", lambda s, *a: s**3),
        ("P(S(2) == 3)", lambda s, *a: s == 3),
        ("P(S(2) > 14)", lambda s, *a: s > 14),
        ("E((1/2)^S(2))", lambda s, *a: 0.5**s),
        ("P(A_1(2) >= A_2(2) + 2)", lambda s, *a: a[0] >= a[1] + 2),
        ("P(A_1(2) == A_2(2) - 1)", lambda s, *a: a[0] == a[1] - 1),
        ("P(S(2) == A_2(2))", lambda s, *a: s == a[1]),
        ("E(S(2)*A_1(2)^2)", lambda s, *a: s * a[0] ** 2),
        ("E(Abs(A_1(2) - A_2(2))*Indicator(A_1(2) < 3))", lambda s, *a: abs(a[0] - a[1]) * (a[0] < 3)),
        ("E(A_1(2)*2^A_2(2))", lambda s, *a: a[0] * 2.0 ** a[1]),
    ],
)
def test_means_against_the_joint_law(rates, query, function):
    means = [2 * float(sp.Rational(rate)) for rate in rates]
    assert value(Synchronization(rates), query) == pytest.approx(summed(means, function), rel=1e-10)


def test_formulas_in_time_and_at_a_symbolic_count():
    law = lambdify(derive(PAIR, "P(S(t) == j)"))(a=1, b=2, t=1.5, j=np.arange(4))
    assert law == pytest.approx([summed([1.5, 3], lambda s, *a, j=j: s == j) for j in range(4)])
    mean = lambdify(derive(PAIR, "E(S(t))"))
    truths = [summed([1.5, 1.5 * b], lambda s, *a: s) for b in (0.5, 1, 2)]
    assert mean(a=1, b=[0.5, 1, 2], t=1.5) == pytest.approx(truths)
    assert mean(a=1, b=2, t=0) == 0
    slope = (mean(a=1.0001, b=2, t=1) - mean(a=0.9999, b=2, t=1)) / 0.0002
    assert mean.gradient(a=1, b=2, t=1)["a"] == pytest.approx(slope)


def test_values_at_a_late_time():
    k = np.arange(990_000, 1_012_000)
    law = -np.diff(poisson.sf(k - 1, 1e6) * poisson.sf(k - 1, 1.001e6))
    mean = law @ k[:-1]
    variance = law @ (k[:-1] - mean) ** 2
    model = Synchronization([1, "1.001"])
    assert value(model, "Var(S(10^6))") == pytest.approx(variance, rel=1e-8)
    assert value(model, "P(S(10^6) == 999900)") == pytest.approx(law[9_900], rel=1e-7)
    assert lambdify(derive(PAIR, "Var(S(t))"))(a=1, b=1.001, t=1e6) == pytest.approx(variance, rel=1e-8)
    assert lambdify(derive(EQUAL, "Var(S(t))/t"))(a=1, t=1e6) == pytest.approx(1 - 1 / math.pi, rel=1e-3)


def test_exported_code():
    code = export(PAIR, "P(A_1(t) > A_2(t) + 1)", to="python")
    exec(code.code, space := {})
    for a, b, t in ((1, 2, 3), (2, 1, 3), (1, 1.001, 1e6)):
        assert space[code.function](a, b, t) == pytest.approx(skellam.sf(1, a * t, b * t), rel=1e-8)


@pytest.mark.parametrize(
    ("rates", "claim", "verdict"),
    [
        ("aa", "E(S(t)) = a*t*(1 - exp(-2*a*t)*(I_0(2*a*t) + I_1(2*a*t)))", "proof"),
        ("aa", "limit((E(S(t)) - a*t)/sqrt(t), t, oo) = -sqrt(a/pi)", "proof"),
        ("aa", "limit(sqrt(t)*(Var(S(t))/t - a*(1 - 1/pi)), t, oo) = -sqrt(a/pi)/2", "proof"),
        ("aa", "limit(Var(S(t))/t, t, oo) = a", "counterexample"),
        ("ab", "limit(Var(S(t))/t, t, oo) = b for a > b", "proof"),
        ("ab", "limit(t^5*P(A_1(t) <= A_2(t) + 3), t, oo) = 0 for a > b", "proof"),
        ("aaa", "limit(Var(S(t))/t, t, oo) = a*(1 + sqrt(3)/(2*pi) - 9/(4*pi))", "proof"),
        (["a", "a", "2*a"], "limit(Var(S(t))/t, t, oo) = a*(1 - 1/pi)", "proof"),
    ],
)
def test_verdicts(rates, claim, verdict):
    assert (
        verify(
            Synchronization(list(rates)), claim.replace("I_0(", "besseli(0, ").replace("I_1(", "besseli(1, ")
        ).evidence
        == verdict
    )


@pytest.mark.parametrize("streams", [3, 4, 6])
def test_limits_against_late_values(streams):
    model = Synchronization([1] * streams)
    early, late = (value(model, f"Var(S({t}))/{t}") for t in (2_500, 10_000))
    assert value(model, "limit(Var(S(t))/t, t, oo)") == pytest.approx(2 * late - early, abs=1e-4)


def test_a_limit_that_depends_on_the_order_of_the_rates_is_refused():
    with pytest.raises(SymasipError, match="order of a, b"):
        derive(PAIR, "limit(E(S(t))/t, t, oo)")


def test_the_queue():
    model = Synchronization(["1/2", "1/2"], 1)
    rules = [
        ": 1/2 : D = D + 1; N = N + Indicator(D < 0)",
        ": 1/2 : D = D - 1; N = N + Indicator(D > 0)",
        "N > 0 : 1 : N = N - 1",
    ]
    oracle = Example(
        "D -30..30, N 0..oo", f"D < 30 {rules[0]}", f"D > -30 {rules[1]}", rules[2], start={"D": 0}, cap=30
    )
    for query, truth in (
        ("E(N(10))", oracle.mean_at("N", 10)),
        ("Var(N(10^8))", 2),
        ("E(N)", 1),
        ("E(S(10^6))", 499_601.06),
    ):
        found = simulate(model, query, samples=20_000, seed=6)
        assert abs(found.estimate - truth) < 4 * found.stderr, query
    result = derive(Synchronization(["a", "b"], "mu"), "E(N)", method="mm1", values={"a": 1, "b": 2})
    assert (str(result.expr), result.exact, result.method) == ("1/(mu - 1)", False, "mm1")
    with pytest.raises(SymasipError, match="mm1"):
        derive(model, "E(N)")
    with pytest.raises(SymasipError, match="grow for ever"):
        derive(model, "E(S)")


def test_a_correlation_at_a_given_time_agrees_with_the_double_sum():
    def mean(function):
        return sum(
            function(min(a, b), a) * math.exp(-6) * 2**a * 4**b / (math.factorial(a) * math.factorial(b))
            for a in range(40)
            for b in range(40)
        )

    sets = mean(lambda s, a: s)
    expected = mean(lambda s, a: (s - sets) * a) / math.sqrt(2 * mean(lambda s, a: (s - sets) ** 2))
    result = derive(Synchronization([1, 2]), "Corr(S(2), A_1(2))")
    assert float(result.value) == pytest.approx(expected, rel=1e-12)
