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
Transform = Callable[[sp.Expr], Series]  # an LST, as its Taylor series at each point


def only_variable(function: sp.Expr) -> RandomVariable:
    variable, *others = function.atoms(RandomVariable) or [WAIT]
    if others:
        raise NotApplicableError("it gives N, W and T one at a time")
    return variable


def stable_load(problem: Problem, model: Queue) -> sp.Expr:
    load = tidy(model.service.mean / model.arrivals.mean)
    validity.require_stable(problem, validity.inequality(1 - load), f"its load is {plain(load)}, and must be below 1")
    return load


def exponential_rate(law: Distribution, what: str) -> sp.Expr:
    if not isinstance(law, Exponential):
        raise NotApplicableError(f"the {what} must be exponential")
    return law.args[0]


def lst_series(problem: Problem, law: Distribution, s: sp.Expr) -> Series:
    """Return the series of the LST of `law` at `s`. At 0 its terms are moments, which must be finite."""

    def coefficient(order: int) -> sp.Expr:
        if s == 0:
            problem.require_moment(law, order)
        return law.series_term(s, order)

    return coefficient


def stay_term(problem: Problem, wait: Transform, s: sp.Expr, order: int) -> sp.Expr:
    """Return a Taylor coefficient of the LST of T, which is the wait and then an independent service."""
    return product(wait(s), lst_series(problem, problem.model_as(Queue).service, s), order)


class FunctionOfTime:
    """A function of W or of T, as a sum of powers times exponentials, and of the indicator of the time 0."""

    def __init__(self, problem: Problem, function: sp.Expr, variable: RandomVariable) -> None:
        self.problem, self.variable = problem, variable
        self.weights = functionals(function.xreplace({variable: RandomVariable("X", 1)}), 1, 0, problem.given)

    def mean(self, wait: Transform, no_wait: Callable[[], sp.Expr]) -> sp.Expr:
        """Return its mean, from the LST of W and the work that gives P(W = 0)."""
        terms = []
        for ((s,), forms), weight in self.weights.items():
            order = sum(form.order for form in forms)
            if any(form.counts for form in forms):
                if self.variable == WAIT:  # T has no atom at 0
                    terms.append(weight * no_wait())
            elif self.variable == WAIT:
                terms.append(weight * wait(s)(order))
            else:
                terms.append(weight * stay_term(self.problem, wait, s, order))
        return sp.Add(*terms)
