"""A method sees only the part of a chain that can be reached, and that matters to the query."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import sympy as sp

from symasip.dynamics.relevance import reachable_part, relevant_part
from symasip.language.queries import STEADY, Passing, RandomVariable
from symasip.models.rules import Rules
from symasip.runtime.errors import NotApplicableError, UnstableError
from symasip.solvers.chains import validity
from symasip.solvers.problem import Plan, Problem

Planner = Callable[[Problem, sp.Expr], Plan]


def _asked(rules: Rules, function: sp.Expr) -> frozenset[sp.Expr]:
    """Return the variables that `function` looks at. In continuous time, a jump of any of them is a visit."""
    asked: set[sp.Expr] = set()
    for variable in function.atoms(RandomVariable):
        if not isinstance(variable, Passing):
            asked.add(RandomVariable(*variable.args[:2]))
        elif variable.counted is None or rules.discrete:
            asked |= sp.Tuple(*variable.args[0].events).atoms(RandomVariable)
        else:
            asked |= set(rules.variables)
    return frozenset(asked)


def _parts(rules: Rules, function: sp.Expr) -> list[Rules]:
    """Return the chains other than `rules` that give `function` the same mean, the smallest first."""
    reached, variables = reachable_part(rules), function.atoms(RandomVariable)
    if not (asked := _asked(rules, function)):
        return []
    steady = any(variable.time is STEADY and not isinstance(variable, Passing) for variable in variables)
    return [part for part in dict.fromkeys((relevant_part(reached, asked, steady), reached)) if part != rules]


def _explain(problem: Problem, part: Rules) -> None:
    whole, reached = problem.rules(), reachable_part(problem.rules())
    for variable, declared, (low, high) in zip(whole.variables, whole.limits, reached.limits, strict=True):
        if (low, high) == declared:
            continue
        if low == high:
            problem.step("From this start, no rule changes {}: it stays {}.", variable, low)
        else:
            problem.step("From this start, no rule takes {} outside the range from {} to {}.", variable, low, high)
    if part.variables != whole.variables:
        blanks = ", ".join(["{}"] * len(part.variables))
        problem.step(f"The query needs only {blanks}, and that part of the state is a Markov chain.", *part.variables)


def on_relevant_part(plan: Planner) -> Planner:
    """Return `plan` so that it tries the parts of the chain that suffice, and then the whole."""

    def on_part(problem: Problem, part: Rules, function: sp.Expr) -> Plan:
        work = plan(problem.restricted(part), function)

        def solve() -> sp.Expr:
            if part.discrete:  # the probabilities of all rules together must not exceed 1
                validity.require_valid(problem)
            _explain(problem, part)
            return work()

        return solve

    @functools.wraps(plan)
    def planned(problem: Problem, function: sp.Expr) -> Plan:
        parts = _parts(problem.rules(), function)

        def attempt(part: Rules) -> Plan:
            has_spare_variables = bool(parts) and part.variables != parts[0].variables
            with _instability(is_doubtful=has_spare_variables):
                work = on_part(problem, part, function) if part in parts else plan(problem, function)

            def solve() -> sp.Expr:
                with _instability(is_doubtful=has_spare_variables):
                    return work()

            return solve

        for part in parts:
            with suppress(NotApplicableError):
                return attempt(part)
        return attempt(problem.rules())

    return planned


def without_spare_counts(plan: Planner) -> Planner:
    """Return a `plan` for finite chains so that it leaves out the unbounded variables that do not matter."""

    @functools.wraps(plan)
    def planned(problem: Problem, function: sp.Expr) -> Plan:
        if unbounded := _unbounded(problem.rules()):
            parts = _parts(problem.rules(), function)
            if parts and unbounded - set(parts[0].variables):
                return on_relevant_part(plan)(problem, function)
        return plan(problem, function)

    return planned


def _unbounded(rules: Rules) -> set[sp.Expr]:
    return {variable for variable, (_, high) in zip(rules.variables, rules.limits, strict=True) if high is None}


@contextmanager
def _instability(is_doubtful: bool) -> Iterator[None]:
    """Leave the query to the next method if what is unstable may be a variable that it does not need."""
    try:
        yield
    except UnstableError:
        if is_doubtful:
            raise NotApplicableError("it needs the whole chain to be stable, though the query does not") from None
        raise
