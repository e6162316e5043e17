"""PH/PH/1, as a chain whose levels repeat."""

import functools

import sympy as sp

from symasip.algebra.rational.forms import tidy
from symasip.algebra.taylor import Series, product
from symasip.families.queue.customer import (
    lst_series,
    mean_of_time,
    queue_and_variable,
    stable_load,
)
from symasip.families.queue.model import ARRIVING, NUMBER, SERVING
from symasip.language.queries import Indicator
from symasip.models.phase_types import PhaseType
from symasip.solvers.chains.qbd import matrix_geometric
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem


def _plan_phases(levels: Method, problem: Problem, function: sp.Expr) -> Plan:
    model, variable = queue_and_variable(problem, function)
    problem.rules()
    arrivals, service = model.arrivals.phases(), model.service.phases()
    assert arrivals and service
    seen = model.arrivals.mean * sp.Add(
        *(rate * Indicator(sp.Eq(ARRIVING, i)) for i, rate in enumerate(arrivals.exits))
    )
    mean = mean_of_time(problem, function, variable) if variable != NUMBER else None
    work = None if mean else levels.attempt(problem, function * (seen if problem.epoch else 1))

    def wait(s: sp.Expr) -> Series:
        whole = functools.cache(lst_series(problem, model.service, s))

        @functools.cache
        def excess(power: int, k: int) -> sp.Expr:
            """Return a coefficient of (B(s - u)/B(s) - 1)^power."""
            return (
                tidy(product(whole, functools.partial(excess, power - 1), k, start=1) / whole(0))
                if power
                else sp.Integer(k == 0)
            )

        def queued(k: int) -> sp.Expr:
            return whole(0) ** (NUMBER - 1) * sp.Add(*(sp.binomial(NUMBER - 1, r) * excess(r, k) for r in range(k + 1)))

        def coefficient(order: int) -> sp.Expr:
            matrix = sp.Tuple(*(sp.Tuple(*row) for row in service.matrix))
            rests = (PhaseType(sp.Tuple(*row), matrix) for row in sp.eye(len(matrix)).tolist())
            busy = (
                Indicator(sp.Eq(SERVING, i)) * product(lst_series(problem, rest, s), queued, order)
                for i, rest in enumerate(rests)
            )
            found = Indicator(sp.Eq(NUMBER, 0)) * int(not order) + Indicator(NUMBER > 0) * sp.Add(*busy)
            return levels.attempt(problem, seen * found)()

        return functools.cache(coefficient)

    def solve() -> sp.Expr:
        stable_load(problem, model)
        problem.step(
            "The number {}, with the phases {} and {} of the arrivals and the service, is a Markov chain. An arrival "
            "sees each state in proportion to the rate at which its phase ends.",
            *(NUMBER, ARRIVING, SERVING),
        )
        if work:
            return work()
        assert mean
        value = mean(wait, levels.attempt(problem, seen * Indicator(sp.Eq(NUMBER, 0))))
        problem.step(
            "A customer waits for the rest of the service under way, and for a whole one for each in the queue."
        )
        return value

    return solve


PHPH1 = tuple(
    Method(m.name, f"the clocks have phases, and {m.summary}", functools.partial(_plan_phases, m))
    for m in matrix_geometric.MATRIX_METHODS
)
