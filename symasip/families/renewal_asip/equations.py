"""The equations of the joint LST just after each gate has opened."""

import sympy as sp

from symasip.dynamics.equations import Equations, equations_of
from symasip.families.renewal_asip.model import RenewalAsip
from symasip.language.prose import equal
from symasip.models.inputs import joint_exponent
from symasip.solvers.integrands.functionals import shifted


def transform_equations(model: RenewalAsip) -> list[sp.Eq]:
    """Return the equations of the LSTs just after each gate has opened, and the definitions that they use."""
    s = [sp.Symbol(model.fresh(f"s_{k + 1}"), nonnegative=True) for k in range(model.size)]
    xi = [sp.Function(model.fresh(f"xi_{k + 1}")) for k in range(model.size)]
    kinds = list(dict.fromkeys((model.intervals[i][j], model.sources(i, j)) for i, j in model.moves))
    works = {
        kind: sp.Function(model.fresh(f"A_{n}" if len(kinds) > 1 else "A")) for n, kind in enumerate(kinds, start=1)
    }
    equations = []
    for gate in range(model.size):
        at = shifted(s, gate, sp.S.Zero)
        terms = (
            model.routing[i][j] * works[model.intervals[i][j], model.sources(i, j)](*at) * xi[i](*at)
            for i, j in model.moves
            if j == gate
        )
        equations.append(equal(xi[gate](*s), sp.Add(*terms)))
    for (law, feeds), work in works.items():
        equations.append(equal(work(*s), law.series_term(joint_exponent(feeds, s), 0)))
    return equations


@equations_of.register(RenewalAsip)
def _equations(model: RenewalAsip, kind: str, up_to: int) -> Equations:
    if kind != "transform":
        return equations_of.default(model, kind, up_to)  # which refuses, since there are no rules
    caption = "Just after an opening, the parts of the joint LST that belong to each gate satisfy:"
    return Equations(kind, caption, equations=tuple(transform_equations(model)))
