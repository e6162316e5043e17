"""A chain in discrete time, followed step by step: any chain reaches finitely many states in a given number.

Hypotheses: the time is discrete, and the query is about the state after a given number of steps, or about finitely
many lengths of one passage. The chain may be unbounded or unstable.

Equation: p(n + 1) = p(n) P, with the transition matrix P. For a passage, the states that end it have no transitions.

Source: this is the equation of Chapman and Kolmogorov; see Feller (1968), chapter XV.

>>> from symasip import Chain, derive
>>> heads = Chain({"N": "0..oo"}, [{"rate": "1/2", "then": "N = N + 1"}], time="discrete")
>>> derive(heads, "P(N(3) == 2)", method="stepping").expr
3/8
"""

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
from symasip.solvers.chains import passage_functions, validity
from symasip.solvers.integrands import of_counts
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem

_MOST_STEPS = 2_000
_MOST_WORK = 400_000  # states times steps


def _within(mover: Mover, steps: int, ends: Callable[[State], Any]) -> tuple[list[State], list[dict[int, sp.Expr]]]:
    """Return the states of that many steps, the start first, and the transitions. A state that `ends` has none."""
    states, row = [mover.rules.first], mover.row
    position, depth, matrix = {states[0]: 0}, [0], []
    for i, state in enumerate(states):  # the list grows as it is read
        moves = {} if depth[i] == steps or ends(state) else row(state) | {state: 1 - sp.Add(*row(state).values())}
        for target in moves:
            if target not in position:
                position[target] = len(states)
                states.append(target)
                depth.append(depth[i] + 1)
        matrix.append({position[target]: chance for target, chance in moves.items()})
        if len(states) > limits.BOUNDARY_STATES or len(states) * steps > _MOST_WORK:
            raise NotApplicableError("there are too many steps and states")
    return states, matrix


def _lengths(function: sp.Expr) -> tuple[Passing, sp.Expr, dict[sp.Expr, sp.Expr]]:
    """Write a function of one passage time as a constant, plus a weight for each of finitely many lengths."""
    variable, *others = passage_functions.passings(function)
    terms = of_counts.pieces_of(function, [variable])
    compares_with_infinity = function != passage_functions.finite_part(function)
    has_endless_term = any(piece.at is None and piece != Piece() for _, (piece,) in terms)
    if others or variable.counted is not None or compares_with_infinity or has_endless_term:
        raise NotApplicableError("it gives the chance of some lengths of one time_to")
    constant = sp.S.Zero
    weights: dict[sp.Expr, sp.Expr] = {}
    for weight, (piece,) in terms:
        if piece.at is None:
            constant += weight
        else:
            weights[piece.at] = weights.get(piece.at, 0) + weight
    return variable, constant, weights


def plan(problem: Problem, function: sp.Expr) -> Plan:
    rules = problem.rules()
    if not rules.discrete:
        raise NotApplicableError("the time is not discrete")
    if function.has(Passing):
        variable, constant, weights = _lengths(function)
        function, ends = Indicator(variable.until), event_function(variable.until, rules.variables)
    else:
        time, function = of_counts.at_one_time(function)
        constant, weights, ends = sp.S.Zero, {time: sp.S.One}, lambda state: False
    if not all(step.is_Integer and step <= _MOST_STEPS for step in weights):
        raise NotApplicableError(f"the number of steps must be given, and at most {_MOST_STEPS:,}")
    validity.mover(problem)  # refuses rules that show a fault near the start
    mover = Mover(rules)  # its conditions are just those of the states that these steps meet
    states, matrix = _within(mover, last := int(max(weights, default=0)), ends)

    def work(arithmetic: Arithmetic) -> sp.Expr:
        law, chances = {0: ONE}, arithmetic.matrix(matrix)
        terms: list[tuple[sp.Expr, Scalar]] = []
        for step in range(last + 1):
            if step in weights:
                values = of_counts.values_at(function, rules.variables, (states[i] for i in law))
                terms += [(weights[step] * value, chance) for value, chance in zip(values, law.values(), strict=True)]
            law = times(law, chances)
        return constant + arithmetic.weighted_sum(terms)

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
