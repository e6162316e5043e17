"""Rules that are a classical ASIP get its methods.

Hypotheses: the rules are those of a line of unbounded sites that starts empty, in continuous time, and the function has
no passage time. The ASIP's method adds its own.

Equation: that of the ASIP's method, with the variables of the chain as the contents X_1, X_2 and so on.

Source: Reuveni, Eliazar and Yechiali (2011).

>>> from symasip import Chain, derive
>>> site = Chain({"N": "0..oo"}, [{"rate": 1, "then": "N = N + 1"}, {"rate": 2, "then": "N = 0"}])
>>> derive(site, "E(N)", method="summation").expr
1/2
"""

import sympy as sp

from symasip.dynamics.networks.structure import network_of
from symasip.families.asip.model import Asip
from symasip.language.queries import Passing, RandomVariable
from symasip.runtime.errors import InputError, NotApplicableError
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem


def on_line(method: Method) -> Method:
    """Return `method` of the ASIP as one for chains."""

    def plan(problem: Problem, function: sp.Expr) -> Plan:
        rules = problem.rules()
        network = network_of(rules)
        if (
            not network.is_line
            or set(rules.limits) != {(0, None)}
            or any(rules.first)
            or rules.discrete
            or function.has(Passing)
        ):
            raise NotApplicableError("the rules are not those of an ASIP that starts empty")
        try:
            asip = Asip(network.inflow, [sp.Add(*rates.values()) for rates in network.outflow])
        except InputError:
            raise NotApplicableError("the rules are not those of an ASIP with arrivals and all its gates") from None
        sites = {variable.name: site for site, variable in enumerate(rules.variables, start=1)}
        contents = {v: RandomVariable("X", sites[v.name], v.time) for v in function.atoms(RandomVariable)}
        work = method.attempt(problem.about(asip), function.xreplace(contents))

        def solve() -> sp.Expr:
            for condition in asip.conditions():
                problem.require(condition)
            problem.step(
                f"These rules are an ASIP, whose sites hold {', '.join(['{}'] * len(sites))}.", *rules.variables
            )
            return work()

        return solve

    return Method(method.name, f"the rules are an ASIP, and {method.summary}", plan)
