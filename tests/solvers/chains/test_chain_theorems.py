"""A result on a chain names just the theorems that it rests on, and a law taken from one solves its equations."""

import itertools

import pytest
import sympy as sp
from chain_oracle import DOWN, EXAMPLES, UP, Example

from symasip import derive, verify
from symasip.dynamics.generator import generator_on
from symasip.solvers.chains.birth_death import RECURRENCE
from symasip.solvers.chains.closed_equations import BRANCHING
from symasip.solvers.chains.jackson import PRODUCT_FORM
from symasip.solvers.chains.qbd.rate_matrices import GEOMETRIC_FORM, LEAST_SOLUTION, ZERO_COUNT
from symasip.solvers.chains.quadrant.compensation import COMPENSATION_THEOREM
from symasip.solvers.chains.quadrant.product_form import SUMMABLE_SOLUTION
from symasip.solvers.chains.stability import FOSTER, NEUTS, WALK_DRIFTS
from symasip.solvers.chains.truncation.cuts import DRIFT_BOUNDS


@pytest.mark.parametrize(
    ("name", "method", "theorems"),
    [
        ("machines", "elimination", []),
        ("disasters", "matrix-geometric", [GEOMETRIC_FORM]),  # with resets, no drift is needed
        ("infinite servers", "moments", []),
        ("impatience", "birth-death", [RECURRENCE]),
        ("feedback", "product-form", [PRODUCT_FORM, RECURRENCE]),
        ("set-up", "matrix-analytic", [NEUTS, GEOMETRIC_FORM, LEAST_SOLUTION]),
        ("set-up", "spectral", [NEUTS, GEOMETRIC_FORM, ZERO_COUNT]),
        ("retrials", "generating-function", [FOSTER]),
        ("priority", "kernel", [WALK_DRIFTS]),
        ("re-entrant", "product-form", [SUMMABLE_SOLUTION, WALK_DRIFTS]),
        ("shortest", "compensation", [COMPENSATION_THEOREM, WALK_DRIFTS]),
        ("mm1", "truncation", [FOSTER, DRIFT_BOUNDS]),
    ],
)
def test_a_result_names_its_theorems(name, method, theorems):
    example = EXAMPLES[name]
    result = derive(example.model, f"E({next(iter(example.state))})", values=example.values, method=method)
    assert list(result.sources) == list(map(str, theorems))


def test_the_stability_of_a_branching_process_is_a_theorem():
    assert derive(EXAMPLES["immigration"].model, "E(N)", method="moments").sources == (str(BRANCHING),)


def test_a_passage_across_levels_does_not_use_the_steady_state():
    busy = Example("N 0..oo", UP, DOWN, start={"N": 1})
    result = derive(busy.model, "E(time_to(N == 0))", values={"a": 1, "mu": 2})
    assert result.sources == (str(NEUTS), str(LEAST_SOLUTION))


def test_a_verdict_names_the_theorems():
    (verdict,) = verify(EXAMPLES["batches"].model, "P(N > 0) == (a + 3*b)/mu").claims
    assert {str(NEUTS), str(GEOMETRIC_FORM)} <= set(verdict.sources)


def test_jacksons_law_solves_the_balance_equations():
    network = Example(
        "X 0..oo, Y 0..oo",
        ": 1 : X = X + 1",
        ": 1/2 : Y = Y + 1",
        ": 3*Min(X, 2) : X = X - 1; Y = Y + 1",
        "Y > 0 : 2 : Y = Y - 1; X = X + 1",
        "Y > 0 : 5 : Y = Y - 1",
    ).model
    top = 4  # each state below it has all its sources among `states`
    states = list(itertools.product(range(top + 1), repeat=2))
    law = [derive(network, f"P(X == {x} and Y == {y})", method="product-form").expr for x, y in states]
    balances = sp.Matrix([law]) * generator_on(network.rules(), states)
    assert min(law) > 0
    assert {balance for state, balance in zip(states, balances, strict=True) if max(state) < top} == {0}
