"""The equations of a model, as they are written out for a reader."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symasip.algebra.certified.accuracy import Accuracy
from symasip.dynamics import chain_equations, low_states
from symasip.dynamics.networks import kronecker
from symasip.dynamics.networks.balance import State, balance, generator, states_up_to
from symasip.dynamics.networks.structure import network_of
from symasip.dynamics.networks.transform import pgf_terms
from symasip.families.leaky_asip.equations import functional_equation
from symasip.families.leaky_asip.model import LeakyAsip
from symasip.families.renewal_asip.equations import transform_equations
from symasip.families.renewal_asip.model import RenewalAsip
from symasip.language.latex import latex
from symasip.language.printing import plain, sympy_syntax
from symasip.language.prose import equal
from symasip.models.base import Model
from symasip.models.rules import Rules
from symasip.runtime.errors import LimitError

_WRITTEN_SITES = 200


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
        if self.matrix is None:
            return "\n".join([self.caption, "", *map(plain, self.equations)])
        labels = [f"({','.join(map(str, state))})" for state in self.states]
        rows = [["", *labels], *([s, *map(plain, row)] for s, row in zip(labels, self.matrix.tolist(), strict=True))]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)
        return "\n".join([self.caption, "", *map(plain, self.equations), *[""] * bool(self.equations), *lines])

    def _repr_latex_(self) -> str:
        return f"$${self.latex}$$"


def _of_chain(rules: Rules, fresh: Callable[[str], str], kind: str, up_to: int) -> Equations:
    names = ", ".join(map(plain, rules.variables))
    if kind == "transform":
        found, has_phases = chain_equations.transform(rules, fresh)
        subject = "PGFs, one for each value of the bounded variables, satisfy" if has_phases else "PGF satisfies"
        return Equations(kind, f"In steady state the {subject}:", equations=tuple(found))
    states = low_states.states_up_to(rules, up_to)
    within = f"the states ({names})" + f" up to level {up_to}" * any(high is None for _, high in rules.limits)
    if kind == "balance":
        flows = chain_equations.balance(rules, states, up_to, sp.Function(fresh("p")))
        return Equations(kind, f"The balance equations of {within}:", tuple(states), equations=tuple(flows))
    blocks = chain_equations.blocks(rules)
    caption = f"The {'transition matrix' if rules.discrete else 'generator'} on {within}."
    caption += " At high levels, A_0, A_1 and A_2 are its blocks up, within and down." * bool(blocks)
    return Equations(kind, caption, tuple(states), chain_equations.matrix_on(rules, states), tuple(blocks))


def equations_of(model: Model, kind: str, up_to: int) -> Equations:
    if kind == "transform" and isinstance(model, RenewalAsip):
        caption = "Just after an opening, the parts of the joint LST that belong to each gate satisfy:"
        return Equations(kind, caption, equations=tuple(transform_equations(model, model.fresh)))
    if kind == "transform" and isinstance(model, LeakyAsip):
        caption = "At any time, and just before an opening, the joint LST satisfies:"
        return Equations(kind, caption, equations=tuple(functional_equation(model)))
    rules, fresh = model.rules(), model.fresh
    if rules.bounds:
        return _of_chain(rules, fresh, kind, up_to)
    if len(rules.state) > _WRITTEN_SITES:
        raise LimitError(f"equations are written out for up to {_WRITTEN_SITES} sites. Take a smaller model.")
    if kind == "transform":
        z = [sp.Symbol(fresh(f"z_{site + 1}")) for site in range(len(rules.state))]
        pgf, t = sp.Function("G"), sp.Symbol(fresh("t"))
        if (network := network_of(rules)).clocks:
            caption = "The row vector g of the joint PGFs by phase satisfies, in steady state and at time t:"
            return Equations(
                kind,
                caption,
                equations=(*kronecker.functional_equations(network, z, t), *kronecker.definitions(network)),
            )
        loss, gains = pgf_terms(network, z)
        steady = equal(loss * pgf(*z), sp.Add(*(gain * pgf(*at) for at, gain in gains.items())))
        change = sp.Add(*(gain * pgf(t, *at) for at, gain in gains.items())) - pgf(t, *z) * loss
        caption = "The joint PGF satisfies, in steady state and at time t:"
        return Equations(kind, caption, equations=(steady, equal(sp.Derivative(pgf(t, *z), t), change)))
    states = states_up_to(rules, up_to)
    within = f"the states with at most {up_to} particle{'s' * (up_to != 1)}"
    if kind == "generator":
        caption = f"The generator on {within}. Its diagonal also counts the transitions to higher levels."
        form: tuple[sp.Eq, ...] = ()
        if (network := network_of(rules)).clocks:
            caption += " A state lists the contents and then the phases. P_i is what event i does to the contents."
            form = (kronecker.generator_equation(network), *kronecker.definitions(network))
        return Equations(kind, caption, tuple(states), generator(rules, states), form)
    flows = balance(rules, states, sp.Function(fresh("p")))
    return Equations(kind, f"The balance equations of {within}:", tuple(states), equations=tuple(flows))
