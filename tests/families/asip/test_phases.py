"""ASIPs with phase-type and general clocks, against the truncated generator and quadrature."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from oracle import law_at, phased, value

import symasip
from symasip import Asip, SymasipError, derive, distribution, equations, lambdify, series, verify
from symasip.solvers.networks import phases

CLOCKS = {
    "1": ([1], [[-1]]),
    "3": ([1], [[-3]]),
    "Erlang(2, 2)": ([1, 0], [[-2, 2], [0, -2]]),
    "Erlang(3, 2)": ([1, 0, 0], [[-2, 2, 0], [0, -2, 2], [0, 0, -2]]),
    "MixedErlang(3, 1/4, 9)": ([0.75, 0.25, 0], [[-9, 9, 0], [0, -9, 9], [0, 0, -9]]),
    "HyperExponential([1/4, 3/4], [2, 6])": ([0.25, 0.75], [[-2, 0], [0, -6]]),
    "HyperExponential([1/2, 1/2], [1/2, 1])": ([0.5, 0.5], [[-0.5, 0], [0, -1]]),
    "PhaseType([1/2, 1/2], [[-4, 1], [2, -6]])": ([0.5, 0.5], [[-4, 1], [2, -6]]),
}
ONE, THREE, E2, E3, MIXED, HYPER, SLOW, CYCLIC = CLOCKS
MODELS = [(ONE, MIXED, HYPER), (E2, THREE, CYCLIC), (SLOW, HYPER, MIXED), (E3, CYCLIC, THREE)]
MEANS = {
    "E(X_2)": lambda a, b: b,
    "E(X_1*X_2)": lambda a, b: a * b,
    "E(X_2^2)": lambda a, b: b**2,
    "E(L^3)": lambda a, b: (a + b) ** 3,
    "G(1/2, -1/3)": lambda a, b: 0.5**a * (-1 / 3) ** b,
    "P(X_1 == 1 and X_2 > 1)": lambda a, b: (a == 1) & (b > 1),
    "P(L <= 2)": lambda a, b: a + b <= 2,
    "P(I == 2)": lambda a, b: (a == 0) & (b > 0),
    "E((9/8)^X_2)": lambda a, b: 1.125**b,
}


@pytest.fixture(scope="module", params=MODELS, ids=range(len(MODELS)))
def case(request):
    counts, generator, start = phased([CLOCKS[name] for name in request.param], cap=32)
    return (
        Asip(request.param[0], request.param[1:]),
        counts,
        law_at(generator, start, 40),
        law_at(generator, start, 0.5),
    )


@pytest.mark.parametrize("query", MEANS)
def test_means_agree_with_the_generator(case, query):
    model, counts, steady, _ = case
    assert float(derive(model, query).value) == pytest.approx(steady @ MEANS[query](*counts), rel=1e-8)


@pytest.mark.parametrize("query", ["E(L^3)", "P(L <= 2)", "E(L*(1/2)^L)", "P(I == 2)", "E(exp(-2*T))", "E(T^2)"])
def test_the_window_agrees_with_the_phases(case, query):
    other = "elimination" if "T" in query else "generating-function"
    assert derive(case[0], query, method="window").decimal.rstrip("0") == derive(
        case[0], query, method=other
    ).decimal.rstrip("0")


def test_transients_and_the_summed_series(case):
    model, (a, b), steady, early = case
    assert float(derive(model, "E(X_2(1/2))").value) == pytest.approx(early @ b, rel=1e-9)
    assert float(derive(model, "P(X_1(1/2) == 1)").value) == pytest.approx(early @ (a == 1), rel=1e-9)
    assert float(derive(model, "E(Max(X_1, X_2))", digits=6).value) == pytest.approx(
        steady @ np.maximum(a, b), rel=1e-5
    )


@pytest.mark.parametrize("event", ["X_2 == j", "L >= j"])
def test_a_symbolic_count(case, event):
    model, (a, b), steady, _ = case
    expected = [steady @ (b == j if "X" in event else a + b >= j) for j in range(4)]
    assert lambdify(derive(model, f"P({event})"))(j=range(4)) == pytest.approx(expected, rel=1e-9)


def test_the_tail_of_the_traversal_time_integrates_to_its_mean():
    model = Asip(E2, [MIXED, HYPER])
    assert derive(model, "integrate(P(T > t), t, 0, oo)").expr == derive(model, "E(T)").expr


@pytest.mark.parametrize("closed_forms", [40, 0])
@pytest.mark.parametrize("query", ["G(z_1, z_2)", "Cov(X_1, X_2)", "P(X_2 == 1)"])
def test_symbolic_rates_in_closed_form_and_as_programs(monkeypatch, closed_forms, query):
    monkeypatch.setattr(phases, "_CLOSED_PHASES", closed_forms)
    model = Asip("Erlang(2, a)", ["HyperExponential([p, 1 - p], [b, 6])", "c"])
    numbers = {"a": 2, "b": 2, "c": 3, "p": 0.25} | ({"z_1": 0.5, "z_2": 0.25} if "z" in query else {})
    result, expected = derive(model, query), float(derive(model, query, values=numbers).value)
    assert value(result, **numbers) == pytest.approx(expected, rel=1e-13)
    assert lambdify(result)(**numbers) == pytest.approx(expected, rel=1e-12)


def test_only_the_phases_that_matter_are_tracked():
    """All clocks together have 5^41 phases."""
    model = Asip("Erlang(5, 5)", "Erlang(5, 5*k)", sites=40)
    assert any("at most 125 phases" in step.text for step in derive(model, "Var(L)").steps)
    assert (
        derive(model, "Cov(X_1, X_2)").expr == derive(Asip("Erlang(5, 5)", "Erlang(5, 5*k)", 2), "Cov(X_1, X_2)").expr
    )
    with pytest.raises(SymasipError, match="phases at once"):
        derive(model, "Var(X_9)")


@pytest.mark.parametrize(
    "arrivals", ["lambda", "Erlang(2, lambda)", "HyperExponential([1/3, 2/3], [lambda, 2*lambda])"]
)
def test_series_also_where_the_parameter_scales_the_phases(arrivals):
    model, rate = Asip(arrivals, [E2, HYPER]), sp.Symbol("lambda", positive=True)
    formula = sp.factor(derive(model, "P(X_1 == 0 and X_2 == 1)").expr)
    expected = tuple(formula.diff(rate, k).subs(rate, 0) / sp.factorial(k) for k in range(4))
    assert series(model, "P(X_1 == 0 and X_2 == 1)", "lambda", 3).coefficients == expected


def test_the_generator_and_the_balance_equations():
    model = Asip(E2, [THREE, HYPER])
    _, generator, start = phased([CLOCKS[name] for name in (E2, THREE, HYPER)], cap=3)
    block = equations(model, "generator", up_to=2)
    places = [np.ravel_multi_index(state, (4, 4, 2, 2)) for state in block.states]
    assert np.allclose(np.array(block.matrix, dtype=float), generator.toarray()[np.ix_(places, places)])
    assert "F_2 = I (x) D_2" in str(block)
    law = law_at(generator, start, 60).reshape(4, 4, 2, 2)
    for equation in equations(model, "balance", up_to=2).equations:
        sides = (
            side.subs(sp.oo, 3).doit().replace(sp.Function("p"), lambda *x: law[tuple(map(int, x))])
            for side in equation.args
        )
        assert float(next(sides)) == pytest.approx(float(next(sides)))
    assert "g(z_1, z_2)*(F_0*z_1 + T)" in str(equations(Asip(E2, [E2, E2])))


SURVIVAL = {
    "Deterministic(3/2)": (lambda t: 1, [0, 1.5]),
    "Uniform(1, 2)": (lambda t: min(1, 2 - t), [0, 1, 2]),
    "Gamma(5/2, 2)": (lambda t: mpmath.gammainc(2.5, 2 * t, regularized=True), [0, 1, 5, 40]),
    "Pareto(1, 9/2)": (lambda t: max(t, 1) ** -4.5, [0, 1, 10, mpmath.inf]),
    "Fit(1, 3)": (lambda t: sum(p * mpmath.exp(-2 * p * t) for p in (0.5 + 0.5**1.5, 0.5 - 0.5**1.5)), [0, 5, 200]),
}


@pytest.mark.parametrize("gate", SURVIVAL)
def test_one_general_gate_against_quadrature(gate):
    """The content counts the arrivals during the gate's age, whose density is P(B > t)/E(B)."""
    survival, points = SURVIVAL[gate]

    def mean(function):
        return float(mpmath.quad(lambda t: function(t) * survival(t), points) / mpmath.quad(survival, points))

    poisson, erlang = Asip(2, [gate]), Asip(E2, [gate])
    assert float(derive(poisson, "P(L == 5)").value) == pytest.approx(
        mean(lambda t: (2 * t) ** 5 * mpmath.exp(-2 * t) / 120)
    )
    assert float(derive(poisson, "E(L^2)").value) == pytest.approx(mean(lambda t: 4 * t * t + 2 * t))
    assert float(derive(erlang, "P(L == 0)").value) == pytest.approx(mean(lambda t: (1 + t) * mpmath.exp(-2 * t)))
    assert float(derive(erlang, "E(L^2)").value) == pytest.approx(
        mean(lambda t: t * t + t / 2 + (1 - mpmath.exp(-4 * t)) / 8)
    )
    pgf = lambdify(derive(poisson, "E(z^L)"))
    assert pgf([0.5, 1 - 1e-12, 1]) == pytest.approx([mean(lambda t: mpmath.exp(-t)), 1, 1])


def test_means_for_any_clocks_and_any_size():
    assert derive(Asip("Uniform(0, 1)", "Uniform(0, 1)", 10), "E(L)").expr == sp.Rational(20, 3)
    assert derive(Asip([1, 2], ["Deterministic(2)", "Gamma(1/2, 1)"]), "E(X_2)").expr == sp.Rational(9, 4)
    model = Asip("lambda", "Deterministic(d_k)", "n")
    assert verify(model, "Var(L) = sum(lambda*d_k/2 + (lambda*d_k)^2/12, k, 1, n)").verdict == "holds"
    assert verify(Asip("lambda", ["Deterministic(d)"]), "E(B) = d/(1 - exp(-lambda*d)) - 1/lambda").evidence == "proof"


def test_the_law_of_a_long_line_is_negative_binomial_in_its_stages():
    """One-phase Erlang gates are exponential, which gives a closed form to compare with."""
    result = derive(Asip(1, "Erlang(1, 2)", 200), "P(L == 90)")
    assert (result.method, result.expr) == ("window", sp.binomial(289, 90) * sp.Rational(2**200, 3**290))


def test_the_phase_averaged_method_is_marked_as_not_exact():
    model = Asip(1, [E2])
    exact, averaged = derive(model, "G(1/2)"), derive(model, "G(1/2)", method="phase-averaged")
    assert (exact.expr, exact.exact, averaged.expr, averaged.exact) == (
        sp.Rational(18, 25),
        True,
        sp.Rational(2, 3),
        False,
    )
    assert derive(Asip("Fit(1, 3)", "Fit(1/2, 4)", 10), "E(L)", method="phase-averaged").expr == sp.Rational(75, 16)
    assert not series(Asip("lambda", [E2]), "E(L)", order=1, method="phase-averaged").exact
    assert "phase-averaged" in str(symasip.methods(model, "E(L)"))


def test_the_paper_fails_for_the_model_and_holds_for_its_approximation():
    result = verify("geelen-2023-phases")
    assert result.status == 0
    assert {claim.verdict for claim in result.claims if "averaged" in claim.label} == {"holds"}


@pytest.mark.parametrize(
    ("model", "query", "words"),
    [
        (Asip("Pareto(1, 5/2)", ["Pareto(1, 5/2)"]), "Var(L)", "no finite moment of order 3"),
        (Asip(1, ["Pareto(1, 2)"]), "E(X_1)", "infinite"),
        (Asip(1, ["Uniform(0, 1)", 1]), "Var(X_2)", r"Fit\(mean, scv\), or use simulate"),
        (Asip(1, ["Fit(1, c)"]), "P(L == 0)", "give it a value"),
        (Asip(1, [E2]), "Var(B)", "simulate"),
        (Asip(1, [E2]), "E(Y_1(3))", "exponential clocks only"),
        (Asip(1, [E2]), "E(3^L)", "diverges"),
    ],
)
def test_refusals(model, query, words):
    with pytest.raises(SymasipError, match=words):
        derive(model, query)


def test_a_symbolic_tail_index_becomes_a_condition():
    assert "alpha > 3" in map(str, derive(Asip(1, ["Pareto(1, alpha)"]), "Var(L)").conditions)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("HyperExponential([1/2, 1/3], [1, 2])", "must sum to 1, and they sum to 5/6"),
        ("HyperExponential([3/2, -1/2], [1, 2])", "must not be negative"),
        ("HyperExponential([1], [1, 2])", "one rate for each"),
        ("HyperExponential(1, 2)", "list"),
        ("PhaseType([1, 0], [[-1, 2], [0, -1]])", "no subgenerator: row 1 sums"),
        ("PhaseType([1, 0], [[-1, 1], [1, -1]])", "no subgenerator: phase 1 never ends"),
        ("PhaseType([1, 0], [[-1, -1], [0, -1]])", "no subgenerator"),
        ("PhaseType([1, 0], [[-1, 1]])", "square"),
        ("Erlang(5/2, 1)", "whole number"),
        ("Erlang(2)", r"Erlang\(m, rate\)"),
        ("Erlnag(2, 1)", "Did you mean 'Erlang'"),
        ("MixedErlang(2, 2, 1)", "between 0 and 1"),
        ("Uniform(2, 1)", "upper end"),
        ("Pareto(1, 1)", "mean is infinite"),
        ("Fit(1, 0)", "Deterministic"),
        ("2*Erlang(2, 1)", "only numbers"),
    ],
)
def test_a_bad_distribution(text, words):
    with pytest.raises(SymasipError, match=f"gate(s, entry)? 2: (.|\n)*{words}"):
        Asip(1, [1, text])


@pytest.mark.parametrize("text", [MIXED, HYPER, CYCLIC, "Fit(1, 2/5)", *SURVIVAL])
def test_samples_have_the_transform_of_their_law(text):
    law, random = distribution(text), np.random.default_rng(4)
    assert np.exp(-law.sample(random, 40_000)).mean() == pytest.approx(float(law.transform(1)), abs=0.008)
    assert np.exp(-law.sample_age(random, 40_000)).mean() == pytest.approx(float(law.age_transform(1)), abs=0.008)


@pytest.mark.parametrize("scv", ["1/20", "1/3", "2/5", "99/100", "1", "7"])
def test_the_two_moment_fit(scv):
    fitted = distribution(f"Fit(3, {scv})").fitted
    assert (float(fitted.mean), float(fitted.scv)) == pytest.approx((3, float(sp.Rational(scv))))


@pytest.mark.parametrize("moments", [(1, 3, 18), (1, "3/2", 3), (1, "3/2", 5), ("1/2", "1/3", "1/4"), (1, 4, 17)])
def test_the_three_moment_fit(moments):
    law = symasip.fit(moments)
    assert [float(law.moment(r)) for r in (1, 2, 3)] == pytest.approx([float(sp.Rational(m)) for m in moments])
    assert float(derive(Asip(1, [law]), "E(L)").value) == pytest.approx(float(law.moment(2) / law.mean / 2))


def test_a_fit_to_a_sample():
    times = np.random.default_rng(2).lognormal(sigma=0.6, size=500)
    law = symasip.fit(sample=times)
    assert [float(law.moment(r)) for r in (1, 2, 3)] == pytest.approx([np.mean(times**r) for r in (1, 2, 3)], rel=1e-5)
    for bad, words in [
        ({"moments": (1, 2, 3)}, "no positive time"),
        ({"sample": [1, math.nan]}, "finite"),
        ({}, "either"),
    ]:
        with pytest.raises(SymasipError, match=words):
            symasip.fit(**bad)


@pytest.mark.parametrize("gate", ["Erlang(2, mu)", "Gamma(5/2, mu)", "Deterministic(1/mu)", "Pareto(mu, 5/2)"])
def test_exported_code(gate):
    model = Asip(1, [gate, 3])
    exported, names = symasip.export(model, "E(z^L)"), {}
    exec(exported.code, names)
    expected = float(derive(model, "E(z^L)", values={"mu": 2, "z": 0.5}).value)
    assert names[exported.function](2, 0.5) == pytest.approx(expected)
