"""The moment equations: polynomials in the contents, in steady state or from the empty system.

Under rules that are linear in the state, the moments of order r close on O(n^r) unknowns.
"""

import sympy as sp

from symasip.runtime.errors import NotApplicableError
from symasip.solvers.method import Method
from symasip.solvers.networks import recursion
from symasip.solvers.problem import Plan, Problem


def plan(problem: Problem, function: sp.Expr) -> Plan:
    epoch, terms = recursion.combination(problem, function)
    if any(z != 1 for _, factors in terms for _, z, _ in factors):
        raise NotApplicableError("the function is not a polynomial in the contents")
    reason = "Each rule is linear in the contents, so it changes a moment only by moments of the same or lower order."
    return lambda: recursion.solve(problem, function, epoch, terms, reason)


MOMENTS = Method("moments", "the moment equations close, and are triangular", plan)
