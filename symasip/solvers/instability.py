"""What a refusal or a note says about stability, beyond the values that the user has set."""

import functools
from contextlib import suppress

import sympy as sp

from symasip.dynamics.rule_model import RuleModel
from symasip.language.printing import plain
from symasip.models.base import Model
from symasip.models.setting import Setting
from symasip.runtime import limits
from symasip.runtime.errors import (
    NotApplicableError,
    SymasipError,
    UnstableError,
)
from symasip.solvers.chains import stability
from symasip.solvers.choice import new_problem
from symasip.solvers.problem import Problem

_STABILITY_STEPS = 5 * limits.STEPS_PER_SECOND
_LONGEST_CONDITION = 600  # characters, of one that a refusal quotes
_LIGHT = sp.Rational(1, 10**9)  # a rate at which a chain that is stable in light traffic is expected to be so


def needed_for_stability(setting: Setting, function: sp.Expr, epoch: str) -> str:
    """Return a sentence with the stability condition in the model's own symbols, if that is found soon."""
    shape = set(map(str, setting.original.shape))
    model = setting.original.substituted({name: value for name, value in setting.values.items() if name in shape})
    return _condition_in_words(model, function, epoch)


@functools.lru_cache(maxsize=32)  # a verdict may meet many unstable points of one model
def _condition_in_words(model: Model, function: sp.Expr, epoch: str) -> str:
    general = new_problem(model, map(str, model.parameters), epoch=epoch)
    with suppress(SymasipError, ZeroDivisionError), limits.work_limit(_STABILITY_STEPS, "the condition"):
        try:
            with suppress(NotApplicableError):
                general.plan(function)()
            if isinstance(model, RuleModel) and not general.stability:
                stability.check(general)
        except UnstableError:  # for any values, so the conditions found before do not suffice
            return ""
    conditions = plain(sp.And(*general.stability))
    when = "when" if general.borderline else "just when"
    if not general.stability or len(conditions) >= _LONGEST_CONDITION:
        return ""
    return f" It is stable {when} {conditions}."


def light_traffic_doubt(problem: Problem, parameter: sp.Symbol) -> str | None:
    """Return why a series in `parameter` may mean nothing, if the chain is shown to be unstable at a tiny value."""
    if not _is_infinite_chain(problem):
        return None
    model = problem.model
    with suppress(SymasipError, ZeroDivisionError), limits.work_limit(_STABILITY_STEPS, "the condition"):
        try:
            stability.check(new_problem(model.substituted({parameter.name: _LIGHT}), map(str, model.parameters)))
        except UnstableError:
            return f"the model is unstable at {parameter} = {_LIGHT}, so its series in {parameter} may be only formal"
    return None


def _is_infinite_chain(problem: Problem) -> bool:
    return isinstance(problem.model, RuleModel) and any(high is None for _, high in problem.rules().limits)


def check_light_traffic(problem: Problem, parameter: sp.Symbol, outer: Problem) -> None:
    """Refuse a limit read from a series, or qualify it in `outer`. It sees only what a few rare events reach."""
    if not _is_infinite_chain(problem):
        return
    if doubt := light_traffic_doubt(problem, parameter):
        raise NotApplicableError(doubt)
    outer.note(
        f"this is read from the power series in {parameter}. It assumes that for small {parameter} the chain is "
        "stable, and is not held in states that only many rare events reach"
    )
