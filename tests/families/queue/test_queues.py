"""The `queue` family."""

import math

import pytest
from scipy.optimize import brentq

from symasip import Queue, SymasipError, derive, simulate, verify
from symasip.runtime.errors import UnstableError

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
