"""An unbounded chain with numbers, cut off so far out that the rest is negligible.

Hypotheses: all parameters have values. The query is the mean of a function that grows slowly, in the long run or at a
time, or a moment of one passage. The result is certified if a polynomial drift function is found, and else estimated.

Equation: in the long run a mean is the quotient of two integrals over a cycle, from one state back to it. The cycles
that stay within the cut are solved for. If V >= 0 has Q V <= -|f| outside a finite set, then the integral of |f| until
that set is reached has a mean of at most V, which bounds the other cycles.

Source: Foster (1953) for the criterion, and Meyn and Tweedie (1993) for its bounds.

>>> from symasip import Chain, derive
>>> rules = [{"rate": "1", "then": "N = N + 1"}, {"when": "N > 0", "rate": "5", "then": "N = N - 1"}]
>>> round(float(derive(Chain({"N": "0..oo"}, rules), "E(N)", method="truncation").decimal), 10)
0.25
"""

import functools

import sympy as sp

from symasip.language.queries import STEADY
from symasip.runtime import limits
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains import floating, passage_functions
from symasip.solvers.chains.focus import on_relevant_part
from symasip.solvers.integrands import of_counts
from symasip.solvers.integrands.growth import grows_slowly
from symasip.solvers.integrands.least_order import least_order
from symasip.solvers.method import Method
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


def _is_moment(point: of_counts.Point) -> bool:
    """Tell whether a Taylor coefficient at `point` is a moment: at s = 0 for a time, and at z = 1 for a count."""
    return point in ((0,), (1, 0))


@on_relevant_part
def _plan_passage(problem: Problem, function: sp.Expr) -> Plan:
    variables = passage_functions.passings(function)
    floating.check_numbers(problem, function)
    weights = passage_functions.in_terms(problem, passage_functions.finite_part(function), variables)
    if len(variables) > 1 or not all(_is_moment(point) for point, _ in weights):
        raise NotApplicableError("it gives the moments of one time_to or visits")
    if function != passage_functions.finite_part(function):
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
