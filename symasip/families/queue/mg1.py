"""M/G/1, by the balance of the work in the system."""

import functools

import sympy as sp

from symasip.algebra.taylor import Series, product
from symasip.families.queue.customer import (
    STAY,
    WAIT,
    exponential_rate,
    lst_series,
    mean_of_time,
    queue_and_variable,
    stable_load,
)
from symasip.families.queue.model import NUMBER
from symasip.language.prose import equal
from symasip.language.queries import expectation
from symasip.solvers.integrands import of_counts
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem


def _plan_poisson(problem: Problem, function: sp.Expr) -> Plan:
    model, variable = queue_and_variable(problem, function)
    rate = exponential_rate(model.arrivals, "times between arrivals")
    weights = of_counts.in_taylor(function, [NUMBER]) if variable == NUMBER else {}
    mean = mean_of_time(problem, function, variable) if variable != NUMBER else None

    def solve() -> sp.Expr:
        load, s, z = stable_load(problem, model), *(sp.Symbol(problem.fresh(name, beside=[function])) for name in "sz")
        transform = sp.Function(problem.fresh("B"))
        problem.step(
            "Poisson arrivals see time averages, so the wait is the work in the system. That work rises by jumps "
            "with the LST {} and falls at rate 1, and the server is idle with probability {}. Its balance reads",
            *(transform(s), 1 - load),
            equations=[equal((s - rate * (1 - transform(s))) * expectation(sp.exp(-s * WAIT)), (1 - load) * s)],
        )

        @functools.cache
        def wait(at: sp.Expr) -> Series:
            def aged(order: int) -> sp.Expr:
                problem.require_moment(model.service if at == 0 and order else None, order + 1)
                return load * model.service.age_series(at, order)[order]

            @functools.cache
            def coefficient(order: int) -> sp.Expr:
                return problem.named(
                    "w", (product(aged, coefficient, order, start=1) if order else 1 - load) / (1 - aged(0))
                )

            return coefficient

        if mean:
            return mean(wait, lambda: 1 - load)
        problem.step(
            "A departing customer leaves behind the arrivals of its own stay. The number has the same law at "
            "departures, at arrivals and at any time:",
            equations=[equal(expectation(z**NUMBER), expectation(sp.exp(-rate * (1 - z) * STAY)))],
        )

        def coefficient(point: of_counts.Point, orders: of_counts.Orders) -> sp.Expr:
            if point[0] == -1 and orders[0]:  # the transform is smooth there, even where no mean exists
                problem.require_moment(model.service, orders[0] + 1)
            at = rate * (1 - point[0])
            return rate ** orders[0] * product(wait(at), lst_series(problem, model.service, at), orders[0])

        return of_counts.summed(weights, coefficient)

    return solve


MG1 = Method("generating-function", "the arrivals are Poisson, so the transforms of the work balance", _plan_poisson)
