"""The ASIP whose gates open in a Markov renewal order."""

import numpy as np
import pytest
import sympy as sp

from symasip import Asip, SymasipError, derive, equations, export, lambdify, load, methods, report, simulate, verify


def model(routing, intervals, inputs, **more):
    return {"family": "renewal-asip", "routing": routing, "intervals": intervals, "inputs": inputs, **more}


TWO = model([[0, 1], ["q", "1 - q"]], "Exponential(nu)", ["Poisson(a)", "Drift(c)"], assume=["q < 1"])
AT = {"q": "2/5", "nu": 3, "a": 2, "c": "1/2"}
MIXED = model(
    [["1/5", "1/2", "3/10"], ["1/4", 0, "3/4"], ["2/3", "1/6", "1/6"]],
    [
        ["2", "Deterministic(1/2)", "Erlang(2, 3)"],
        ["Erlang(3, 4)", "1", "Deterministic(1)"],
        ["Uniform(0, 1)", "3", "Gamma(3/2, 2)"],
    ],
    ["CompoundPoisson(2, Exponential(3))", "GammaProcess(1/2, 2)", "Poisson(1/3) + Drift(1/4)"],
)
BATCHES = model(
    [["1/3", "2/3"], ["3/4", "1/4"]],
    [["1", "Erlang(2, 3)"], ["Deterministic(1/2)", "Pareto(1/2, 9)"]],
    [
        [["Poisson(1)", 0], ["CompoundPoisson(1/2, Deterministic(2)) + Poisson(1)", "Poisson(1/2)"]],
        [[0, "Poisson(3)"], ["Poisson(1/4)", "Poisson(1)"]],
    ],
)
CYCLE = model([[0, 0, 1], [1, 0, 0], [0, 1, 0]], "Deterministic(1)", ["Drift(1)", 0, "Poisson(1)"])


def value(source, query, **values):
    return float(derive(source, query, values=values).value)


@pytest.mark.parametrize(
    "query",
    [
        "G(1/2, -1/3, 0)",
        "F(1, 2, 1/2)",
        "E(X_1*X_2^2*X_3)",
        "P(X_3 == 4)",
        "P(X_1 + X_3 <= 2 | L_2 > 1)",
        "E(L*(1/2)^X_2 | X_1 == 1)",
        "E(Min(L, 3))",
    ],
)
def test_independent_exponential_gates_are_a_special_case(query):
    merged = model(["1/6", "1/3", "1/2"], "6", ["Poisson(2)", 0, "Poisson(1/2)"])
    exact = value(Asip([2, 0, "1/2"], [1, 2, 3]), query)
    assert value(merged, query) == pytest.approx(exact, rel=1e-13)
    assert value(merged, f"before({query})") == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize("epoch", ["", "after", "before"])
@pytest.mark.parametrize(
    ("source", "query"),
    [
        (MIXED, "F(1/2, 1, 1/3)"),
        (MIXED, "Cov(X_1, L)"),
        (MIXED, "E(X_3^2*exp(-L_2) | M != 2)"),
        (MIXED, "P(X_1 == 0 and X_2 > 0)"),
        (BATCHES, "P(L == 3 and M == 2)"),
        (BATCHES, "G(0, -1/2)"),
        (BATCHES, "E(X_1*L*M | L < 5)"),
        (CYCLE, "Var(X_3)"),
    ],
)
def test_the_recursion_agrees_with_simulation(source, query, epoch):
    found = simulate(source, f"{epoch}({query})", samples=40_000)
    assert abs(found.estimate - value(source, f"{epoch}({query})")) <= 4 * found.stderr + 1e-12


def test_both_agree_with_a_run_forwards_in_time():
    random, routing = np.random.default_rng(1), [[0, 1], [0.4, 0.6]]
    contents, gate, before, after = np.zeros(3), 0, [], []
    for time in random.exponential(1 / 3, 20_000):
        contents[:2] += random.poisson(2 * time), time / 2
        before.append(contents[1] * (gate == 1))
        gate = int(random.random() >= routing[gate][0])
        contents[gate : gate + 2] = 0, contents[gate] + contents[gate + 1]
        after.append(contents[0])
    assert np.mean(before) == pytest.approx(value(TWO, "before(E(X_2*Indicator(M == 2)))", **AT), rel=0.03)
    assert np.mean(after) == pytest.approx(value(TWO, "after(E(X_1))", **AT), rel=0.05)


def test_a_formula_in_the_parameters():
    result = derive(TWO, "Cov(X_1, X_2)")
    at = {symbol: sp.Rational(AT[symbol.name]) for symbol in result.expr.free_symbols}
    assert result.expr.subs(at) == sp.Rational(-326, 441)
    assert methods(TWO, "after(E(X_1))").method == result.method == "gate-recursion"


def test_a_transform_compiles_and_exports():
    result, at = derive(TWO, "after(F(s_1, s_2))"), {"q": 0.4, "nu": 3, "a": 2, "c": 0.5, "s_1": 0.5, "s_2": 4 / 3}
    space = {}
    exec(str(export(result, to="python", name="f")), space)
    assert lambdify(result)(**at) == pytest.approx(0.506265696880568) == space["f"](**at)
    assert lambdify(result)(**at | {"s_1": 0, "s_2": 0}) == pytest.approx(1)


def test_epochs_do_not_mix():
    assert derive(CYCLE, "before(E(X_1)) - after(E(X_1))").expr == 1
    assert derive(CYCLE, "after(E(X_1) + before(E(X_1)))").expr == 3
    assert simulate(CYCLE, "after(E(X_1) + before(E(X_1)))").estimate == pytest.approx(3, abs=0.02)


@pytest.mark.parametrize(("last", "verdict"), [("A(s, 0)", "holds"), ("A(s, s)", "fails")])
def test_the_load_is_a_product_when_the_order_is_random(last, verdict):
    source = model(["p", "1 - p"], "nu", ["Drift(c)", "GammaProcess(a, b)"], assume="p < 1")
    claim = f"after(E(exp(-s*L))) = (1 - p)/(1 - p*A(s, s)) * p*A(s, 0)/(1 - (1 - p)*{last})"
    assert verify(source, claim, let="A(x, y) = nu/(nu + c*x + a*log(1 + y/b))").verdict == verdict


def test_a_reducible_routing_is_no_counterexample():
    assert verify(model(["p", "1 - p"], "nu", ["Poisson(a)", 0]), "P(M == 2) > 0").verdict == "holds"


def test_the_atom_without_a_drift_is_no_limit():
    source = model([1], 1, ["Drift(c)"])
    assert derive(source, "P(X_1 == 0)", values={"c": 0}).expr == 1
    with pytest.raises(SymasipError, match="c must be positive"):
        lambdify(derive(source, "c + P(X_1 == 0)"))(0)


def test_a_gamma_process_leaves_no_site_empty():
    assert simulate(model([1], 1, ["GammaProcess(1/100, 1)"]), "P(X_1 == 0)").estimate == 0


def test_a_site_just_emptied_needs_no_moment():
    assert derive(model(["1/2", "1/2"], "Pareto(1, 3/2)", ["Poisson(1)", 0]), "after(E(X_1^2 | M == 1))").expr == 0


def test_a_symbolic_site_is_answered_site_by_site():
    assert methods(TWO, "E(X_k)").method == derive(TWO, "E(X_k)").method == "gate-recursion"


def test_the_transform_equations():
    text = str(equations(TWO))
    assert "xi_1(s_1, s_2) = q*A(s_2, s_2)*xi_2(s_2, s_2)" in text
    with pytest.raises(SymasipError, match="transform equations only"):
        equations(TWO, "generator")


def test_a_report_describes_the_model(tmp_path):
    (tmp_path / "d.toml").write_text(
        'format = 1\n[models.two]\nfamily = "renewal-asip"\nrouting = ["p", "1 - p"]\nintervals = "nu"\n'
        'inputs = ["Poisson(a) + Drift(c)", "0"]\n[[results]]\nquery = "after(E(X_2))"\n'
    )
    report(tmp_path / "d.toml", output=tmp_path / "d.tex")
    assert "Markov renewal order" in (tmp_path / "d.tex").read_text()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"routing": [["1/2", "1/3"], [0, 1]]}, "routing: each row must sum to 1, and row 1 sums to 5/6"),
        ({"routing": [["1/2", "1/2"], [0, 1]]}, "irreducible, but after gate 2, gate 1 never opens"),
        ({"routing": [2, -1]}, "-1, which is no probability"),
        ({"routing": [[0, 1], [1]]}, "routing, entry 2: expected a list of 2"),
        ({"routing": "1"}, "give a matrix"),
        ({"intervals": [1, 2, 3]}, "intervals: expected a list of 2.*found 3"),
        ({"intervals": "Uniform(2, 1)"}, "upper end"),
        ({"inputs": "Poisson(1)"}, "inputs: expected a list of 2"),
        ({"inputs": ["Poison(1)", 0]}, "Poisson"),
        ({"inputs": ["2", 0]}, "entry 1: an input is 0 or a sum of"),
        ({"inputs": ["Poisson(1) - Drift(1)", 0]}, "an input is 0 or a sum of"),
        ({"inputs": ["Drift(-1)", 0]}, "must not be negative"),
        ({"inputs": ["GammaProcess(1)", 0]}, r"write GammaProcess\(shape, rate\)"),
    ],
)
def test_a_wrong_model_is_refused(change, words):
    with pytest.raises(SymasipError, match=words):
        load(model(["1/2", "1/2"], "1", ["Poisson(1)", 0]) | change)


@pytest.mark.parametrize(
    ("source", "query", "words"),
    [
        (MIXED, "P(X_1 > X_2 + 1)", "compares the contents"),
        (MIXED, "E(exp(X_1))", "LST arguments from 0 on"),
        (MIXED, "E((-1)^X_1)", "LST arguments from 0 on"),
        (MIXED, "E(after(X_1))", "around the whole query"),
        (BATCHES, "P(X_1 == j)", "given count"),
        (BATCHES, "E(X_1^8)", "order 9 .* is infinite"),
    ],
)
def test_what_cannot_be_derived_is_refused(source, query, words):
    with pytest.raises(SymasipError, match=words):
        derive(source, query)


JOINT = model(
    [["1/3", "2/3"], ["3/4", "1/4"]],
    ["2", "Erlang(2, 3)"],
    ["Poisson(1)", 0],
    joint=[{"input": "Poisson(1/2)", "weights": [1, 2]}],
    parallel={"2": ["1/4", "1/2"]},
)


@pytest.mark.parametrize(
    ("source", "query"),
    [
        (JOINT, "Cov(X_1, X_2)"),
        (JOINT, "after(P(X_2 == 2 and X_1 <= 1))"),
        (JOINT, "E(X_{2,1}*exp(-X_{2,2} - X_1))"),
        (JOINT | {"joint": [{"input": "GammaProcess(1, 2)", "weights": ["1/2", 1]}]}, "E(X_1*X_2^2)"),
        (model(["1/3", "2/3"], "2", ["Drift(1)", "CompoundPoisson(1, 2)"]), "P(X_2 > 1/2 | M == 1)"),
        (model(["1/3", "2/3"], "Erlang(2, 3)", ["GammaProcess(1, 2)", "Drift(1)"]), "before(P(L > 2))"),
    ],
)
def test_joint_inputs_parallel_parts_and_tails_agree_with_simulation(source, query):
    estimate = simulate(source, query, samples=40_000)
    assert abs(value(source, query) - estimate.estimate) < 4 * estimate.stderr


def test_an_unspecified_joint_exponent_gives_what_its_instance_does():
    general = JOINT | {"joint": "Subordinator(eta)"}
    s, t = sp.symbols("s t")
    eta = sp.Lambda((s, t), (1 - sp.exp(-s - 2 * t)) / 2)
    content = derive(general, "Cov(X_1, X_2)").to_json()
    formula = sp.sympify(content["expr"]).subs([(sp.Symbol(n), sp.sympify(f)) for n, f in content["where"][::-1]])
    assert formula.replace(sp.Function("eta"), eta).doit() == derive(JOINT, "Cov(X_1, X_2)").expr


def test_the_product_form_is_what_the_recursion_gives():
    source = model(["1/2", "1/3", "1/6"], ["nu", "Erlang(2, nu)", "2"], ["Subordinator(eta)", "Drift(c)", "Poisson(1)"])
    assert derive(source, "after(E(exp(-s*L_2)))").method == "product-form"
    source["inputs"][0] = "Drift(1)"
    results = (
        derive(source, "after(E(exp(-L)))", values={"nu": 2, "c": 3}, method=m) for m in (None, "gate-recursion")
    )
    assert len({result.decimal for result in results}) == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"joint": ["Poisson(1)"]}, "give the weights"),
        ({"joint": [{"input": "Poisson(1)", "weights": [1]}]}, "a list of 2"),
        ({"joint": [{"input": "Poisson(1)", "weights": [1, -1]}]}, "not negative"),
        ({"parallel": {"1": ["1/4", "1/2"]}}, "must sum to 1"),
        ({"parallel": {"2": ["3/4", "1/2"]}}, "at most 1"),
        ({"parallel": {"3": [1]}}, "no site 3"),
    ],
)
def test_bad_joint_inputs_and_parallel_parts(change, words):
    with pytest.raises(SymasipError, match=words):
        load(JOINT | change)
