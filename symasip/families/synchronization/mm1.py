"""The queue behind the streams, as its M/M/1 limit."""

import sympy as sp

from symasip.families.chain.model import Chain
from symasip.families.synchronization.model import WAITING
from symasip.families.synchronization.streams import synchronization_of
from symasip.language.queries import RandomVariable
from symasip.models.rules import Rule
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem


def _plan_mm1(problem: Problem, function: sp.Expr) -> Plan:
    model = synchronization_of(problem)
    if any(variable.name != "N" for variable in function.atoms(RandomVariable)):
        raise NotApplicableError("it gives functions of N alone")
    rate = sp.Min(*model.rates)
    rules = (
        Rule("a set arrives", rate, ((WAITING, WAITING + 1),)),
        Rule("a set is served", model.service, ((WAITING, WAITING - 1),), WAITING > 0),
    )
    queue = Chain({"N": "0..oo"}, [{"rate": 0, "then": "N = N"}]).with_rules(rules, model.conditions())
    work = problem.about(queue).plan(function)

    def solve() -> sp.Expr:
        problem.used(MM1.name, exact=False)
        problem.step(
            "Take the sets as a Poisson stream of the least rate, {}. This is an approximation at any finite "
            "time, and the queue tends to this M/M/1 queue as time goes on.",
            rate,
        )
        return work()

    return solve


MM1 = Method("mm1", "not exact, and only when named: the sets are taken as a Poisson stream", _plan_mm1, exact=False)
