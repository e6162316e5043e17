"""Little's law: the mean contents, for any renewal clocks.

Hypotheses: the function is linear in the contents, in steady state, and the sites have no capacities.

Equation: a particle reaches a site at a time that is independent of its gate, and so waits a stationary residual time.
With U the time between the gate's openings, E(X_k) is the flow through site k times E(U^2)/(2 E(U)).

Source: Little (1961); Cox (1962) for the residual time.

>>> from symasip import Asip, derive
>>> derive(Asip(3, ["Deterministic(1)", 2]), "E(L)", method="little").expr
3
"""

import sympy as sp

from symasip.dynamics.thresholds import written_out
from symasip.families.asip.ages import STATIONARY_AGE, require_moment
from symasip.families.asip.model import Asip
from symasip.language import queries
from symasip.language.printing import plain
from symasip.language.prose import equal
from symasip.language.queries import RandomVariable
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem
from symasip.solvers.theorems import LITTLES_LAW


def plan(problem: Problem, function: sp.Expr) -> Plan:
    model = problem.model_as(Asip)
    terms = [term.as_independent(RandomVariable, as_Add=False) for term in sp.Add.make_args(function)]
    for _, variable in terms:
        if variable != 1 and not (
            isinstance(variable, RandomVariable) and variable.name in "XYL" and variable.time is queries.STEADY
        ):
            raise NotApplicableError("the function is not linear in the contents in steady state")
        last = model.sites if variable == 1 or variable.index is None else variable.index
        if last.free_symbols and (isinstance(model.gates, tuple) or not model.has_one_entry):
            raise NotApplicableError(f"for {plain(variable)}, one formula must give all gates, with one entry")
    if len(terms) > 1 and not any(v.args[1].free_symbols for _, v in terms if v != 1) and model.sites.is_Integer:
        terms = _by_site(terms, model)  # an infinite mean may cancel, as in L - X_1
    return lambda: sp.Add(*(written_out(c) * (_mean(problem, model, v) if v != 1 else 1) for c, v in terms))


def _by_site(terms: list[tuple[sp.Expr, sp.Expr]], model: Asip) -> list[tuple[sp.Expr, sp.Expr]]:
    weights: dict[sp.Expr, sp.Expr] = {}
    for weight, variable in terms:
        members = [variable]
        if variable != 1 and variable.name == "L":
            members = [RandomVariable("X", k + 1) for k in range(variable.index or model.sites)]
        for member in members:
            weights[member] = weights.get(member, 0) + weight
    return [(weight, variable) for variable, weight in weights.items() if weight != 0]


def _mean(problem: Problem, model: Asip, variable: RandomVariable) -> sp.Expr:
    site = sp.Symbol(problem.fresh("i", "l", "ii", beside=[variable]), integer=True, positive=True)
    interval = sp.IndexedBase("U")[site]
    problem.step(
        "A particle reaches site {} at a time that is independent of that gate, and waits until it next opens. "
        "If {} is the time between openings, the mean wait is that of a stationary residual time. By Little's law, "
        "the mean content is the rate of the flow through the site times",
        site,
        interval,
        equations=[
            equal(sp.IndexedBase("w")[site], queries.expectation(interval**2) / (2 * queries.expectation(interval)))
        ],
    )

    def content(k: sp.Expr, flow: sp.Expr) -> sp.Expr:
        if flow == 0:
            return sp.S.Zero
        require_moment(problem, model.gate_clock(k), 1, (site, last))
        return flow * model.wait(k)

    last = model.sites if variable.index is None else variable.index
    if last.free_symbols:
        if variable.name != "L":
            return content(last, model.arrival(1))
        if model.has_unequal_gates:
            return model.arrival(1) * sp.Sum(content(site, sp.S.One), (site, 1, last))
        return last * content(sp.S.One, model.arrival(1))
    flow, means = sp.S.Zero, []
    for k in range(1, last + 1):
        flow += model.arrival(k)
        if variable.name == "L" or k == last:
            means.append(content(sp.Integer(k), flow))
    return sp.Add(*means)


LITTLE = Method(
    "little",
    "a mean content is the flow through the site times the mean residual time of its gate",
    plan,
    assumes=(LITTLES_LAW, STATIONARY_AGE),
)
