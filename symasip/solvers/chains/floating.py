"""A large finite chain with numbers: solved in floating point, and certified in balls."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import sympy as sp
from flint import arb, ctx

from symasip.algebra.certified.accuracy import Ball
from symasip.language.printing import plain
from symasip.language.queries import STEADY
from symasip.runtime.errors import LimitError, NotApplicableError, UndefinedError
from symasip.solvers.chains import validity
from symasip.solvers.integrands import of_counts
from symasip.solvers.problem import Problem

if TYPE_CHECKING:
    from symasip.dynamics.space import Space

T = TypeVar("T")
Array = Any

BITS_PER_DIGIT = 3.33
_MOST_DIGITS = 60  # that the working precision is raised for
_QUICK_DIGITS = 13  # a quick solution with this many is not repeated with care
_MOST_EXPLORED = 10**6  # states, in search of the largest value of an unbounded variable
_LISTED_NAMES = 8  # in a message


def check_numbers(problem: Problem, *formulas: sp.Expr) -> None:
    free = sp.Tuple(*formulas, *(rule.rate for rule in problem.rules().rules)).free_symbols
    if free or sp.Tuple(*formulas).atoms(sp.core.function.AppliedUndef):
        raise NotApplicableError(
            f"it needs numbers: give {', '.join(sorted(map(str, free))[:_LISTED_NAMES]) or 'g'} a value with --set"
        )


def precision(problem: Problem) -> Any:
    """Return the context in which to compute. The solutions aim at over a third of its bits."""
    return ctx.workprec(9 * min(problem.digits, _MOST_DIGITS) + 35)


def as_value(ball: arb, doubts: list[str]) -> sp.Expr:
    return sp.S.Zero if ball.is_zero() else Ball.around(ball, doubts)


def with_care(problem: Problem, attempt: Callable[[bool], tuple[T, arb]]) -> T:
    """Return what `attempt` finds quickly, or carefully if that leaves too few digits in its second result."""
    try:
        found, size = attempt(False)
    except LimitError:
        return attempt(True)[0]
    if size.is_zero() or size.rel_accuracy_bits() > BITS_PER_DIGIT * min(problem.digits, _QUICK_DIGITS):
        return found
    try:
        return attempt(True)[0]
    except LimitError:
        return found


def terms_of(problem: Problem, space: "Space", function: sp.Expr, weights: Array) -> Array:
    """Return `function` times its weight in each state. It need have no value where the weight is 0."""
    values = space.values(function)
    terms = values * weights
    if not terms.sum().is_finite():
        unclear = None
        for i, (value, weight) in enumerate(zip(values, weights, strict=True)):
            if weight.is_zero():
                terms[i] = weight
            elif not value.is_finite() and not weight > 0:
                unclear = tuple(space.states[i].tolist())
            elif not value.is_finite():
                (exact,) = of_counts.values_at(function, problem.rules().variables, [tuple(space.states[i].tolist())])
                if exact.is_real is False:
                    raise UndefinedError(f"{plain(function)} is not real at some states")
                raise NotApplicableError(f"no real value of {plain(function)} was found at some states")
            elif not weight.is_finite():
                raise LimitError("the probabilities of this chain are too far apart for floating point")
        if unclear is not None:
            place = validity.mover(problem).shown(unclear)
            raise NotApplicableError(f"{plain(function)} has no value at {place}, whose probability may not be 0")
    return terms


def law_at(problem: Problem, space: "Space", time: sp.Expr, careful: bool) -> tuple[Array, arb]:
    """Return the law at `time` of the paths that stay within `space`, and the chance of the others."""
    from symasip.algebra.matrices import large_chains
    from symasip.dynamics.tabulation import ball_of

    def work() -> tuple[Array, arb]:
        discrete = problem.rules().discrete
        if not (span := ball_of(time)) >= 0 or (discrete and not time.is_integer):
            raise UndefinedError(f"there is no {'step' if discrete else 'time'} {plain(time)}")
        return large_chains.at_time(space.graph, space.start, span, discrete, careful)

    return problem.remembered(("law at", space, time, careful), work)


def long_run_law(problem: Problem, space: "Space", careful: bool) -> Array:
    from symasip.algebra.matrices import large_chains

    return problem.remembered(
        ("long run", space, careful), lambda: large_chains.long_run(space.graph, space.start, careful)
    )


def whole_chain(problem: Problem, function: sp.Expr, time: sp.Expr) -> sp.Expr:
    from symasip.dynamics.space import space_of

    rules = problem.rules()
    caps = tuple(high or 0 for _, high in rules.limits)
    if any(high is None for _, high in rules.limits):
        caps = tuple(map(max, zip(*validity.mover(problem).reachable(_MOST_EXPLORED)[0], strict=True)))

    def attempt(careful: bool) -> tuple[arb, arb]:
        law = long_run_law(problem, space, careful) if time is STEADY else law_at(problem, space, time, careful)[0]
        terms = terms_of(problem, space, function, law)
        mean = terms.sum()
        return mean, mean if mean.rel_accuracy_bits() > ctx.prec // 3 else abs(terms).sum()

    with precision(problem):
        space = problem.remembered(("space", caps), lambda: space_of(rules, caps))
        mean = with_care(problem, attempt)
    count = len(space.states)
    if time is STEADY:
        how = "The balance equations are solved in floating point, and their residual, in balls, bounds the error."
    else:
        how = "It is uniformised, and followed in floating point. Nothing is subtracted, which bounds the error."
    problem.step(f"The chain reaches {count:,} states. {how}")
    if time is STEADY and (classes := len(set(space.graph.classes[space.graph.recurrent].tolist()))) > 1:
        problem.note(f"the chain has {classes:,} closed classes, so the long run depends on the start")
    return as_value(mean, [])
