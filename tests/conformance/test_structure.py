"""A value never changes a model's structure: setting it before deriving equals putting it in afterwards."""

import pytest
import sympy as sp

from symasip import (
    Asip,
    Chain,
    LeakyAsip,
    Matching,
    Queue,
    RenewalAsip,
    SymasipError,
    Synchronization,
    derive,
    simulate,
    sweep,
    verify,
)

EVERY_SITE = Asip("lambda*r^k", "mu", sites=3)
SERVERS = {"m": {"rate": "mu", "serves": ["a", "b"]}, "w": {"rate": "nu", "serves": ["b"]}}
UP, DOWN = (
    {"rate": "a*r^N", "when": "N < 3", "then": "N = N + 1"},
    {"rate": "N^b", "when": "N > 0", "then": "N = N - 1"},
)
CASES = [
    (EVERY_SITE, "E(X_3)", {"r": 1}),
    (EVERY_SITE, "P(L_2 == 0)", {"r": 1, "mu": 2}),
    (Asip("lambda*r^k", "mu", sites="n"), "E(X_3)", {"r": 1, "n": 3}),
    (Asip("a + b*k", "mu", sites=2), "Var(X_2)", {"b": 0}),
    (Asip("a + (b - c)*k", "mu", sites=2), "E(T)", {"b": "c"}),
    (Asip("lambda*k^a", "mu*r^k", sites=2), "throughput", {"a": 0, "r": 1}),
    (Asip("Erlang(2, lambda*r^k)", "mu", sites=2), "E(X_2)", {"r": 1}),
    (Asip("lambda_n", "mu", sites="n"), "E(X_2)", {"n": 2, "lambda_2": 3}),
    (Asip("lambda", "mu + mu_k", sites=2), "E(L)", {"mu": 1}),
    (Asip("lambda", "mu + mu_k", sites="n"), "E(X_2)", {"mu": 1}),
    (Asip("lambda", "mu", sites="n"), "E(L)", {"mu": "n"}),
    (Asip(["a", "b"], ["mu", "nu"]), "E(T)", {"b": 0}),
    (Asip("lambda*r^k", "mu", sites=2, capacities=1), "loss", {"r": 1}),
    (Asip("a", ["HyperExponential([p, 1 - p], [b, c])"]), "E(X_1^2)", {"p": 1}),
    (Queue("a", "MixedErlang(2, p, mu)"), "E(W)", {"p": 1}),
    (Queue("a", "Gamma(m, mu)"), "Var(N)", {"m": 1}),
    (Queue("a", "Fit(m, c)"), "E(W)", {"c": 1}),
    (Queue("a", "HyperExponential([p, 1 - p], [b, c])"), "E(N)", {"b": "c"}),
    (LeakyAsip(["mu", "nu"], ["Poisson(a)", "Drift(c)"], "r*X_1", "p"), "E(X_2)", {"r": 0}),
    (LeakyAsip(["mu", "nu"], ["Poisson(a)", "Drift(c)"], "r*X_1", "p"), "Var(X_2)", {"p": 0, "c": 0}),
    (RenewalAsip(["p", "1 - p"], "nu", ["Poisson(a) + Drift(c)", "0"]), "Var(X_2)", {"c": 0}),
    (RenewalAsip(["1/2", "1/2"], "nu", ["CompoundPoisson(a, Deterministic(d))", "0"]), "E(X_2^2)", {"d": 1}),
    (Chain({"N": "0..3"}, [UP, DOWN]), "E(N)", {"r": 1, "b": 0}),
    (Matching({"a": "x", "b": "y"}, SERVERS), "E(N_a)", {"nu": "mu"}),
    (Synchronization(["a", "b"]), "E(A_1(t)*A_2(t))", {"a": "b"}),
]


def put(formula, values):
    names = {symbol.name: symbol for symbol in formula.free_symbols}
    read = {name: sp.sympify(value, locals=names) for name, value in values.items()}
    return formula.subs({symbol: read[name] for name, symbol in names.items() if name in read})


@pytest.mark.parametrize(("model", "query", "values"), CASES)
def test_a_value_set_before_equals_one_put_in_afterwards(model, query, values):
    sizes = {name: value for name, value in values.items() if name == "n"}
    before = derive(model, query, values=values).expr
    after = put(derive(model, query, values=sizes).expr, values)
    assert len({symbol.name for symbol in before.free_symbols}) == len(before.free_symbols)
    point = {symbol.name: sp.Rational(sum(map(ord, symbol.name)), 97) for symbol in (before + 2 * after).free_symbols}
    assert sp.simplify(put(before, point) - put(after, point)) == 0


def test_arrivals_stay_at_every_site_in_every_command():
    values = {"lambda": 1, "r": 1, "mu": 2}
    assert verify(EVERY_SITE, "E(X_3) = 3*lambda/mu", values={"r": 1}).verdict == "holds"
    assert abs(simulate(EVERY_SITE, "E(X_3)", values=values, samples=4000, seed=1).estimate - 1.5) < 0.3
    assert (
        derive(Asip("Erlang(k, k*a)", "b", sites=2), "E(X_2)", method="phase-averaged").expr
        == derive(Asip(["a", "a"], ["b", "b"]), "E(X_2)").expr
    )


def test_arrivals_at():
    listed = derive(Asip(["a", "a"], ["b", "c"]), "Var(X_2)").expr
    assert derive(Asip("a", ["b", "c"], arrivals_at="all"), "Var(X_2)").expr == listed
    assert derive(Asip("1 + 0*k", "1", sites=2), "E(X_2)").expr == 2
    assert derive(Asip("k", [1, 1], arrivals_at="all"), "E(X_2)").expr == 3
    assert derive(Asip("k", [1, 1], arrivals_at="first"), "E(X_2)", values={"k": 5}).expr == 5
    with pytest.raises(SymasipError, match="no site index"):
        Asip("a*k", "b", sites=2, arrivals_at="first")
    with pytest.raises(SymasipError, match='"first" or "all"'):
        Asip("a", ["b"], arrivals_at="last")


def test_a_value_cannot_make_a_constant_leak_proportional():
    with pytest.raises(SymasipError, match="cannot depend on the content"):
        derive(LeakyAsip([1, 1], ["Poisson(1)", "0"], "r", 1), "E(X_1)", values={"r": "2*X_1"})


def test_a_value_given_as_a_formula_varies_with_its_names():
    query, tie = "diff(mu_1^2*E(X_1), lambda)", {"mu_1": "lambda^2"}
    assert derive("asip:1", query, values=tie | {"lambda": 2}).expr == 12
    assert put(derive("asip:1", query, values=tie).expr, {"lambda": 2}) == 12


WAVES = Asip("1 + sin(t)", [1])
BIRTHS = Chain({"N": "0..1"}, [{"rate": "tau", "when": "N == 0", "then": "N = 1"}])


@pytest.mark.parametrize("value", [None, 2])
@pytest.mark.parametrize(
    ("model", "name", "query", "let"),
    [
        (WAVES, "t", "E(X_1(t))", ()),
        (WAVES, "t", "E(X_1(2*t))", ()),
        (WAVES, "t", "m(t)", "m(u) = E(X_1(u))"),
        (WAVES, "t", "integrate(P(T > t), t, 0, 1)", ()),
        (BIRTHS, "tau", r"\mathbb{E}[N_\tau]", ()),
        (Synchronization(["t", 1]), "t", "E(S(t))", ()),
        (Queue("t", 5), "t", "P(W > t)", ()),
    ],
)
def test_a_parameter_that_is_also_the_time_is_refused(model, name, query, let, value):
    options = {"let": let, "values": {name: value} if value else {}}
    for command, text in ((derive, query), (verify, f"{query} = 1"), (simulate, query)):
        with pytest.raises(SymasipError, match="both a parameter of the model and the time"):
            command(model, text, **options)


def test_a_sweep_over_such_a_parameter_is_refused():
    with pytest.raises(SymasipError, match="both a parameter of the model and the time"):
        sweep(WAVES, "E(X_1(t))", over={"t": [1, 2]})


def test_a_time_may_be_computed_from_the_parameters():
    assert verify("asip:1", "E(X_1(1/mu_1)) = lambda/mu_1*(1 - 1/e)").verdict == "holds"
    assert "do not vary in time" in " ".join(derive(WAVES, "E(X_1(1))").notes)


def test_a_parameter_beside_an_index_or_an_argument_of_its_name():
    model = Asip("k", ["s"])
    assert verify(model, "sum(k*P(X_1 == k), k, 0, oo) = k/s").verdict == "holds"
    with pytest.raises(SymasipError, match="argument of a transform"):
        derive(model, "diff(E(exp(-s*T)), s)")
    with pytest.raises(SymasipError, match="which of them varies"):
        derive(Asip(1, ["x"]), "integrate(P(T > x), x, 0, oo)")


@pytest.mark.parametrize(
    ("when", "rate", "mean"),
    [("K > 0", "a", 0), ("K != 0", "a", 0), ("K == 0", "a", "1/3"), ("N >= 0", "a*0^K", "1/3"), ("N < K", "a/K", 0)],
)
def test_a_parameter_set_to_zero_is_not_taken_for_positive(when, rate, mean):
    rules = [
        {"when": f"{when} and N == 0", "rate": rate, "then": "N = 1"},
        {"when": "N == 1", "rate": "2*a + K", "then": "N = 0"},
    ]
    model = Chain({"N": "0..1"}, rules)
    assert derive(model, "E(N)", values={"K": 0}).expr == sp.Rational(mean)
    in_turn = model.substituted({"a": sp.Integer(5)}).substituted({"K": sp.S.Zero})
    assert derive(in_turn, "E(N)").expr == sp.Rational(mean)
