"""The methods, in the order in which they are tried."""

import sympy as sp

from symasip.language import queries
from symasip.language.printing import plain
from symasip.models.asip import Asip
from symasip.models.base import Model
from symasip.models.leaky import LeakyAsip
from symasip.runtime.errors import InputError, NotApplicableError, suggestion
from symasip.solvers import (
    constant_leak,
    elimination,
    gate_products,
    gate_recursion,
    generating_function,
    inversion,
    little,
    moments,
    product_form,
    shot_noise,
    summation,
    summed_series,
    window,
)
from symasip.solvers.problem import Method, Plan, Problem

_ASIP = tuple(
    map(Method.of, (product_form, moments, generating_function, elimination, summation, little, window, summed_series))
)
_RENEWAL = (Method.of(gate_products), Method.of(gate_recursion))
_CONSTANT_LEAK = (Method.of(constant_leak),)
_SHOT_NOISE = (shot_noise.MOMENTS, shot_noise.QUADRATURE)
METHODS = tuple(
    dict.fromkeys(m.name for m in (*_ASIP, *_RENEWAL, *_CONSTANT_LEAK, *_SHOT_NOISE, inversion.after(_RENEWAL)))
)
AVERAGED = "phase-averaged"  # no method of its own: it replaces the model, and runs only when named


def in_order(model: Model) -> list[Method]:
    """Return the family's methods in the order of trying. With general clocks, those that need no phases lead."""
    if isinstance(model, Asip):
        early = [little.NAME, window.NAME][: 0 if model.is_classical else 1 + model.has_poisson_arrivals]
        return sorted(_ASIP, key=lambda method: method.name not in early)
    transforms: tuple[Method, ...] = _RENEWAL
    if isinstance(model, LeakyAsip):
        transforms = _SHOT_NOISE if model.is_shot_noise else _CONSTANT_LEAK
    return [*transforms, inversion.after(transforms)]


def check_name(name: str | None) -> None:
    if name is not None and name not in (known := (*METHODS, AVERAGED)):
        hint = suggestion(str(name), known) or f" The methods are: {', '.join(known)}."
        raise InputError(f"unknown method '{name}'.{hint}")


def obstacle(method: Method, problem: Problem, function: sp.Expr) -> str | None:
    """Return why `method` does not apply, or None if it does."""
    try:
        method.plan(problem, function)
    except NotApplicableError as error:
        return str(error)
    return None


def choose(problem: Problem, function: sp.Expr, forced: str | None) -> tuple[str, Plan]:
    """Return the first method that applies, or the one named, with its plan."""
    reasons: dict[str, list[str]] = {}
    methods = in_order(problem.model)
    for method in (method for method in methods if forced in (None, method.name)):
        try:
            return method.name, method.plan(problem, function)
        except NotApplicableError as error:
            reasons.setdefault(str(error), []).append(method.name)
    asked = plain(queries.expectation(function))
    if not forced:
        lines = "".join(f"\n  - {', '.join(names)}: {reason}" for reason, names in reasons.items())
        raise NotApplicableError(f"no method derives {asked}:{lines}")
    others = dict.fromkeys(method.name for method in methods if not obstacle(method, problem, function))
    advice = f"Methods that do apply: {', '.join(others)}." if others else "No other method does."
    reason = "; ".join(reasons) or f"it is no method for this model of the {problem.model.family} family"
    raise NotApplicableError(f"{forced} does not apply to {asked}: {reason}. {advice}")
