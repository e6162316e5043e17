"""The load of the first k sites just after an opening, as a sum of k independent amounts.

Hypotheses: the next gate, its interval and the work that enters in it do not depend on the gate before. The query is
the transform of the load of the first k sites, just after an opening of any gate.

Equation: let V(k, s) be that transform, q_j the probability that gate j opens next, and A(j, k, s) the LST of the
work that enters the first k sites until then. Only gate k takes work out of these sites, so

    V(k, s) = q_k A(k, k - 1, s) V(k - 1, s) + (the sum over j other than k of q_j A(j, k, s)) V(k, s).

Each factor of the product is read from this recursion, as the steps show it.

Source: Boxma, Kella and Yechiali (2020), section 2.2.

>>> from symasip import RenewalAsip, derive
>>> model = RenewalAsip(routing=["1/2", "1/2"], intervals=1, inputs=["Drift(1)", 0])
>>> derive(model, "after(F(1, 1))", method="product-form").expr
2/9
"""

import sympy as sp

from symasip.algebra.taylor import linear_parts
from symasip.families.renewal_asip.increments import Increments
from symasip.families.renewal_asip.model import RenewalAsip
from symasip.language.prose import equal
from symasip.language.queries import RandomVariable
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.integrands.functionals import Functional, functionals
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem
from symasip.solvers.theorems import Theorem

LOAD_RECURSION = Theorem("the recursion for the load of the first sites", "Boxma, Kella and Yechiali, 2020")
_S, _I, _J, _K, _N = sp.symbols("s i j k n")
_LOAD, _WORK, _CHANCE = sp.Function("V"), sp.Function("A"), sp.IndexedBase("q")


def load_recursion() -> sp.Eq:
    """Return the equation of the LST of the load of the first k sites."""
    emptied = _CHANCE[_K] * _WORK(_K, _K - 1, _S)
    kept = sp.Sum(_CHANCE[_J] * _WORK(_J, _K, _S), (_J, 1, _N)) - _CHANCE[_K] * _WORK(_K, _K, _S)
    return equal(_LOAD(_K, _S), emptied * _LOAD(_K - 1, _S) + kept * _LOAD(_K, _S))


def plan(problem: Problem, function: sp.Expr) -> Plan:
    model = problem.model_as(RenewalAsip)
    if any(len(set(rows)) > 1 for rows in (model.routing, model.intervals, model.inputs)):
        raise NotApplicableError("the next gate, its interval and the inputs must not depend on the gate before")
    if problem.epoch != "after" or function.has(RandomVariable("M")):
        raise NotApplicableError("it holds just after an opening, whichever gate that was")
    weights = functionals(model.in_sites(function), model.size, model.counted_sites, problem.given)
    for functional in weights:
        loaded = functional.rates[: sum(rate != 0 for rate in functional.rates)]
        if functional.forms or 0 in loaded or len(set(loaded)) > 1:
            raise NotApplicableError("it gives the transform of the load of the first k sites")

    def solve() -> sp.Expr:
        above, below = (_written_out(side, model.size) for side in _factor(problem))
        feeds = [Increments(problem, model.sources(0, gate)) for gate in range(model.size)]
        chances = {_CHANCE[gate]: chance for gate, chance in enumerate(model.routing[0], start=1)}

        def work(call: sp.Expr, rates: tuple[sp.Expr, ...]) -> sp.Expr:
            gate, sites = map(int, call.args[:2])
            upstream = Functional((*rates[:sites], *[sp.S.Zero] * (model.size - sites)))
            return feeds[gate - 1].mean(model.intervals[0][gate - 1], False, upstream)

        def evaluated(side: sp.Expr, site: int, rates: tuple[sp.Expr, ...]) -> sp.Expr:
            side = side.xreplace({_K: sp.Integer(site)})
            calls = sorted(side.atoms(_WORK), key=lambda call: call.args[:2])
            return side.xreplace(chances | {call: work(call, rates) for call in calls})

        def transform(rates: tuple[sp.Expr, ...]) -> sp.Expr:
            loaded = [site for site, rate in enumerate(rates, start=1) if rate != 0]
            return sp.Mul(*(evaluated(above, site, rates) / evaluated(below, site, rates) for site in loaded))

        return sp.Add(*(weight * transform(functional.rates) for functional, weight in weights.items()))

    return solve


def _factor(problem: Problem) -> tuple[sp.Expr, sp.Expr]:
    """Show the recursion and solve it. Return the numerator and the denominator of V(k, s)/V(k - 1, s)."""
    recursion = load_recursion()
    problem.step(
        "Let {} be the LST of the load of the first {} sites just after an opening, and {} that of the work that "
        "enters them before gate {}, which opens next with probability {}. Only gate {} takes work out of them:",
        *(_LOAD(_K, _S), _K, _WORK(_J, _K, _S), _J, _CHANCE[_J], _K),
        equations=[recursion],
    )
    gain, loss = linear_parts(recursion, _LOAD(_K, _S))
    gain /= _LOAD(_K - 1, _S)
    problem.step(
        "So the load is a sum of independent amounts, one for each site:",
        equations=[equal(_LOAD(_K, _S), sp.Product((gain / loss).xreplace({_K: _I}), (_I, 1, _K)))],
    )
    return gain, loss


def _written_out(formula: sp.Expr, size: int) -> sp.Expr:
    """Write each sum over the gates term by term."""
    sums = {}
    for total in formula.atoms(sp.Sum):
        index, first, last = total.limits[0].xreplace({_N: sp.Integer(size)})
        sums[total] = sp.Add(*(total.function.xreplace({index: sp.Integer(j)}) for j in range(first, last + 1)))
    return formula.xreplace(sums)


GATE_PRODUCTS = Method(
    "product-form",
    "just after an opening, the load of the first k sites is a sum of k independent amounts",
    plan,
    assumes=(LOAD_RECURSION,),
)
