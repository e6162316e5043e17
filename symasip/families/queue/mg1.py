"""M/G/1, by the equation of Pollaczek and Khinchine.

Hypotheses: the arrivals are Poisson, at rate lambda, and the load rho is below 1. The function is of one of N, W and T.

Equation: with R the LST of the residual service time, the LST of the wait solves W(s) = 1 - rho + rho R(s) W(s). The
stay T adds a service, and N counts the arrivals in a stay: E(z^N) = T(lambda (1 - z)).

Source: Pollaczek (1930) and Khinchine (1932); for N, Haji and Newell (1971).

>>> from symasip import Queue, derive
>>> derive(Queue(1, "Deterministic(1/2)"), "E(W)", method="generating-function").expr
1/4
"""

import functools

import sympy as sp

from symasip.algebra.taylor import Series, linear, linear_parts, quotient, series_of
from symasip.families.queue.customer import (
    STAY,
    WAIT,
    FunctionOfTime,
    exponential_rate,
    only_variable,
    stable_load,
    stay_term,
)
from symasip.families.queue.model import NUMBER, Queue
from symasip.language.prose import equal
from symasip.language.queries import RandomVariable, expectation
from symasip.solvers.integrands import of_counts
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem
from symasip.solvers.theorems import PASTA, Theorem

POLLACZEK_KHINCHINE = Theorem("the Pollaczek-Khinchine equation", "Pollaczek, 1930; Khinchine, 1932")
DISTRIBUTIONAL_LITTLE = Theorem("the distributional form of Little's law", "Haji and Newell, 1971")


def pollaczek_khinchine(wait: sp.Expr, residual: sp.Expr, load: sp.Expr) -> sp.Eq:
    """Return the equation between the LSTs of the wait and of the residual service time."""
    return equal(wait, 1 - load + load * residual * wait)


def arrivals_in_stay(z: sp.Symbol, rate: sp.Expr) -> sp.Eq:
    """Return the PGF of the number in the system, as the LST of the stay."""
    return equal(expectation(z**NUMBER), expectation(sp.exp(-(rate * (1 - z) * STAY))))


class _Wait:
    """The law of the wait: records the Pollaczek-Khinchine equation as a step, and solves it."""

    def __init__(self, problem: Problem, function: sp.Expr) -> None:
        model = problem.model_as(Queue)
        self.problem, self.service, load = problem, model.service, stable_load(problem, model)
        self.s = s = sp.Symbol(problem.fresh("s", beside=[function]))
        service, self.residual = (sp.Function(problem.fresh(name))(s) for name in "BR")
        unknown = expectation(sp.exp(-s * WAIT))
        equation = pollaczek_khinchine(unknown, self.residual, load)
        problem.step(
            "The wait is the work that an arrival finds. The server is idle with probability {}, and the work falls "
            "through each level as often as a service jumps over it. If a service has the LST {}, its residual time "
            "has the LST {}, and this balance reads",
            *(1 - load, service, equal(self.residual, (1 - service) / (s * model.service.mean))),
            equations=[equation],
        )
        self.gain, self.loss = linear_parts(equation, unknown)
        self.series = functools.cache(self._series)

    def _series(self, at: sp.Expr) -> Series:
        leaves: dict[sp.Expr, Series] = {self.s: linear(at), self.residual: functools.partial(self._residual_term, at)}
        above, below = series_of(self.gain, leaves), series_of(self.loss, leaves)
        return quotient(above, below, functools.partial(self.problem.named, "w"))

    def _residual_term(self, at: sp.Expr, order: int) -> sp.Expr:
        if at == 0 and order > 0:
            self.problem.require_moment(self.service, order + 1)
        return self.service.age_series(at, order)[order]

    def no_wait(self) -> sp.Expr:
        """Return P(W = 0). It is the LST at infinity, where that of the residual time is 0."""
        return (self.gain / self.loss).xreplace({self.residual: sp.S.Zero})


def _plan_time(problem: Problem, function: sp.Expr, variable: RandomVariable) -> Plan:
    asked = FunctionOfTime(problem, function, variable)

    def solve() -> sp.Expr:
        wait = _Wait(problem, function)
        return asked.mean(wait.series, wait.no_wait)

    return solve


def _plan_number(problem: Problem, function: sp.Expr, rate: sp.Expr) -> Plan:
    weights = of_counts.in_taylor(function, [NUMBER])

    def solve() -> sp.Expr:
        wait, z = _Wait(problem, function), sp.Symbol(problem.fresh("z", beside=[function]))
        equation = arrivals_in_stay(z, rate)
        problem.cite(DISTRIBUTIONAL_LITTLE)
        problem.step(
            "A departing customer leaves behind the arrivals of its own stay. The number has the same law at "
            "departures, at arrivals and at any time:",
            equations=[equation],
        )
        (exponential,) = equation.rhs.operands
        argument = -exponential.exp / STAY  # of the LST of T; it is linear in z
        slope = -argument.diff(z)

        def coefficient(point: of_counts.Point, orders: of_counts.Orders) -> sp.Expr:
            (at,), (order,) = point, orders
            if at == -1 and order > 0:  # the transform is smooth there, even where no mean exists
                problem.require_moment(wait.service, order + 1)
            return slope**order * stay_term(problem, wait.series, argument.xreplace({z: at}), order)

        return of_counts.summed(weights, coefficient)

    return solve


def _plan(problem: Problem, function: sp.Expr) -> Plan:
    variable = only_variable(function)
    rate = exponential_rate(problem.model_as(Queue).arrivals, "times between arrivals")
    if variable == NUMBER:
        return _plan_number(problem, function, rate)
    return _plan_time(problem, function, variable)


MG1 = Method(
    "generating-function",
    "the arrivals are Poisson, so the transforms of the work balance",
    _plan,
    assumes=(PASTA, POLLACZEK_KHINCHINE),
)
