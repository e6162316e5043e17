"""The diagram of a model: nodes on a grid, and arrows with rates."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from symasip.algebra.names import fresh_stem
from symasip.algebra.rational.forms import size, tidy
from symasip.dynamics.transitions import Row, State, mover_of
from symasip.language.latex import latex
from symasip.language.prose import Passage
from symasip.models.base import Model
from symasip.models.hooks import hook
from symasip.models.rules import Rules
from symasip.runtime.errors import SymasipError

COLUMNS, _ROWS, _MOST_ARROWS = 5, 4, 70
LONGEST_RATE = 7  # the size of a formula that fits on an arrow
_PIXELS = 4.4  # to a millimetre
_LONGEST_RATE_IN_GRID = 4  # the size that fits where there are several rows
_SEARCHED_STATES = 400  # those nearest to the start, among which the states to draw are chosen
_NEAR_BEND, _FAR_BEND = 16, 38  # degrees, of an arrow to a neighbour and of one that passes over a node
_SLIGHT_BEND = 20  # an arrow that bends more needs a wide margin


class Node(NamedTuple):
    tex: str
    x: int
    y: int
    framed: bool = True


class Arrow(NamedTuple):
    source: int
    target: int
    tex: str
    bend: int = 0  # degrees to the left


@dataclass(frozen=True)
class Diagram:
    nodes: list[Node]
    arrows: list[Arrow]
    step: int  # millimetres between columns
    caption: Passage | None = None
    names: tuple[tuple[sp.Symbol, sp.Expr], ...] = ()  # of the rates that are too long for an arrow

    def place(self, node: Node) -> tuple[int, int]:
        return round(node.x * self.step * _PIXELS), round(-node.y * 23 * _PIXELS)

    @property
    def box(self) -> tuple[int, int, int, int]:
        xs, ys = zip(*map(self.place, self.nodes), strict=True)
        margin = 90 if any(arrow.bend > _SLIGHT_BEND for arrow in self.arrows) else 40
        return -margin, min(ys) - margin, max(xs) + 2 * margin, 2 * margin - min(ys)

    def curve(self, arrow: Arrow) -> list[int]:
        """Return in pixels the start, the control point, the end and the place of the label."""
        start, end = (complex(*self.place(self.nodes[i])) for i in arrow[:2])
        control = (start + end) / 2 - 0.5j * (end - start) * math.tan(math.radians(arrow.bend))
        start, end = (point + 26 * (control - point) / abs(control - point) for point in (start, end))
        label = 0.36 * start + 0.48 * control + 0.16 * end if arrow.bend else control - 14j
        return [round(part) for point in (start, control, end, label) for part in (point.real, point.imag)]


@hook("diagram")
def diagram_of(model: Model) -> Diagram | None:
    """Draw a chain's states nearest the origin, unless they have too many arrows."""
    with suppress(SymasipError):
        rules = model.rules()
        rows, complete = mover_of(rules).reachable(_SEARCHED_STATES)
        placed = _placed(rules, rows)
        states, nodes = list(placed), list(placed.values())
        moves = [(states.index(s), states.index(t), tidy(r)) for s in states for t, r in rows[s].items() if t in placed]
        if len(moves) > _MOST_ARROWS:
            return None
        longest = _LONGEST_RATE_IN_GRID if any(node.y for node in nodes) else LONGEST_RATE
        long = dict.fromkeys(rate for *_, rate in moves if size(rate) > longest)
        stem = fresh_stem("r", model.parameters)
        names = {rate: sp.Symbol(f"{stem}_{k}") for k, rate in enumerate(long, start=1)}
        arrows = [Arrow(i, j, latex(names.get(rate, rate)), _bend(nodes[i], nodes[j])) for i, j, rate in moves]
        which = "states" if complete and len(states) == len(rows) else "first states"
        blanks = ", ".join(["{}"] * len(rules.variables))
        caption = Passage(f"The diagram shows the {which}, as values of {blanks}.", rules.variables)
        return Diagram(nodes, arrows, 29, caption, tuple((name, rate) for rate, name in names.items()))
    return None


def _placed(rules: Rules, rows: dict[State, Row]) -> dict[State, Node]:
    """Lay out the states that fit: the first unbounded variable across, and all others upwards."""
    across = next((i for i, (_, high) in enumerate(rules.limits) if high is None), 0)
    columns = sorted({state[across] for state in rows})[:COLUMNS]
    rest = {state: (*state[:across], *state[across + 1 :]) for state in rows if state[across] in columns}
    heights = sorted(set(rest.values()), key=lambda others: (sum(others), others))[:_ROWS]
    return {
        state: Node(", ".join(map(str, state)), columns.index(state[across]), heights.index(others))
        for state, others in sorted(rest.items())
        if others in heights
    }


def _bend(source: Node, target: Node) -> int:
    are_neighbours = abs(source.x - target.x) <= 1 and abs(source.y - target.y) <= 1
    return _NEAR_BEND if are_neighbours else _FAR_BEND
