"""The chains whose lifetimes are the durations of a network."""

import sympy as sp

from symasip import Asip, derive
from symasip.solvers.networks.durations import PALM_KHINCHIN, Lifetime


def test_only_the_time_between_exits_starts_from_a_theorem():
    model = Asip(1, [2, 3])
    between_exits = derive(model, "E(IT)")
    assert between_exits.sources == (str(PALM_KHINCHIN),)
    assert str(PALM_KHINCHIN) in str(between_exits.steps[0])
    assert derive(model, "E(B)", method="elimination").sources == ()
    # Exits happen at the rate of the last gate while its site is occupied.
    assert between_exits.expr == 1 / (3 * derive(model, "P(X_2 > 0)").expr)


def test_states_are_lumped_only_if_their_whole_future_is_the_same():
    """Two paths with equal rates, of three states and of four. They are alike from their ends backwards."""
    one = sp.S.One
    states = [(path, left) for path, length in (("a", 3), ("b", 4)) for left in range(length)]
    chain = Lifetime(
        start={("a", 2): one / 2, ("b", 3): one / 2},
        moves={(path, left): {(path, left - 1): one} if left else {} for path, left in states},
        leave=dict.fromkeys(states, one),
        finish={("a", 0): one, ("b", 0): one},
    ).lumped()
    assert list(chain.leave) == [("a", 0), ("a", 1), ("a", 2), ("b", 3)]
    assert chain.moves["b", 3] == {("a", 2): 1}
