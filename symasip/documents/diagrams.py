"""Transition diagrams of chains, laid out for TikZ."""

from contextlib import suppress
from dataclasses import dataclass

import sympy as sp

from symasip.algebra.forms import size, tidy
from symasip.models.chain import Chain
from symasip.models.moves import State, mover_of
from symasip.runtime.errors import SymasipError

_COLUMNS, _ROWS, _LONGEST_RATE, _MOST_ARROWS = 5, 4, 7, 70


@dataclass(frozen=True)
class Diagram:
    """The states with their places on a grid, and the arrows between their positions in that list."""

    variables: tuple[sp.Expr, ...]
    nodes: list[tuple[State, int, int]]
    arrows: list[tuple[int, int, sp.Expr]]
    names: list[tuple[sp.Symbol, sp.Expr]]  # of the rates that are too long for an arrow
    is_cut: bool


def diagram_of(model: object) -> Diagram | None:
    """Lay out the states nearest the origin: the first unbounded variable across, and all others upwards."""
    if not isinstance(model, Chain):
        return None
    with suppress(SymasipError):
        rules = model.rules()
        rows, complete = mover_of(rules).reachable(400)
        across = next((i for i, (_, high) in enumerate(rules.limits) if high is None), 0)
        columns = sorted({state[across] for state in rows})[:_COLUMNS]
        rest = {state: (*state[:across], *state[across + 1 :]) for state in rows if state[across] in columns}
        heights = sorted(set(rest.values()), key=lambda others: (sum(others), others))[:_ROWS]
        states = sorted(state for state, others in rest.items() if others in heights)
        moves = [(states.index(s), states.index(t), tidy(r)) for s in states for t, r in rows[s].items() if t in states]
        stem = model.fresh("r")
        while any(parameter.name.startswith(f"{stem}_") for parameter in model.parameters):
            stem += "r"
        long = dict.fromkeys(rate for *_, rate in moves if size(rate) > _LONGEST_RATE - 3 * (len(heights) > 1))
        names = {rate: sp.Symbol(f"{stem}_{k}") for k, rate in enumerate(long, start=1)}
        if len(moves) <= _MOST_ARROWS:
            nodes = [(state, columns.index(state[across]), heights.index(rest[state])) for state in states]
            arrows = [(i, j, names.get(rate, rate)) for i, j, rate in moves]
            cut = not complete or len(states) < len(rows)
            return Diagram(rules.variables, nodes, arrows, [(name, rate) for rate, name in names.items()], cut)
    return None
