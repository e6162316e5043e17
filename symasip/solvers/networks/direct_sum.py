"""The mean of any function of the contents, summed against their exact law, with a proved bound on the rest.

Hypotheses: the contents are in steady state, and all rates are numbers. The function is proved to have a value at all
large contents, and to grow more slowly than the law falls.

Equation: the joint PGF of the blocks that the function names is rational, so their probabilities follow a recurrence.
All states up to a total N are summed in balls. If |f| <= g(S) for the total S, the others add at most
G(r) max g(n)/r^n over n > N, where G is the PGF of S and r is inside its radius.

Source: the bound on the rest is that of Chernoff (1952), and the ball arithmetic is that of Johansson (2017).

>>> from symasip import Asip, derive
>>> result = derive(Asip(1, [2]), "E(1/(1 + X_1))", method="direct-sum", digits=6)
>>> result.decimal, result.accuracy  # 2 log(3/2)
('0.810930', 'certified')
"""

import bisect
import functools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import sympy as sp
from flint import acb, arb, ctx, fmpq

from symasip.algebra.certified import balls
from symasip.algebra.certified.accuracy import Accuracy, SummedSeries
from symasip.algebra.certified.growth import Growth, NoBoundError, growth_of
from symasip.algebra.certified.rational_laws import RationalLaw
from symasip.algebra.program import Program
from symasip.algebra.rational.fractions import Field
from symasip.algebra.rational.integer_functions import NotRationalError, exact_function
from symasip.dynamics.networks.closure import closure
from symasip.dynamics.state_orders import needed_for
from symasip.dynamics.thresholds import written_out
from symasip.language import queries
from symasip.language.printing import plain
from symasip.language.queries import Indicator
from symasip.runtime.errors import LimitError, NotApplicableError, UndefinedError
from symasip.runtime.progress import track
from symasip.solvers.integrands.contents import Blocks, Epoch, in_blocks
from symasip.solvers.integrands.least_order import least_order
from symasip.solvers.method import Method
from symasip.solvers.networks import generating_function, recursion
from symasip.solvers.problem import Plan, Problem

_MOST_STATES = 300_000
_MOST_POSITIONS = 20_000_000  # in all layers, of which most hold no state when there are many blocks
_FEW_STATES = 3_000  # so many are summed whatever the digits asked, since differences of means lose digits
_GUARD_BITS = 12
_FEWEST_BITS = 10  # a sum that the limit on states leaves with fewer is given up
_SERIES_BITS = 40  # or with fewer than these, if the function is so smooth that its series may give more
_SMOOTH_ORDER = 8  # a function whose series shows its shape only at a higher order turns far out
_MOST_BITS = 40_000  # that the recurrence may lose
_TRIAL_BITS = 2_000  # the precision at which that loss is measured

Value = Callable[[Sequence[int]], balls.Number]


@dataclass(frozen=True)
class _Summand:
    """A function of the totals of `blocks`, with a bound that holds from the total `start` on."""

    function: sp.Expr
    blocks: dict[sp.Symbol, int]
    growth: Growth
    start: int
    turns_far_out: bool


def plan(problem: Problem, function: sp.Expr) -> Plan:
    epoch, groups = in_blocks(problem, function)
    if epoch.time is not queries.STEADY:
        raise NotApplicableError("the law is summed in steady state only")
    if function.atoms(sp.core.function.AppliedUndef):
        raise NotApplicableError("an unspecified function has no value; the series command gives its coefficients")
    last = max((mask.bit_length() for group in groups for mask in group.masks.values()), default=0)
    rates = (rule.rate for rule in needed_for(problem.rules(), problem.rules().state[:last]).rules)
    if free := sorted(map(str, function.free_symbols.union(*(rate.free_symbols for rate in rates)))):
        raise NotApplicableError(f"a sum over the states needs numbers: give {', '.join(free[:6])} a value with --set")
    summands = [_summand(problem, group, least_order(function) > _SMOOTH_ORDER) for group in groups]
    return lambda: sp.Add(*(_mean(problem, summand) for summand in summands))


def _summand(problem: Problem, group: Blocks, turns_far_out: bool) -> _Summand:
    reachable = problem.network(phases=True).reachable
    blocks = {count: mask for count, mask in group.masks.items() if mask & reachable}
    function = group.function.xreplace({count: sp.S.Zero for count in group.masks if count not in blocks})
    if not blocks:
        return _Summand(written_out(function), blocks, Growth(0), 0, False)
    function = function.replace(lambda e: isinstance(e, Indicator), lambda e: sp.Piecewise((1, e.args[0]), (0, True)))
    try:
        growth, start = growth_of(sp.powsimp(function), list(blocks), _largest_total(len(blocks)))
    except NoBoundError:
        raise NotApplicableError(
            "it is not proved that the function has a value at all large contents, and grows at most exponentially"
        ) from None
    return _Summand(function, blocks, growth, start, turns_far_out)


@functools.cache
def _largest_total(blocks: int, states: int = _MOST_STATES) -> int:
    def is_too_large(total: int) -> bool:
        return math.comb(total + blocks, blocks) > states or total**blocks > _MOST_POSITIONS

    return bisect.bisect(range(states), False, key=is_too_large) - 1


def _law(problem: Problem, masks: Sequence[int]) -> RationalLaw:
    arguments = [sp.Symbol(f"w_{i + 1}" if len(masks) > 1 else "w") for i in range(len(masks))]
    closed = closure(problem.network(phases=True), [[(mask, w, 0) for mask, w in zip(masks, arguments, strict=True)]])
    recursion.show_equations(problem, closed, Epoch(), generating_function.REASON)
    system, (root,) = recursion.system_of(problem, closed), closed.roots
    assert root is not None
    try:
        return RationalLaw(system.combination(Field.of([*system.table, *arguments]), {root: sp.S.One}), arguments)
    except LimitError:
        raise NotApplicableError("the joint PGF of these contents is too large to write out") from None


def _mean(problem: Problem, summand: _Summand) -> sp.Expr:
    if not summand.blocks:
        return summand.function
    law = _law(problem, list(summand.blocks.values()))
    if not law.is_lighter_than(summand.growth):
        raise NotApplicableError("the function may grow so fast that its mean is infinite")
    bits = math.ceil(3.33 * problem.digits)
    fewest = _FEWEST_BITS if summand.turns_far_out else min(bits, _SERIES_BITS)
    value, last = _enclosure(law, summand, bits, fewest)
    problem.step(
        "No closed form applies. The PGF is rational, so the probabilities follow a recurrence. The function is summed "
        f"against them over all states with a total of at most {last:,}, in interval arithmetic. A bound on its "
        "growth, and the PGF of the total inside its radius of convergence, bound what the other states add."
    )
    return SummedSeries.around(value, Accuracy.of([summand.function]).doubts)


def _enclosure(law: RationalLaw, summand: _Summand, bits: int, fewest: int) -> tuple[arb, int]:
    """Return the mean to `bits` bits, and the last total summed. Refuse if not even `fewest` can be had."""
    most = _largest_total(law.size)

    def log_tail(total: int) -> float:
        return law.log_tail(summand.growth, total)

    def total_for(log_size: float, wanted_bits: int) -> int:
        log_error = log_size - wanted_bits * math.log(2)
        return max(bisect.bisect(range(most), False, key=lambda total: log_tail(total) < log_error), summand.start)

    last = max(min(_largest_total(law.size, _FEW_STATES), total_for(0, 3 * bits + 64)), summand.start)
    while True:
        with ctx.workprec(3 * bits + 128):
            head, tail = _partial_sum(law, summand, last), arb(log_tail(last)).exp()
            value = head + arb(0, tail)
        if value.rel_accuracy_bits() >= bits + _GUARD_BITS or tail < head.rad():
            return value, last
        log_size = float(abs(value).upper().log())
        if log_tail(most) > log_size - fewest * math.log(2) and log_tail(most) > -bits * math.log(2):
            raise _too_many_states()
        if last == most:
            return value, last
        if head.contains(0):
            last = min(2 * last, most)
        else:
            last = min(max(total_for(float(abs(head).lower().log()), bits + _GUARD_BITS + 2), last + 1), most)


def _too_many_states() -> NotApplicableError:
    return NotApplicableError(f"these digits need more than {_MOST_STATES:,} states, which is the limit")


def _partial_sum(law: RationalLaw, summand: _Summand, last: int) -> arb:
    """Return the sum over the states with a total of at most `last`."""
    bits, at = ctx.prec, _compiled(summand.function, {count: i for i, count in enumerate(summand.blocks)})
    with ctx.workprec(_precision(law, last, bits)):
        total = arb(0)
        for n, layer in zip(track(range(last + 1), "summing the states of total"), law.layers(last), strict=True):
            for state, position in law.states(n, last):
                try:
                    total += layer[position] * at(state)
                except ArithmeticError:
                    total += layer[position] * _exactly_at(summand, state, bits)
        return total


def _precision(law: RationalLaw, last: int, bits: int) -> int:
    """Return the bits that the recurrence needs. Where it subtracts, its balls widen by a fixed factor at each step."""
    trial, precision = min(last, 8 if law.size > 2 else 60), bits
    with ctx.workprec(_TRIAL_BITS):
        masses = [layer(arb(1)) for layer in law.layers(trial)]
        lost = [_TRIAL_BITS - masses[n].rel_accuracy_bits() for n in (trial // 2, trial)]
    slope = max(lost[1] - lost[0] - 3, 0) / (trial - trial // 2)
    precision += max(lost[1], 0) + math.ceil(1.5 * slope * last)
    if precision > _MOST_BITS + 4 * bits:
        raise _too_many_states()
    return precision


def _compiled(expr: sp.Expr, positions: dict[sp.Symbol, int]) -> Value:
    """Return `expr` as a function of a state. It raises ArithmeticError where balls do not give a real value."""
    if not expr.has(*positions):
        constant = _real(balls.evaluate(Program(expr), {}, ctx.prec))
        return lambda state: constant
    if all(power.exp.is_Integer for power in expr.atoms(sp.Pow)):
        with suppress(NotRationalError):
            return exact_function(expr, positions)
    if expr.is_Add or expr.is_Mul:
        combine: Callable[..., balls.Number] = sum if expr.is_Add else math.prod
        operands = [_compiled(arg, positions) for arg in expr.args]
        return lambda state: combine([operand(state) for operand in operands])
    bits = ctx.prec
    if isinstance(expr, sp.Piecewise):
        names, parts = list(positions), [_compiled(count, positions) for count in positions]
        formula = Program(expr)
    else:
        varying = {arg: sp.Dummy() for arg in expr.args if arg.has(*positions)}
        names, parts = list(varying.values()), [_compiled(arg, positions) for arg in varying]
        formula = Program(expr.func(*(varying.get(arg, arg) for arg in expr.args)))

    def applied(*values: balls.Number) -> balls.Number:
        point = {name: acb(x) if isinstance(x, arb) else fmpq(x) for name, x in zip(names, values, strict=True)}
        value = _real(balls.evaluate(formula, point, bits))
        if isinstance(expr, sp.floor | sp.ceiling) and not arb(value).is_exact():
            raise balls.ImpreciseError("the argument may be whole")
        return value

    remembered = functools.cache(applied)

    def value_at(state: Sequence[int]) -> balls.Number:
        values = [part(state) for part in parts]
        return remembered(*values) if all(type(value) is int for value in values) else applied(*values)

    return value_at


def _real(value: balls.Number) -> balls.Number:
    if not isinstance(value, acb):
        return value
    if not value.is_finite() or not value.imag.is_zero():
        raise balls.ImpreciseError("the value is not plainly real")
    return value.real


def _exactly_at(summand: _Summand, state: Sequence[int], bits: int) -> balls.Number:
    """Let SymPy put in a state at which the balls meet a tie, a guarded division by zero, or no value at all."""
    point = dict(zip(summand.blocks, map(sp.Integer, state), strict=True))

    def put(expr: sp.Expr) -> sp.Expr:
        if expr.is_Mul and any(isinstance(f, sp.Piecewise) and f.xreplace(point) == 0 for f in expr.args):
            return sp.S.Zero
        return expr.func(*map(put, expr.args)) if expr.is_Add or expr.is_Mul else expr.xreplace(point)

    try:
        value = put(summand.function)
    except TypeError:  # SymPy's answer to a comparison with an undefined side
        value = sp.nan
    if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo) or value.is_real is False:
        where = ", ".join(f"{plain(Epoch().content(summand.blocks[count]))} = {x}" for count, x in point.items())
        raise UndefinedError(f"the function has no value at {where}, so its mean does not exist")
    try:
        return _real(balls.evaluate(Program(value), {}, 4 * bits))
    except ArithmeticError:
        raise NotApplicableError(f"the value of {plain(value)} could not be decided") from None


DIRECT_SUM = Method("direct-sum", "the function is summed against the exact law, and the PGF bounds the rest", plan)
