"""The substitution recursion for the joint PGF, and for its Taylor coefficients.

Hypotheses: each rule moves whole contents between sites or adds particles, at a constant rate or by a phase-type clock.
No content can return to a site. Beyond thresholds that are numbers, the function is an exponential polynomial.

Equation: a rule x -> Ax + b at rate r adds r z^b G(z^A) - r G(z) to the rate of change of the joint PGF G. With one
site, (mu + lambda (1 - z)) G(z) = mu G(1). Seen backwards in time, the borders between the sites of a query are
walkers that step left when a gate opens and merge on meeting. The unknowns are their positions: O(k^2) for the law of
site k.

Source: Reuveni, Eliazar and Yechiali (2011), for the recursion of the joint PGF.

>>> from symasip import Asip, derive
>>> derive(Asip(1, [2, 3]), "P(X_2 = 0)", method="generating-function").expr
4/5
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
