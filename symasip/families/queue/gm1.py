"""G/M/1, by the chain of the numbers at arrivals."""

import sympy as sp

from symasip.algebra.rational.forms import tidy
from symasip.algebra.rational.radicals import positive_zero
from symasip.dynamics.thresholds import separated, written_out
from symasip.families.queue.customer import exponential_rate, mean_of_time, queue_and_variable, stable_load
from symasip.families.queue.model import NUMBER
from symasip.language.prose import equal
from symasip.solvers.integrands.lattice_sums import lattice_sum
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem, in_unit_disc


def _plan_exponential(problem: Problem, function: sp.Expr) -> Plan:
    model, variable = queue_and_variable(problem, function)
    rate, count, sigma = exponential_rate(model.service, "service times"), sp.Dummy(real=True), sp.Dummy(positive=True)
    mean = mean_of_time(problem, function, variable) if variable != NUMBER else None
    counted = function.xreplace({NUMBER: count})
    terms = [] if mean else separated(counted, [count])
    bases = {pieces[count].base for _, pieces in terms if pieces[count].last is None}

    def solve() -> sp.Expr:
        load, x = stable_load(problem, model), sp.Dummy(positive=True)
        decay = positive_zero(x - rate * (1 - model.arrivals.series_term(x, 0)), x)
        name = sp.Symbol(problem.fresh("sigma", beside=[function]))
        problem.step(
            "At arrivals the number rises by at most 1, so its law there is geometric. The ratio {} is the root in "
            "(0, 1) of the equation below, whose right side is the LST of the time between arrivals:",
            name,
            equations=[equal(name, model.arrivals.series_term(rate * (1 - name), 0))],
        )
        ratio = 1 - decay / rate
        if mean:
            problem.step("A geometric number of exponential services takes an exponential time.")
            return mean(
                lambda s: lambda k: ratio * decay / (decay + s) ** (k + 1) + (1 - ratio) * int(not k), lambda: 1 - ratio
            )
        problem.require_convergence(1 - ratio * sp.Abs(base) for base in bases if not in_unit_disc(base))
        at_arrivals = (1 - sigma) * lattice_sum(None, counted * sigma**count, [count])
        if not problem.epoch:
            problem.step(
                "The number goes up from each value as often as it comes down to it, which gives its law in time."
            )
            empty = written_out(counted.xreplace({count: sp.S.Zero}))
            at_arrivals = (1 - load) * empty + load * (at_arrivals - (1 - sigma) * empty) / sigma
        return tidy(at_arrivals).xreplace({sigma: tidy(ratio)})

    return solve


GM1 = Method(
    "embedded-chain", "the services are exponential, so the number at arrivals is geometric", _plan_exponential
)
