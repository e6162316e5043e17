"""An ASIP whose sites have capacities: through the same line without them, or as a finite chain."""

import math
from collections.abc import Callable

import sympy as sp

from symasip.dynamics.thresholds import written_out
from symasip.families.asip.model import Asip
from symasip.language.printing import plain
from symasip.language.prose import equal
from symasip.language.queries import STEADY, Indicator, RandomVariable, expectation
from symasip.runtime import limits
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains.finite import FINITE
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem

_UNAFFECTED = ("B", "D", "I", "IT", "CT")  # they depend only on which sites are occupied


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


def _plan_saturation(problem: Problem, function: sp.Expr) -> Plan:
    model = capped(problem)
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
        value = sp.Add(*(written_out(factor) * work() for (factor, _), work in zip(parts, works, strict=True)))
        return value

    return solve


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


SATURATION = Method(
    "saturation", "no site asked about has more room than an earlier one, so it is only cut off", _plan_saturation
)
CAPPED_ELIMINATION = Method(FINITE.name, FINITE.summary, _plan_finite)


def departures(model: Asip) -> sp.Expr:
    """Return the function of the state whose mean is the throughput."""
    last = model.sites
    if (phases := model.gate_clock(last).phases()) is None:
        raise NotApplicableError("with capacities, the throughput needs a last gate with phases. Try Fit(mean, scv)")
    if len(phases.exits) == 1:
        return phases.exits[0] * RandomVariable("X", last)
    rates = (rate * Indicator(sp.Eq(RandomVariable("S", last), i)) for i, rate in enumerate(phases.exits))
    return sp.Add(*rates) * RandomVariable("X", last)


def flow(problem: Problem, query: sp.Expr, value: Callable[[sp.Basic], sp.Basic]) -> sp.Expr:
    """Return the query `throughput` or `loss` of any ASIP, with `value` to derive the means."""
    model = capped(problem)
    if not model.has_one_entry and not model.sites.is_Integer and (not model.is_classical or model.has_capacities):
        raise NotApplicableError(f"give {model.sites} a value")
    is_loss = str(query.args[0]) == "loss"
    if is_loss and not model.has_capacities:
        problem.step("Without capacities no particle is lost.")
        return sp.S.Zero
    if not model.is_classical and not model.has_capacities:
        problem.step("No particle is lost, so the throughput is the long-run rate of the arrivals.")
        return model.inflow
    factor, function = departures(model).as_independent(RandomVariable, as_Add=False)
    formula = model.inflow - factor * expectation(function) if is_loss else factor * expectation(function)
    words = "Each opening of the last gate takes out the whole last site" + ", and all else is lost" * is_loss
    problem.step(f"{words}:", equations=[equal(query, formula)])
    return value(formula)
