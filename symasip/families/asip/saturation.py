"""An ASIP with capacities, through the same line without them.

Hypotheses: no site whose content is asked for has more room than a site before it.

Equation: min(min(x, c) + y, c) = min(x + y, c). So on each path such a site holds min(X_k, c_k), where X_k is its
content without capacities.

Source: the line with capacities is that of Suijkerbuijk (2015).

>>> from symasip import Asip, derive
>>> derive(Asip(1, [1, 1], capacities=1), "E(X_2)", method="saturation").expr
3/8
"""

import sympy as sp

from symasip.dynamics.thresholds import written_out
from symasip.families.asip.capacities import contents_of
from symasip.families.asip.model import Asip
from symasip.language.printing import plain
from symasip.language.queries import RandomVariable
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem

_UNAFFECTED = ("B", "D", "I", "IT", "CT")  # they depend only on which sites are occupied


def _plan_saturation(problem: Problem, function: sp.Expr) -> Plan:
    model = problem.model_as(Asip)
    function, cuts = contents_of(model, function), {}
    for variable in sorted(function.atoms(RandomVariable), key=plain):
        if variable.name in ("X", "Y"):
            cuts[variable] = sp.Min(variable, model.least_capacity(variable.index))
            if model.capacity(variable.index) != model.least_capacity(variable.index):
                raise NotApplicableError(f"site {plain(variable.index)} has more room than a site before it")
        elif variable.name not in _UNAFFECTED:
            raise NotApplicableError(f"{plain(variable)} is not derived where particles may be lost")
    free = problem.about(model.uncapped())
    terms = sp.Add.make_args(sp.expand_mul(sp.expand_multinomial(function), deep=False) if cuts else function)
    parts = [term.xreplace(cuts).as_independent(RandomVariable, as_Add=False) for term in terms]
    works = [free.plan(rest) if rest != 1 else lambda: sp.S.One for _, rest in parts]

    def solve() -> sp.Expr:
        problem.step(
            "Cutting off before or after two batches merge gives the same. So a site with no more room than those "
            "before it holds what it would hold without capacities, up to its own; and a site is occupied just "
            "when it would be without them. From here on, the means are those of the line without capacities."
        )
        return sp.Add(*(written_out(factor) * work() for (factor, _), work in zip(parts, works, strict=True)))

    return solve


SATURATION = Method(
    "saturation", "no site asked about has more room than an earlier one, so it is only cut off", _plan_saturation
)
