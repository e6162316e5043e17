"""The generator of a chain on some of its states, or in discrete time its transition matrix."""

from collections.abc import Mapping, Sequence

import sympy as sp

from symasip.dynamics.transitions import Row, State, mover_of
from symasip.models.rules import Rules


def generator_entries(rows: Mapping[State, Row], discrete: bool) -> dict[tuple[int, int], sp.Expr]:
    """Return the entries between the states of `rows`, by their positions. The diagonal counts the ways out too."""
    position = {state: i for i, state in enumerate(rows)}
    entries = {}
    for i, row in enumerate(rows.values()):
        entries.update({(i, position[target]): rate for target, rate in row.items() if target in position})
        entries[i, i] = (1 if discrete else 0) - sp.Add(*row.values())
    return entries


def generator_on(rules: Rules, states: Sequence[State]) -> sp.ImmutableSparseMatrix:
    rows = {state: mover_of(rules).row(state) for state in states}
    return sp.ImmutableSparseMatrix(len(states), len(states), generator_entries(rows, rules.discrete))
