"""The throughput and the loss of an ASIP."""

from collections.abc import Callable

import sympy as sp

from symasip.families.asip.model import Asip
from symasip.language.prose import equal
from symasip.language.queries import Indicator, RandomVariable, expectation
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.problem import Problem


def departures(model: Asip) -> sp.Expr:
    """Return the function of the state whose mean is the throughput."""
    last = model.sites
    if (phases := model.gate_clock(last).phases()) is None:
        raise NotApplicableError("with capacities, the throughput needs a last gate with phases. Try Fit(mean, scv)")
    if len(phases.exits) == 1:
        return phases.exits[0] * RandomVariable("X", last)
    rates = (rate * Indicator(sp.Eq(RandomVariable("S", last), i)) for i, rate in enumerate(phases.exits))
    return sp.Add(*rates) * RandomVariable("X", last)


def flow(
    model: Asip, query: sp.Expr, problem: Problem, method: str | None, value: Callable[[sp.Basic], sp.Basic]
) -> sp.Expr:
    """Return the query `throughput` or `loss` of any ASIP, with `value` to derive the means."""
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
    formula, words = factor * expectation(function), "Each opening of the last gate takes out the whole last site"
    if is_loss:
        formula, words = model.inflow - formula, f"{words}, and all else is lost"
    problem.step(f"{words}:", equations=[equal(query, formula)])
    return value(formula)
