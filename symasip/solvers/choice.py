"""The methods, in the order in which they are tried."""

from typing import Protocol

import sympy as sp

from symasip.language import queries
from symasip.language.printing import plain
from symasip.runtime.errors import InputError, NotApplicableError, suggestion
from symasip.solvers import elimination, generating_function, moments, product_form, summation, summed_series
from symasip.solvers.problem import Plan, Problem


class Method(Protocol):
    """A module that derives the mean of a function of the random variables."""

    NAME: str
    SUMMARY: str

    def plan(self, problem: Problem, function: sp.Expr) -> Plan:
        """Return the work to do, or raise NotApplicableError with the hypothesis that fails."""


_ORDER: tuple[Method, ...] = (product_form, moments, generating_function, elimination, summation, summed_series)
METHODS = {method.NAME: method for method in _ORDER}


def check_name(name: str | None) -> None:
    if name is not None and name not in METHODS:
        hint = suggestion(str(name), METHODS) or f" The methods are: {', '.join(METHODS)}."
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
    for name in [forced] if forced else METHODS:
        try:
            return name, METHODS[name].plan(problem, function)
        except NotApplicableError as error:
            reasons.setdefault(str(error), []).append(name)
    asked = plain(queries.expectation(function))
    if not forced:
        lines = "".join(f"\n  - {', '.join(names)}: {reason}" for reason, names in reasons.items())
        raise NotApplicableError(f"no method derives {asked}:{lines}")
    others = [name for name, method in METHODS.items() if not obstacle(method, problem, function)]
    advice = f"Methods that do apply: {', '.join(others)}." if others else "No other method does."
    raise NotApplicableError(f"{forced} does not apply to {asked}: {next(iter(reasons))}. {advice}")
