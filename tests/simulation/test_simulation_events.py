"""The event simulator on rules that no ASIP has, against textbook values."""

import math

import numpy as np
import pytest
import sympy as sp

from symasip.language.queries import Indicator, RandomVariable
from symasip.models.rules import Rule, Rules
from symasip.runtime.errors import SymasipError
from symasip.simulation.events import Simulator
from symasip.simulation.instructions import machine_of

N, S = RandomVariable("N"), RandomVariable("S")
ONE = sp.S.One
ARRIVAL = Rule("a customer arrives", ONE, ((N, N + 1),))


def simulator(state, *rules):
    return Simulator(machine_of(Rules(state, rules)), np.random.default_rng(1))


def observed(state, *rules):
    return np.concatenate(list(simulator(state, *rules).long_run([50_000] * 2, warm_up=100, spacing=3)))[:, 1:]


def test_a_rate_that_depends_on_the_state():
    counts = observed((N,), ARRIVAL, Rule("one of many servers finishes", N / 2, ((N, N - 1),)))
    assert (counts.mean(), (counts == 0).mean()) == pytest.approx((2, math.exp(-2)), rel=0.03)


def test_guards_give_the_queue_with_a_set_up_time():
    states = observed(
        (N, S),
        ARRIVAL,
        Rule("the set-up ends", ONE, ((S, ONE),), (N > 0) & sp.Eq(S, 0)),
        Rule("a service ends", 3 * ONE, ((N, N - 1),), (N > 1) & sp.Eq(S, 1)),
        Rule("the last service ends", 3 * ONE, ((N, sp.S.Zero), (S, sp.S.Zero)), sp.Eq(N, 1) & sp.Eq(S, 1)),
    )
    assert states.mean(axis=0) == pytest.approx([1 / 2 + 1, 1 / 3], rel=0.03)


@pytest.mark.parametrize(
    "update",
    [
        S,
        N * S - 2 * N + 3,
        sp.floor((N + 44) / 49) + sp.ceiling(S / 2),
        sp.Min(N, S, 4) * sp.Max(N, S) + abs(N - 2 * S),
        sp.Piecewise((N, S > 3), (2**S, ~(sp.Ne(N, 5) & (S <= 3))), (0, True)),
        sp.Piecewise((1, (N < 5) | (S >= 4)), (sp.log(N) + sp.exp(-S), True)),
        Indicator(N >= 5) + 2 * sp.KroneckerDelta(N, S + 2),
    ],
)
def test_the_assignments_of_a_rule_happen_at_once(update):
    done = RandomVariable("K")
    running = simulator((N, S, done), Rule("all change", ONE, ((N, update), (S, N), (done, done + 1))))
    states = np.array([[0.0, 5, 3, 0]])
    running.run(states, goal=1)
    value = update.xreplace({N: sp.Integer(5), S: sp.Integer(3)})
    assert states[0, 1:] == pytest.approx([float(value), 5, 1], rel=1e-15)


def test_a_state_with_no_way_out_is_kept_but_not_waited_on():
    running = simulator((N,), Rule("it fails", ONE, ((N, ONE),), sp.Eq(N, 0)))
    states = running.zeros(3)
    running.run(states, until=1000)
    assert states.tolist() == [[1000, 1]] * 3
    with pytest.raises(SymasipError, match="no rule applies"):
        running.run(states, goal=2)


def test_a_negative_rate_is_refused_with_its_rule_and_state():
    running = simulator((N,), ARRIVAL, Rule("one leaves", 2 - N, ((N, N),)))
    with pytest.raises(SymasipError, match=r"one leaves is negative .* \(3\)"):
        running.run(running.zeros(1), until=1000)
