"""The choice among the methods of a model."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import sympy as sp

from symasip.algebra.program import Parts
from symasip.dynamics.rule_model import RuleModel
from symasip.language import queries
from symasip.language.printing import plain
from symasip.models.base import Model
from symasip.models.hooks import hook
from symasip.runtime import limits
from symasip.runtime.errors import LimitError, NotApplicableError, UndefinedError
from symasip.solvers.chains.methods import CHAIN_METHODS
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem

AVERAGED = "phase-averaged"  # no method of its own: it replaces the model, and runs only when named
_TRIAL_STEPS = limits.STEPS_PER_SECOND


@hook("methods")
def methods_of(model: Model) -> Sequence[Method]:
    """Return the model's methods, in the order of trying."""
    return CHAIN_METHODS


def approximations(model: Model) -> list[str]:
    """Return the names under which results are not exact for `model`."""
    return [*(method.name for method in methods_of(model) if not method.exact), AVERAGED]


def new_problem(model: Model, names: Iterable[str], digits: int = 15, epoch: str = "") -> Problem:
    """Start a derivation whose named parts will avoid `names`."""
    return Problem(model, Parts(names), lambda problem, function: choose(problem, function, None)[1], digits, epoch)


def obstacle(method: Method, problem: Problem, function: sp.Expr) -> str | None:
    """Return why `method` does not apply, or None if it does."""
    try:
        method.attempt(problem, function)
        if isinstance(problem.model, RuleModel):  # whether a matrix has a closed form shows only on the way
            trial = new_problem(problem.model, map(str, function.free_symbols | {*problem.model.parameters}))
            with suppress(LimitError, UndefinedError), limits.work_limit(_TRIAL_STEPS, "a trial"):
                method.attempt(trial, function)()
    except NotApplicableError as error:
        return str(error)
    return None


def choose(problem: Problem, function: sp.Expr, forced: str | None) -> tuple[str, Plan]:
    """Return the name of the first method that applies, or of the one `forced`, with its plan.

    A method may find only while it works that it does not apply. The plan then goes on with the next.
    """
    reasons: dict[str, list[str]] = {}
    if forced:
        candidates = [method for method in methods_of(problem.model) if method.name == forced]
    else:
        candidates = [method for method in methods_of(problem.model) if method.exact]

    def attempts() -> Iterator[tuple[Method, Plan]]:
        for method in candidates:
            try:
                work = method.attempt(problem, function)
            except NotApplicableError as error:
                reasons.setdefault(str(error), []).append(method.name)
            else:
                yield method, work
        raise _refusal(problem, function, forced, reasons)

    remaining = attempts()
    first, first_work = next(remaining)

    def solve() -> sp.Expr:
        method, work = first, first_work
        while True:
            try:
                value = work()
            except NotApplicableError as error:
                reasons.setdefault(str(error), []).append(method.name)
                method, work = next(remaining)
            else:
                problem.used(method.name, method.exact)
                return value

    return first.name, solve


def _refusal(problem: Problem, function: sp.Expr, forced: str | None, reasons: dict[str, list[str]]) -> Exception:
    asked = plain(queries.expectation(function))
    if not forced:
        lines = "".join(f"\n  - {', '.join(dict.fromkeys(names))}: {reason}" for reason, names in reasons.items())
        named = (m for m in methods_of(problem.model) if not m.exact and not obstacle(m, problem, function))
        lines += "".join(f"\nThe approximation --method {method.name} does apply." for method in named)
        return NotApplicableError(f"no method derives {asked}:{lines}")
    others = dict.fromkeys(
        m.name for m in methods_of(problem.model) if m.name != forced and not obstacle(m, problem, function)
    )
    advice = f"Methods that do apply: {', '.join(others)}." if others else "No other method does."
    reason = "; ".join(reasons) or f"it is no method for this model of the {problem.model.family} family"
    return NotApplicableError(f"{forced} does not apply to {asked}: {reason}. {advice}")
