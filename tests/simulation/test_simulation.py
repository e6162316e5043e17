"""`simulate` against derived and known values, with which it shares only the model."""

import json
import math
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest

from symasip import derive
from symasip.commands.simulate import simulate
from symasip.families.asip.model import Asip
from symasip.runtime.errors import SymasipError
from symasip.runtime.progress import listening
from symasip.simulation import events

ONE_ENTRY = Asip(arrivals="3/2", gates=[2, "5/2", 1])
ALL_ENTRIES = Asip(arrivals=["1/2", 0, "1/3"], gates=[2, "5/2", 1])
ONE_SITE = Asip(arrivals=1, gates=[1])  # X_1 is geometric: P(X_1 = j) = 2^-(j + 1)


def assert_estimates(result, truth, precision=0.1):
    assert abs(result.estimate - truth) <= 4.5 * result.stderr
    assert 0 < result.stderr <= precision * abs(truth)


@pytest.mark.parametrize("model", [ONE_ENTRY, ALL_ENTRIES], ids=["one entry", "all entries"])
@pytest.mark.parametrize(
    "query",
    [
        "E(L_2)",
        "Var(X_2)",
        "Corr(X_1, L)",
        "Var(X_3 | X_3 > 0)",
        "P(X_2 == 0 and X_3 > 0)",
        "P(I == 2 | L > 0)",
        "G(1/2, 0, -1/2)",
        "F(1, oo, 0)",
        "E((X_1 - E(X_1))^3)",
        "E(binomial(L, 2)) + E(Max(X_1, X_2))",
        "throughput",
        "E(L) / E(T)",
        "E(exp(-D))",
        "E(X_3(1) * L_2(1))",
        "E(Y_3(7))",
        "Var(B)",
        "E(IT^2)",
        "P(CT > 1)",
    ],
)
def test_each_method_agrees_with_the_derivation(model, query):
    truth = float(derive(model, query).value)
    for method in (None, "events"):
        assert_estimates(simulate(model, query, samples=40_000, seed=1, method=method), truth)


def test_walkers_merge_rightly_on_a_long_line():
    model = Asip(arrivals="1/k", gates="1 + k/10", sites=12)
    query = "P(X_12 == 0 and X_11 == 0 and X_7 > 0)"
    assert_estimates(simulate(model, query), float(derive(model, query).value))


@pytest.mark.parametrize(
    ("query", "truth"),
    [
        ("E(0^X_1)", 1 / 2),
        ("E(X_1^X_1 | X_1 < 3)", 10 / 7),
        ("E(Piecewise((1/X_1, X_1 > 0), (0, True)))", math.log(2) / 2),
        ("E(Indicator(X_1 > 0) / X_1)", math.log(2) / 2),
        ("E(1/factorial(X_1))", math.exp(1 / 2) / 2),
        ("E(log(1 + Min(X_1, 1)) + Abs(X_1 - 1))", math.log(2) / 2 + 1),
        ("P(X_1/10 <= 3/10)", 15 / 16),  # 3 * 0.1 > 0.3 in floating point
        ("E(floor(49 * Min(X_1, 1/49)))", 1 / 2),
        ("E(Min(X_1, 2)^70)", 2.0**68),  # beyond 64-bit integers
        ("E(sum(k, k, 1, X_1))", 2),
        ("E(I | L > 0) + P(I == oo)", 3 / 2),
        ("Var(X_1 + 10^12)", 2),
        ("P(X_1 > E(X_1) + 1/2)", 1 / 4),
        ("E(D | I == 1)", 1),
        ("Cov(X_1(1), X_1(2))", (2 - 3 / math.e - 1 / math.e**2) / math.e),  # Var(X_1(1)) / e
        ("E(Y_1(2) | Y_1(1) == 1)", 1),
    ],
)
def test_functions_of_one_site(query, truth):
    assert_estimates(simulate(ONE_SITE, query, samples=50_000), truth)


def test_times_and_steps_lie_on_one_path():
    # Given that the first event is an arrival, its time is Exp(2), and the site stays occupied with probability
    # (1 + exp(-2u))/2 after a time u. Over the time of that event, this gives (1 + exp(-2))/2 at t = 1.
    assert_estimates(simulate(ONE_SITE, "P(X_1(1) > 0 | Y_1(1) == 1)"), (1 + math.exp(-2)) / 2)


@pytest.mark.parametrize(
    ("query", "method", "samples", "runs"),
    [
        ("E(X_3 | X_1 == 0)", "walkers", 2_000, 300),
        ("P(T > E(T))", "walkers", 2_000, 200),  # the errors of the inner and the outer mean largely cancel
        ("E(L)", "events", 4_000, 200),  # successive observations are strongly correlated
    ],
)
def test_intervals_cover_95_percent_of_the_time(query, method, samples, runs):
    model = Asip(arrivals=1, gates=1, sites=6)
    truth = float(derive(model, query.replace("E(T)", "6")).value)
    results = [simulate(model, query, samples=samples, seed=seed, method=method) for seed in range(runs)]
    covered = sum(low <= truth <= high for low, high in (result.interval for result in results))
    assert abs(covered / runs - 0.95) <= 2.5 * math.sqrt(0.95 * 0.05 / runs)
    assert sum(((r.estimate - truth) / r.stderr) ** 2 for r in results) / runs == pytest.approx(1, abs=0.25)


def test_the_result_depends_on_the_seed_and_not_on_the_workers():
    def run(**options):
        return simulate(ONE_ENTRY, "E(Abs(L - E(L))) / E(IT)", samples=20_000, **options)

    with ThreadPoolExecutor(3) as executor:
        assert run(executor=executor) == run() != run(seed=1)
    query = "Cov(X_1(1), exp(-X_2(2)/3) + X_3(1)/7)"
    assert simulate(ONE_ENTRY, query, samples=20_000, jobs=2) == simulate(ONE_ENTRY, query, samples=20_000)


def test_memory_does_not_grow_with_the_samples():
    simulate(ONE_SITE, "E(L)", samples=100)
    tracemalloc.start()
    try:
        simulate(ONE_SITE, "E(L)", samples=4_000_000)
        assert tracemalloc.get_traced_memory()[1] < 4_000_000
    finally:
        tracemalloc.stop()


def test_an_event_never_seen_gets_the_exact_upper_limit():
    result = simulate(ONE_SITE, "P(X_1 > 60)", samples=10_000)
    assert result.estimate == 0 == result.interval[0]
    assert result.interval[1] == pytest.approx(1 - 0.025 ** (1 / 10_000), rel=0.01)
    assert "never varied" in str(result)


@pytest.mark.parametrize("query", ["E(X_1 | X_1 > 0)", "E(X_1) - P(X_1 > 0)", "P(X_1 < 2)", "Var(X_1 | X_1 > 0)"])
def test_no_interval_has_zero_width_because_an_outcome_is_rare(query):
    model = Asip(arrivals="1/1000", gates=[1])
    low, high = simulate(model, query, samples=20_000).interval
    assert low <= derive(model, query).value <= high


def test_a_mean_that_diverges_is_flagged():
    assert "may be infinite" in str(simulate(ONE_SITE, "E(3^X_1)"))
    assert not simulate(ONE_SITE, "Var(X_1)").notes


@pytest.mark.parametrize(
    ("model", "query", "options", "cause"),
    [
        ("asip:2", "E(z^L)", {"values": {"mu_1": 1}}, "lambda, mu_2, z"),
        (Asip(1, 1, sites="n"), "E(L)", {}, "number of sites"),
        (ONE_SITE, "diff(E(z^L), z)", {}, "diff"),
        (ONE_SITE, "limit(E(L(t)), t, oo)", {}, "limit"),
        (ONE_SITE, "sum(P(L == j), j, 0, oo)", {}, "sum"),
        (ONE_SITE, "E(g(X_1))", {}, "specified"),
        (ONE_SITE, "after(E(X_1))", {}, "no event"),
        (Asip(1000, 1, sites=9), "E(I)", {}, "infinite"),  # though no sample finds this system empty
        (ONE_SITE, "E(log(L))", {}, "L = 0"),
        (ONE_SITE, "P(X_1/L > 1/2)", {}, "no real value"),
        (ONE_SITE, "E(X_1 | X_1 > 60)", {}, "X_1 > 60 was never seen"),
        (ONE_SITE, "1/P(X_1 > 60)", {}, "no finite value"),
        (ONE_SITE, "Corr(X_1, 3)", {}, "no finite value"),
        (ONE_SITE, "Cov(T, B)", {}, "joint law"),
        (ONE_SITE, "E(B)", {"method": "walkers"}, "do not give B"),
        (ONE_SITE, "E(L)", {"method": "event"}, "Did you mean 'events'"),
        (ONE_SITE, "E(L)", {"samples": 1}, "samples"),
        (ONE_SITE, "E(L)", {"samples": 10.5}, "samples"),
        (ONE_SITE, "E(L)", {"samples": 10**20}, "limit"),
        (ONE_SITE, "E(L)", {"seed": -1}, "seed"),
        (ONE_SITE, "E(Y_1(10^12))", {}, "events"),
        (Asip("10^20", [1]), "E(L)", {}, "particles"),
        (Asip("10^400", [1]), "E(L)", {}, "range"),
    ],
)
def test_refusals_name_the_cause(model, query, options, cause):
    with pytest.raises(SymasipError, match=cause):
        simulate(model, query, **{"samples": 1000} | options)


def test_an_endless_busy_period_reports_progress_and_is_refused(monkeypatch):
    monkeypatch.setattr(events, "HEAD_START", 4 * 10**7)
    messages = []
    with listening(messages.append), pytest.raises(SymasipError, match="too long"):
        simulate(Asip(arrivals=1, gates=1, sites=50), "E(B)")
    assert any("events" in message for message in messages)


def test_the_result_is_plain_data_and_prints_the_digits_that_count():
    result = simulate("asip:1", "E(L)", samples=1e4, values={"lambda": 1, "mu_1": 1})
    content = json.loads(json.dumps(result.to_json()))
    assert (content["samples"], content["seed"], content["method"]) == (10_000, 0, "walkers")
    assert {type(x) for x in (result.estimate, result.stderr, *result.interval)} == {float}
    assert f"E(L) ~ {result.estimate:.3f}, standard error {result.stderr:.3f}" in str(result)
