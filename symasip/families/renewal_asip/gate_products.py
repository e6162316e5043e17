"""The load of the first k sites just after an opening, as a sum of k independent amounts.

This holds when the next gate, and the work that enters until it opens, do not depend on the gate before.
"""

import sympy as sp

from symasip.families.renewal_asip.increments import Increments
from symasip.families.renewal_asip.model import RenewalAsip
from symasip.language.prose import equal
from symasip.language.queries import RandomVariable
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.integrands.functionals import Functional, functionals
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem


def plan(problem: Problem, function: sp.Expr) -> Plan:
    model = problem.model
    if not isinstance(model, RenewalAsip) or any(
        len(set(t)) > 1 for t in (model.routing, model.intervals, model.inputs)
    ):
        raise NotApplicableError("the next gate, its interval and the inputs must not depend on the gate before")
    if problem.epoch != "after" or function.has(RandomVariable("M")):
        raise NotApplicableError("it holds just after an opening, whichever gate that was")
    weights = functionals(model.in_sites(function), model.size, model.counted_sites, problem.given)
    for functional in weights:
        loaded = functional.rates[: sum(rate != 0 for rate in functional.rates)]
        if functional.forms or 0 in loaded or len(set(loaded)) > 1:
            raise NotApplicableError("it gives the transform of the load of the first k sites")

    def solve() -> sp.Expr:
        _explain(problem)
        feeds = [Increments(problem, model.sources(0, gate)) for gate in range(model.size)]

        def work(gate: int, rates: tuple[sp.Expr, ...], sites: int) -> sp.Expr:
            upstream = Functional((*rates[:sites], *[sp.S.Zero] * (model.size - sites)))
            return model.routing[0][gate] * feeds[gate].mean(model.intervals[0][gate], False, upstream)

        def factor(rates: tuple[sp.Expr, ...], i: int) -> sp.Expr:
            return work(i, rates, i) / (1 - sp.Add(*(work(j, rates, i + 1) for j in range(model.size) if j != i)))

        products = (sp.Mul(*(factor(f.rates, i) for i, s in enumerate(f.rates) if s != 0)) for f in weights)
        return sp.Add(*map(sp.Mul, weights.values(), products))

    return solve


def _explain(problem: Problem) -> None:
    s, i, j, k, n = sp.symbols("s i j k n")
    load, work, q = sp.Function("V"), sp.Function("A"), sp.IndexedBase("q")

    def others(site: sp.Expr) -> sp.Expr:
        return sp.Sum(q[j] * work(j, site, s), (j, 1, n)) - q[site] * work(site, site, s)

    problem.step(
        "Let {} be the LST of the load of the first {} sites just after an opening, and {} that of the work that "
        "enters them before gate {}, which opens next with probability {}. Only gate {} takes work out of them:",
        *(load(k, s), k, work(j, k, s), j, q[j], k),
        equations=[equal(load(k, s), q[k] * work(k, k - 1, s) * load(k - 1, s) + others(k) * load(k, s))],
    )
    problem.step(
        "So the load is a sum of independent amounts, one for each site:",
        equations=[equal(load(k, s), sp.Product(q[i] * work(i, i - 1, s) / (1 - others(i)), (i, 1, k)))],
    )


GATE_PRODUCTS = Method(
    "product-form", "just after an opening, the load of the first k sites is a sum of k independent amounts", plan
)
