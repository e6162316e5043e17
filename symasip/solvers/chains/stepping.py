"""A chain in discrete time, followed step by step: any chain reaches finitely many states in a given number."""

from collections.abc import Callable
from typing import Any

import sympy as sp

from symasip.algebra.matrices.arithmetics import Arithmetic, calculate, entries, times
from symasip.algebra.rational.fractions import ONE, Scalar
from symasip.dynamics.thresholds import Piece
from symasip.dynamics.transitions import Mover, State, event_function
from symasip.language.queries import Indicator, Passing
from symasip.runtime import limits
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains import passages, validity
from symasip.solvers.integrands import of_counts
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem

_MOST_STEPS, _MOST_WORK = 2_000, 400_000


def _within(mover: Mover, steps: int, ends: Callable[[State], Any]) -> tuple[list[State], list[dict[int, sp.Expr]]]:
    """Return the states of that many steps, the start first, and the transitions. A state that `ends` has none."""
    states, row = [mover.rules.first], mover.row
    position, depth, matrix = {states[0]: 0}, [0], []
    for i, state in enumerate(states):  # the list grows as it is read
        moves = {} if depth[i] == steps or ends(state) else row(state) | {state: 1 - sp.Add(*row(state).values())}
        for target in (target for target in moves if target not in position):
            position[target] = len(states)
            states.append(target)
            depth.append(depth[i] + 1)
        matrix.append({position[target]: chance for target, chance in moves.items()})
        if len(states) > limits.BOUNDARY_STATES or len(states) * steps > _MOST_WORK:
            raise NotApplicableError("there are too many steps and states")
    return states, matrix


def plan(problem: Problem, function: sp.Expr) -> Plan:
    rules, constant = problem.rules(), sp.S.Zero
    if not rules.discrete:
        raise NotApplicableError("the time is not discrete")
    weights: dict[sp.Expr, sp.Expr] = {}
    if function.has(Passing):
        variable, *others = passages.passings(function)
        terms = of_counts.pieces_of(function, [variable])
        infinite = function != passages.finite_part(function)
        if (
            others
            or variable.counted is not None
            or infinite
            or any(p.at is None and p != Piece() for _, (p,) in terms)
        ):
            raise NotApplicableError("it gives the chance of some lengths of one time_to")
        for weight, (piece,) in terms:
            if piece.at is None:
                constant += weight
            else:
                weights[piece.at] = weights.get(piece.at, 0) + weight
        function, ends = Indicator(variable.until), event_function(variable.until, rules.variables)
    else:
        time, function = of_counts.at_one_time(function)
        weights, ends = {time: sp.S.One}, lambda state: False
    if not all(step.is_Integer and step <= _MOST_STEPS for step in weights):
        raise NotApplicableError(f"the number of steps must be given, and at most {_MOST_STEPS:,}")
    validity.mover(problem)
    mover = Mover(rules)  # its conditions are just those of the states that these steps meet
    states, matrix = _within(mover, last := int(max(weights, default=0)), ends)

    def work(arithmetic: Arithmetic) -> sp.Expr:
        law, chances = {0: ONE}, arithmetic.matrix(matrix)
        groups: dict[sp.Expr, list[Scalar]] = {}
        for step in range(last + 1):
            values = of_counts.values_at(function, rules.variables, (states[i] for i in law)) if step in weights else []
            for chance, value in zip(law.values(), values, strict=False):
                number, rest = (weights[step] * value).as_coeff_Mul(rational=True)
                groups.setdefault(rest, []).append(chance * arithmetic.of(number))
            law = times(law, chances)
        return constant + sp.Add(*(rest * arithmetic.sum(terms) for rest, terms in groups.items()))

    def solve() -> sp.Expr:
        validity.require_valid(problem, mover)
        problem.step(f"Each step multiplies the law by the transition matrix, on {len(states):,} states in all.")
        return calculate(entries(matrix), problem.parts, problem.digits, work)

    return solve


STEPPING = Method(
    "stepping",
    "the query looks a given number of steps ahead, and each step multiplies the law by the transition matrix",
    plan,
)
