"""ASIPs with capacities. Costs are seconds, unless the task says otherwise."""

import functools
import itertools
import tempfile
from pathlib import Path

from benchmarks.timing import best, fresh, named
from symasip import Chain, export
from symasip.families.asip.allocation_proofs import rising

OURS = "from symasip import Asip, allocate, derive\nline = lambda c: Asip('a', ['b', 'c', 'd'], capacities=c)"
STATS = """import sympy as sp
from sympy.stats import ContinuousMarkovChain
from benchmarks.capacities import as_chain
chain = as_chain()
generator, states = chain.to_sympy(), chain.states()"""
BY_STATS = """law = ContinuousMarkovChain("X", list(range(len(states))), generator).limiting_distribution()
sum(p * state[2] for p, state in zip(law, states))"""
BY_STORM = """program = stormpy.parse_prism_program({path!r}, prism_compatibility=True)
formulas = stormpy.parse_properties('R{{"value"}}=? [ S ]', program)
model = stormpy.build_model[stormpy.RationalFunction](program, formulas)
stormpy.model_checking(model, formulas[0])"""


def as_chain():
    rules = [
        {"rate": "a", "then": "U = 1"},
        {"rate": "b", "then": "U = 0, V = Min(U + V, 2)"},
        {"rate": "c", "then": "V = 0, W = Min(V + W, 3)"},
        {"rate": "d", "then": "W = 0"},
    ]
    return Chain({"U": "0..1", "V": "0..2", "W": "0..3"}, rules)


def by_storm():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "line.prism")).write_text(export(as_chain(), "E(W)", to="prism").code)
        return fresh("import stormpy", BY_STORM.format(path=str(path)))[0]


def throughput(capacities):
    """Run the decomposition's recursion in floats, with all rates 1."""
    batch = [0.0, 1.0]
    for room in capacities:
        law = [1 / (2 - batch[0])]
        for j in range(1, room):
            law.append(law[0] * sum(batch[k] * law[j - k] for k in range(1, min(j, len(batch) - 1) + 1)))
        batch = [*law, 1 - sum(law)]
    return sum(j * p for j, p in enumerate(batch))


@functools.cache
def count(sites, spare):
    return sum(count(k, spare - k) for k in range(1, min(sites, spare) + 1)) if spare else 1


def rows():
    task, ours = "E(X_3), symbolic rates, capacities (1, 2, 3)", fresh(OURS, "derive(line([1, 2, 3]), 'E(X_3)')")[0]
    for peer, seconds in (("sympy.stats", fresh(STATS, BY_STATS)[0]), ("Storm, parametric", by_storm())):
        yield task, ours, named(peer, seconds), seconds, 20
    yield (
        "capacities (2, 3, 3), peak memory in GB",
        fresh(OURS, "derive(line([2, 3, 3]), 'E(X_3)')")[1],
        "the budget",
        1,
        1,
    )
    sample = list(itertools.islice(rising(20, 100), 0, 100_000, 50))
    every = best(lambda: list(map(throughput, sample)), 3) / len(sample) * count(20, 80)
    ours = fresh(OURS, "allocate(Asip(1, 1, 20), 100, method='decomposition')")[0]
    yield "allocate 100 to 20 sites by decomposition", ours, "trying all in floats, from a sample", every, 100
