"""The substitution recursion for the joint PGF, and for its Taylor coefficients.

Seen backwards in time, the borders between the sites of a query are walkers that step left when
a gate opens and merge on meeting. The unknowns are their positions: O(k^2) for the law of site k.
"""

import sympy as sp

from symasip.solvers.method import Method
from symasip.solvers.networks import recursion
from symasip.solvers.problem import Plan, Problem

REASON = (
    "An opening gate hands the content of a site to the next, which changes only the sites that are "
    "counted together, and an arrival adds one particle to its site."
)


def plan(problem: Problem, function: sp.Expr) -> Plan:
    epoch, terms = recursion.combination(problem, function)
    return lambda: recursion.solve(problem, function, epoch, terms, REASON)


GENERATING_FUNCTION = Method(
    "generating-function", "the functional equation of the PGF refers only to simpler arguments", plan
)
