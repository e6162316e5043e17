"""Limits of tails whose exponentials have rates with an irrational ratio."""

import math

import pytest

from symasip import Chain, Queue, derive
from symasip.runtime.errors import UndefinedError

# Two units in parallel, with one repairer. The subgenerator [[-2, 2], [3, -4]] has the eigenvalues -3 +- sqrt(7).
PAIR = Chain(
    {"F": "0..2"},
    [{"when": "F < 2", "rate": "2 - F", "then": "F = F + 1"}, {"when": "F == 1", "rate": 3, "then": "F = 0"}],
)
LIFE, DECAY = "time_to(F == 2)", 3 - math.sqrt(7)


@pytest.mark.parametrize(
    ("query", "truth"),
    [
        (f"limit(-diff(P({LIFE} > t), t)/P({LIFE} > t), t, oo)", DECAY),
        (f"limit(-log(P({LIFE} > t))/t, t, oo)", DECAY),
        (f"limit(-log(P({LIFE} > t^2))/t^2, t, oo)", DECAY),
        (f"limit(-log(P({LIFE} > log(1 + t)))/log(t), t, oo)", DECAY),
        (f"limit(-c*log(P({LIFE} > 1/c)), c, 0)", DECAY),
        (f"limit(P({LIFE} > t)^(1/t), t, oo)", math.exp(-DECAY)),
        (f"limit(P({LIFE} > t + 1 | {LIFE} > t), t, oo)", math.exp(-DECAY)),
        (f"limit(E({LIFE} - t | {LIFE} > t), t, oo)", 1 / DECAY),
        (f"limit(P({LIFE} <= t)^t, t, oo)", 1),
        (f"limit(P({LIFE} <= t)^(1/P({LIFE} > t)), t, oo)", math.exp(-1)),  # the longest of many lives
        (f"limit(P({LIFE} < t)/t^2, t, 0)", 1),
    ],
)
def test_the_slowest_exponential_decides(query, truth):
    assert float(derive(PAIR, query).value) == pytest.approx(truth, rel=1e-12)


def test_a_long_wait_has_the_mean_excess_of_its_decay_rate():
    excess = derive(Queue(1, "Erlang(2, 3)"), "limit(E(W - t | W > t), t, oo)").value
    decay = 1 / float(excess)
    assert (3 / (3 - decay)) ** 2 / (1 + decay) == pytest.approx(1)  # Lundberg's equation
    assert 0.1 < decay < 3


def test_a_tail_that_is_scaled_up_too_fast_has_no_limit():
    with pytest.raises(UndefinedError, match="not finite"):
        derive(PAIR, f"limit(exp(t)*P({LIFE} > t), t, oo)")
