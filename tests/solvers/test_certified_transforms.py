"""Sums over the law of the contents, integrals and inverse transforms, each against a route of its own."""

import itertools
import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import acb, ctx
from oracle import Chain

from symasip import Asip, Queue, SymasipError, derive, lambdify, verify
from symasip.algebra.certified import analysis
from symasip.algebra.certified.growth import NoBoundError, growth_of
from symasip.runtime.errors import NotApplicableError, UndefinedError

MD1 = Queue("9/10", "Deterministic(1)")
LEAKY = {"family": "leaky-asip", "gates": [1, 1], "inputs": ["Poisson(1)", "0"], "leak": "2", "share": "1"}
X, Y = sp.symbols("x y", real=True)


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(120):
        yield


def has_the_digits(result, truth, fewest=15):
    digits = len(result.decimal.partition("e")[0].lstrip("-0.").replace(".", ""))
    return digits >= fewest and mpmath.mpf(result.decimal) == mpmath.mpf(mpmath.nstr(truth, digits))


@pytest.mark.parametrize(
    ("rate", "query", "function"),
    [
        (3, "E(ceiling(X_1/10))", lambda n: -(-n // 10)),
        (10, "E(exp(-(X_1/50)^20))", lambda n: mpmath.exp(-((mpmath.mpf(n) / 50) ** 20))),
        (1, "E(1/(X_1 - 201/2))", lambda n: 1 / (n - mpmath.mpf(201) / 2)),
        (1, "E(1 + 10^60*Indicator(X_1^2 > 40000))", lambda n: 1 + 10**60 * (n > 200)),
        (1, "E((3/2)^X_1*sqrt(X_1))", lambda n: mpmath.mpf(1.5) ** n * mpmath.sqrt(n)),
        (1, "E(floor(sqrt(X_1)))", math.isqrt),
    ],
)
def test_a_function_of_a_geometric_content(rate, query, function):
    ratio = mpmath.mpf(rate) / (rate + 1)
    result = derive(Asip(rate, [1]), query)
    assert result.accuracy == "certified"
    assert has_the_digits(result, sum((1 - ratio) * ratio**n * function(n) for n in range(700)))


def test_a_function_of_two_contents_agrees_with_the_generator():
    truth = Chain([1, Fraction(1, 2)], [2, 3], cap=45).mean(lambda a, b: np.log1p(a * b))
    assert float(derive(Asip([1, "1/2"], [2, 3]), "E(log(1 + X_1*X_2))").value) == pytest.approx(truth, rel=1e-12)


def test_a_sum_with_phases_agrees_with_the_closed_form():
    model = Asip("Erlang(2, 8)", ["Erlang(3, 2)", "HyperExponential([1/2, 1/2], [1, 3])"])
    assert derive(model, "E(X_2^2)", method="direct-sum").decimal == derive(model, "E(X_2^2)").decimal


def test_a_function_with_no_value_far_out_has_no_mean():
    with pytest.raises(UndefinedError, match="no value at X_1 = 100"):
        derive(Asip("1/10", [1]), "E(1/(X_1 - 100))")
    with pytest.raises(NotApplicableError, match="may grow so fast"):
        derive(Asip(1, [1]), "E(2^X_1*sqrt(X_1))")


@pytest.mark.parametrize(
    "function",
    [
        sp.log(1 + X * Y) ** 3,
        sp.exp(sp.sqrt(X + 3 * Y)),
        2**X * 3**Y / (1 + (X - Y) ** 2),
        sp.log((1 + X) / (5 + Y**2)),
        sp.floor(X**2 / 3) / (Y**2 - Y + 1) - sp.Max(X, 40),
    ],
)
def test_a_bound_on_growth_holds(function):
    bound, start = growth_of(function, [X, Y], 100)
    at = sp.lambdify([X, Y], function, "mpmath")
    for x, y in itertools.product([0, 1, 2, 7, 50, 400, 3_000], repeat=2):
        if x + y >= start:
            assert abs(at(mpmath.mpf(x), mpmath.mpf(y))) <= 2 * mpmath.exp(bound.logarithm(1 + x + y))


@pytest.mark.parametrize("function", [1 / (X - Y), sp.sqrt(X - Y), sp.exp(X * Y), sp.log(Y) + X])
def test_no_bound_is_found_where_there_is_none(function):
    with pytest.raises(NoBoundError):
        growth_of(function, [X, Y], 8)


@pytest.mark.parametrize(
    ("integral", "truth"),
    [
        ("erf(x) + exp(-10^6*(x - 0.3)^2), x, 0, 1", "erf(1) + (exp(-1) - 1)/sqrt(pi) + sqrt(pi)/1000"),
        ("exp(-x^2) + exp(-(x - 10^7)^2), x, 0, oo", "3*sqrt(pi)/2"),
        ("x/(exp(x) - 1), x, 0, oo", "pi**2/6"),
        ("log(x)*exp(-x), x, 0, oo", "-EulerGamma"),
        ("x^(-9/10)*exp(-x), x, 0, oo", "gamma(1/10)"),
        ("sqrt(1 - x^2), x, 1, -1", "-pi/2"),
        ("1/sqrt(Abs(x - 1/2)), x, 0, 1", "2*sqrt(2)"),
        ("Max(sin(x), 1/2), x, 0, pi", "sqrt(3) + pi/6"),
        ("besseli(0, x)*exp(-2*x), x, 0, oo", "1/sqrt(3)"),
    ],
)
def test_an_integral_is_certified(integral, truth):
    result = derive("asip:1", f"integrate({integral})")
    assert result.accuracy == "certified"
    assert has_the_digits(result, mpmath.mpf(str(sp.sympify(truth).evalf(40))))


def test_an_end_that_is_not_enclosed_is_an_estimate():
    result = derive("asip:1", "integrate(1/log(x), x, 0, 1/2)")
    assert (result.accuracy, "near an end" in result.doubts[0]) == ("estimated", True)
    assert has_the_digits(result, mpmath.li(0.5))


@pytest.mark.parametrize(
    "integral",
    [
        "exp(x) + 10^(-40)*cos(x)/x, x, 0, 1",
        "exp(-x) + 10^(-40)/(x*log(x)), x, 2, oo",
        "exp(x^2)/(x - 1/2), x, 0, 1",
        "erf(x)/(x^2 - 2), x, 0, 2",
    ],
)
def test_a_divergent_integral_has_no_value(integral):
    with pytest.raises(SymasipError, match=r"not finite|may not exist"):
        derive("asip:1", f"integrate({integral})")


def erlang_tail(t):
    """Return P(W > t) for MD1, by Erlang's sum."""
    rate = mpmath.mpf(9) / 10
    steps = [rate * (k - mpmath.mpf(t)) for k in range(int(t) + 1)]
    return 1 - (1 - rate) * sum(x**k * mpmath.exp(-x) / mpmath.factorial(k) for k, x in enumerate(steps))


@pytest.mark.parametrize(("t", "accuracy"), [("1", "exact"), ("2.000001", "exact"), ("60", "certified")])
def test_the_wait_for_constant_services(t, accuracy):
    result = derive(MD1, f"P(W > {t})", digits=25)
    assert result.accuracy == accuracy
    assert has_the_digits(result, erlang_tail(mpmath.mpf(t)), 25)


def test_a_symbolic_time_is_right_at_kinks_and_atoms():
    times = [0, 0.5, 1, 2, 17.25]
    assert lambdify(derive(MD1, "P(W > t)"))(times) == pytest.approx([float(erlang_tail(t)) for t in times], rel=1e-14)
    assert lambdify(derive(MD1, "P(T == t)"))([0, 1, 2]) == pytest.approx([0, 0.1, 0])
    with pytest.raises(UndefinedError, match="two sides differ"):
        derive(MD1, "limit(P(T > t), t, 1)")


def test_the_two_ways_of_summing_the_delays_agree():
    queue = Queue("1/2", "Uniform(1, 2)")
    assert lambdify(derive(queue, "P(W > t)"))(3.5) == pytest.approx(
        float(derive(queue, "P(W > 7/2)").value), rel=1e-14
    )


def test_fixed_gates_give_a_sum_of_uniform_times():
    assert derive(Asip(1, ["Deterministic(1)"] * 3), "P(T > 2)").expr == sp.Rational(1, 6)
    assert has_the_digits(derive(Asip(1, ["Deterministic(1)"] * 20), "P(T > 19)"), 1 / mpmath.factorial(20))


def test_the_atoms_that_a_leak_passes_on():
    root = mpmath.findroot(lambda x: 2 * x - 1 + mpmath.exp(-x) - 1, 1)
    assert has_the_digits(derive(LEAKY, "P(L == 1)"), 1 / (8 * root))
    for source, level in ((LEAKY, "1"), (LEAKY | {"share": "1/2"}, "1/2"), (LEAKY | {"leak": "X_1"}, "1")):
        with pytest.raises(SymasipError, match=f"atoms at multiples of {level}"):
            derive(source, f"P(X_2 == {level})")


@pytest.mark.parametrize("x", [1, 1 + 1e-7])
def test_a_numerical_inversion_does_not_settle_on_the_middle_of_a_jump(x):
    with ctx.workprec(120):
        value = analysis.inverse_laplace_at(lambda s: (1000 + (-s).exp()) / s, acb(x), 0, 60, 96)
    assert value.contains(1001)


def test_a_mean_is_not_called_infinite_because_a_term_of_it_is():
    # Site 2 is occupied just when the load was positive at an opening of gate 1 since the last of gate 2.
    assert derive(Asip(1, [2, 3]), "E(4^X_1*Indicator(X_2 > 0))").expr == sp.Rational(1, 2)
    heavy = {"family": "renewal-asip", "routing": ["1/2", "1/2"], "intervals": "Pareto(1, 3/2)"}
    heavy["inputs"] = ["Drift(1)", "0"]
    assert derive(heavy, "E(L - X_1)").expr == derive(heavy, "E(X_2)").expr
    queue = Queue("1/10", "Pareto(1, 3/2)")
    assert 0 < derive(queue, "E(Min(W, 2))", digits=5).value < 2 * 0.3
    with pytest.raises(NotApplicableError, match="not known whether they cancel"):
        derive(queue, "E(T - W)")


def test_a_series_that_starts_late_and_a_limit_at_a_step():
    assert verify("asip:1", "sum(2^k/(k*factorial(k - 1)), k, 1, oo) = exp(2) - 1").verdict == "holds"
    for function in ("Abs(x - 1)/(x - 1)", "diff(Max(x, 1), x)"):
        with pytest.raises(SymasipError, match="cannot find this limit"):
            derive("asip:1", f"limit({function}, x, 1)")


def test_an_irrational_or_symbolic_delay_is_exact_at_its_atom():
    assert derive(Queue("1/2", "Deterministic(sqrt(2))"), "P(T == sqrt(2))").decimal == "0.292893218813452"
    assert verify(Queue("a", "Deterministic(d)"), "P(W > d) = 1 - (1 - a*d)*exp(a*d)").evidence == "proof"


def test_an_overloaded_part_of_a_matching_does_not_bear_on_another():
    servers = {"m": {"rate": 2, "serves": ["a"]}, "n": {"rate": 1, "serves": ["b"]}}
    model = {"family": "matching", "discipline": "fcfs-alis", "customers": {"a": 1, "b": 2}, "servers": servers}
    assert derive(model, "E(N_a)").expr == derive(Queue(1, 2), "E(Max(N - 1, 0))").expr
    with pytest.raises(SymasipError, match="unstable"):
        derive(model, "E(N)")
