"""The last resort for a function of the contents: its light-traffic series, summed by Padé approximants.

The arrivals are slowed by a factor that is then set to 1. The order grows until the digits settle.
The error is an estimate, so a margin of two digits is kept.
"""

import math
from dataclasses import replace

import sympy as sp
from flint import acb, arb, fmpq

from symasip.algebra.certified import balls
from symasip.algebra.certified.accuracy import SummedSeries
from symasip.algebra.program import Program
from symasip.dynamics.state_orders import needed_for
from symasip.dynamics.thresholds import written_out
from symasip.language.queries import Indicator, RandomVariable
from symasip.models.rules import Rules
from symasip.runtime.errors import LimitError, NotApplicableError
from symasip.solvers.integrands.least_order import least_order
from symasip.solvers.method import Method
from symasip.solvers.power_series import light_traffic
from symasip.solvers.power_series.numbers import Numbers
from symasip.solvers.problem import Plan, Problem, in_unit_disc

_MARGIN = 100
_FIRST_ORDER, _HIGHEST_ORDER = 12, 160
_NEAR, _FAR = 7, 100_003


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


def grows_slowly(function: sp.Basic) -> bool:
    """Tell whether `function` is plainly bounded by a polynomial."""
    if not function.has(RandomVariable) or isinstance(function, RandomVariable | Indicator | sp.Rel):
        return True
    counts = {variable: sp.Dummy(integer=True, nonnegative=True) for variable in function.atoms(RandomVariable)}
    base, exponent = function.as_base_exp() if isinstance(function, sp.Expr) else (function, sp.S.One)
    if exponent.has(RandomVariable):
        sign = exponent.xreplace(counts)
        small = (sign.is_nonnegative and in_unit_disc(base)) or (sign.is_nonpositive and in_unit_disc(1 / base))
        return not base.has(RandomVariable) and bool(small)
    if exponent.is_negative and any(p.exp.has(RandomVariable) for p in base.atoms(sp.Pow, sp.exp)):
        return False
    if isinstance(function, sp.factorial | sp.besseli | sp.polylog | sp.Sum | sp.Product):
        return False
    return not (isinstance(function, sp.binomial) and function.args[1].has(RandomVariable)) and all(
        map(grows_slowly, function.args)
    )


def has_mean_in_light_traffic(function: sp.Basic) -> bool:
    """Tell whether `function` plainly grows at most exponentially, which a low enough load outweighs."""
    if grows_slowly(function):
        return True
    if isinstance(function, sp.Pow | sp.exp) and function.exp.has(RandomVariable):
        return not function.base.has(RandomVariable) and _grows_linearly(function.exp)
    if function.is_Pow and function.exp.is_negative and isinstance(function.base, sp.factorial):
        return True
    if isinstance(function, sp.binomial | sp.besseli):
        return all(map(_grows_linearly, function.args))
    if isinstance(function, sp.factorial | sp.polylog | sp.Sum | sp.Product):
        return False
    return all(map(has_mean_in_light_traffic, function.args))


def _grows_linearly(function: sp.Basic) -> bool:
    if not function.has(RandomVariable) or isinstance(function, RandomVariable | Indicator):
        return True
    if function.is_Mul and sum(arg.has(RandomVariable) and not isinstance(arg, Indicator) for arg in function.args) > 1:
        return False
    if function.is_Pow:
        return bool(function.exp.is_Rational and function.exp <= 1) and _grows_linearly(function.base)
    is_tame = isinstance(function, sp.Add | sp.Mul | sp.Min | sp.Max | sp.Abs | sp.floor | sp.ceiling | sp.log)
    return is_tame and all(map(_grows_linearly, function.args))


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


def _summed(problem: Problem, rules: Rules, function: sp.Expr) -> sp.Expr:
    factor = sp.Dummy(positive=True)
    rules, bits = _slowed(rules, factor), math.ceil(3.33 * problem.digits) + 10
    leading = light_traffic.has_homogeneous_moments(rules, factor) and light_traffic.is_rational(function, rules)
    most = light_traffic.most_coefficients
    affordable = [
        n
        for n in range(8, _HIGHEST_ORDER + 1, 2)
        if light_traffic.size_of(rules, n, leading) <= most(rules, factor, n) // 8
    ]
    least = int(least_order(function))
    if not affordable or (least and affordable[-1] <= least + _FIRST_ORDER):
        raise LimitError("the series of this function needs too many coefficients to be summed. Try simulate.")
    order, earlier = min(least + _FIRST_ORDER, affordable[-1]), None
    while True:
        (terms,) = light_traffic.means(rules, factor, [function], order)
        found = Numbers(terms).summed("pade", sp.S.One, bits)
        # The last stage must also confirm the estimate of the one before.
        honest = earlier is not None and abs(found.value - earlier.value) <= _MARGIN * earlier.error + arb(
            2
        ) ** -bits * abs(found.value)
        error = (
            _MARGIN * found.error
            if honest or earlier is None
            else max(_MARGIN * found.error, float(abs(found.value - earlier.value)))
        )
        size = abs(float(found.value.mid()))
        if order == affordable[-1] or (honest and size and error <= size * 2.0**-bits):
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
