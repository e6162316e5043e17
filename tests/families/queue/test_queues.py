"""The `queue` and `matching` families."""

import itertools
import math

import pytest
import sympy as sp
from scipy.optimize import brentq

from symasip import Matching, Queue, SymasipError, derive, simulate, verify
from symasip.runtime.errors import InputError, UnstableError

QUEUES = [
    Queue(1, "Deterministic(1/2)"),
    Queue(1, "Uniform(0, 1)"),
    Queue("Deterministic(1)", 2),
    Queue("Gamma(5/2, 2)", 2),
    Queue("Erlang(2, 2)", "Erlang(3, 6)"),
    Queue("Fit(1, 3)", "Fit(1/3, 2)"),
]
QUERIES = ["E(N)", "before(P(N == 0))", "after(E(N^2))", "E(W)", "E(T^2)", "P(W == 0)", "E(exp(-T))", "P(W > 3/4)"]


@pytest.mark.parametrize("queue", QUEUES)
def test_one_server_against_simulation(queue):
    for query in QUERIES:
        found = simulate(queue, query, samples=100_000, seed=3)
        assert abs(float(derive(queue, query, digits=6).decimal) - found.estimate) < 4.5 * found.stderr, query


@pytest.mark.parametrize(
    ("queue", "own"), [(Queue(1, "Erlang(2, 5)"), "generating-function"), (Queue("Fit(1, 2)", 2), "embedded-chain")]
)
def test_the_transforms_agree_with_the_chain_of_phases(queue, own):
    for query in ("Var(N)", "before(P(N == 2))", "E(W^2)", "E(T*exp(-T))"):
        first, second = (derive(queue, query, method=method).value for method in (own, "matrix-geometric"))
        assert abs(first - second) < 1e-13


@pytest.mark.parametrize(
    ("queue", "claim"),
    [
        (Queue("a", "Gamma(k, b)"), "E(W) = a*k*(k + 1)/(2*b^2*(1 - a*k/b))"),
        (Queue("a", "Deterministic(d)"), "P(N == 1) = (1 - a*d)*(exp(a*d) - 1)"),
        (Queue("Erlang(2, a)", "mu"), "E(N) = a/2*E(T)"),
        (Queue("a", "mu"), "P(T > t) = exp(-(mu - a)*t)"),
    ],
)
def test_textbook_formulas(queue, claim):
    assert verify(queue, claim).verdict == "holds"


def test_regular_arrivals():
    sigma = brentq(lambda x: x - math.exp(-2 * (1 - x)), 0, 0.9, xtol=1e-15)
    assert float(derive(QUEUES[2], "before(P(N >= 3))").decimal) == pytest.approx(sigma**3, rel=1e-12)


def test_refusals():
    with pytest.raises(UnstableError, match="load is 3/2"):
        derive(Queue(3, "Deterministic(1/2)"), "E(N)")
    with pytest.raises(SymasipError, match=r"infinite|not finite"):
        derive(Queue("1/4", "Pareto(1, 3/2)"), "E(W)")
    with pytest.raises(SymasipError, match="no method"):
        derive(Queue("Uniform(0, 4)", "Deterministic(1)"), "E(W)")


def skills(discipline, *serves, rates=(2, 3, 4)):
    servers = {f"m_{k}": {"rate": rates[k], "serves": list(kinds)} for k, kinds in enumerate(serves)}
    return Matching(
        dict(zip(sorted(set(itertools.chain(*serves))), (1, "3/2", "1/2"), strict=False)), servers, discipline
    )


@pytest.mark.parametrize("discipline", ["fcfs-alis", "matching"])
@pytest.mark.parametrize("serves", [("ab", "a"), ("ab", "bc", "ca"), ("a", "abc", "c")])
def test_matching_against_simulation(discipline, serves):
    model = skills(discipline, *serves)
    for query in ["E(N)", "E(N_a*N_b)", "P(N_b == 1)", *["E(K^2)", "P(K == 1 and N > 0)"] * (discipline != "matching")]:
        found = simulate(model, query, samples=100_000, seed=4)
        assert abs(float(derive(model, query).decimal) - found.estimate) <= 4.5 * found.stderr, query


def test_equal_servers_are_erlangs_queue():
    load = sp.Rational(5, 4)
    busy = load**2 / (2 - load)
    waiting = busy / (1 + load + busy)
    assert derive(skills("fcfs-alis", "ab", "ab", rates=(2, 2)), "E(N)").expr == waiting * load / (2 - load)


def test_matching_names_the_types_that_overload_their_servers():
    with pytest.raises(UnstableError, match="type b"):
        derive(skills("matching", "a", "ab", rates=(9, 1)), "E(N)")
    with pytest.raises(InputError, match="no server serves the type b"):
        Matching({"a": 1, "b": 1}, {"m": {"rate": 3, "serves": ["a"]}})
