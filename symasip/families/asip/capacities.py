"""An ASIP whose sites have capacities, as a finite chain."""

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


def capped(problem: Problem) -> Asip:
    assert isinstance(problem.model, Asip)
    return problem.model


def contents_of(model: Asip, function: sp.Expr) -> sp.Expr:
    """Write the loads through the contents. A model of any size keeps them as they are."""
    loads = {v: v.index or model.sites for v in function.atoms(RandomVariable) if v.name == "L"}
    if not all(last.is_Integer for last in loads.values()):
        raise NotApplicableError("with capacities, a load needs a number of sites")
    sums = {v: sp.Add(*(RandomVariable("X", k + 1, v.time) for k in range(last))) for v, last in loads.items()}
    return function.xreplace(sums)


def _plan_finite(problem: Problem, function: sp.Expr) -> Plan:
    model = capped(problem)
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
