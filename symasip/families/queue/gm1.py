"""G/M/1, by the chain of the numbers at arrivals.

Hypotheses: the services are exponential, at rate mu, and the load is below 1. The function is of one of N, W and T.

Equation: an arrival finds n customers with probability (1 - sigma) sigma^n. With A the LST of the time between
arrivals, sigma is the root in (0, 1) of sigma = A(mu (1 - sigma)).

Source: Kendall (1953).

>>> from symasip import Queue, derive
>>> derive(Queue("Erlang(2, 2)", 2), "P(W > 0)", method="embedded-chain", digits=6).decimal
'0.381966'
"""

import functools
from collections.abc import Callable

import sympy as sp

from symasip.algebra.rational.forms import tidy
from symasip.algebra.rational.radicals import positive_zero
from symasip.algebra.taylor import Series
from symasip.dynamics.thresholds import separated, written_out
from symasip.families.queue.customer import FunctionOfTime, exponential_rate, only_variable, stable_load
from symasip.families.queue.model import NUMBER, Queue
from symasip.language.prose import equal
from symasip.language.queries import RandomVariable
from symasip.solvers.integrands.lattice_sums import lattice_sum
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem, in_unit_disc
from symasip.solvers.theorems import Theorem

GEOMETRIC_LAW = Theorem("the geometric law of the number at arrivals in G/M/1", "Kendall, 1953")


def ratio_equation(sigma: sp.Symbol, arrivals: Callable[[sp.Expr], sp.Expr], rate: sp.Expr) -> sp.Eq:
    """Return the equation of the geometric ratio. `arrivals` is the LST of the time between arrivals."""
    return equal(sigma, arrivals(rate * (1 - sigma)))


def _decay(problem: Problem, function: sp.Expr, rate: sp.Expr) -> sp.Expr:
    """Record the equation of sigma, and return rate * (1 - sigma) at its root: the rate of a wait that is not 0."""
    law, lst = problem.model_as(Queue).arrivals, sp.Function(problem.fresh("A"))
    sigma, s = (sp.Symbol(problem.fresh(name, beside=[function])) for name in ("sigma", "s"))
    equation = ratio_equation(sigma, lst, rate)
    problem.step(
        "At arrivals the number rises by at most 1, so its law there is geometric. The time between arrivals has the "
        "LST {}, and the ratio {} is the root in (0, 1) of",
        *(equal(lst(s), law.series_term(s, 0)), sigma),
        equations=[equation],
    )
    # In x = rate * (1 - sigma), the useless root sigma = 1 lies at 0, and the one that is wanted is positive.
    x = sp.Dummy(positive=True)
    left, right = (side.xreplace({sigma: 1 - x / rate}) for side in equation.args)
    right = right.replace(lst, lambda argument: law.series_term(tidy(argument), 0))
    return positive_zero(tidy(rate * (1 - left)) - rate * (1 - right), x)


def waiting_time(ratio: sp.Expr, decay: sp.Expr, s: sp.Expr) -> Series:
    """Return the series at `s` of the LST of W, which is exponential at the rate `decay` with the chance `ratio`.

    Otherwise W is 0.
    """

    def coefficient(order: int) -> sp.Expr:
        waiting = ratio * decay / (decay + s) ** (order + 1)
        return waiting + (1 - ratio) if order == 0 else waiting

    return coefficient


def _plan_time(problem: Problem, function: sp.Expr, variable: RandomVariable, rate: sp.Expr) -> Plan:
    asked = FunctionOfTime(problem, function, variable)

    def solve() -> sp.Expr:
        stable_load(problem, problem.model_as(Queue))
        decay = _decay(problem, function, rate)
        ratio = 1 - decay / rate
        problem.step("A geometric number of exponential services takes an exponential time.")
        return asked.mean(functools.partial(waiting_time, ratio, decay), no_wait=lambda: 1 - ratio)

    return solve


def _plan_number(problem: Problem, function: sp.Expr, rate: sp.Expr) -> Plan:
    count, sigma = sp.Dummy(real=True), sp.Dummy(positive=True)
    counted = function.xreplace({NUMBER: count})
    bases = {pieces[count].base for _, pieces in separated(counted, [count]) if pieces[count].last is None}

    def solve() -> sp.Expr:
        load = stable_load(problem, problem.model_as(Queue))
        ratio = 1 - _decay(problem, function, rate) / rate
        problem.require_convergence(1 - ratio * sp.Abs(base) for base in bases if not in_unit_disc(base))
        mean = (1 - sigma) * lattice_sum(None, counted * sigma**count, [count])  # at arrivals, and at departures
        if not problem.epoch:
            problem.step(
                "The number goes up from each value as often as it comes down to it, which gives its law in time."
            )
            empty = written_out(counted.xreplace({count: sp.S.Zero}))
            mean = (1 - load) * empty + load * (mean - (1 - sigma) * empty) / sigma
        return tidy(mean).xreplace({sigma: tidy(ratio)})

    return solve


def _plan(problem: Problem, function: sp.Expr) -> Plan:
    variable = only_variable(function)
    rate = exponential_rate(problem.model_as(Queue).service, "service times")
    if variable == NUMBER:
        return _plan_number(problem, function, rate)
    return _plan_time(problem, function, variable, rate)


GM1 = Method(
    "embedded-chain",
    "the services are exponential, so the number at arrivals is geometric",
    _plan,
    assumes=(GEOMETRIC_LAW,),
)
