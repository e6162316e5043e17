"""`simulate` with renewal clocks, against exact values and against its other method."""

import math
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest

from symasip.commands.simulate import simulate
from symasip.families.asip.model import Asip
from symasip.runtime.errors import SymasipError
from symasip.simulation import clocks

ERLANG_FIRST = Asip(2, ["Erlang(2, 3)", "5/2"])
HYPER = Asip(
    "HyperExponential([1/2, 1/2], [1/2, 2])",
    ["HyperExponential([1/4, 3/4], [1, 4])", "HyperExponential([1/3, 2/3], [2, 5])"],
)
MIXED = Asip(1, ["Erlang(3, 5)", 2, "HyperExponential([1/3, 2/3], [3/2, 5])"])
FEEDBACK = Asip(
    "PhaseType([1/2, 1/2], [[-2, 1], [1/2, -3]])", ["PhaseType([1, 0, 0], [[-6, 4, 1], [1, -5, 2], [0, 3, -7]])", 2]
)
CLOCKWORK = Asip(1, ["Deterministic(1)", "Uniform(0, 3/2)", 2])
TWO_ENTRIES = Asip(["Uniform(1, 3)", 0, "Gamma(1/2, 1/4)"], ["Gamma(1/3, 1)", "Deterministic(1/2)", "Uniform(0, 1)"])
IN_STEP = Asip("Deterministic(1)", "Deterministic(1)", sites=2)
PARETO = Asip("Uniform(0, 1)", [2, "Pareto(1/4, 5/2)", "Uniform(0, 1)"])


def assert_estimates(result, truth):
    assert abs(result.estimate - truth) <= 4 * result.stderr
    assert 0 < result.stderr <= 0.1 * abs(truth)


@pytest.mark.parametrize("method", [None, "events"])
@pytest.mark.parametrize(
    ("model", "query", "truth"),
    [
        (ERLANG_FIRST, "Cov(X_1, X_2)", -76 / 187),
        (ERLANG_FIRST, "G(1/2, 1/3)", 544082145 / 1240232864),
        (HYPER, "Cov(X_1, X_2)", -9708722 / 96744375),
        (MIXED, "Var(X_3)", 21980613229 / 18996868800),
        (FEEDBACK, "P(X_1 == 1 and X_2 == 2)", 0.0203211667),
        (Asip(1, ["Fit(1/2, 2)", "Fit(1, 2/5)"]), "P(L == 0)", (2520 * math.sqrt(15) + 2382422) / 6917549),
        (CLOCKWORK, "Var(L)", 47 / 24),
        (CLOCKWORK, "Var(T)", 1 / 12 + 1 / 8 + 1 / 4),
        (TWO_ENTRIES, "E(X_3)", 1 / 3),  # the rate of arrivals times E[B^2] / (2 E[B])
        (TWO_ENTRIES, "E(T)", (2 / 3 + 1 / 4) / 2 + 1 / 3),
        (TWO_ENTRIES, "throughput", 1),
        (IN_STEP, "P(L == 2)", 1 / 6),  # two uniform ages cover two arrivals
        (Asip(1, ["Deterministic(1)"]), "E(X_1(1/2))", 3 / 8),  # E min(age, 1/2)
        (Asip(1, ["Deterministic(1)"]), "E(D)", 1 / math.e - 1 / 2 + 1 - 2 / math.e),  # E (1 - age) (1 - exp(-age))
    ],
)
def test_exact_values(model, query, truth, method):
    assert_estimates(simulate(model, query, samples=40_000, method=method), truth)


@pytest.mark.parametrize(
    ("model", "query", "truth"),
    [
        (Asip("Uniform(0, 1)", "Uniform(0, 1)", sites=10), "E(L)", 20 / 3),
        (Asip("Pareto(1, 3/2)", ["Pareto(1, 6)"] * 2), "E(X_2)", 5 / 24),
        (Asip(1, ["Pareto(1, 3/2)"]), "P(T > 4)", 1 / 3),
        (Asip(1, ["Deterministic(1)"]), "E(IT)", 1 / (1 - 1 / math.e)),
        (Asip("Erlang(2, 2)", [1]), "E(B)", 1),
        (Asip("Deterministic(2)", ["Deterministic(1)"]), "E(Y_1(1))", 1 / 4),  # the arrival comes first
        (Asip(1, ["Deterministic(1)"] * 2), "E(CT)", 1 / 3),  # the lesser of two uniform times
        # Poisson arrivals start busy periods at the rate P(L = 0), which is a product of the ages' transforms.
        (CLOCKWORK, "E(B)", 1 / ((1 - 1 / math.e) * (8 / 9) * (1 / 2 + math.exp(-3 / 2)) * (2 / 3)) - 1),
        # With T the sum of two uniform ages, the system empties only under offsets that make T < 1.
        (IN_STEP, "E(B)", 2 / 3),
    ],
)
def test_exact_values_by_the_one_method_that_applies(model, query, truth):
    assert_estimates(simulate(model, query, samples=40_000), truth)


@pytest.mark.parametrize("query", ["E(B^2)", "E(IT^2)", "E(D * X_2)", "E(CT)", "E(Y_3(7))", "E(X_1(1) * X_3(2))"])
def test_exponential_clocks_in_disguise_give_the_classical_values(query):
    disguised = Asip(["Erlang(1, 1/2)", 0, "1/3"], ["PhaseType([1, 0], [[-3, 1], [1, -3]])", "Gamma(1, 5/2)", 1])
    ours, theirs = (simulate(m, query, samples=40_000) for m in (disguised, Asip(["1/2", 0, "1/3"], [2, "5/2", 1])))
    assert abs(ours.estimate - theirs.estimate) <= 4 * math.hypot(ours.stderr, theirs.stderr)


@pytest.mark.parametrize(
    ("model", "query"),
    [
        (TWO_ENTRIES, "E(D * X_2)"),
        (TWO_ENTRIES, "E(X_2(1) * X_3(1))"),
        (FEEDBACK, "E(D | I == 2)"),
        (PARETO, "E(L(3))"),
    ],
)
def test_the_methods_agree(model, query):
    ours, theirs = (simulate(model, query, samples=60_000, method=method) for method in ("walkers", "events"))
    assert abs(ours.estimate - theirs.estimate) <= 4 * math.hypot(ours.stderr, theirs.stderr)


def test_the_error_of_runs_allows_for_the_offsets_of_periodic_clocks():
    results = [simulate(IN_STEP, "E(L)", samples=2048, seed=seed, method="events") for seed in range(20)]
    assert 0.4 < sum(((r.estimate - 1) / r.stderr) ** 2 for r in results) / len(results) < 2


@pytest.mark.parametrize(
    ("query", "note"),
    [
        ("E(L)", "has an infinite variance"),
        ("E(T)", "has an infinite variance"),
        ("Var(X_3)", "has an infinite variance"),  # the batches that gate 2 lets go have one more moment
        ("E(L^2 | X_1 == 0)", "may have an infinite mean"),
        ("E(X_1 * X_2)", "may have an infinite variance"),
        *((query, None) for query in ("Var(X_1)", "E(X_3)", "G(0, 1/2, -1)", "E(Min(L, 9)^2)", "E(L^2 | L < 5)")),
        *((query, None) for query in ("E(exp(-T))", "Var(L(2))", "E(B)", "throughput", "E(log(1 + L))", "P(L > 9)")),
    ],
)
def test_a_heavy_tail_is_noted_where_it_spoils_the_error(query, note):
    notes = [text for text in simulate(PARETO, query, samples=500).notes if "heavy tail" in text]
    assert [note in text and "cannot be trusted" in text for text in notes] == [True] * bool(note)


@pytest.mark.parametrize(
    ("model", "query", "options", "cause"),
    [
        *((PARETO, q, {}, "is infinite") for q in ("Var(L)", "Var(X_2 | X_2 > 0)", "E((L - E(L))^2)", "Cov(X_2, L)")),
        *((PARETO, q, {}, "is infinite") for q in ("E(X_3^3)", "Var(D)", "E(B^3)", "E(IT^3)", "E(1.01^L)")),
        (Asip("Pareto(1, 2)", [1]), "Var(IT)", {}, "is infinite"),
        (Asip(1, ["Pareto(1, 3/2)"] * 2), "E(CT)", {}, "is infinite"),
        (PARETO, "P(L == 0)", {"method": "events"}, "forgets its start too slowly"),
        (Asip("Uniform(0, 1)", ["Pareto(1, 1.2)"]), "P(L == 0)", {}, "tail too heavy"),
        (Asip(1, "Deterministic(1)", sites=3), "E(CT)", {}, "in step"),
        (CLOCKWORK, "E(B)", {"method": "walkers"}, "do not give B"),
        (Asip(1, ["Uniform(0, b)"]), "E(L)", {}, "give b a value"),
    ],
)
def test_refusals_name_the_cause(model, query, options, cause):
    with pytest.raises(SymasipError, match=cause):
        simulate(model, query, samples=1000, **options)


def test_a_busy_period_that_never_starts_is_refused(monkeypatch):
    monkeypatch.setattr(clocks, "HEAD_START", 10**6)
    with pytest.raises(SymasipError, match="too rare"):
        simulate(Asip(1, "Deterministic(2)", sites=40), "E(B)")


class Pickling(ThreadPoolExecutor):
    """Copies its tasks as a pool of processes does."""

    def submit(self, function, *arguments):
        return super().submit(function, *pickle.loads(pickle.dumps(arguments)))


def test_the_result_depends_on_the_seed_and_not_on_the_workers():
    def run(**options):
        return simulate(TWO_ENTRIES, "E(D) + E(IT)", samples=9000, **options)

    with Pickling(3) as executor:
        assert run(executor=executor) == run() != run(seed=1)


def test_a_long_wait_takes_no_memory():
    model = Asip("Uniform(0, 1)", ["Deterministic(10^6)"])
    simulate(model, "E(L)", samples=2)
    tracemalloc.start()
    try:
        assert_estimates(simulate(model, "E(L)", samples=60), 10**6)
        assert tracemalloc.get_traced_memory()[1] < 12_000_000
    finally:
        tracemalloc.stop()
