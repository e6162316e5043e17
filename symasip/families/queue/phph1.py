"""PH/PH/1, as a chain whose levels repeat.

Hypotheses: both clocks are of phase type, and the load is below 1. The function is of one of N, W and T.

Equation: the balance equations of the model's rules, in the number and the two phases, which have a matrix-geometric
solution. An arrival that finds n > 0 customers waits for the rest of one service and for n - 1 whole ones.

Source: Neuts (1981).

>>> from symasip import Queue, derive
>>> derive(Queue(1, "Erlang(2, 4)"), "E(W)", method="matrix-geometric").expr
3/8
"""

import functools

import sympy as sp

from symasip.algebra.rational.forms import tidy
from symasip.algebra.taylor import Series, product
from symasip.families.queue.customer import FunctionOfTime, lst_series, only_variable, stable_load
from symasip.families.queue.model import ARRIVING, NUMBER, SERVING, Queue
from symasip.language.queries import Indicator
from symasip.models.distributions import Distribution
from symasip.models.phase_types import PhaseType
from symasip.solvers.chains.qbd import matrix_geometric
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem


def _arrival_weight(arrivals: Distribution) -> sp.Expr:
    """Return the function of the state that turns a mean in time into a mean at arrivals."""
    phases = arrivals.phases()
    assert phases
    return arrivals.mean * sp.Add(*(rate * Indicator(sp.Eq(ARRIVING, i)) for i, rate in enumerate(phases.exits)))


def _rests(service: Distribution) -> list[PhaseType]:
    """Return the law of the rest of a service, from each of its phases."""
    phases = service.phases()
    assert phases
    matrix = sp.Tuple(*(sp.Tuple(*row) for row in phases.matrix))
    return [PhaseType(sp.Tuple(*start), matrix) for start in sp.eye(len(matrix)).tolist()]


def _queued_services(service: Series) -> Series:
    """Return the series of B^(N - 1) from that of B, by the binomial theorem."""

    @functools.cache
    def excess(power: int, k: int) -> sp.Expr:
        """Return a coefficient of (B(s - u)/B(s) - 1)^power."""
        if power == 0:
            return sp.S.One if k == 0 else sp.S.Zero
        return tidy(product(service, functools.partial(excess, power - 1), k, start=1) / service(0))

    def coefficient(k: int) -> sp.Expr:
        return service(0) ** (NUMBER - 1) * sp.Add(*(sp.binomial(NUMBER - 1, r) * excess(r, k) for r in range(k + 1)))

    return coefficient


def waiting_time(levels: Method, problem: Problem, s: sp.Expr) -> Series:
    """Return the series at `s` of the LST of W: that of the work in a state, averaged over what an arrival finds."""
    model = problem.model_as(Queue)
    queued = _queued_services(functools.cache(lst_series(problem, model.service, s)))

    @functools.cache
    def coefficient(order: int) -> sp.Expr:
        busy = (
            Indicator(sp.Eq(SERVING, i)) * product(lst_series(problem, rest, s), queued, order)
            for i, rest in enumerate(_rests(model.service))
        )
        found = Indicator(NUMBER > 0) * sp.Add(*busy)
        if order == 0:
            found += Indicator(sp.Eq(NUMBER, 0))
        return levels.attempt(problem, _arrival_weight(model.arrivals) * found)()

    return coefficient


def _start(problem: Problem) -> None:
    stable_load(problem, problem.model_as(Queue))
    problem.step(
        "The number {}, with the phases {} and {} of the arrivals and the service, is a Markov chain. An arrival "
        "sees each state in proportion to the rate at which its phase ends.",
        *(NUMBER, ARRIVING, SERVING),
    )


def _plan(levels: Method, problem: Problem, function: sp.Expr) -> Plan:
    variable = only_variable(function)
    problem.rules()  # refuses a clock without phases
    seen = _arrival_weight(problem.model_as(Queue).arrivals)
    if variable == NUMBER:
        work = levels.attempt(problem, function * seen if problem.epoch else function)

        def solve_number() -> sp.Expr:
            _start(problem)
            return work()

        return solve_number

    asked = FunctionOfTime(problem, function, variable)

    def solve_time() -> sp.Expr:
        _start(problem)
        no_wait = levels.attempt(problem, seen * Indicator(sp.Eq(NUMBER, 0)))
        value = asked.mean(functools.partial(waiting_time, levels, problem), no_wait)
        problem.step(
            "A customer waits for the rest of the service under way, and for a whole one for each in the queue."
        )
        return value

    return solve_time


PHPH1 = tuple(
    Method(m.name, f"the clocks have phases, and {m.summary}", functools.partial(_plan, m))
    for m in matrix_geometric.MATRIX_METHODS
)
