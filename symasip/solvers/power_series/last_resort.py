"""The last resort for a function of the contents: its light-traffic series, summed by Padé approximants.

Hypotheses: the contents are in steady state, and all rates are numbers. The function grows at most as a polynomial,
and has no threshold beyond the orders that can be reached. That the approximants converge is observed, and not proved.

Equation: with the arrivals slowed by a factor x, the generator is Q_0 + x Q_1, and the coefficients of x^m in the
stationary law satisfy p_m Q_0 = -p_(m-1) Q_1. The mean's diagonal Padé approximant is taken at x = 1, and its order
grows until the digits settle. The error is an estimate, so a margin of two digits is kept.

Source: the power-series algorithm of Hooghiemstra, Keane and van de Ree (1988), and of Blanc (1987).

>>> from symasip import Asip, derive
>>> result = derive(Asip(1, [2]), "E(1/(1 + X_1))", method="series", digits=6)
>>> result.decimal, result.accuracy  # 2 log(3/2)
('0.810930', 'estimated')
"""

import math
from dataclasses import replace

import sympy as sp
from flint import acb, arb, fmpq

from symasip.algebra.certified import balls
from symasip.algebra.certified.accuracy import SummedSeries
from symasip.algebra.program import Program
from symasip.algebra.rational.acceleration import Sum
from symasip.dynamics.state_orders import needed_for
from symasip.dynamics.thresholds import written_out
from symasip.language.queries import RandomVariable
from symasip.models.rules import Rules
from symasip.runtime.errors import LimitError, NotApplicableError
from symasip.solvers.integrands.growth import grows_slowly
from symasip.solvers.integrands.least_order import least_order
from symasip.solvers.method import Method
from symasip.solvers.power_series import light_traffic
from symasip.solvers.power_series.numbers import Numbers
from symasip.solvers.problem import Plan, Problem

_MARGIN = 100  # the factor on the estimated error
_LOWEST_ORDER, _FIRST_ORDER, _HIGHEST_ORDER = 8, 12, 160
_SHARE = 8  # a sum may take one in so many of the coefficients that the series command may
_NEAR, _FAR = 7, 100_003  # the contents at which a function is tried


def plan(problem: Problem, function: sp.Expr) -> Plan:
    in_state = light_traffic.of_state(problem, function)
    if function.atoms(sp.core.function.AppliedUndef):
        raise NotApplicableError("an unspecified function has no value; the series command gives its coefficients")
    rules = needed_for(problem.rules(), in_state.atoms(RandomVariable))
    if free := sorted(map(str, function.free_symbols.union(*(rule.rate.free_symbols for rule in rules.rules)))):
        raise NotApplicableError(f"a summed series needs numbers: give {', '.join(free[:6])} a value with --set")
    if not grows_slowly(in_state):
        raise NotApplicableError("the function may grow so fast that its mean is infinite, which a sum would not show")
    if not _is_tame_far_out(in_state):
        raise NotApplicableError("the function is huge or not real at some large contents, which a sum would not show")
    if least_order(in_state) > _HIGHEST_ORDER - 2 * _FIRST_ORDER:
        raise NotApplicableError("the function turns at larger contents than its series reaches. Try simulate")
    return lambda: _summed(problem, rules, in_state)


def _is_tame_far_out(function: sp.Expr) -> bool:
    """Try `function` where one content is large. The series of sqrt(X_2 + 30 - X_1) settles, and it has no mean."""
    counts = {variable: sp.Dummy(positive=True) for variable in function.atoms(RandomVariable)}
    formula = Program(written_out(function.xreplace(counts)))
    for large in counts.values():
        point = {count: fmpq(_FAR if count == large else _NEAR) for count in counts.values()}
        try:
            value = acb(balls.evaluate(formula, point, 256))
        except (ZeroDivisionError, balls.ImpreciseError, NotApplicableError):
            continue  # nothing is learnt from a tie
        if not value.imag.contains(0) or not abs(value) < arb(_FAR) ** _HIGHEST_ORDER:
            return False
    return True


def _slowed(rules: Rules, factor: sp.Symbol) -> Rules:
    """Multiply the rates of the arrivals, and of the clocks that drive them, by `factor`."""
    adding = [r for r in rules.rules if any(x in rules.state and value.as_coeff_Add()[0] > 0 for x, value in r.update)]
    clocks = {phase for rule in adding for phase, _ in rules.phases if rule.guard.has(phase)}
    slowed = (replace(r, rate=factor * r.rate) if r in adding or r.guard.has(*clocks) else r for r in rules.rules)
    return replace(rules, rules=tuple(slowed))


def _affordable_orders(rules: Rules, factor: sp.Symbol, leading: bool) -> list[int]:
    return [
        order
        for order in range(_LOWEST_ORDER, _HIGHEST_ORDER + 1, 2)
        if light_traffic.size_of(rules, order, leading)
        <= light_traffic.most_coefficients(rules, factor, order) // _SHARE
    ]


def _error(found: Sum, earlier: Sum | None, bits: int) -> tuple[float, bool]:
    """Return the error to allow for `found`, and whether it confirms the estimate of the `earlier` stage."""
    error = _MARGIN * found.error
    if earlier is None:
        return error, False
    step, rounding = abs(found.value - earlier.value), arb(2) ** -bits * abs(found.value)
    if step <= _MARGIN * earlier.error + rounding:
        return error, True
    return max(error, float(step)), False


def _summed(problem: Problem, rules: Rules, function: sp.Expr) -> sp.Expr:
    factor = sp.Dummy(positive=True)
    rules, bits = _slowed(rules, factor), math.ceil(3.33 * problem.digits) + 10
    leading = light_traffic.has_homogeneous_moments(rules, factor) and light_traffic.is_rational(function, rules)
    affordable = _affordable_orders(rules, factor, leading)
    least = int(least_order(function))
    if not affordable or (least and affordable[-1] <= least + _FIRST_ORDER):
        raise LimitError("the series of this function needs too many coefficients to be summed. Try simulate.")
    order, earlier = min(least + _FIRST_ORDER, affordable[-1]), None
    while True:
        (terms,) = light_traffic.means(rules, factor, [function], order)
        found = Numbers(terms).summed("pade", sp.S.One, bits)
        error, confirmed = _error(found, earlier, bits)
        size = abs(float(found.value.mid()))
        if order == affordable[-1] or (confirmed and size and error <= size * 2.0**-bits):
            break
        order, earlier = min(order * 3 // 4 * 2, affordable[-1]), found
    if not error < size / 100:
        raise LimitError(
            f"the series does not settle by order {order}, which is the limit for this query. Try simulate."
        )
    problem.step(
        "No closed form applies. With the arrivals slowed by a factor, the power-series algorithm gives the mean's "
        f"series in that factor to order {order}, exactly. Its diagonal Padé approximant is taken at the true rate; "
        "only digits on which the last approximants agree, less two, are kept."
    )
    return SummedSeries.around(
        found.value + arb(0, error + size * 2.0**-bits), ["the approximants were only seen to agree"]
    )


SUMMED_SERIES = Method("series", "the power series in the arrival rate is summed until its digits settle", plan)
