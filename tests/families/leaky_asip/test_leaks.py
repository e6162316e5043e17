"""The two ASIPs whose first site leaks, and the roots, integrals and inversions that their results hold."""

import mpmath
import numpy as np
import pytest
import sympy as sp

from symasip import SymasipError, derive, equations, export, lambdify, load, methods, report, simulate, sweep, verify


def model(first, second, leak="2", share="1/2", gates=("1", "3"), **more):
    return {"family": "leaky-asip", "gates": gates, "inputs": [first, second], "leak": leak, "share": share, **more}


SYMBOLS = {"leak": "r", "share": "p", "gates": ["lambda_1", "lambda_2"]}
CONSTANT = model("CompoundPoisson(a, Exponential(b))", "Drift(c)", **SYMBOLS)
SHOT = CONSTANT | {"leak": "r*X_1"}
ANY = model("Subordinator(eta_1)", "Subordinator(eta_2)", **SYMBOLS)
AT = {"lambda_1": 1, "lambda_2": 3, "r": 2, "p": "1/2", "a": 6, "b": 2, "c": 1}
ERLANG = model("CompoundPoisson(2, Erlang(3, 4)) + Drift(1/2)", "Poisson(1)", share=0)
MODELS = {
    "erlang": ERLANG,
    "gamma": model("GammaProcess(3, 2)", "CompoundPoisson(1, Uniform(0, 1))"),
    "leak equals drift": model("Poisson(1) + Drift(2)", 0, share=0),
    "leak below drift": model("Poisson(1) + Drift(3)", "Poisson(1)"),
    "shot": model("CompoundPoisson(6, Erlang(2, 3))", "CompoundPoisson(1, 2)", "2*X_1", share=0),
    "shot, gamma": model("GammaProcess(3, 2) + Drift(1)", "Drift(1)", "X_1/2"),
}


def value(source, query, **values):
    return float(derive(source, query, values=values).value)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "query",
    [
        "F(2, 1)",
        "Cov(X_1, L)",
        "after(E(X_2^2))",
        "E(X_1*exp(-X_1))",
        "E(X_2*exp(-X_2); X_1 == 0)",
        "E(1 + X_1; X_2 == 0)",
        "after(P(L == 0))",
    ],
)
def test_simulation_agrees(name, query):
    estimate = simulate(MODELS[name], query, samples=20_000, seed=1)
    assert abs(value(MODELS[name], query) - estimate.estimate) < 4 * estimate.stderr


@pytest.mark.parametrize(
    ("source", "query", "expected"),
    [
        (CONSTANT, "Var(X_2)", "407/144"),
        (CONSTANT, "Cov(X_1, X_2)", "-5/12"),
        (CONSTANT, "after(E(X_2))", "31/48"),
        (CONSTANT, "F(2, 0)", "2/5"),  # 2 is psi(lambda_1), where the formula is 0/0
        (CONSTANT, "psi(4)", "4"),
        (CONSTANT, "-limit(diff(F(s, 0), s), s, 0)", "3/2"),
        (SHOT, "Var(X_2)", "14/9"),
        (SHOT, "Cov(X_1, X_2)", "-1/30"),
        (SHOT, "F(1, 0)", "467/945"),
    ],
)
def test_exact_values(source, query, expected):
    assert derive(source, query, values=AT).expr == sp.Rational(expected)


@pytest.mark.parametrize("point", ["psi(1), 1", "1, psi(1)", "psi(4 + eta_2(1)), 1"])
def test_a_removable_singularity_has_the_value_beside_it(point):
    x, y = point.split(", ", 1)
    for factor in ("1", "X_1*X_2"):
        at, beside = (value(ERLANG, f"E({factor}*exp(-({x} + {h})*X_1 - ({y} + 2*{h})*X_2))") for h in ("0", "1e-12"))
        assert at == pytest.approx(beside, rel=1e-10)


def test_psi_to_any_precision_and_for_complex_arguments():
    def phi(x):
        return 3 * x / 2 - 2 * (1 - (4 / (4 + x)) ** 3)

    with mpmath.workdps(70):
        found = mpmath.mpf(derive(ERLANG, "psi(1/4)", digits=60).decimal)
        assert abs(phi(found) - mpmath.mpf(1) / 4) < 1e-58
    psi, u = lambdify(derive(ERLANG, "psi(u)")), np.array([1e-9, 3, 0.01 + 2j, 1 - 50j, 1e-3 + 1e-3j])
    assert np.all(psi(u).real > 0)
    assert phi(psi(u)) == pytest.approx(u, abs=1e-13)
    assert complex(lambdify(derive(ERLANG, "psi(u)"), digits=30)(u[2])) == pytest.approx(psi(u)[2], rel=1e-12)
    assert psi.gradient(3)["u"] == pytest.approx(1 / float(mpmath.diff(phi, psi(3))))


def test_the_compiled_transform_is_right_at_and_near_the_zeros_of_the_kernel():
    transform, zero = lambdify(derive(ERLANG, "F(x, y)")), value(ERLANG, "psi(1)")
    found = transform([zero, zero + 1e-9, 2, 0], [1, 1, 1, 0])
    assert found == pytest.approx([value(ERLANG, "F(psi(1), 1)")] * 2 + [value(ERLANG, "F(2, 1)"), 1], rel=2e-9)


def test_shot_noise_satisfies_its_equation_at_many_digits_and_on_arrays():
    left = "r*(2 - p)*limit(diff(F(x, 1), x), x, 2) + (4 + eta_1(2) + eta_2(1))*F(2, 1)"
    sides = [derive(SHOT, side, values=AT, digits=30).decimal for side in (left, "F(1, 1) + 3*F(2, 0)")]
    assert sides[0] == sides[1]
    assert len(sides[0]) == 31
    transform = lambdify(derive(SHOT, "F(x, y)", values=AT))
    assert transform([2, 0.5, 0], [1, 1, 0]) == pytest.approx([value(SHOT, f"F({x}, 1)", **AT) for x in (2, 0.5)] + [1])


def test_a_slow_gate_does_not_upset_the_integral():
    slow = model("Drift(1)", 0, "X_1", gates=["1/1000", 1])
    with mpmath.workdps(30):
        expected = mpmath.quad(lambda t: mpmath.exp(-t / 1000 - 1 + mpmath.exp(-t)) / 1000, [0, 10, 1000, mpmath.inf])
    assert value(slow, "F(1, 0)") == pytest.approx(float(expected), rel=1e-14)


def test_tails_and_densities():
    # With exponential jumps, site 1 is exponential beyond its atom: the mean is 3/2 and the atom 1/4.
    tail = derive(CONSTANT, "P(X_1 > 3)", values=AT, digits=25)
    assert tail.method == "inversion"
    assert tail.decimal == str(sp.N(3 * sp.exp(-sp.Rational(3, 2)) / 4, 25))
    assert value(CONSTANT, "-diff(P(X_1 > x), x)", x=3, **AT) == pytest.approx(3 * np.exp(-1.5) / 8, rel=1e-13)
    assert lambdify(derive(CONSTANT, "P(X_1 > x)", values=AT))([1, 3]) == pytest.approx(0.75 * np.exp([-0.5, -1.5]))


@pytest.mark.parametrize(
    ("source", "query"),
    [
        (MODELS["leak equals drift"], "P(X_2 > 3/2)"),
        (model("CompoundPoisson(6, 2)", "Drift(1)"), "after(P(1 < X_1 + 2*X_2 <= 3 | X_1 == 0))"),
        (model("CompoundPoisson(6, 2)", "Drift(1)"), "E(Max(L - 2, 0))"),
        (model("CompoundPoisson(6, 2)", "CompoundPoisson(1, 2)", "2*X_1"), "P(X_2 > 3/2)"),
    ],
)
def test_inversion_agrees_with_simulation(source, query):
    estimate = simulate(source, query, samples=20_000)
    assert abs(value(source, query) - estimate.estimate) < 4 * estimate.stderr


def test_an_inversion_is_refused_at_a_possible_atom():
    with pytest.raises(SymasipError, match="atoms at multiples of 1"):
        derive(ERLANG, "P(X_2 > 1)")


@pytest.mark.parametrize(
    ("source", "claim", "verdict", "evidence"),
    [
        (ANY, "E(X_1) = (eta_1'(0) - r)/lambda_1 + 1/psi(lambda_1)", "holds", "proof"),
        (ANY, "psi'(u)*phi'(psi(u)) = 1", "holds", "proof"),
        (ANY, "2*eta_1'''(0)*eta_1'(0) = 3*eta_1''(0)^2", "fails", "counterexample"),  # true for exponential jumps
        (CONSTANT, "psi(q) = (q + a - r*b + sqrt((q + a - r*b)^2 + 4*r*b*q))/(2*r)", "holds", "proof"),
        (CONSTANT, "psi(q) = (q + a - r*b - sqrt((q + a - r*b)^2 + 4*r*b*q))/(2*r)", "fails", "counterexample"),
        (MODELS["leak below drift"], "1/psi(1) = P(X_1 == 0)", "holds", "proof"),
        (SHOT, r"\int_0^\infty e^{-a t^2} dt = \sqrt{\pi/a}/2", "holds", "numeric"),
        (SHOT, r"\int_0^\infty e^{-a t^2} dt = \sqrt{\pi/a}/2 + 10^{-9}", "fails", "counterexample"),
        (SHOT, r"\int_0^1 \frac{e^{t^2}}{t} dt = 700", "undecided", None),
    ],
)
def test_verdicts(source, claim, verdict, evidence):
    result = verify(source, claim)
    assert (result.verdict, result.evidence) == (verdict, evidence)


def test_a_counterexample_to_a_claim_on_any_input_names_an_input():
    point = verify(ANY, "after(E(X_1)) = E(X_1)").counterexample
    (s,) = point["eta_1"].free_symbols
    assert point["eta_1"].subs(s, 0) == 0 < point["eta_1"].subs(s, 1)


def test_an_open_comparison_of_leak_and_drift_is_a_condition():
    source = model("Drift(c) + Poisson(1)", 0, "r")
    assert "r > c" in str(derive(source, "E(X_1)"))
    assert "judged only where r > c" in str(verify(source, "E(X_1) = 1 + c - r + 1/psi(1)"))
    assert str(derive(source | {"assume": ["r < c"]}, "E(X_1)").expr) == "c - r + 1"
    with pytest.raises(SymasipError, match="needs r > c"):
        lambdify(derive(source, "E(X_1)"))(c=2, r=1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"share": "3/2"}, "share must lie between 0 and 1"),
        ({"share": -1}, "share must lie between 0 and 1"),
        ({"gates": [1, 2, 3]}, "gates: expected a list of 2"),
        ({"gates": [1, "Erlang(2, 1)"]}, "exponential"),
        ({"gates": [0, 1]}, "positive"),
        ({"inputs": "Poisson(1)"}, "inputs: expected a list of 2"),
        ({"inputs": ["Subordinator(2)", 0]}, "a name of its own"),
        ({"leak": "r*X_1^2"}, "multiple of X_1"),
        ({"leak": "r*X_2"}, "X_2 cannot stand here"),
        ({"leak": "-1"}, "must not be negative"),
        ({"assume": ["q < 1"]}, "q is not a parameter"),
    ],
)
def test_bad_models(change, words):
    with pytest.raises(SymasipError, match=words):
        load(CONSTANT | change)


def test_refusals():
    with pytest.raises(SymasipError, match="infinite"):
        derive(model("CompoundPoisson(1, Pareto(1, 3/2))", 0), "Var(X_1)")
    with pytest.raises(SymasipError, match="unspecified"):
        simulate(model("Subordinator(eta)", 0), "E(L)")
    with pytest.raises(SymasipError, match="unspecified Laplace exponent"):
        export(ANY, "E(X_1)")
    with pytest.raises(SymasipError, match="C cannot express the numerical inversion"):
        export(CONSTANT, "P(X_2 > x)", to="c")


def test_equations_methods_and_report(tmp_path):
    assert "lambda_1*F(y, y) + lambda_2*F(x, 0) - (x - p*y)*B(y)" in str(equations(ANY))
    assert [methods(SHOT, query).method for query in ("E(L)", "F(1, 1)")] == ["moments", "quadrature"]
    report(ANY, "F(x, y)", "P(X_1 > x)", output=tmp_path / "leak.tex")
    assert r"\psi(\lambda_{1})" in (tmp_path / "leak.tex").read_text()


def test_an_inversion_resolves_jumps_that_are_nearly_fixed():
    source = {"family": "renewal-asip", "routing": [1], "intervals": "1/50"}
    found = derive(source | {"inputs": ["CompoundPoisson(1, Uniform(0.999, 1.001))"]}, "P(X_1 > 100.25)", digits=6)
    assert float(found.decimal) == pytest.approx((50 / 51) ** 101, rel=10.0 ** (3 - len(found.decimal)))


@pytest.mark.parametrize(
    ("integral", "value"),
    [
        ("integrate(exp(-x^2) + exp(-(x - 1000)^2), x, 0, oo)", 1.5 * np.sqrt(np.pi)),
        ("integrate(1 + exp(-10^8*(x - 0.3)^2), x, 0, 1)", 1 + np.sqrt(np.pi) / 1e4),
    ],
)
def test_an_integral_does_not_miss_a_narrow_peak(integral, value):
    assert float(derive("asip:1", integral).decimal) == pytest.approx(value, rel=1e-12)


def test_a_sweep_crosses_the_drift():
    source = model("Poisson(1) + Drift(2)", 0, leak="r")
    found = [float(row[1]) for row in sweep(source, "E(X_1)", over="r=1:3:3").rows]
    assert found == pytest.approx([float(derive(source, "E(X_1)", values={"r": r}).decimal) for r in (1, 2, 3)])
