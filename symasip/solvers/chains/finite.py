"""Chains with finitely many states: the long run by state elimination, and the law at a given time.

Hypotheses: the start leads to finitely many states. The chain need not be irreducible. A large one needs numbers, and
is solved in floating point with a bound on the error.

Equation: with the generator Q, the long run solves p Q = 0 on each closed class, and a class is weighted by the chance
of reaching it. The mean of f over time has the Laplace transform (s - Q)^-1 f, which partial fractions invert.

Source: the elimination, which never subtracts, is that of Grassmann, Taksar and Heyman (1985).

>>> from symasip import Chain, derive
>>> derive(Chain.from_matrix([["-a", "a"], ["b", "-b"]]), "P(X == 1)", method="elimination").expr
a/(a + b)
"""

from contextlib import suppress

import sympy as sp

from symasip.algebra.matrices.arithmetics import Arithmetic, calculate, entries
from symasip.algebra.matrices.linear import Elimination
from symasip.algebra.matrices.markov import closed_classes, long_run
from symasip.algebra.rational.forms import size
from symasip.algebra.rational.fractions import Field, Scalar
from symasip.dynamics.generator import generator_entries
from symasip.dynamics.qbd import qbd_of
from symasip.dynamics.quadrant import walk_of
from symasip.dynamics.transitions import Row, State
from symasip.language.prose import equal
from symasip.language.queries import STEADY
from symasip.models.rules import Rules
from symasip.runtime import limits
from symasip.runtime.errors import NotApplicableError, UndefinedError
from symasip.solvers.chains import budgets, display, floating, validity
from symasip.solvers.chains.focus import without_spare_counts
from symasip.solvers.chains.laws import in_time
from symasip.solvers.integrands import of_counts
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem

_SHOWN = 6  # balance equations, or closed classes, in a step
_SAMPLE = 3  # of the equations or of a class's states, where there are too many to show
_MOST_SAMPLED = 240  # states; of a larger chain no equation is shown
_EXACT_STATES = 700  # a larger chain with numbers is solved in floating point
_IN_TIME = 12  # states; a larger chain with numbers is followed in floating point


def _is_infinite(rules: Rules) -> bool:
    """Tell whether that is plain without exploring: a rule can always raise a variable, or the levels repeat."""
    unbounded = {v for v, (_, high) in zip(rules.variables, rules.limits, strict=True) if high is None}
    always = (rule for rule in rules.rules if rule.guard is sp.true and rule.rate.is_positive)
    if any(v in unbounded and (value - v).is_positive for rule in always for v, value in rule.update):
        return True
    with suppress(NotApplicableError):
        if len(unbounded) == 1:
            qbd_of(rules)
        else:
            walk_of(rules)
        return True
    return False


def rows_of(problem: Problem) -> dict[State, Row] | None:
    """Return the rows of a chain that is small enough to be solved exactly, or None for a larger finite one."""
    rules = problem.rules()
    symbolic = any(rule.rate.free_symbols for rule in rules.rules)
    if _is_infinite(rules):
        raise NotApplicableError("the chain is not finite")
    rows, complete = validity.mover(problem).reachable(limits.STATES if symbolic else _EXACT_STATES)
    if complete:
        return rows
    if any(high is None for _, high in rules.limits):
        raise NotApplicableError("the chain is not finite, or has an unbounded variable and many states")
    if symbolic:
        raise NotApplicableError(f"with more than {limits.STATES:,} states, the parameters need values")
    return None


def numbered(rows: dict[State, Row]) -> tuple[list[State], list[dict[int, sp.Expr]]]:
    """Return the states in ascending order, and the rates between their positions. Other targets are left out."""
    position = {state: i for i, state in enumerate(sorted(rows))}
    return list(position), [{position[t]: r for t, r in rows[state].items() if t in position} for state in position]


@without_spare_counts
def plan(problem: Problem, function: sp.Expr) -> Plan:
    time, function = of_counts.at_one_time(function)
    rows = rows_of(problem)
    numbers = not function.free_symbols | time.free_symbols and not problem.model.parameters
    if rows is None or (time is not STEADY and numbers and len(rows) > _IN_TIME and not problem.rules().discrete):
        floating.check_numbers(problem, function, time)
        return lambda: floating.whole_chain(problem, function, time)

    def solve() -> sp.Expr:
        validity.require_valid(problem)
        states, rates = numbered(rows)
        start = states.index(problem.rules().first)
        if time is STEADY:
            return _in_the_long_run(problem, function, states, rates, start)
        try:
            values = of_counts.values_at(function, problem.rules().variables, states)
        except UndefinedError:
            if problem.rules().discrete or time == 0:  # at any other time, each state has a positive chance
                raise NotApplicableError("the function must have a value in every state") from None
            raise
        return _at_time(problem, values, {state: rows[state] for state in states}, start, time)

    return solve


def _in_the_long_run(
    problem: Problem, function: sp.Expr, states: list[State], rates: list[dict[int, sp.Expr]], start: int
) -> sp.Expr:
    def work(arithmetic: Arithmetic) -> tuple[Arithmetic, dict[int, Scalar]]:
        return arithmetic, long_run(arithmetic, arithmetic.matrix(rates), start)

    def solved() -> tuple[Arithmetic, dict[int, Scalar]]:
        found = calculate(entries(rates), problem.parts, problem.digits, work)
        _explain(problem, states, rates, start)
        return found

    arithmetic, law = problem.remembered(FINITE.name, solved)
    values = of_counts.values_at(function, problem.rules().variables, (states[i] for i in law))
    return arithmetic.weighted_sum(zip(values, law.values(), strict=True))


def _shown_equations(problem: Problem, states: list[State], rates: list[dict[int, sp.Expr]]) -> list[sp.Eq]:
    """Return the balance equations of a small chain, or the first few of a larger one, as far as they are short."""
    if len(states) > _MOST_SAMPLED:
        return []
    p = [sp.Function(problem.fresh("p"))(*state) for state in states]
    equations = [
        equal(sp.Add(*rates[i].values()) * p[i], sp.Add(*(row[i] * p[j] for j, row in enumerate(rates) if i in row)))
        for i in range(len(states) if len(states) <= _SHOWN else _SAMPLE)
    ]
    return [equation for equation in equations if size(equation) < display.LONGEST_EQUATION]


def _shown_class(members: list[State]) -> str:
    first = " ".join(str(state).replace(",)", ")") for state in members[:_SAMPLE])
    return f"{first} ..." if len(members) > _SAMPLE else first


def _explain(problem: Problem, states: list[State], rates: list[dict[int, sp.Expr]], start: int) -> None:
    equations = _shown_equations(problem, states, rates)
    if len(equations) == len(states):
        ending = ":"
    elif equations:
        ending = ", as in"
    else:
        ending = "."
    problem.step(
        f"The chain reaches {len(states):,} states. In steady state the flow out of each equals the flow in{ending}",
        equations=equations,
    )
    problem.step(
        "The states are eliminated one by one: each hands its inflow on, in proportion to its rates. "
        "Going back gives the probabilities up to a factor, which their sum fixes."
    )
    if len(classes := closed_classes(rates, [start])) > 1:
        named = "; ".join(_shown_class([states[i] for i in members]) for members in classes[:_SHOWN])
        problem.step(
            f"There are {len(classes)} closed classes: {named}. Each is weighted by the chance of reaching it."
        )
        problem.note(f"the chain has {len(classes)} closed classes ({named}), so the long run depends on the start")


def _at_time(problem: Problem, values: list[sp.Expr], rows: dict[State, Row], start: int, time: sp.Expr) -> sp.Expr:
    """Solve (s - Q) x = `values`, and invert x at the start. In discrete time, Q is the transition matrix less I."""
    s = sp.Dummy("s")
    field = Field.of([s, *values, *(rate for row in rows.values() for rate in row.values())], budgets.LINEAR_SYSTEM)
    system: list[dict[int, Scalar]] = [{} for _ in rows]
    for (i, j), entry in generator_entries(rows, discrete=False).items():
        system[i][j] = field(s) - field(entry) if i == j else -field(entry)
    return in_time(problem, Elimination(system).solve(list(map(field, values)))[start], s, time)


FINITE = Method("elimination", "the chain is finite, and its states are eliminated one by one", plan)
