"""The moment equations: polynomials in the contents, in steady state or from the empty system.

Hypotheses: each rule moves whole contents between sites or adds particles, at a constant rate or by a phase-type clock.
No content can return to a site. The function is a polynomial.

Equation: d/dt E[f(X)] is the sum over the rules x -> Ax + b of rate * E[f(AX + b) - f(X)]. The rules are linear, so
the moments of order r close on O(n^r) unknowns, and each refers only to simpler ones. With one site,
mu E[X] = lambda and mu E[binomial(X, 2)] = lambda E[X].

Source: Reuveni, Eliazar and Yechiali (2011) derive the equations of the means in this way.

>>> from symasip import Asip, derive
>>> derive(Asip(1, [2, 3]), "E(X_1*X_2)", method="moments").expr
1/15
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
