"""Limits in which a root's equation degenerates, or a threshold meets a jump of the limiting law."""

import pytest
import sympy as sp

from symasip import Queue, derive, sweep
from symasip.runtime.errors import NotApplicableError


def leaky(first, leak):
    return {"family": "leaky-asip", "gates": [1, 3], "inputs": [first, 0], "leak": leak, "share": 1}


# X_1 is c times an exponential time, plus a count with P(count >= k) = 2^-k
DRIFTING = {"family": "renewal-asip", "routing": [1], "intervals": 1, "inputs": ["Poisson(1) + Drift(c)"]}
FIXED = Queue("1/2", "Deterministic(1)")  # T is 1 + W, and P(W > x) = 1 - exp(x/2)/2 up to 1


@pytest.mark.parametrize(
    ("model", "query", "truth"),
    [
        (Queue("Gamma(1/2, c)", 3), "P(W > 1)", "0"),  # arrivals become rare
        (leaky("CompoundPoisson(1, Exponential(c))", 1), "P(X_1 == 0)", "1/2"),  # no jump since the gate opened
        (leaky("CompoundPoisson(1, Gamma(1/2, c))", 1), "E(exp(-X_1))", "1/2"),
        (FIXED, "P(T >= 1 + c)", "1/2"),
        (FIXED, "P(T > 1 + c)", "1/2"),
        (FIXED, "diff(P(T > 1 + c), c)", "-1/4"),
        (Queue("c", "Deterministic(1)"), "P(T >= 1)", "1"),
        (DRIFTING, "P(X_1 > 31/2)", "1/2**16"),
        (DRIFTING, "E(Max(X_1 - 15, 0))", "1/2**15"),
    ],
)
def test_a_limit_at_zero_comes_from_above(model, query, truth):
    assert float(derive(model, f"limit({query}, c, 0)").value) == pytest.approx(float(sp.sympify(truth)), rel=1e-12)


@pytest.mark.parametrize(
    ("model", "query"),
    [
        (leaky("Poisson(1)", "c"), "limit(P(X_1 == 0), c, 0)"),  # 1/2
        (leaky("CompoundPoisson(1, Uniform(0, c))", 1), "limit(P(X_1 == 0), c, 0)"),  # 1
        (Queue("Uniform(c, 1)", 3), "limit(E(W), c, 1)"),
        (Queue("1/2", "Deterministic(1 + c)"), "limit(P(T > 1), c, 0)"),  # 1, and 1/2 at c = 0
        (DRIFTING, "limit(P(X_1 > 15), c, 0)"),  # 2^-15, and 2^-16 at c = 0
    ],
)
def test_a_limit_that_is_not_found_by_substitution_is_left_open(model, query):
    with pytest.raises(NotApplicableError):
        derive(model, query)


def test_a_limit_at_any_threshold_is_not_used_at_the_new_jumps():
    rows = sweep(DRIFTING, "limit(P(X_1 > x), c, 0)", over="x=0,1,1.5", digits=4).rows
    assert [row[1] for row in rows] == ["1", "0.5", "0.25"]  # P(count >= x)


def test_a_condition_on_any_count_has_its_light_traffic_limit():
    assert derive("asip:2", "limit(E(X_1 | X_2 == k), lambda, 0)").expr == 0
