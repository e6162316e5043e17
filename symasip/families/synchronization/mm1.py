"""The queue behind the streams, as its M/M/1 limit.

Hypotheses: the function is of N alone. The result is an approximation at any finite time.

Equation: the balance equations of the M/M/1 queue whose arrivals have the least rate of the streams.

Source: Alexander, Premachandra and Kimura (2009).

>>> from symasip import Synchronization, derive
>>> derive(Synchronization([1, 2], service=3), "E(N)", method="mm1").expr
1/2
"""

import sympy as sp

from symasip.families.chain.model import Chain
from symasip.families.synchronization.model import WAITING, Synchronization
from symasip.language.queries import RandomVariable
from symasip.models.rules import Rule
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem
from symasip.solvers.theorems import Theorem

POISSON_SETS = Theorem("the M/M/1 approximation of the queue of sets", "Alexander, Premachandra and Kimura, 2009")


def _plan_mm1(problem: Problem, function: sp.Expr) -> Plan:
    model = problem.model_as(Synchronization)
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


MM1 = Method(
    "mm1",
    "not exact, and only when named: the sets are taken as a Poisson stream",
    _plan_mm1,
    exact=False,
    assumes=(POISSON_SETS,),
)
