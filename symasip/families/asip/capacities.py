"""An ASIP whose sites have capacities, as a finite chain.

Hypotheses: the function is of the contents of numbered sites, and the sites up to the last of them have finitely many
states. With clocks of phase type, it is in steady state.

Equation: the balance equations of the rules of those first sites, on which the later ones have no effect.

Source: Suijkerbuijk (2015).

>>> from symasip import Asip, derive
>>> derive(Asip(1, [1, 1], capacities=1), "E(X_2)", method="elimination").expr
3/8
"""

import math

import sympy as sp

from symasip.dynamics.thresholds import written_out
from symasip.families.asip.model import Asip
from symasip.language.queries import STEADY, RandomVariable
from symasip.runtime import limits
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains.finite import FINITE
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem


def contents_of(model: Asip, function: sp.Expr) -> sp.Expr:
    """Write the loads through the contents. A model of any size keeps them as they are."""
    loads = {v: v.index or model.sites for v in function.atoms(RandomVariable) if v.name == "L"}
    if not all(last.is_Integer for last in loads.values()):
        raise NotApplicableError("with capacities, a load needs a number of sites")
    sums = {v: sp.Add(*(RandomVariable("X", k + 1, v.time) for k in range(last))) for v, last in loads.items()}
    return function.xreplace(sums)


def _plan_finite(problem: Problem, function: sp.Expr) -> Plan:
    model = problem.model_as(Asip)
    function = contents_of(model, function)
    if not (variables := function.atoms(RandomVariable)):  # the contents have cancelled, as in L - X_1 - X_2
        return lambda: written_out(function)
    if any(v.name not in ("X", "S") or not v.args[1].is_Integer for v in variables):
        raise NotApplicableError("it gives functions of the contents of numbered sites")
    if not model.is_classical and any(v.time is not STEADY for v in variables):
        raise NotApplicableError("with phases, it gives the steady state only")
    line = model.first(last := int(max(v.index for v in variables)))
    if math.prod(line.capacity(site + 1) + 1 for site in range(last)) > limits.BOX_STATES:
        raise NotApplicableError(f"the first {last} sites have more than {limits.BOX_STATES:,} states. Try simulate")
    return FINITE.attempt(problem.about(line), function)


CAPPED_ELIMINATION = Method(FINITE.name, FINITE.summary, _plan_finite)
