"""The equations of a model, as they are written out for a reader."""

from dataclasses import dataclass
from typing import Any

import sympy as sp

from symasip.algebra.certified.accuracy import Accuracy
from symasip.dynamics import chain_equations, low_states
from symasip.dynamics.generator import generator_on
from symasip.dynamics.transitions import State
from symasip.language.latex import latex
from symasip.language.printing import plain, sympy_syntax
from symasip.models.base import Model
from symasip.models.hooks import hook


@dataclass(frozen=True)
class Equations:
    """A generator `matrix` on `states`, or a list of `equations`."""

    kind: str
    caption: str
    states: tuple[State, ...] = ()
    matrix: sp.MatrixBase | None = None
    equations: tuple[sp.Eq, ...] = ()

    @property
    def latex(self) -> str:
        if self.matrix is not None:
            return latex(self.matrix)
        rows = " \\\\\n".join(f"{latex(e.lhs)} &= {latex(e.rhs)}" for e in self.equations)
        return f"\\begin{{aligned}}\n{rows}\n\\end{{aligned}}"

    @property
    def accuracy(self) -> str:
        formulas = self.equations if self.matrix is None else (*self.equations, *self.matrix)
        return Accuracy.of(formulas).level

    def to_json(self) -> dict[str, Any]:
        content: dict[str, Any] = {"kind": self.kind, "latex": self.latex, "accuracy": self.accuracy}
        if self.states:
            content["states"] = [list(state) for state in self.states]
        if self.matrix is not None:
            content["matrix"] = [[sympy_syntax(entry) for entry in row] for row in self.matrix.tolist()]
        if self.equations:
            content["equations"] = [sympy_syntax(equation) for equation in self.equations]
        return content

    def __str__(self) -> str:
        lines = [self.caption, "", *map(plain, self.equations)]
        if self.matrix is None:
            return "\n".join(lines)
        if self.equations:
            lines.append("")
        labels = [f"({','.join(map(str, state))})" for state in self.states]
        rows = [["", *labels], *([s, *map(plain, row)] for s, row in zip(labels, self.matrix.tolist(), strict=True))]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)
        return "\n".join(lines)

    def _repr_latex_(self) -> str:
        return f"$${self.latex}$$"


@hook("equations")
def equations_of(model: Model, kind: str, up_to: int) -> Equations:
    """Return the `transform` equations, or the `generator` or the `balance` equations up to a level."""
    rules, fresh = model.rules(), model.fresh
    names = ", ".join(map(plain, rules.variables))
    if kind == "transform":
        found, has_phases = chain_equations.transform(rules, fresh)
        subject = "PGFs, one for each value of the bounded variables, satisfy" if has_phases else "PGF satisfies"
        return Equations(kind, f"In steady state the {subject}:", equations=tuple(found))
    states = low_states.states_up_to(rules, up_to)
    within = f"the states ({names})"
    if low_states.unbounded(rules):
        within += f" up to level {up_to}"
    if kind == "balance":
        flows = chain_equations.balance(rules, states, up_to, sp.Function(fresh("p")))
        return Equations(kind, f"The balance equations of {within}:", tuple(states), equations=tuple(flows))
    blocks = chain_equations.blocks(rules)
    caption = f"The {'transition matrix' if rules.discrete else 'generator'} on {within}."
    if blocks:
        caption += " At high levels, A_0, A_1 and A_2 are its blocks up, within and down."
    return Equations(kind, caption, tuple(states), generator_on(rules, states), tuple(blocks))
