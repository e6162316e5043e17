"""Chains that just violate what an exact method relies on, or whose troubles lie where the query never looks."""

import math
from dataclasses import replace

import pytest
import sympy as sp
from chain_oracle import DOWN, EXAMPLES, PLANE, UP, Example

import symasip
from symasip import derive, lambdify, sweep
from symasip.algebra.program import Program
from symasip.algebra.rational.poles import ROOT, over_roots
from symasip.language.queries import Indicator
from symasip.models.setting import Setting
from symasip.runtime.errors import InputError, NotApplicableError, UndefinedError, UnstableError
from symasip.solvers.choice import methods_of, new_problem

LINE, TWO = "N 0..oo", "N 0..oo, S 0..1"
LEVELS = ("matrix-geometric", "matrix-analytic", "spectral")


def value(example, query, method=None):
    return float(derive(example.model, query, values=example.values, method=method).decimal)


def declines(example, query, name):
    """Tell whether each method of that name says that it does not apply, at once or as it works."""
    setting = Setting.of(symasip.load(example.model), example.values, (), 15)
    (function, _), refusals = setting.read(query).formulas[0].args, 0
    function = function if query.startswith("E") else Indicator(function)
    named = [method for method in methods_of(setting.model) if method.name == name]
    for method in named:
        try:
            method.attempt(new_problem(setting.model, ()), function)()
        except NotApplicableError:
            refusals += 1
    return refusals == len(named) > 0


def test_a_passage_ignores_what_lies_beyond_its_end():
    rules = ("S == 0 : 1 : N = N + 1", "S == 0 and N > 0 : 2 : N = N - 1", "N == 0 : 1 : S = 1")
    for beyond in (["S == 1 : 3 : N = N + 1"], ["S == 1 : 1 : N = N + 1", "S == 1 and N > 0 : 1 : N = N - 1"]):
        assert value(Example(TWO, *rules, *beyond, start={"N": 1}), "E(time_to(N == 0))", "matrix-analytic") == 1
    walk = Example(LINE, UP, DOWN, values="a=1 mu=1")
    assert value(walk, "E(time_to(N == 0))", "matrix-analytic") == 0
    assert value(walk, "E(time_to(N == 3))", "matrix-analytic") == 6


def test_variables_that_stay_put_or_do_not_matter_are_left_out():
    queue = (": 1 : Y = Y + 1", ": Y : Y = Y - 1")
    idle = Example(PLANE, ": 2*X : X = X + 1", ": X : X = X - 1; Y = Y + 1", *queue)
    apart = Example(PLANE, ": 2 : X = X + 1", "X > 0 : 1 : X = X - 1", *queue)
    assert value(idle, "E(Y)") == value(idle, "E(X + Y)") == value(apart, "E(Y)") == 1
    assert value(idle, "E(X)") == 0
    with pytest.raises(UnstableError):
        value(apart, "E(X + Y)")
    switch = Example(PLANE, "X < 1 : 1 : X = X + 1", ": X : X = X - 1", ": X : Y = Y + 1", "Y > 0 : 2 : Y = Y - 1")
    assert value(switch, "E(Y)", "matrix-geometric") == pytest.approx(switch.mean("Y"))
    tandem = Example(PLANE, ": 1 : X = X + 1", "X > 0 : 2 : X = X - 1; Y = Y + 1", start={"X": 1})
    assert value(tandem, "E(time_to(X == 0))", "matrix-analytic") == 1


@pytest.mark.parametrize("method", LEVELS)
def test_a_state_of_the_wrong_parity_is_never_visited(method):
    pairs = Example(LINE, ": 1 : N = N + 2", "N > 0 : 2 : N = N - 2")
    assert value(pairs, "E(N)", method) == pytest.approx(2)


def test_a_boundary_state_that_only_a_long_climb_leads_to():
    climb = ("S < 14 : 1 : N = N + 1; S = S + 1", "S == 14 and N > 0 : 3 : N = N - 1", "S == 14 : 1 : N = N + 1")
    example = Example("N 0..oo, S 0..14", *climb, "S == 14 and N == 0 : 1 : N = 30", cap=100)
    assert value(example, "E(N)", "matrix-analytic") == pytest.approx(example.mean("N"), rel=1e-6)


def test_a_rising_phase_that_never_gets_high_does_not_unsettle():
    queue = ("S == 0 : 1 : N = N + 1", "S == 0 and N > 0 : 2 : N = N - 1", "S == 0 and N == 0 : 1 : N = 2; S = 1")
    rising = (
        "S == 1 : 1 : N = N - 1; S = 2",
        "S == 2 and N > 1 : 1 : N = N + 2; S = 1",
        "S == 2 and N == 1 : 1 : S = 0",
    )
    example = Example("N 0..oo, S 0..2", *queue, *rising)
    assert value(example, "E(N)", "matrix-geometric") == pytest.approx(example.mean("N"))


@pytest.mark.parametrize(
    ("state", "rules"),
    [
        (LINE, ["N > 0 : 1 : N = N + 1", "N > 0 : 1 : N = N - 1"]),  # no drift, and absorbed
        (LINE, ["N > 0 : N + 1/2 : N = N + 1", ": N : N = N - 1"]),  # a drift up that is lost in the noise
        (  # the level only swings, wherever it is
            "N 0..oo, S 0..2",
            [
                "S == 0 : 1 : N = N + 1",
                "S == 0 : 1 : S = 1",
                "S == 1 : 1 : N = N + 1; S = 2",
                "S == 2 : 1 : N = N - 1; S = 1",
            ],
        ),
    ],
)
def test_a_chain_that_settles_is_not_called_unstable(state, rules):
    example = Example(state, *rules, start={"N": 1})
    assert all(declines(example, "P(N == 0)", method) for method in (*LEVELS, "generating-function"))


def test_a_walk_along_lines_is_not_called_unstable():
    rules = ("X > 0 : 2 : X = X - 1; Y = Y + 1", "Y > 0 : 1 : X = X + 1; Y = Y - 1", "Y == 0 : 1 : X = X + 1")
    example = Example(PLANE, *rules, "Y == 0 and X > 0 : 9 : X = X - 1")
    assert declines(example, "P(X == 0)", "product-form")


def test_moments_that_grow_in_time_decide_nothing_by_themselves():
    dying = Example(LINE, ": 3*N : N = N + 1", ": N : N = N - 1", ": 1 : N = 0", start={"N": 1})
    assert declines(dying, "E(N)", "moments")
    passing = Example(TWO, ": 1 : N = N + 1", "S == 0 : 5*N : N = N + 1", ": N : N = N - 1", "S == 0 : 1 : S = 1")
    assert value(passing, "E(N)", "moments") == 1
    weather = ("S == 0 : 1 : S = 1", "S == 1 : 1 : S = 0", "S == 0 : 2*N : N = N + 1", "S == 1 : 4*N : N = N - 1")
    with pytest.raises(UndefinedError, match="order 1 are infinite") as refusal:
        value(Example(TWO, ": 1 : N = N + 1", *weather), "E(N)", "moments")
    assert not isinstance(refusal.value, UnstableError)
    with pytest.raises(UnstableError):
        value(Example(LINE, ": 2*N : N = N + 1", ": N : N = N - 1", start={"N": 1}), "E(N)", "moments")


@pytest.mark.parametrize("query", ["E(N)", "E(N(1))"])
def test_closed_equations_are_not_trusted_where_mass_is_lost_at_infinity(query):
    noisy = Example(LINE, ": 1 + N^3 : N = N + 1", ": N + N^3 : N = N - 1")
    assert declines(noisy, query, "moments")
    assert value(Example(LINE, ": 1 + N^2 : N = N + 1", ": N + N^2 : N = N - 1"), "E(N(1))") == pytest.approx(
        1 - math.exp(-1)
    )


def test_a_fault_far_from_the_start_is_not_hidden_by_closed_equations():
    with pytest.raises(InputError, match="outside its bounds"):
        value(Example(LINE, ": 1 + N : N = N - 1", start={"N": 900}), "E(N(1))", "moments")
    steps = Example(LINE, ": 1/2 : N = N + 1", ": N/5000 : N = N - 1", time="discrete")
    assert declines(steps, "E(N)", "moments")


def test_summable_weights_of_a_chain_that_explodes_are_no_law():
    with pytest.raises(UnstableError, match="explode"):  # the weights fall like 1/n^2
        value(Example(LINE, ": (N + 1)^4 : N = N + 1", ": N^3*(N + 2) : N = N - 1"), "P(N == 0)", "birth-death")


def test_sums_on_the_edge_of_convergence():
    heavy = Example(
        LINE, ": N + 1 : N = N + 1", "N > 0 : N + 3 : N = N - 1"
    )  # the weights are 6/((n + 1)(n + 2)(n + 3))
    assert (derive(heavy.model, "P(N == 0)").expr, derive(heavy.model, "E(N)").expr) == (sp.Rational(2, 3), 1)
    light = Example(LINE, ": N + 1 : N = N + 1", "N > 0 : 2*(N + 3) : N = N - 1")
    assert value(light, "E(N*2^N)") == pytest.approx(1.5 * value(light, "P(N == 0)"))
    for example, query in ((heavy, "E(N^2)"), (light, "E(N^2*2^N)")):
        with pytest.raises(UndefinedError, match="diverges"):
            value(example, query)


@pytest.mark.parametrize("service", ["mu*N", "mu", "mu*Min(N, 2)"])
def test_a_population_may_be_a_symbol(service):
    example = Example(LINE, ": a*(M - N) : N = N + 1", f"N > 0 : {service} : N = N - 1", values="a=1 mu=2 M=4")
    for function in ("Indicator(N == 0)", "N^2"):
        result = derive(example.model, f"E({function})")
        population = sp.Symbol("M", positive=True)
        assert sp.Eq(population, sp.floor(population)) in result.conditions
        assert len(result.conditions) <= 2
        assert lambdify(result)(a=1, mu=2, M=4) == pytest.approx(example.mean(function))


def test_conditions_on_rates_are_few_and_are_those_of_the_states_met():
    finite = Example("N 0..6", "N < 6 : a*(M - N) : N = N + 1", "N > 0 : 1 : N = 0").model
    assert [str(condition) for condition in derive(finite, "P(N == 0)").requirements] == ["5 < M"]
    steps = Example(LINE, ": p*(N + 1) : N = N + 1", time="discrete").model
    assert [str(condition) for condition in derive(steps, "E(N(2))").requirements] == ["2*p <= 1"]
    batches = Example(LINE, ": a*(M - N) : N = N + 2", ": N : N = N - 1")
    assert declines(batches, "P(N == 0)", "generating-function")


def formula_at(example, query, method=None, **arguments):
    """Derive the formula in symbols, and put the example's values in afterwards."""
    values = {name: float(number) for name, number in example.values.items()}
    return lambdify(derive(example.model, query, method=method))(**values, **arguments)


@pytest.mark.parametrize("event", ["N == M", "N >= M - 1"])
def test_a_count_may_be_compared_with_the_population(event):
    example = Example(LINE, ": a*(M - N) : N = N + 1", DOWN, values="a=1 mu=2 M=4")
    assert formula_at(example, f"P({event})") == pytest.approx(example.mean(event))


def test_a_factor_that_grows_is_no_population():
    example = Example(LINE, ": N + 1 - p : N = N + 1", ": 2*N : N = N - 1", values="p=1/2")
    assert formula_at(example, "P(N == 0)", "birth-death") == pytest.approx(example.mean("N == 0"))


def test_a_sum_on_the_edge_of_convergence_is_rational_in_the_symbols():
    result = derive(Example(LINE, ": N + a : N = N + 1", "N > 0 : N + b : N = N - 1").model, "E(N)")
    a, b = sp.symbols("a b", positive=True)
    assert sp.cancel(result.expr - a / (b - a - 1)) == 0


def test_a_chain_that_only_rises_is_refused_in_words():
    with pytest.raises(UnstableError, match="N only ever rises"):
        value(Example(LINE, UP, values="a=1"), "E(N)")


@pytest.mark.parametrize(
    ("method", "rules"),
    [
        ("birth-death", [": a*(N + 1) : N = N + 1", "N > 0 : b*(N + 3) : N = N - 1"]),
        ("generating-function", [": a*(N + 1) : N = N + 1", "N > 0 : b*(N + 3) : N = N - 1"]),
        ("matrix-geometric", ["N > 0 : a : N = N + 1", "N > 0 : b : N = N - 1"]),
        ("moments", [": a*N : N = N + 1", ": b*N : N = N - 1"]),
    ],
)
def test_a_chain_that_settles_on_the_border_is_not_called_unstable_there(method, rules):
    model = Example(LINE, *rules, start={"N": 1}).model
    query = "E(N)" if method == "moments" else "P(N == 0)"
    result = derive(model, query, method=method)
    assert "a < b" in map(str, result.conditions)
    assert not result.stability
    with pytest.raises(UnstableError, match="It is stable when a < b"):
        derive(model, query, values={"a": 2, "b": 1}, method=method)
    a, b = model.parameters
    with pytest.raises(NotApplicableError):
        derive(model.with_rules(model.transitions, (a >= b,)), query, method=method)


def test_a_sweep_has_the_value_on_a_border_that_is_stable():
    model = Example(LINE, ": a*(N + 1) : N = N + 1", "N > 0 : N + 3 : N = N - 1").model
    border, beyond = (float(row[1]) for row in sweep(model, "P(N == 0)", over={"a": [1, 2]}).rows)
    assert border == pytest.approx(2 / 3)
    assert math.isnan(beyond)


def test_a_network_has_no_arrivals_by_a_rule_that_never_fires():
    stations = (": 1 : X = X + 1", "X > 0 : 3 : X = X - 1; Y = Y + 1", ": 4*Y : Y = Y - 1")
    example = Example(PLANE, "K*(X + 1) > 0 : 1 : X = X + 1", *stations, values="K=0")
    assert value(example, "E(X + Y)", "product-form") == 0.75


def test_a_network_in_discrete_time_has_bounded_probabilities():
    rules = (": a : X = X + 1", ": b*X : X = X - 1; Y = Y + 1", "Y > 0 : 1/3 : Y = Y - 1")
    assert declines(Example(PLANE, *rules, time="discrete"), "E(X + Y)", "product-form")


@pytest.mark.parametrize(
    ("query", "expected"),
    [("P(S == 0)", 3 / 5), ("E(time_to(S == 1))", 1 / 2), ("P(time_to(S == 1) > 1)", math.exp(-2))],
)
def test_a_finite_part_is_solved_exactly_beside_a_count_that_does_not_matter(query, expected):
    example = Example(TWO, ": a : S = 1 - S", "S == 1 : 1 : S = 0", ": 1 : N = N + 1", values="a=2")
    assert formula_at(example, query, "elimination") == pytest.approx(expected)


def test_a_function_needs_no_value_at_a_state_that_is_left_by_then():
    example = Example("N 0..2", "N == 0 : 1 : N = 1", "N == 1 : 1/2 : N = 2", time="discrete")
    assert value(example, "E(1/N(2))") == 0.75
    assert declines(example, "E(1/N(2))", "elimination")


def test_a_passage_that_may_never_end_has_a_mean_if_the_function_has_a_limit():
    rules = ("N == 1 : p : N = 0", "N == 1 : q : N = 2")
    steps, flow = (
        Example("N 0..2", *rules, values="p=1/3 q=1/4", start={"N": 1}, time=t) for t in ("discrete", "continuous")
    )
    assert formula_at(steps, "E(p^time_to(N == 0))") == pytest.approx(4 / 31)
    assert formula_at(steps, "P(visits(N >= 1, N == 0) == 2)") == pytest.approx(5 / 36)
    assert formula_at(steps, "P(visits(N >= 1, N == 0) > 2)") == pytest.approx(19 / 36)
    assert formula_at(steps, "P(visits(N == 2, N == 0) < oo)") == pytest.approx(4 / 7)
    assert formula_at(flow, "E(exp((q - p)*time_to(N == 0)))") == pytest.approx(1 / 2)
    assert formula_at(flow, "P(time_to(N == 0) == oo)") == pytest.approx(3 / 7)
    assert formula_at(flow, "E(Min(time_to(N == 0), 2))") == pytest.approx(6 / 7 + 48 / 49 * (1 - math.exp(-7 / 6)))
    for query in ("E(visits(N == 2, N == 0))", "E((-1)^time_to(N == 0))", "E(Max(time_to(N == 0), 2))"):
        with pytest.raises(UndefinedError, match="may never be reached"):
            value(steps, query)


@pytest.mark.parametrize(
    ("rules", "time", "condition"),
    [
        ([UP, "N > 0 : b*N/(N + 1) : N = N - 1"], "discrete", "a + b <= 1"),
        ([": (b - a)*N + 1 : N = N + 1", ": N : N = N - 1"], "continuous", "a < b"),
        ([": (b - a)*N + 1 : N = N + 2", ": 2*N : N = N - 1"], "continuous", "a < b"),
    ],
)
def test_the_conditions_keep_the_rates_valid_at_all_levels(rules, time, condition):
    example = Example(LINE, *rules, values="a=1/4 b=1/2", time=time)
    assert condition in map(str, derive(example.model, "P(N == 0)").conditions)
    assert formula_at(example, "P(N == 0)") == pytest.approx(example.mean("N == 0"))


def test_a_population_is_at_least_the_start():
    model = Example(LINE, ": a*(M - N) : N = N + 1", ": N : N = N - 1", start={"N": 5}).model
    assert "4 < M" in map(str, derive(model, "E(N)").conditions)


def test_fast_steps_may_repeat_if_they_soon_end():
    server = ("S == 0 : 1 : S = 1", "S == 1 : 1 : N = N + 1", "S == 1 : 2 : S = 0")
    impatient = Example(TWO, *server, "S == 0 : c*N : N = N - 1; S = 1", "S == 0 : N : N = N - 1", values="c=1")
    assert formula_at(impatient, "E(N)", "generating-function") == pytest.approx(impatient.mean("N"))


def test_a_chain_that_is_never_stable_gets_no_condition():
    queue = ("S == 0 : a : N = N + 1", "S == 0 and N > 0 : 3 : N = N - 1")
    example = Example(TWO, *queue, "N == 0 : 1 : S = 1", "S == 1 : 1 : N = N + 1", values="a=1")
    with pytest.raises(UnstableError) as refusal:
        value(example, "E(N)")
    assert "It is stable" not in str(refusal.value)


def test_a_counter_of_departures_need_not_be_stable():
    model = Example("N 0..oo, C 0..oo", ": 1 : N = N + 1", "N > 0 : 2 : N = N - 1, C = C + 1").model
    assert derive(model, "E(N)").expr == 1
    with pytest.raises(UnstableError):
        derive(model, "E(C)")


def test_a_quotient_needs_a_count_at_which_its_divisor_is_positive():
    ratio = derive(Example(LINE, UP, DOWN).model, "P(N == n)/P(N == n - 1)", values={"a": 1, "mu": 3})
    (n,) = ratio.expr.free_symbols
    assert ratio.expr.subs(n, 4) == sp.Rational(1, 3)
    assert (n >= 1) in ratio.conditions
    example = Example("N 2..oo", UP, "N > 2 : mu*N : N = N - 1", values="a=1 mu=1")
    for event in ("N == n", "N <= n"):
        mean = derive(example.model, f"E(N | {event})", values=example.values)
        at_three = event.replace("n", "3")
        assert lambdify(mean)(n=3) == pytest.approx(example.mean(f"N*({at_three})") / example.mean(at_three))
        assert (n >= 2) in mean.conditions


@pytest.mark.parametrize(
    ("event", "chance"),
    [
        ("2*T > T + 1", (1 + math.exp(-2)) / 2),
        ("Max(T, 1) - T > 1/2", (1 - math.exp(-1)) / 2),
        ("T - Max(T, 1) < oo", 1),
        ("T - 1 < oo", 1 / 2),
    ],
)
def test_an_event_counts_with_its_limit_if_the_passage_never_ends(event, chance):
    fork = Example("X 0..2", "X == 0 : 1 : X = 1", "X == 0 : 1 : X = 2")
    assert value(fork, f"P({event.replace('T', 'time_to(X == 1)')})") == pytest.approx(chance)


def test_a_function_may_have_no_value_at_a_passage_of_no_length():
    with pytest.raises(UndefinedError, match="no value"):
        value(Example("X 0..1", "X == 0 : 1 : X = 1"), "P(1/time_to(X == 0) < oo)")


def test_terms_that_diverge_may_cancel():
    forks = "X == 0 : 1/2 : X = 1", "X == 0 : 1/2 : X = 3"
    detour = Example("X 0..3", *forks, "X == 1 : 1 : X = 2", "X == 2 : 1/10 : X = 3", time="discrete")
    parity = Example(TWO, ": 1 : N = N + 1; S = 1 - S", "N > 0 : 2 : N = N - 1; S = 1 - S")
    for example, query in (
        (detour, "E(2^time_to(X == 3) | visits(X == 1, X == 3) == 0)"),  # it is 2
        (detour, "E(2^time_to(X == 3) - 2^visits(X < 3, X == 3))"),  # it is 0
        (parity, "E((1 + (-1)^N)*3^N*S)"),  # it is 0
    ):
        with pytest.raises(NotApplicableError):
            value(example, query)
    for example, query in ((detour, "E(2^time_to(X == 3))"), (parity, "E(3^N*S - 2^N)")):
        with pytest.raises(UndefinedError, match="diverges"):
            value(example, query)


def test_a_heavy_tail_has_no_derivative_on_the_rim_of_the_disc():
    model = Example(LINE, ": N + 1 : N = N + 1", "N > 0 : N + c : N = N - 1").model  # the law falls as N^-c
    with pytest.raises(InputError, match="needs"):
        lambdify(derive(model, "E(N*z^N)"))(c=1.5, z=-1.0)
    with pytest.raises(NotApplicableError, match="diverges"):
        derive(model, "G'(1)", values={"c": 2})
    slope = lambdify(derive(model, "G'(1)"))
    assert slope(c=5) == pytest.approx(1 / 3)
    with pytest.raises(InputError, match="needs"):
        slope(c=1.5)


def test_a_sum_is_refused_if_a_term_may_divide_by_zero():
    queue = Example(LINE, UP, DOWN, values="a=1 mu=3")
    assert value(queue, "sum(P(N == n)/P(N == n - 1)/2^n, n, 1, oo)") == pytest.approx(1 / 3)
    with pytest.raises(NotApplicableError, match="n >= 1, which fails at n = 0"):
        value(queue, "sum(P(N == n)/P(N == n - 1)/2^n, n, 0, oo)")


def test_a_pgf_has_no_value_at_zero_if_the_variable_is_ever_negative():
    with pytest.raises(UndefinedError, match="negative"):
        value(Example("N -1..oo", UP, "N > -1 : mu : N = N - 1", values="a=1 mu=3"), "G(0)")
    assert value(Example("N -1..oo", UP, DOWN, values="a=1 mu=3"), "G(0)") == pytest.approx(2 / 3)


def test_a_pgf_vanishes_in_heavy_traffic_except_at_one():
    found = derive(Example(LINE, UP, DOWN).model, "limit(E(z^N), a, mu)")
    (z,) = sp.Tuple(*found.conditions).free_symbols
    assert found.expr == 0
    assert [bool(sp.And(*found.conditions).subs(z, at)) for at in (0, 1)] == [True, False]


@pytest.mark.parametrize("event", ["N == n - 2", "N <= n - 3", "N > 3 - n"])
def test_a_count_may_fall_below_the_range(event):
    queue = Example(LINE, UP, ": Min(N, 2)*mu + Max(N - 2, 0)/3 : N = N - 1", values="a=2 mu=1")
    for example in (queue, Example(LINE, UP, ": N*mu : N = N - 1", values="a=2 mu=1")):
        law = lambdify(derive(example.model, f"P({event})", values=example.values))
        assert list(law(n=range(7))) == pytest.approx([example.mean(event.replace("n", str(n))) for n in range(7)])


def test_a_quotient_needs_its_count_within_the_range():
    queue = Example(LINE, UP, ": N*mu : N = N - 1", values="a=2 mu=1")
    ratio = lambdify(derive(queue.model, "P(N == n)/P(N == n - 1)", values=queue.values))
    assert ratio(n=4) == pytest.approx(1 / 2)
    with pytest.raises(InputError, match="n >= 1"):
        ratio(n=0)


def test_a_sum_over_roots_is_written_out_however_long_its_parts(monkeypatch):
    monkeypatch.setattr("symasip.solvers.derivation._HANDY_SIZE", math.inf)
    monkeypatch.setattr("symasip.solvers.derivation._UNWIELDY_SIZE", 50)
    x, n = sp.symbols("x n")
    *_, last = names = sp.symbols("w:6")
    parts = tuple(zip(names, [x, *(sp.sqrt(w + 1) + 1 / (w + 2) for w in names)], strict=False))
    program = Program(over_roots(ROOT**2 + last, (ROOT + last) ** n), parts)
    result = replace(derive(Example(LINE, UP, DOWN).model, "P(N == n)"), program=program)
    with pytest.warns(UserWarning, match="written out"):
        written = result.expr
    inner = Program(last, parts).unsimplified()
    assert written.poly.all_coeffs() == [1, 0, inner]
    assert set(written.fun.expr.base.args) == {ROOT, inner}


def test_a_mean_is_not_called_infinite_if_a_subtraction_cancels_its_growth():
    rules = ("S == 0 : 1 : N = N + 1", "S == 0 : 1 : S = 1; N = 1", "S == 1 : 1 : S = 0")
    pinned = Example(TWO, *rules, "S == 1 : 3 : N = 2*N - 1")
    assert value(pinned, "E(N)") == pytest.approx(pinned.mean("N"), rel=1e-5)
    with pytest.raises(UndefinedError, match="infinite"):
        value(Example(TWO, *rules, "S == 1 : 3 : N = 2*N", "S == 0 : N : N = N - 1"), "E(N)")


def test_a_queue_whose_service_rate_is_zero_is_a_counter():
    rules = ("S == 0 : 1 : S = 1", "S == 1 : 3 : S = 0", ": S : N = N + 1", ": d*N : N = N - 1")
    assert value(Example(TWO, *rules, values="d=0"), "E(S)") == 0.25


@pytest.mark.parametrize("function", ["0^T", "(-1)^T", "0^T*Indicator(T > 1)"])
def test_a_power_of_a_continuous_time_needs_a_positive_base(function):
    with pytest.raises(NotApplicableError, match="only a positive number"):
        value(Example(LINE, UP, DOWN, values="a=1 mu=2"), f"E({function.replace('T', 'time_to(N == 3)')})")


@pytest.mark.parametrize("unit", ["10^30", "10^(-80)"])
def test_compensation_does_not_depend_on_the_unit_of_time(unit):
    shortest = EXAMPLES["shortest"]
    found = derive(shortest.model, "E(X)", values={"a": unit, "mu": unit}, method="compensation")
    assert float(found.decimal) == pytest.approx(shortest.mean("X"), rel=1e-5)


def test_compensation_in_light_traffic():
    shortest, values = EXAMPLES["shortest"], {"a": "10^(-6)", "mu": 1}
    found, cut = (
        float(derive(shortest.model, "P(X == 2 and Y == 1)", values=values, method=method).decimal)
        for method in ("compensation", "truncation")
    )
    assert found == pytest.approx(cut, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("rule", "end"),
    [
        ("log(N)/log(2) < 3 : 1 : N = N + 1", 8),
        (": 3 - log(N)/log(2) : N = N + 1", 8),
        ("log(N)/log(4) < 3/2 : 1 : N = N + 1", 8),
        ("log(N)/log(6) < 2 : 1 : N = N + 1", 36),
    ],
)
def test_a_quotient_of_logarithms_may_be_exactly_rational(rule, end):
    assert derive(Example("N 1..40", rule).model, "E(N)").expr == end
