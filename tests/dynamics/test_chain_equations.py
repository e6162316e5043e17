"""The printed equations of a chain hold for its law, also where states are reached only by way of a far threshold."""

import pytest
import sympy as sp
from chain_oracle import Example
from sympy.core.function import AppliedUndef

from symasip import equations
from symasip.language.printing import plain
from symasip.language.queries import Moment

WAKES = "N == 14 and S == 0 : 1 : S = 1"
SERVES = "N > 1 and S == 1 : 3 : N = N - 1", "N == 1 and S == 1 : 3 : N = 0; S = 0"
FILLS = "N < 14 or S == 1 : 1 : N = N + 1"
BESIDE = ": 1 : Y = Y + 1", ": 9*Y : Y = Y - 1"
LATE = {
    "levels": Example("N 0..oo, S 0..1", FILLS, WAKES, *SERVES, cap=50),
    "two queues": Example("N 0..oo, Y 0..oo, S 0..1", FILLS, WAKES, *SERVES, *BESIDE, cap=30),
    "a reset": Example(
        "N 0..oo, Y 0..oo, S 0..1",
        *("S == 0 : 1 : N = N + 1", "N > 14 : 3 : N = 0; S = 1", "S == 1 : 1 : S = 0", *BESIDE),
        cap=30,
    ),
}


def residual(example, equation):
    """Return the difference of the sides, with each probability and each mean from the oracle."""
    difference = (equation.lhs - equation.rhs).subs("z", sp.Rational(1, 2))
    means = {}
    for term in difference.atoms(AppliedUndef):
        means[term] = example.mean(" and ".join(f"{x} == {k}" for x, k in zip(example.state, term.args, strict=True)))
    for term in difference.atoms(Moment):
        means[term] = example.mean(plain(term.args[0]).replace(" = ", " == "))
    return float(difference.xreplace(means))


@pytest.mark.parametrize("name", LATE)
def test_the_balance_has_the_states_that_are_reached_only_from_above(name):
    found = equations(LATE[name].model, "balance", up_to=1)
    assert {state[-1] for state in found.states} == {0, 1}
    assert [residual(LATE[name], equation) for equation in found.equations] == pytest.approx(
        [0] * len(found.states), abs=1e-6
    )


def test_no_state_is_listed_that_the_levels_or_the_bounds_rule_out():
    pairs = Example("N 0..oo", ": 1 : N = N + 2", "N > 1 : 2 : N = N - 2")
    idle = Example(
        "X 0..oo, Y 0..oo, N 0..oo", ": X : X = X - 1", ": 1 : N = N + 1; Y = Y + 1", ": 1 : N = 0", BESIDE[1]
    )
    assert equations(pairs.model, "generator", up_to=5).states == ((0,), (2,), (4,))
    assert equations(idle.model, "generator", up_to=1).states == ((0, 0, 0), (0, 0, 1), (0, 1, 0))


def test_a_phase_beyond_a_far_threshold_has_its_transform():
    counts = [rule for x in "XYW" for rule in (f": 1 : {x} = {x} + 1", f": {x} : {x} = {x} - 1")]
    alarm = Example("X 0..oo, Y 0..oo, W 0..oo, S 0..1", *counts, "X == 25 : 1 : S = 1", ": 1 : S = 0")
    first, _ = equations(alarm.model).equations
    assert "G_1(" in plain(first.rhs)


def test_a_transform_keeps_a_term_without_unknowns():
    example = Example("N -1..oo", ": 1 : N = N + 1", ": 2 : N = 3", cap=60)
    (equation,) = equations(example.model).equations
    assert residual(example, equation) == pytest.approx(0, abs=1e-6)


def test_a_far_jump_counts_that_reads_a_variable_which_stays_put():
    example = Example("X 0..oo, Y 0..oo, S 0..1", ": 1 : X = X + 1", "X == 12 : 1 : X = Y; S = 1")
    assert equations(example.model, "generator", up_to=0).states == ((0, 0, 0), (0, 0, 1))
