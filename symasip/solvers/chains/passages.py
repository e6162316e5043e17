"""`time_to` and `visits`: one step of the chain gives an equation for their joint transform from each state.

Hypotheses: finitely many states come before the passage ends, and all variables are counted up to the same event. The
passage need not be sure to end.

Equation: with the rates q_ij, and the rate q_i out of the state i, the transform f_i = E_i[exp(-s T) z^V] solves
(s + q_i) f_i = z_i (sum of q_ij f_j). Here f_j = 1 where the passage ends, and z_i is z if a visit to i counts, else 1.

Source: this is first-step analysis; see Kemeny and Snell (1960), chapter III.

>>> from symasip import Chain, derive
>>> births = Chain({"N": "0..oo"}, [{"rate": "a", "then": "N = N + 1"}])
>>> derive(births, "E(time_to(N == 3))", method="elimination").expr
3/a
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import sympy as sp

from symasip.algebra.matrices.arithmetics import Arithmetic, calculate, entries, transposed
from symasip.algebra.matrices.linear import Elimination
from symasip.algebra.matrices.markov import reached
from symasip.algebra.rational.forms import to_sympy
from symasip.algebra.rational.fractions import ZERO, Field, Scalar, total
from symasip.algebra.signs import is_nonnegative
from symasip.dynamics.thresholds import written_out
from symasip.dynamics.transitions import State, event_function
from symasip.language.printing import plain
from symasip.language.queries import Indicator, Passing
from symasip.runtime import limits
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains import budgets, finite, validity
from symasip.solvers.chains.focus import without_spare_counts
from symasip.solvers.chains.laws import against_law
from symasip.solvers.chains.passage_functions import check_bases, finite_part, if_never, in_terms, passings
from symasip.solvers.integrands import of_counts
from symasip.solvers.method import Method
from symasip.solvers.networks import elimination
from symasip.solvers.networks.durations import Lifetime
from symasip.solvers.problem import Plan, Problem, in_unit_disc

_MOST_ORDERS = 5_000  # the Taylor coefficients that one of them may be built from


@dataclass(frozen=True)
class _Before:
    """The states before the passage ends from which it still can, with the rates between them, out and to the end."""

    states: list[State]
    rates: list[dict[int, sp.Expr]]
    leaving: list[sp.Expr]
    finish: list[sp.Expr]
    start: int | None
    is_sure: bool


def _before(problem: Problem, until: sp.Basic, goal: sp.Basic, counted: sp.Basic = sp.true) -> _Before:
    """The passage succeeds in `goal`. Where neither that nor `counted` can be reached any more, it counts as over.

    It fails where the visits to `counted` can only go on for ever.
    """
    rules = problem.rules()
    ends = event_function(until, rules.variables)
    rows, complete = validity.mover(problem).reachable(limits.STATES, lambda state: not ends(state))
    if not complete:
        raise NotApplicableError(f"more than {limits.STATES:,} states come before {plain(until)}")
    states, rates = finite.numbered(rows)
    wins, counts = (event_function(event, rules.variables) for event in (goal, counted))
    marked = (i for i, s in enumerate(states) if any(map(wins, rows[s])) or (counted is not sp.true and counts(s)))
    kept = {states[i]: rows[states[i]] for i in reached(transposed(rates), marked)}
    states, rates = finite.numbered(kept)
    if counted is not sp.true:
        exits = [i for i, state in enumerate(states) if kept[state].keys() - kept.keys()]
        wins, rows = lambda state: state not in kept, kept
        states, rates = finite.numbered({states[i]: kept[states[i]] for i in reached(transposed(rates), exits)})
    leaving = [sp.Add(*rows[state].values()) for state in states]
    finish = [sp.Add(*(rate for target, rate in rows[state].items() if wins(target))) for state in states]
    start = states.index(rules.first) if rules.first in states else None
    return _Before(states, rates, leaving, finish, start, len(states) == len(rows))


def _equations(
    problem: Problem, before: _Before, counted: list[list[bool]], point: of_counts.Point
) -> list[dict[int, sp.Expr]]:
    rows = []
    for i, row in enumerate(before.rates):
        factor = sp.Mul(*(z for z, marks in zip(point, counted, strict=False) if marks[i]))
        stay = 1 - before.leaving[i] if problem.rules().discrete else sp.S.Zero
        rows.append(
            {j: -factor * rate for j, rate in row.items() if factor != 0}
            | {i: before.leaving[i] + point[-1] + stay * (1 - factor)}
        )
    return rows


def _require_convergence(problem: Problem, before: _Before, counted: list[list[bool]], point: of_counts.Point) -> None:
    """Require that the transform is finite at `point`: at its moduli, the equations must have positive pivots."""
    if all(map(in_unit_disc, point[:-1])) and is_nonnegative(point[-1]):
        return
    moduli = (*(z if is_nonnegative(z) else sp.Abs(z) for z in point[:-1]), point[-1])
    rows = _equations(problem, before, counted, moduli)
    field = Field.of(entries(rows), budgets.LINEAR_SYSTEM)
    try:
        pivots = list(Elimination([{j: field(entry) for j, entry in row.items()} for row in rows]).pivots.values())
    except ZeroDivisionError:
        pivots = [ZERO]
    problem.require_convergence(map(to_sympy, pivots))


def _step_factors(
    states: int, counted: list[list[bool]], point: of_counts.Point, drops: tuple[int, ...]
) -> Iterator[tuple[int, sp.Expr]]:
    """A step has a factor z for each count that it adds to. Differentiate it in those z that `drops` marks with a 1.

    Yield the states in which something is left, each with what is left.
    """
    for i in range(states):
        if all(marks[i] for marks, drop in zip(counted, drops, strict=True) if drop):
            kept = (z for z, marks, drop in zip(point, counted, drops, strict=False) if marks[i] and not drop)
            yield i, sp.Mul(*kept)


def _coefficient(
    problem: Problem, before: _Before, counted: list[list[bool]], point: of_counts.Point, orders: of_counts.Orders
) -> sp.Expr:
    """Return a Taylor coefficient of the transform, on the event that the passage ends.

    All coefficients solve the same equations. By Leibniz's rule, the right-hand side of each comes from lower ones.
    """
    if math.prod(order + 1 for order in orders) > _MOST_ORDERS:
        raise NotApplicableError(f"this needs more than {_MOST_ORDERS:,} Taylor coefficients")
    _require_convergence(problem, before, counted, point)
    rows, onward = _equations(problem, before, counted, point), before.rates
    if problem.rules().discrete:  # to stay put is a step too
        onward = [row | {i: 1 - before.leaving[i]} for i, row in enumerate(onward)]

    def work(arithmetic: Arithmetic) -> sp.Expr:
        solve, moves = arithmetic.solver(arithmetic.matrix(rows)), arithmetic.matrix(onward)
        known: dict[of_counts.Orders, list[Scalar]] = {}  # each coefficient, from each state
        ahead: dict[of_counts.Orders, list[Scalar]] = {}  # the same after one step

        def right_side(index: of_counts.Orders) -> list[Scalar]:
            *of_visits, of_time = index
            gains = [[x] for x in known[(*of_visits, of_time - 1)]] if of_time else [[ZERO] for _ in rows]
            for drops in itertools.product(*(range(min(order, 1) + 1) for order in of_visits)):
                lower = (*map(operator.sub, of_visits, drops), of_time)
                for i, factor in _step_factors(len(rows), counted, point, drops):
                    going_on = ahead[lower][i] if any(drops) else ZERO
                    ending = ZERO if any(lower) else arithmetic.of(before.finish[i])
                    gains[i].append(arithmetic.of(factor) * (going_on + ending))
            return list(map(total, gains))

        for index in itertools.product(*(range(order + 1) for order in orders)):
            known[index] = found = solve(right_side(index))
            if counted:
                ahead[index] = [total([rate * found[j] for j, rate in row.items()]) for row in moves]
        return arithmetic.formula(known[orders][before.start or 0])

    return calculate([*point, *before.finish, *entries(rows, onward)], problem.parts, problem.digits, work)


def _plan_race(problem: Problem, first: sp.Basic, second: sp.Basic) -> Plan:
    """Return the plan for the chance that one event comes before another."""
    rules, goal = problem.rules(), first & ~second
    if event_function(first | second, rules.variables)(rules.first):
        return lambda: sp.Integer(event_function(goal, rules.variables)(rules.first))
    before = _before(problem, first | second, goal)

    def solve() -> sp.Expr:
        validity.require_valid(problem)
        problem.step("The first step gives a linear equation for the chance, from each state, to end in {}.", goal)
        return sp.S.Zero if before.start is None else _coefficient(problem, before, [], (sp.S.Zero,), (0,))

    return solve


def plan_finite(problem: Problem, function: sp.Expr) -> Plan:
    event = function.args[0] if isinstance(function, Indicator) else None
    if isinstance(event, sp.Lt | sp.Gt) and all(isinstance(s, Passing) and s.counted is None for s in event.args):
        return _plan_race(problem, event.lts.until, event.gts.until)
    variables, rules = passings(function), problem.rules()
    if event_function(variables[0].until, rules.variables)(rules.first):
        return lambda: of_counts.values_at(function, variables, [(0,) * len(variables)])[0]
    visited = sp.Or(*(sp.true if v.counted is None else v.counted for v in variables))
    before, ended = _before(problem, variables[0].until, variables[0].until, visited), finite_part(function)
    if before.start is None and before.is_sure:
        return lambda: of_counts.values_at(function, variables, [(0,) * len(variables)])[0]
    counts = [v for v in variables if v.counted is not None or rules.discrete]
    counted = [
        [v.counted is None or event_function(v.counted, rules.variables)(s) for s in before.states] for v in counts
    ]
    coefficient = functools.cache(functools.partial(_coefficient, problem, before, counted))
    symbolic = len(variables) == 1 and counts and any(s.is_integer for s in function.free_symbols)
    tail = (
        len(variables) == 1
        and not counts
        and any(k.has(*variables) for k in ended.atoms(Indicator, sp.Min, sp.Max, sp.Abs))
    )
    check_bases(ended, [v for v in variables if v not in counts])
    pieces = elimination.stretches(ended, variables[0]) if tail else []
    weights = {} if tail or symbolic else in_terms(problem, ended, variables)

    def solve() -> sp.Expr:
        validity.require_valid(problem)
        never = sp.S.Zero if before.is_sure else if_never(problem, function, variables)
        if before.start is None:
            return never
        problem.step(
            f"The chain can be in {len(before.states):,} states before {{}}. Its first step gives a linear equation "
            "for the transform from each. Its derivatives give the moments. The states are eliminated one by one.",
            variables[0].until,
        )
        if never != 0:
            never *= 1 - coefficient((*[sp.S.One] * len(counts), sp.S.Zero), (0,) * (len(counts) + 1))
        if tail:
            return never + elimination.mean_of(problem, _lifetime(before), variables[0], pieces)
        if symbolic:
            return never + _at_symbolic_count(problem, ended, variables[0], coefficient)
        with of_counts.doubting_divergence(_may_cancel(weights, len(variables))):
            return never + of_counts.summed(weights, coefficient)

    return solve


plan = without_spare_counts(plan_finite)


def _may_cancel(weights: of_counts.Taylor, variables: int) -> bool:
    """Tell whether the function may be small on all the paths that make one of its terms diverge.

    Several variables can see to that, as when a count of visits rules out the slow states.
    """
    if variables == 1:
        return of_counts.has_opposites(point[0] for point, _ in weights)
    return len(weights) > 1 or any(0 in point[:-1] or any(orders[:-1]) for point, orders in weights)


def _lifetime(before: _Before) -> Lifetime:
    states = before.states
    return Lifetime(
        {states[before.start or 0]: sp.S.One},
        {state: {states[j]: rate for j, rate in row.items()} for state, row in zip(states, before.rates, strict=True)},
        dict(zip(states, before.leaving, strict=True)),
        dict(zip(states, before.finish, strict=True)),
        story="The time is the lifetime of the chain on those states.",
    )


def _at_symbolic_count(
    problem: Problem,
    function: sp.Expr,
    variable: Passing,
    coefficient: Callable[[of_counts.Point, of_counts.Orders], sp.Expr],
) -> sp.Expr:
    z, count = sp.Dummy("z"), sp.Dummy(real=True)
    if not all(in_unit_disc(piece.base) for _, (piece,) in of_counts.pieces_of(function, [variable])):
        raise NotApplicableError("at a symbolic count, the function must grow slowly")
    formula = problem.parts.program(coefficient((z, sp.S.Zero), (0, 0))).whole()
    return written_out(
        against_law(
            Field.of([formula, z], budgets.LINEAR_SYSTEM)(formula), z, function.xreplace({variable: count}), count
        )
    )


PASSAGES = Method(
    "elimination", "finitely many states come before the passage ends, and they are eliminated one by one", plan
)
