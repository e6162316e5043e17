"""What the methods for one server share: the load, and the way from the law of the wait to a mean."""

from collections.abc import Callable

import sympy as sp

from symasip.algebra.rational.forms import tidy
from symasip.algebra.taylor import Series, product
from symasip.families.queue.model import Queue
from symasip.language.printing import plain
from symasip.language.queries import RandomVariable
from symasip.models.distributions import Distribution
from symasip.models.phase_types import Exponential
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains import validity
from symasip.solvers.integrands.functionals import functionals
from symasip.solvers.problem import Problem

WAIT, STAY = RandomVariable("W"), RandomVariable("T")


def queue_and_variable(problem: Problem, function: sp.Expr) -> tuple[Queue, RandomVariable]:
    assert isinstance(problem.model, Queue)
    variable, *others = function.atoms(RandomVariable) or [WAIT]
    if others:
        raise NotApplicableError("it gives N, W and T one at a time")
    return problem.model, variable


def stable_load(problem: Problem, model: Queue) -> sp.Expr:
    load = tidy(model.service.mean / model.arrivals.mean)
    validity.require_stable(problem, validity.inequality(1 - load), f"its load is {plain(load)}, and must be below 1")
    return load


def exponential_rate(law: Distribution, what: str) -> sp.Expr:
    if not isinstance(law, Exponential):
        raise NotApplicableError(f"the {what} must be exponential")
    return law.args[0]


def lst_series(problem: Problem, law: Distribution, s: sp.Expr) -> Series:
    def coefficient(order: int) -> sp.Expr:
        if s == 0:
            problem.require_moment(law, order)
        return law.series_term(s, order)

    return coefficient


def mean_of_time(
    problem: Problem, function: sp.Expr, variable: RandomVariable
) -> Callable[[Callable[[sp.Expr], Series], Callable[[], sp.Expr]], sp.Expr]:
    """Return the function from the series of the LST of W, and its atom at 0, to the mean."""
    model = problem.model
    assert isinstance(model, Queue)
    weights = functionals(function.xreplace({variable: RandomVariable("X", 1)}), 1, 0, problem.given)

    def mean(wait: Callable[[sp.Expr], Series], atom: Callable[[], sp.Expr]) -> sp.Expr:
        terms = []
        for ((s,), forms), weight in weights.items():
            order = sum(form.order for form in forms)
            if any(form.counts for form in forms):
                terms.append(weight * atom() if variable == WAIT else 0)
            else:
                terms.append(
                    weight
                    * (
                        wait(s)(order)
                        if variable == WAIT
                        else product(wait(s), lst_series(problem, model.service, s), order)
                    )
                )
        return sp.Add(*terms)

    return mean
