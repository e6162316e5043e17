"""`time_to` and `visits`: one step of the chain gives an equation for their joint transform from each state."""

import functools
import itertools
import math
from dataclasses import dataclass

import sympy as sp

from symasip.algebra.calculus.exponentials import decay_rate, exponential_terms
from symasip.algebra.matrices.arithmetics import Arithmetic, calculate, entries, transposed
from symasip.algebra.matrices.linear import Elimination
from symasip.algebra.matrices.markov import reached
from symasip.algebra.rational.forms import to_sympy
from symasip.algebra.rational.fractions import ZERO, Field, Scalar, total
from symasip.algebra.signs import is_nonnegative, possible_signs
from symasip.dynamics.thresholds import linear_form, on_side, with_indicators, written_out
from symasip.dynamics.transitions import State, event_function
from symasip.language.printing import plain
from symasip.language.queries import Indicator, Passing, RandomVariable
from symasip.runtime import limits
from symasip.runtime.errors import NotApplicableError, UndefinedError
from symasip.solvers.chains import finite, validity
from symasip.solvers.chains.focus import without_spare_counts
from symasip.solvers.chains.laws import against_law
from symasip.solvers.integrands import of_counts
from symasip.solvers.method import Method
from symasip.solvers.networks import elimination
from symasip.solvers.networks.durations import Lifetime
from symasip.solvers.problem import Plan, Problem, in_unit_disc

_MOST_ORDERS = 5_000


def passings(function: sp.Expr) -> list[Passing]:
    """Return the variables of `function`, if all are counted up to the same event."""
    variables = sorted(function.atoms(RandomVariable), key=plain)
    if not all(isinstance(variable, Passing) for variable in variables):
        raise NotApplicableError("the query is not about time_to and visits alone")
    if len({variable.until for variable in variables}) > 1:
        raise NotApplicableError("the variables of one mean must be counted up to the same event")
    return variables


def if_never(problem: Problem, function: sp.Expr, variables: list[Passing]) -> sp.Expr:
    """Return the limit of `function` as the passage, or its count of visits, goes on for ever."""
    variable, *others = variables
    doubt = f"{plain(variable.until)} may never be reached"
    if others:
        raise NotApplicableError(f"{doubt}, and several variables are derived together only if they are finite")
    t = sp.Dummy(real=True)
    decided = function.replace(_is_with_infinity, lambda comparison: _at_infinity(comparison, variable))
    far = _beyond_kinks(decided.xreplace({variable: t}), t)
    value = sp.S.Zero
    for ((power, base),), coefficient in exponential_terms(far, [t]).items():
        modulus = base if is_nonnegative(base) else sp.Abs(base)
        margin = decay_rate(base) if base.has(sp.exp) and modulus == base else 1 - modulus
        if base == 1 and not power:
            value += coefficient
        elif 1 in possible_signs(margin):
            problem.require(sp.Gt(margin, 0) if base.has(sp.exp) else sp.Lt(modulus, 1))
        elif variable.counted is not None:
            raise UndefinedError(f"{doubt}, and the visits may then go on for ever")
        else:
            verdict = "is infinite" if modulus == base else "does not exist"
            raise UndefinedError(f"{doubt}, so this mean {verdict}. Try P({plain(variable)} < oo), or that condition")
    return written_out(value)


def _beyond_kinks(function: sp.Expr, t: sp.Symbol) -> sp.Expr:
    """Return the form that `function` has for all large `t`."""
    far = with_indicators(function, [t])
    return far.xreplace({i: on_side(i, linear_form(i, [t])[0][t]) for i in far.atoms(Indicator) if i.has(t)})


def _is_with_infinity(part: sp.Basic) -> bool:
    return isinstance(part, sp.Rel) and any(side.is_infinite for side in part.args)


def _at_infinity(comparison: sp.Rel, variable: Passing) -> sp.Basic:
    t = sp.Dummy(real=True)
    sides = [_beyond_kinks(side.xreplace({variable: t}), t).xreplace({t: sp.oo}) for side in comparison.args]
    if sp.Tuple(*sides).has(sp.nan, sp.zoo, sp.AccumBounds):
        raise NotApplicableError("the passage may never end, and a comparison with infinity is then not decided")
    return comparison.func(*sides)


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


def _check_bases(function: sp.Expr, times: list[Passing]) -> None:
    if any(power.base.is_nonpositive and power.exp.has(*times) for power in function.atoms(sp.Pow)):
        raise NotApplicableError("only a positive number can be raised to the power of a continuous time")


def in_terms(problem: Problem, function: sp.Expr, variables: list[Passing]) -> of_counts.Taylor:
    """Write `function` through Taylor coefficients. A continuous time comes last: (s, a) is t^a exp(-s t)/a!."""
    times = [v for v in variables if v.counted is None and not problem.rules().discrete]
    counts, t = [v for v in variables if v not in times], sp.Dummy(real=True)
    _check_bases(function, times)
    function = function.xreplace(
        {i: Indicator(i.args[0].xreplace(dict.fromkeys(times, t))) for i in function.atoms(Indicator)}
    )
    function = function.xreplace(dict.fromkeys(times, t))
    if any(indicator.has(t) for indicator in function.atoms(Indicator)):
        raise NotApplicableError("it gives the tail of a time only by itself")
    weights: of_counts.Taylor = {}
    for ((power, base),), part in exponential_terms(function, [t]).items():
        for (point, orders), weight in of_counts.in_taylor(part, counts, bounded=False).items():
            weights[(*point, decay_rate(base)), (*orders, power)] = weight * sp.factorial(power)
    return weights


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


def _coefficient(
    problem: Problem, before: _Before, counted: list[list[bool]], point: of_counts.Point, orders: of_counts.Orders
) -> sp.Expr:
    """Return a Taylor coefficient of the transform, on the event that the passage ends."""
    if math.prod(order + 1 for order in orders) > _MOST_ORDERS:
        raise NotApplicableError(f"this needs more than {_MOST_ORDERS:,} Taylor coefficients")
    if not all(map(in_unit_disc, point[:-1])) or not is_nonnegative(point[-1]):
        moduli = (*(z if is_nonnegative(z) else sp.Abs(z) for z in point[:-1]), point[-1])
        field = Field.of(entries(rows := _equations(problem, before, counted, moduli)), 30_000)
        try:
            pivots = Elimination([{j: field(entry) for j, entry in row.items()} for row in rows]).pivots.values()
        except ZeroDivisionError:
            pivots = [ZERO]  # type: ignore[assignment]
        problem.require_convergence(map(to_sympy, pivots))
    rows, discrete = _equations(problem, before, counted, point), problem.rules().discrete
    onward = [row | ({i: 1 - before.leaving[i]} if discrete else {}) for i, row in enumerate(before.rates)]

    def work(arithmetic: Arithmetic) -> sp.Expr:
        solve, moves = arithmetic.solver(arithmetic.matrix(rows)), arithmetic.matrix(onward)
        known: dict[of_counts.Orders, list[Scalar]] = {}
        ahead: dict[of_counts.Orders, list[Scalar]] = {}
        for index in itertools.product(*(range(order + 1) for order in orders)):
            gains = [[ZERO] for _ in rows] if not index[-1] else [[x] for x in known[(*index[:-1], index[-1] - 1)]]
            for drops in itertools.product(*(range(min(order, 1) + 1) for order in index[:-1])):
                lower = (*(a - d for a, d in zip(index, drops, strict=False)), index[-1])
                for i, gain in enumerate(gains):
                    if all(marks[i] for marks, drop in zip(counted, drops, strict=True) if drop):
                        factor = sp.Mul(
                            *(z for z, marks, drop in zip(point, counted, drops, strict=False) if marks[i] and not drop)
                        )
                        rest = (ahead[lower][i] if any(drops) else ZERO) + (
                            ZERO if any(lower) else arithmetic.of(before.finish[i])
                        )
                        gain.append(arithmetic.of(factor) * rest)
            known[index] = found = solve(list(map(total, gains)))
            ahead[index] = [total([rate * found[j] for j, rate in row.items()]) for row in moves] if counted else []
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
    _check_bases(ended, [v for v in variables if v not in counts])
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


def finite_part(function: sp.Expr) -> sp.Expr:
    """Decide each comparison with infinity, for a passage that ends."""
    events = filter(_is_with_infinity, function.atoms(sp.Rel))
    return function.xreplace({e: e.func(*(side if side.is_infinite else sp.S.Zero for side in e.args)) for e in events})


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
    problem: Problem, function: sp.Expr, variable: Passing, coefficient: "functools._lru_cache_wrapper[sp.Expr]"
) -> sp.Expr:
    z, count = sp.Dummy("z"), sp.Dummy(real=True)
    if not all(in_unit_disc(piece.base) for _, (piece,) in of_counts.pieces_of(function, [variable])):
        raise NotApplicableError("at a symbolic count, the function must grow slowly")
    formula = problem.parts.program(coefficient((z, sp.S.Zero), (0, 0))).whole()
    return written_out(
        against_law(Field.of([formula, z], 30_000)(formula), z, function.xreplace({variable: count}), count)
    )


PASSAGES = Method(
    "elimination", "finitely many states come before the passage ends, and they are eliminated one by one", plan
)
