"""The generator, the balance equations and the functional equation."""

import numpy as np
import pytest
import sympy as sp
from oracle import Chain

from symasip import Asip, SymasipError, equations, verify

ARRIVALS, GATES = [1, 0, 2], [2, 3, 5]


def test_the_generator_is_a_block_of_the_true_one():
    block, chain = equations(Asip(ARRIVALS, GATES), "generator", up_to=3), Chain(ARRIVALS, GATES, cap=4)
    places = [chain.states.index(state) for state in block.states]
    assert len(places) == 20
    assert np.allclose(np.array(block.matrix, dtype=float), chain.generator.toarray()[np.ix_(places, places)])


def test_the_stationary_law_satisfies_the_balance_equations():
    chain = Chain(ARRIVALS, GATES, cap=4)  # the states at the cap hold the whole tail of each sum
    law = dict(zip(chain.states, chain.steady(), strict=True))
    for equation in equations(Asip(ARRIVALS, GATES), "balance", up_to=3).equations:
        sides = [side.subs(sp.oo, 4).doit() for side in equation.args]
        left, right = (side.replace(sp.Function("p"), lambda *state: law[tuple(map(int, state))]) for side in sides)
        assert float(left) == pytest.approx(float(right))


def test_the_derived_pgf_satisfies_the_functional_equations():
    model = Asip(["a", "b"], ["mu_1", "mu_2"])
    steady, transient = equations(model, "transform").equations
    assert verify(model, steady, method="generating-function").verdict == "holds"
    let = "G(t, x, y) = E(x^X_1(t) * y^X_2(t))"
    assert verify(model, transient, let=let, method="generating-function").verdict == "holds"


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("asip:n", {}, "give n a value"),
        ("asip:2", {"kind": "balanse"}, "Did you mean 'balance'"),
        ("asip:9", {"kind": "generator", "up_to": 30}, "limit"),
        ("asip:2", {"kind": "generator", "up_to": -1}, "negative"),
    ],
)
def test_refusals(model, options, words):
    with pytest.raises(SymasipError, match=words):
        equations(model, **options)
