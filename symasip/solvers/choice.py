"""The methods, in the order in which they are tried."""

from typing import Protocol

import sympy as sp

from symasip.language import queries
from symasip.language.printing import plain
from symasip.models.asip import Asip
from symasip.models.base import Model
from symasip.models.renewal import RenewalAsip
from symasip.runtime.errors import InputError, NotApplicableError, suggestion
from symasip.solvers import (
    elimination,
    gate_recursion,
    generating_function,
    little,
    moments,
    product_form,
    summation,
    summed_series,
    window,
)
from symasip.solvers.problem import Plan, Problem


class Method(Protocol):
    """A module that derives the mean of a function of the random variables."""

    NAME: str
    SUMMARY: str

    def plan(self, problem: Problem, function: sp.Expr) -> Plan:
        """Return the work to do, or raise NotApplicableError with the hypothesis that fails."""


_ORDER: tuple[Method, ...] = (
    product_form,
    moments,
    generating_function,
    elimination,
    summation,
    little,
    window,
    summed_series,
)
METHODS = {method.NAME: method for method in (*_ORDER, gate_recursion)}
AVERAGED = "phase-averaged"  # no method of its own: it replaces the model, and runs only when named


def in_order(model: Model) -> list[str]:
    """Return the names of the methods in the order of trying. With general clocks, those that need no phases lead."""
    if isinstance(model, RenewalAsip):
        return [gate_recursion.NAME]
    early = []
    if isinstance(model, Asip) and not model.is_classical:
        early = [little.NAME, window.NAME][: 1 + model.has_poisson_arrivals]
    return sorted((method.NAME for method in _ORDER), key=lambda name: name not in early)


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
    for name in [forced] if forced else in_order(problem.model):
        try:
            return name, METHODS[name].plan(problem, function)
        except NotApplicableError as error:
            reasons.setdefault(str(error), []).append(name)
    asked = plain(queries.expectation(function))
    if not forced:
        lines = "".join(f"\n  - {', '.join(names)}: {reason}" for reason, names in reasons.items())
        raise NotApplicableError(f"no method derives {asked}:{lines}")
    others = [name for name in in_order(problem.model) if not obstacle(METHODS[name], problem, function)]
    advice = f"Methods that do apply: {', '.join(others)}." if others else "No other method does."
    raise NotApplicableError(f"{forced} does not apply to {asked}: {next(iter(reasons))}. {advice}")
