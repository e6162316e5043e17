"""The steady state of chains given by rules, against a truncated generator that is built apart from the package."""

import math

import numpy as np
import pytest
import sympy as sp
from chain_oracle import DOWN, EXAMPLES, PLANE, UP, Example
from hypothesis import given, settings
from hypothesis import strategies as st

from symasip import Chain, SymasipError, derive, lambdify, methods, series, simulate, sweep, verify
from symasip.runtime.errors import InputError, LimitError, NotApplicableError, UnstableError

LEVELS = ("matrix-geometric", "matrix-analytic", "spectral", "generating-function")
NO_FORMULA = {"bulk service", "both batches", "cycle", "three repairmen", "shortest", "coupled"}


def value(example, query, **options):
    return float(derive(example.model, query, values=example.values, **options).decimal)


def at_values(example, result, **more):
    function = lambdify(result)
    return function(**{name: float(x) for name, x in example.values.items() if function.accepts(name)}, **more)


def functions(example):
    counts, last = [name for name in example.state if name != "S"], list(example.state)[-1]
    x, y = counts[0], counts[-1]
    return [y, f"{x}*{y}", f"Indicator({y} == 2)", f"Indicator({x} > 1)*{last}", f"(1/2)^{y}"]


@pytest.mark.parametrize("name", EXAMPLES)
def test_means_agree_with_the_oracle(name):
    example = EXAMPLES[name]
    for function in functions(example):
        assert value(example, f"E({function})") == pytest.approx(example.mean(function), rel=1e-7), function


@pytest.mark.parametrize("name", sorted(EXAMPLES.keys() - NO_FORMULA))
def test_formulas_agree_with_the_oracle(name):
    example = EXAMPLES[name]
    for function in functions(example)[:2]:
        result = derive(example.model, f"E({function})")
        assert at_values(example, result) == pytest.approx(example.mean(function), rel=1e-7), function


@pytest.mark.parametrize("method", [*LEVELS, "truncation"])
@pytest.mark.parametrize("name", ["set-up", "double root", "negative root", "cycle", "three repairmen", "both batches"])
def test_each_method_for_levels_gives_the_same(name, method):
    example = EXAMPLES[name]
    result = derive(example.model, "E(N^2)", values=example.values, method=method)
    assert (result.method, float(result.decimal)) == (method, pytest.approx(example.mean("N^2"), rel=1e-7))


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("machines", "elimination"),
        ("impatience", "birth-death"),
        ("feedback", "product-form"),
        ("re-entrant", "product-form"),
        ("gates in a loop", "generating-function"),
        ("retrials", "generating-function"),
        ("priority", "kernel"),
        ("shortest", "compensation"),
        ("coupled", "truncation"),
    ],
)
def test_the_structure_chooses_the_method(name, method):
    example = EXAMPLES[name]
    query = f"P({next(iter(example.state))} == 1)"
    assert derive(example.model, query, values=example.values).method == method
    assert methods(example.model, query, values=example.values).method == method


@pytest.mark.parametrize("name", ["mm1", "mm3", "infinite servers", "set-up", "disasters", "gates"])
def test_the_law_at_a_symbolic_count(name):
    example = EXAMPLES[name]
    x = next(iter(example.state))
    found = at_values(example, derive(example.model, f"P({x} == j)"), j=np.arange(6))
    assert found == pytest.approx([example.mean(f"{x} == {j}") for j in range(6)], rel=1e-7)


@st.composite
def qbds(draw):
    """Random rules on levels and three phases. Each phase can go down faster than all rules can go up."""
    phase, rate = st.integers(0, 2), st.integers(1, 4)
    rules = [f"S == {s} : 1 : S = {(s + 1) % 3}" for s in range(3)]
    for _ in range(draw(st.integers(1, 3))):
        rules.append(f"S == {draw(phase)} : {draw(rate)}/3 : N = N + {draw(st.integers(1, 2))}; S = {draw(phase)}")
    rules += [f"N > 0 and S == {s} : {8 + draw(rate)} : N = N - 1; S = {draw(phase)}" for s in range(3)]
    rules += [f"N == {draw(st.integers(0, 4))} : {draw(rate)} : N = {draw(st.integers(0, 6))}"]
    rules += [f"S == {draw(phase)} : 1 : N = {draw(phase)}"] * draw(st.booleans())
    return Example("N 0..oo, S 0..2", *rules, ": 1/2 : N = N + 1", cap=80)


@settings(max_examples=25)
@given(qbds(), st.sampled_from(LEVELS))
def test_random_qbds(example, method):
    assert value(example, "E(N*(S + 1))", method=method) == pytest.approx(example.mean("N*(S + 1)"), rel=1e-7)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5), st.integers(1, 9)), min_size=1, max_size=9))
def test_random_finite_chains_reducible_or_not(moves):
    example = Example("N 0..5", "N == 0 : 1 : N = 1", *(f"N == {i} : {rate} : N = {j}" for i, j, rate in moves))
    assert value(example, "E(N^2)") == pytest.approx(example.mean("N^2"), rel=1e-5)
    assert value(example, "E(N(3/2))") == pytest.approx(example.mean_at("N", 1.5), rel=1e-9)


@pytest.mark.parametrize("name", ["machines", "mm1", "infinite servers", "set-up", "gates", "ruin", "discrete"])
def test_the_law_at_a_time(name):
    example = EXAMPLES[name]
    x = next(iter(example.state))
    assert value(example, f"E({x}(3)^2)") == pytest.approx(example.mean_at(f"{x}^2", 3), rel=1e-9)


@pytest.mark.parametrize("name", ["infinite servers", "immigration", "ruin"])
def test_the_mean_as_a_formula_in_time(name):
    example = EXAMPLES[name]
    time = "k" if example.time == "discrete" else "t"
    result = derive(example.model, f"E(N({time}))", values=example.values)
    assert lambdify(result)([0, 1, 4]) == pytest.approx([example.mean_at("N", t) for t in (0, 1, 4)])


def test_the_matrices_solve_their_equations():
    a, mu, c = sp.symbols("a mu c", positive=True)
    model = EXAMPLES["set-up"].model
    up, within, down = a * sp.eye(2), sp.Matrix([[-a - c, c], [0, -a - mu]]), sp.diag(0, mu)
    for method in LEVELS:
        r, g = (derive(model, name, method=method).expr for name in ("rate_matrix", "passage_matrix"))
        assert sp.simplify(up + r * within + r * r * down) == sp.simplify(down + within * g + up * g * g) == sp.zeros(2)
        assert (r[0, 0], r[1, 1], g[0, 1]) == (a / (a + c), a / mu, 1)


@pytest.mark.parametrize(
    ("name", "values", "condition"),
    [
        ("mm1", {"a": 2}, "a < mu"),
        ("mm3", {"a": 4}, "a < 3*mu"),
        ("batches", {"b": 1}, "a + 3*b < mu"),
        ("breakdowns", {"a": 2}, "a*b + a*c < mu*c"),
        ("immigration", {"b": 2}, "b < mu"),
        ("retrials", {"a": 3}, "a < mu"),
        ("feedback", {"a": 3}, "4*a < 3*mu"),
        ("priority", {"b": 2}, "mu*b + a*c < mu*c"),
        ("re-entrant", {"a": 7, "b": 1}, "a*c < a*b + b*c"),
        ("shortest", {"a": 2}, "a < 2*mu"),
    ],
)
def test_an_unstable_chain_is_refused_with_its_condition(name, values, condition):
    example = EXAMPLES[name]
    with pytest.raises(UnstableError) as refusal:
        derive(example.model, f"P({next(iter(example.state))} == 0)", values=example.values | values)
    assert condition in str(refusal.value)


def test_truncation_refuses_what_a_cut_would_hide():
    example = EXAMPLES["two fates"]
    with pytest.raises(NotApplicableError, match="could mislead"):
        derive(example.model, "E(N)", values=example.values, method="truncation")
    null = Example("N 0..oo", ": 1 : N = N + 1", "N > 0 : 1 + 1/(2*N^2 + 1) : N = N - 1")
    heavy = Example("N 0..oo", ": N + 1 : N = N + 1", "N > 0 : N + 3/2 : N = N - 1")
    for chain in (null, heavy):
        with pytest.raises(SymasipError):
            derive(chain.model, "E(N)")


def test_a_transform_beyond_its_radius_is_refused():
    for name in ("mm1", "set-up"):
        assert value(EXAMPLES[name], "E((3/2)^N)") == pytest.approx(EXAMPLES[name].mean("(3/2)^N"), rel=1e-6)
        with pytest.raises(SymasipError, match="diverges"):
            value(EXAMPLES[name], "E(2^N)")


def test_a_large_finite_chain_has_the_product_form_of_its_parts():
    rules = [(f"{x} < 59 : {a} : {x} = {x} + 1", f"{x} > 0 : 5 : {x} = {x} - 1") for x, a in (("X", 4), ("Y", 6))]
    result = derive(Example("X 0..59, Y 0..59", *rules[0], *rules[1]).model, "E(X*Y)")
    laws = [[sp.Rational(a, 5) ** k for k in range(60)] for a in (4, 6)]
    exact = math.prod(sum(k * p for k, p in enumerate(law)) / sum(law) for law in laws)
    assert len(result.decimal) > 14
    assert abs(sp.Rational(result.decimal) / exact - 1) < 1e-13


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (": 2 - N : N = N + 1", None),
        ("N < 4 : 3/2 - N : N = N + 1", r"rule 1 \(N = N \+ 1\), in the state N = 2: its rate -1/2 is negative"),
        (": 1 : N = N + 1", r"rule 1 .* N = 4: it takes N to 5, outside its bounds 0..4"),
        ("N < 4 : 1/N : N = N + 1", "rule 1 .* N = 0: its rate has no finite"),
        ("N < 4 : 1 : N = N + 1/2", "rule 1 .* N = 0: .* no whole number"),
        ("N < 4 : 1 : M = N + 1", "rule 1: unknown variable M"),
        ("M < 4 : 1 : N = N + 1", "rule 1: unknown variable M"),
    ],
)
def test_a_faulty_rule_is_named_with_its_state(rule, message):
    example = Example("N 0..4", rule, "N > 0 : 1 : N = N - 1")
    if message is None:  # the states at which the rate would be negative are never reached
        assert value(example, "E(N)") == pytest.approx(example.mean("N"))
        return
    for command in (derive, simulate):
        with pytest.raises(InputError, match=message):
            command(example.model, "E(N)")


def test_probabilities_above_one_are_refused():
    example = Example("N 0..oo", UP, DOWN, time="discrete")
    with pytest.raises(InputError, match=r"rule 1.*rule 2.*N = 1: the probabilities sum to 5/4"):
        derive(example.model, "E(N)", values={"a": "1/2", "mu": "3/4"})


def test_exploration_stops_at_its_limit():
    chain = Example("X 0..9999, Y 0..9999", "X < 9999 : 1 : X = X + 1", "Y < 9999 : 1 : Y = Y + 1").model
    with pytest.raises(LimitError, match="limit"):
        derive(chain, "E(X)", time_limit=3)


def test_a_bound_may_be_a_parameter():
    chain = Example("N 0..c", "N < c : a : N = N + 1", ": N : N = N - 1").model
    assert derive(chain, "P(N == c)", values={"c": 2, "a": 3}).expr == sp.Rational(9, 17)
    with pytest.raises(SymasipError, match="give it a value"):
        derive(chain, "P(N == c)")


def test_rules_that_are_an_asip_get_its_answers():
    mine = derive(EXAMPLES["gates"].model, "G(x, y)", values={"a": 1, "b": 2, "c": 3}).expr
    theirs = derive("asip:2", "G(x, y)", values={"lambda": 1, "mu_1": 2, "mu_2": 3}).expr
    assert sp.simplify(mine - theirs) == 0


def test_series_in_the_arrival_rate():
    example = EXAMPLES["set-up"]
    found = series(example.model, "E(N)", order=3, parameter="a").coefficients
    a = sp.Symbol("a", positive=True)
    whole = derive(example.model, "E(N)").expr
    assert all(sp.simplify(c - whole.diff(a, k).subs(a, 0) / math.factorial(k)) == 0 for k, c in enumerate(found))


@pytest.mark.parametrize("name", ["set-up", "discrete", "shortest", "below zero", "machines", "retrials"])
def test_simulation(name):
    example = EXAMPLES[name]
    x = next(iter(example.state))
    for query, truth in ((f"E({x})", example.mean(x)), (f"E({x}(3))", example.mean_at(x, 3))):
        found = simulate(example.model, query, values=example.values, samples=40_000, seed=1)
        assert abs(found.estimate - truth) < 4 * found.stderr < 0.2


@pytest.mark.parametrize(
    ("name", "claim", "verdict"),
    [
        ("set-up", "E(N) = a/(mu - a) + a/c", "holds"),
        ("set-up", "E(N) = a/(mu - a) + a/mu", "fails"),
        ("set-up", "rate_matrix = Matrix([[a/(a + c), a/mu], [0, a/mu]])", "holds"),
        ("mm1", "P(N == j) = (1 - a/mu)*(a/mu)^j", "holds"),
        ("disasters", "c*E(N) = a - mu*P(N > 0)", "holds"),
        ("impatience", "a = E(Min(N, 2)*mu + Max(N - 2, 0)*c)", "holds"),
        ("three repairmen", "a = mu*E(Min(N, S))", "holds"),
        ("three repairmen", "a = mu*E(Min(N, 3))", "fails"),
        ("shortest", "P(X == 0 and Y == 0) = 1 - a/(2*mu)", "fails"),
    ],
)
def test_verdicts(name, claim, verdict):
    assert verify(EXAMPLES[name].model, claim).verdict == verdict


def test_a_sweep_leaves_gaps_where_the_chain_is_unstable():
    for name, values in (("mm1", {"mu": 2}), ("bulk service", {"mu": "2/3"})):
        table = sweep(EXAMPLES[name].model, "E(N)", over="a=1:2:3", values=values)
        assert [row[1] == "nan" for row in table.rows] == [False, False, True]


def test_two_unbounded_variables_without_structure_need_numbers():
    chain = Example(PLANE, ": a : X = X + 1", ": X^2 : X = X - 1; Y = Y + 1", ": X*Y + Y : Y = Y - 1").model
    with pytest.raises(NotApplicableError, match="give a a value"):
        derive(chain, "E(Y)")
    assert isinstance(chain, Chain)


def test_equal_slopes_are_not_taken_for_a_regular_equation():
    chain = Example("N 0..oo", ": N + 1 : N = N + 1", "N > 0 : N + 9 : N = N - 1").model
    assert float(derive(chain, "P(N == 0)", digits=6).decimal) == pytest.approx(8 / 9, rel=1e-5)


def test_the_cut_lies_beyond_a_second_mode():
    example = Example("N 0..oo", ": 1 + N^2/100 : N = N + 1", "N > 0 : 10 + N^3/20000 : N = N - 1")
    weights = np.cumprod([1, *((1 + n**2 / 100) / (10 + (n + 1) ** 3 / 20000) for n in range(600))])
    assert value(example, "E(N)") == pytest.approx(weights @ np.arange(601) / weights.sum(), rel=1e-10)
    with pytest.raises(NotApplicableError, match="beyond any cut"):
        derive(Example("N 0..oo", ": log(N + 2) : N = N + 1", "N > 0 : 20 : N = N - 1").model, "E(N)")


def test_probabilities_beyond_the_range_of_floats():
    chain = Example("N 0..750", "N < 750 : a : N = N + 1", "N > 0 : 3 : N = N - 1").model
    assert abs(derive(chain, "P(N == 750)", values={"a": 1}).value * 3**751 / 2 - 1) < 1e-13
    assert float(derive(chain, "E(3^N)", values={"a": 1}).decimal) == pytest.approx(1502 / 3, rel=1e-12)
    assert verify(EXAMPLES["mm1"].model, "P(N(1) > 100) = 0", values={"a": 1, "mu": 2}).verdict == "fails"


def test_an_infinite_mean_is_not_called_instability():
    chain = Example("N 0..oo", ": 1 + 2*N : N = N + 1", ": 1 : N = 0").model
    with pytest.raises(SymasipError, match="moments of order 1 are infinite"):
        derive(chain, "E(N)")


def test_rates_that_fall_geometrically():
    example = Example("N 0..oo", ": 3*(1/2)^N : N = N + 1", "N > 0 : 1 : N = N - 1", cap=30)
    assert value(example, "E(N)") == pytest.approx(example.mean("N"))
