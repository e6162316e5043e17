"""An unbounded chain with numbers, cut off so far out that the rest is negligible.

In the long run a mean is the quotient of two integrals over a cycle, from one state back to it. The cycles that stay
within the cut are solved for, and a drift function bounds the others.
"""

import functools

import sympy as sp

from symasip.language.queries import STEADY
from symasip.runtime import limits
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains import floating, passages
from symasip.solvers.chains.focus import on_relevant_part
from symasip.solvers.integrands import of_counts
from symasip.solvers.integrands.least_order import least_order
from symasip.solvers.method import Method
from symasip.solvers.power_series.last_resort import grows_slowly
from symasip.solvers.problem import Plan, Problem


@on_relevant_part
def plan(problem: Problem, function: sp.Expr) -> Plan:
    time, function = of_counts.at_one_time(function)
    floating.check_numbers(problem, function, time)
    if not grows_slowly(function):
        raise NotApplicableError("the function may grow so fast that its mean is infinite, which a cut would not show")
    if (turn := least_order(function)) > limits.SUM_TERMS:
        raise NotApplicableError("the function turns at values beyond any cut")

    def solve() -> sp.Expr:
        from symasip.solvers.chains.truncation import cut_laws

        with floating.precision(problem):
            if time is STEADY:
                return cut_laws.in_the_long_run(problem, function, int(turn))
            return cut_laws.at_time(problem, function, time, int(turn))

    return solve


@on_relevant_part
def _plan_passage(problem: Problem, function: sp.Expr) -> Plan:
    variables = passages.passings(function)
    floating.check_numbers(problem, function)
    weights = passages.in_terms(problem, passages.finite_part(function), variables)
    if len(variables) > 1 or any(
        point[0] not in (0, 1) or any(point[1:]) or (point[0] == 0) != (len(point) == 1) for point, _ in weights
    ):
        raise NotApplicableError("it gives the moments of one time_to or visits")
    if function != passages.finite_part(function):
        raise NotApplicableError("a cut cannot tell whether the passage is sure to end")

    def coefficient(point: of_counts.Point, orders: of_counts.Orders) -> sp.Expr:
        from symasip.solvers.chains.truncation import cut_passages

        with floating.precision(problem):
            return cut_passages.moment(problem, variables[0], orders[0]) if orders[0] else sp.S.One

    return functools.partial(of_counts.summed, weights, coefficient)


TRUNCATION = Method(
    "truncation", "the unbounded variables are cut off, and a drift function bounds what lies beyond", plan
)
TRUNCATED_PASSAGES = Method(TRUNCATION.name, TRUNCATION.summary, _plan_passage)
