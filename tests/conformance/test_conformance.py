"""What must hold in every family, checked on a few examples of each."""

import functools
from typing import NamedTuple

import pytest
import sympy as sp
from sympy.core.function import AppliedUndef

from symasip import (
    Asip,
    Chain,
    LeakyAsip,
    Matching,
    Queue,
    RenewalAsip,
    Synchronization,
    derive,
    equations,
    lambdify,
    methods,
    simulate,
    verify,
)
from symasip.language.printing import plain
from symasip.language.prose import Written
from symasip.language.queries import Query, RandomVariable
from symasip.models.base import Model


class Example(NamedTuple):
    model: Model
    values: dict[str, str]
    queries: list[str]


def rule(when, rate, then):
    return {"when": when, "rate": rate, "then": then}


UP, DOWN = rule(True, "a", "N = N + 1"), rule("N > 0", "b", "N = N - 1")
SERVERS = {"m": {"rate": "b", "serves": ["x"]}, "n": {"rate": 2, "serves": ["x", "y"]}}
JUMPS = "CompoundPoisson(a, Exponential(2))"
RATES = {"a": "1/2", "b": "3/2"}
EXAMPLES = {
    "asip": Example(Asip("a", ["b", 2]), RATES, ["E(L)", "P(X_2 == 1)", "Cov(X_1, X_2)", "E(B^2)", "P(T > 1)"]),
    "asip with phases": Example(Asip("a", ["Erlang(2, b)", 2]), RATES, ["E(X_2)", "P(L == 0)", "E(B)"]),
    "asip with capacities": Example(Asip("a", ["b", 2], capacities=[2, 2]), RATES, ["E(X_2)", "throughput"]),
    "renewal-asip": Example(
        RenewalAsip(["1/2", "1/2"], "Erlang(2, b)", [JUMPS, 0]), RATES, ["E(X_2)", "after(E(exp(-L)))"]
    ),
    "constant leak": Example(
        LeakyAsip(["b", 2], [JUMPS, 0], 1, "1/2"), RATES, ["E(X_1)", "E(X_2)", "E(exp(-X_1 - 2*X_2))"]
    ),
    "shot noise": Example(LeakyAsip(["b", 2], [JUMPS, 0], "X_1", "1/2"), RATES, ["Cov(X_1, X_2)", "E(exp(-X_1))"]),
    "M/G/1": Example(Queue("a", "Erlang(2, 2*b)"), RATES, ["E(W^2)", "P(N == 2)", "P(T > 1)"]),
    "G/M/1": Example(Queue("Erlang(2, 2*a)", "b"), RATES, ["E(W)", "E(N)", "before(P(N == 1))"]),
    "birth and death": Example(Chain({"N": "0..oo"}, [UP, DOWN]), RATES, ["E(N)", "P(N == 2)", "E(time_to(N == 2))"]),
    "finite chain": Example(
        Chain({"N": "0..3"}, [rule("N < 3", "a", "N = N + 1"), rule("N > 1", "b", "N = N - 2")]), RATES, ["Var(N)"]
    ),
    "catastrophes": Example(Chain({"N": "0..oo"}, [UP, rule(True, "b", "N = 0")]), RATES, ["E(N)", "E(N(1))"]),
    "matching": Example(Matching({"x": "a", "y": 1}, SERVERS), RATES, ["E(N)", "P(K == 0)"]),
    "synchronization": Example(Synchronization(["a", "b"]), RATES, ["E(S(2))", "P(S(2) == 1)"]),
}
each_query = pytest.mark.parametrize(("name", "query"), [(n, q) for n, e in EXAMPLES.items() for q in e.queries])


@functools.cache
def with_numbers(name, query):
    return derive(EXAMPLES[name].model, query, values=EXAMPLES[name].values)


def is_claim(equation, model):
    """Tell whether `equation` speaks of the model alone, and uses no notation of a step's own."""
    if not isinstance(equation, sp.Eq) or not equation.has(Query):
        return False
    if equation.has(AppliedUndef, Written, sp.MatrixExpr, sp.Indexed):
        return False
    variables = {variable.kind for variable in equation.atoms(RandomVariable)}
    names = {symbol.name.partition("_")[0] for symbol in equation.free_symbols}
    return variables <= model.observables.keys() and names <= set("zstxyi")


@functools.cache
def verdict_on(name, claim):
    return verify(EXAMPLES[name].model, claim, values=EXAMPLES[name].values).verdict


def as_chain(rules):
    """Write `rules` as a user would write a chain."""
    names = list(map(plain, rules.variables))
    state = {n: f"{low}..{'oo' if high is None else high}" for n, (low, high) in zip(names, rules.limits, strict=True)}
    written = [
        rule(plain(own.guard), plain(own.rate), ", ".join(f"{plain(x)} = {plain(new)}" for x, new in own.update))
        for own in rules.rules
    ]
    return Chain(state, written, dict(zip(names, rules.first, strict=True)))


@each_query
def test_the_exact_methods_agree(name, query):
    model, values, _ = EXAMPLES[name]
    expected = float(with_numbers(name, query).value)
    applying = [method.name for method in methods(model, query, values=values).methods if method.applies]
    assert applying
    for method in applying:
        result = derive(model, query, values=values, method=method)
        assert not result.exact or float(result.value) == pytest.approx(expected, rel=1e-9), method


@each_query
def test_simulation_agrees(name, query):
    model, values, _ = EXAMPLES[name]
    found = simulate(model, query, values=values, samples=20_000)
    assert abs(found.estimate - float(with_numbers(name, query).value)) < 4.5 * found.stderr


@each_query
def test_a_value_may_be_set_before_or_after_deriving(name, query):
    model, values, _ = EXAMPLES[name]
    function = lambdify(derive(model, query))
    afterwards = function(**{name: sp.Rational(values[name]) for name in function.parameters})
    assert float(afterwards) == pytest.approx(float(with_numbers(name, query).value), rel=1e-9)


@each_query
def test_the_equations_of_the_steps_hold(name, query):
    result = with_numbers(name, query)
    assert result.steps
    for equation in (equation for step in result.steps for equation in step.equations):
        if is_claim(equation, EXAMPLES[name].model):
            assert verdict_on(name, plain(equation)) == "holds", plain(equation)


@pytest.mark.parametrize("name", ["asip", "birth and death", "catastrophes"])
def test_the_solution_satisfies_the_transform_equation(name):
    model, values, _ = EXAMPLES[name]
    assert verdict_on(name, plain(equations(model, values=values).equations[0])) == "holds"


@pytest.mark.parametrize("name", ["asip with capacities", "birth and death", "finite chain", "catastrophes"])
def test_the_solution_satisfies_the_balance_equations(name):
    model, values, _ = EXAMPLES[name]
    variables = model.rules().variables
    for equation in equations(model, "balance", values=values).equations:
        claim = plain(equation)
        for call in equation.atoms(AppliedUndef):
            event = " and ".join(f"{plain(x)} == {value}" for x, value in zip(variables, call.args, strict=True))
            claim = claim.replace(plain(call), f"P({event})")
        assert verdict_on(name, claim) == "holds", claim


@pytest.mark.parametrize(
    ("name", "query"),
    [
        ("asip", "Cov(X_1, X_2)"),
        ("asip with phases", "E(X_2)"),
        ("asip with capacities", "E(X_2)"),
        ("M/G/1", "P(N == 2)"),
        ("G/M/1", "E(N)"),
    ],
)
def test_the_rules_give_the_same_as_a_chain(name, query):
    model, values, _ = EXAMPLES[name]
    found = derive(as_chain(model.rules()), query, values=values)
    assert float(found.value) == pytest.approx(float(with_numbers(name, query).value), rel=1e-12)
