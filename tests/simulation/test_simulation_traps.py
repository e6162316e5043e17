"""Chains whose samples would mislead: the error covers the truth, or the simulation is declined."""

import math

import pytest

from symasip import Chain, Queue, SymasipError, simulate

UP, DOWN = "N = N + 1", "N = N - 1"


def chain(span, *rules, **keys):
    rules = [dict(zip(("when", "rate", "then"), rule, strict=True)) for rule in rules]
    return {"family": "chain", "state": {"N": span}, "rules": rules, **keys}


def wells(middle):
    top = 2 * middle
    falling = [(f"N < {middle}", "1", UP), (f"N > 0 and N <= {middle}", "3", DOWN)]
    return chain(f"0..{top}", *falling, (f"N >= {middle} and N < {top}", "3", UP), (f"N > {middle}", "1", DOWN))


def queue(up, down, top="oo", **keys):
    return chain(f"0..{top}", ("N >= 0" if top == "oo" else f"N < {top}", up, UP), ("N > 0", down, DOWN), **keys)


def turning(height, **keys):
    return chain("0..oo", (f"N < {height}", "1", UP), (f"N >= {height}", "3", UP), ("N > 0", "2", DOWN), **keys)


def fork(rate, *others):
    return chain("0..2", ("N == 0", "1", "N = 1"), ("N == 0", rate, "N = 2"), *others)


@pytest.mark.parametrize(
    ("model", "query", "truth"),
    [
        (wells(6), "E(N)", 6),  # by symmetry
        (queue("1", "10", 12), "E(10^N)", 13 * 0.9),  # each state adds the same, and most are never seen
        (fork("1/500"), "P(N == 2)", 1 / 501),
        (fork("1e-7", ("N == 2", "1e-7", "N = 1")), "E(time_to(N == 1))", 2),
        (queue("1", "2", 10**9), "E(N)", 1),
        (queue("N + 1", "N + 5"), "E(N)", 1 / 3),
        (chain("0..oo", ("N >= 0", "N/2 + 1", UP), ("N > 0", "2", "N = 0")), "P(N == 0)", 2 / 3),
        (queue("2^(-N)", "1"), "P(N == 0)", 1 / sum(2 ** (-n * (n - 1) / 2) for n in range(20))),  # balking
    ],
)
def test_the_error_covers_the_truth(model, query, truth):
    found = simulate(model, query, samples=20_000, seed=1)
    assert abs(found.estimate - truth) < 4 * found.stderr


@pytest.mark.parametrize(
    ("model", "query", "words"),
    [
        (wells(10), "E(N)", "modes"),
        (wells(300), "E(N)", "does not come back"),
        (chain("0..30", ("N > 0 and N < 30", "3", UP), ("N > 0", "1", DOWN), start={"N": 15}), "E(N)", "come back"),
        (turning(50), "E(N)", "does not come back"),
        (chain("0..oo", ("N >= 0", "N/2 + 1", UP), ("N > 0", "2", "N = 0")), "E(N^5)", "may be infinite"),
        (turning(10**7), "P(N == 0)", "does not come back"),
        (queue("N + 1", "N + 2"), "E(N)", "may be infinite"),
        (queue("1", "2"), "E(3^N)", "may be infinite"),
        (queue("1", "1", start={"N": 1}), "E(time_to(N == 0))", "may be infinite"),
        (turning(25, start={"N": 1}), "E(time_to(N == 0))", "may be infinite"),
        (fork("1e-9"), "E(time_to(N == 1))", "is infinite: from the state N = 2"),
        (chain("0..oo", ("N > 0", "N^2", UP), start={"N": 1}), "E(N(1/50))", "may explode"),
        ({"family": "queue", "arrivals": "1/4", "service": "Pareto(1, 2)"}, "E(W)", "is infinite"),
        (Queue("Pareto(1/21, 21/20)", 2), "P(W == 0)", "too slowly"),
    ],
)
def test_what_no_samples_can_show_is_declined(model, query, words):
    with pytest.raises(SymasipError, match=words):
        simulate(model, query, samples=2_000)


def test_a_bounded_function_of_a_passage_that_may_never_end_is_estimated():
    found = simulate(fork("1e-9"), "P(time_to(N == 1) > 1)", samples=5_000)
    assert abs(found.estimate - 0.367879) < 4 * found.stderr < 0.03


def test_a_bounded_function_of_an_endless_passage_is_not_called_infinite():
    rules = [{"when": "X > 0 and X < 3", "rate": "1", "then": f"X = X {sign} 1"} for sign in "+-"]
    with pytest.raises(SymasipError, match="never reaches X = 3"):
        simulate(Chain({"X": "0..3"}, rules, {"X": 1}), "E(Min(time_to(X == 3), 2))", samples=1_000)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_jumps_that_multiply_the_state_raise_no_warning():
    model = Chain({"N": "0..oo"}, [{"rate": "1", "then": "N = 3*N"}], {"N": 1})
    estimate = simulate(model, "E(N(1/10))", samples=5_000)
    assert abs(estimate.estimate - math.exp(0.2)) < 5 * estimate.stderr


@pytest.mark.parametrize(
    ("query", "truth"),
    [
        ("P(N(1)/100 - 0.57 > 0)", 0),
        ("P(Abs(N(1)/100 - 0.56) == 0.01)", 1),
        ("E(floor(N(1)/49 - 8/49 - 1))", 0),
        ("E(ceiling(N(1)/100 - 0.57))", 0),
        ("P((N(1) + 10^15)*(N(1) - 56) > 10^15 + 56)", 1),
    ],
)
def test_terms_of_a_query_that_cancel_leave_no_rounding(query, truth):
    model = chain("0..100", ("N < 57", "1", UP), start={"N": 57})
    assert simulate(model, query, samples=200).estimate == truth


@pytest.mark.parametrize(
    ("start", "rule", "end"),
    [
        (64, ("N > 9", "1", "N = floor(N^(1/3))"), 4),
        (64, ("N > 9", "1", "N = N^(1/3)"), 4),
        (243, ("N > 9", "1", "N = floor(log(N)/log(3))"), 5),
        (125, ("N > 9", "1", "N = ceiling(log(N)/log(5))"), 3),
        (1, ("N^(2/3) < 4", "1", UP), 8),
        (60, ("N > 0", "4 - N^(1/3) + Indicator(N < 64)", UP), 64),
        (3, ("N >= 0", "Indicator(N > 0)/N", DOWN), 0),
    ],
)
def test_rules_with_roots_logarithms_and_guarded_quotients_move_as_written(start, rule, end):
    model = chain("0..300", rule, start={"N": start})
    assert simulate(model, "E(N(200))", samples=200).estimate == end


@pytest.mark.parametrize(
    ("model", "query"),
    [
        (queue("20", "N"), "E(1/N)"),
        (queue("20", "N"), "E(log(N(1)))"),
        ({"family": "synchronization", "rates": [1, 1]}, "E(S(20)/A_1(20))"),
        (
            {"family": "renewal-asip", "routing": [1], "intervals": "Deterministic(1)", "inputs": ["Poisson(20)"]},
            "before(E(1/X_1))",
        ),
        ({"family": "leaky-asip", "gates": [1, 1], "inputs": ["Poisson(10^5)", 0], "leak": 1, "share": 1}, "E(1/L)"),
    ],
)
def test_a_function_with_no_value_on_a_seldom_empty_system_is_declined(model, query):
    with pytest.raises(SymasipError, match="= 0, which can occur"):
        simulate(model, query, samples=500, seed=1)


def test_a_function_that_outgrows_every_power_gets_a_note():
    assert "infinite" in str(simulate(Queue(1, 2), "E(exp(T))", samples=4_000, seed=1))
    assert "infinite" not in str(simulate(Queue(1, 2), "E(exp(-T))", samples=4_000, seed=1))


@pytest.mark.parametrize(
    ("model", "query", "truth"),
    [
        (Queue(1, "Gamma(1/20, 1/10)"), "after(P(N == 0))", 1 / 2),  # most services are shorter than a rounding
        (Queue(1, "Gamma(1/200, 1/100)"), "P(T == 0)", 0),
        (Queue("Pareto(1/11, 11/10)", 2), "P(N == 0)", 1 / 2),  # no run is long enough to see the longest gaps
        (Queue("Deterministic(1)", "Deterministic(1)"), "E(N)", 1),
        (
            {"family": "renewal-asip", "routing": [1], "intervals": "Gamma(1/1000, 1)", "inputs": ["Drift(1)"]},
            "before(P(X_1 == 0))",
            0,
        ),
    ],
)
def test_very_short_and_very_long_times_keep_their_weight(model, query, truth):
    found = simulate(model, query, samples=20_000, seed=1)
    assert found.estimate == pytest.approx(truth, abs=4 * found.stderr if truth else 0)
    assert found.stderr < 0.01 or not truth


def test_a_root_of_a_passage_time_raises_no_warning():
    found = simulate(queue("1", "2", 1), "E(sqrt(time_to(N == 1)))", samples=2_000)
    assert abs(found.estimate - math.sqrt(math.pi) / 2) < 4 * found.stderr


@pytest.mark.parametrize(
    ("family", "query"),
    [
        (lambda p, size: Queue("1/4", f"HyperExponential([1 - {p}, {p}], [1, 1/{size}])"), "E(W)"),
        (lambda p, size: chain("0..oo", ("N >= 0", "1", UP), ("N >= 0", p, f"N = N + {size}")), "Var(N(1))"),
        (
            lambda p, size: chain(
                "0..oo", ("N > 0", "1", UP), ("N > 0", "3", DOWN), ("N > 0", p, f"N = N + {size}"), start={"N": 1}
            ),
            "E(time_to(N == 0))",
        ),
        (
            lambda p, size: Chain(
                {"N": "0..oo", "S": "0..1"}, [{"rate": f"1 + {size}*S", "then": UP}, {"rate": p, "then": "S = 1"}]
            ),
            "E(N(2))",
        ),
        (
            lambda p, size: {
                "family": "renewal-asip",
                "routing": [1],
                "intervals": 1,
                "inputs": [f"Poisson(1) + CompoundPoisson({p}, Deterministic({size}))"],
            },
            "Var(X_1)",
        ),
    ],
)
def test_a_rare_part_of_a_law_that_decides_a_mean_gets_a_note(family, query):
    assert "the samples missed" in str(simulate(family("1e-7", 10**4), query, samples=2_000))
    assert "the samples missed" not in str(simulate(family("1/10", 5), query, samples=2_000))


@pytest.mark.parametrize(
    ("family", "query"),
    [
        (lambda slow: {"family": "asip", "arrivals": [1, 1], "gates": [slow, 1]}, "E(X_2)"),
        (lambda slow: {"family": "asip", "arrivals": [1, 1], "gates": [slow, 1]}, "E(L - X_1)"),
        (
            lambda slow: {
                "family": "renewal-asip",
                "routing": [[slow, f"1 - {slow}"], ["1/2", "1/2"]],
                "intervals": [[slow, 1], [1, 1]],
                "inputs": ["Poisson(1)", 0],
            },
            "before(E(X_1))",
        ),
        (lambda slow: {"family": "asip", "arrivals": [slow, 1], "gates": [slow, 1]}, "E(T)"),
        (
            lambda slow: {
                "family": "leaky-asip",
                "gates": [slow, 1],
                "inputs": ["Poisson(1)", "Poisson(1)"],
                "leak": "1/2",
                "share": 1,
            },
            "E(X_2)",
        ),
    ],
)
def test_what_seldom_passes_a_slow_gate_gets_a_note(family, query):
    assert "the samples missed" in str(simulate(family("1e-6"), query, samples=2_000))
    assert "the samples missed" not in str(simulate(family("1/5"), query, samples=2_000))


def test_a_tail_that_long_runs_reach_in_a_few_episodes_gets_a_note():
    assert all("a few samples" in str(simulate(Queue(1, 2), "P(N >= 12)", seed=seed)) for seed in (45, 112, 115))
    assert "a few samples" in str(simulate(Queue(1, 2), "Var(N | N >= 10)", seed=144))
    assert not simulate(Queue(1, 2), "P(N >= 3)").notes


def test_pilot_runs_that_explode_are_given_up(monkeypatch):
    monkeypatch.setattr("symasip.simulation.events.HEAD_START", 10**5)
    monkeypatch.setattr("symasip.simulation.chains.long_runs._PILOT_EVENTS", 10**5)
    with pytest.raises(SymasipError, match="has not settled"):
        simulate(queue("N^2 + 1", "2"), "P(N == 0)")


def test_a_chain_whose_rates_all_underflow_is_declined():
    with pytest.raises(SymasipError, match="too slow to simulate"):
        simulate(queue("2^(-N)", "3^(-N)"), "P(N == 0)")


@pytest.mark.parametrize("query", ["E(N)", "E(N(20))"])
def test_a_rate_that_outgrows_the_floats_far_out_does_no_harm(query):
    weights = [3**n / 2 ** (n * (n + 1) / 2) for n in range(20)]
    found = simulate(queue("3", "2^N"), query, samples=5_000, seed=1)
    assert abs(found.estimate - sum(n * w for n, w in enumerate(weights)) / sum(weights)) < 4 * found.stderr


@pytest.mark.parametrize(
    ("model", "words"), [(queue("3", "2^N", 1100), "too large to simulate"), (queue("1", "exp(N)"), "overflows")]
)
def test_a_rate_that_overflows_is_named_as_the_cause(model, words):
    with pytest.raises(SymasipError, match=words):
        simulate(model, "E(N)")


@pytest.mark.parametrize("top", [182, 200])
def test_a_power_of_a_fraction_does_not_overflow_in_its_parts(top):
    """From N = 182 on, 50^N is beyond the floats, while the rate is about 1/20."""
    model = chain(f"0..{top}", ("N > 0", "2*(49/50)^N", DOWN), start={"N": top})
    found = simulate(model, f"P(N(20) == {top})", samples=5_000, seed=1)
    assert abs(found.estimate - math.exp(-40 * 0.98**top)) < 4 * found.stderr


def test_a_divisor_that_overflows_does_not_stop_a_move_in_silence():
    model = chain("0..1000", ("N > 0", "2*(N/1000)^103", DOWN), start={"N": 970})
    with pytest.raises(SymasipError, match="overflows"):
        simulate(model, "E(N(20))")
