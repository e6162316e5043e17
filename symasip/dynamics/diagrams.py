"""The diagram of a model: nodes on a grid, and arrows with rates."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from symasip.algebra.rational.forms import size, tidy
from symasip.dynamics.transitions import mover_of
from symasip.language.latex import latex
from symasip.language.prose import Passage
from symasip.models.base import Model
from symasip.models.hooks import hook
from symasip.runtime.errors import SymasipError

COLUMNS, _ROWS, _MOST_ARROWS = 5, 4, 70
LONGEST_RATE = 7  # the size of a formula that fits on an arrow
_PIXELS = 4.4  # to a millimetre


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
        margin = 90 if any(arrow.bend > 20 for arrow in self.arrows) else 40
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
    """Lay out a chain's states nearest the origin: the first unbounded variable across, and all others upwards."""
    with suppress(SymasipError):
        rules = model.rules()
        rows, complete = mover_of(rules).reachable(400)
        across = next((i for i, (_, high) in enumerate(rules.limits) if high is None), 0)
        columns = sorted({state[across] for state in rows})[:COLUMNS]
        rest = {state: (*state[:across], *state[across + 1 :]) for state in rows if state[across] in columns}
        heights = sorted(set(rest.values()), key=lambda others: (sum(others), others))[:_ROWS]
        states = sorted(state for state, others in rest.items() if others in heights)
        moves = [(states.index(s), states.index(t), tidy(r)) for s in states for t, r in rows[s].items() if t in states]
        stem = model.fresh("r")
        while any(parameter.name.startswith(f"{stem}_") for parameter in model.parameters):
            stem += "r"
        long = dict.fromkeys(rate for *_, rate in moves if size(rate) > LONGEST_RATE - 3 * (len(heights) > 1))
        names = {rate: sp.Symbol(f"{stem}_{k}") for k, rate in enumerate(long, start=1)}
        if len(moves) <= _MOST_ARROWS:
            nodes = [Node(", ".join(map(str, s)), columns.index(s[across]), heights.index(rest[s])) for s in states]
            far = [max(abs(nodes[i].x - nodes[j].x), abs(nodes[i].y - nodes[j].y)) > 1 for i, j, _ in moves]
            arrows = [
                Arrow(i, j, latex(names.get(r, r)), 38 if f else 16) for (i, j, r), f in zip(moves, far, strict=True)
            ]
            words = f"The diagram shows the {'first ' * (not complete or len(states) < len(rows))}states, as values of "
            caption = Passage(f"{words}{', '.join(['{}'] * len(rules.variables))}.", rules.variables)
            return Diagram(nodes, arrows, 29, caption, tuple((name, rate) for rate, name in names.items()))
    return None
