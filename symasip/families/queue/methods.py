"""One server: M/G/1 by its transforms, G/M/1 by the chain at arrivals, and PH/PH/1 as a chain whose levels repeat."""

import functools
from collections.abc import Callable

import sympy as sp

from symasip.algebra.rational.forms import tidy
from symasip.algebra.rational.radicals import positive_zero
from symasip.dynamics.thresholds import separated, written_out
from symasip.families.leaky_asip.joint_lst import Series, product
from symasip.families.queue.model import ARRIVING, NUMBER, SERVING, Queue
from symasip.language.printing import plain
from symasip.language.prose import equal
from symasip.language.queries import Indicator, RandomVariable, expectation
from symasip.models.distributions import Distribution
from symasip.models.phase_types import Exponential, PhaseType
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains import basics
from symasip.solvers.chains.qbd import matrix_geometric
from symasip.solvers.integrands.functionals import functionals
from symasip.solvers.method import Method
from symasip.solvers.networks.summation import lattice_sum
from symasip.solvers.problem import Plan, Problem, in_unit_disc

_WAIT, _STAY = RandomVariable("W"), RandomVariable("T")


def _queue(problem: Problem, function: sp.Expr) -> tuple[Queue, RandomVariable]:
    assert isinstance(problem.model, Queue)
    variable, *others = function.atoms(RandomVariable) or [_WAIT]
    if others:
        raise NotApplicableError("it gives N, W and T one at a time")
    return problem.model, variable


def _load(problem: Problem, model: Queue) -> sp.Expr:
    load = tidy(model.service.mean / model.arrivals.mean)
    basics.require_stable(problem, basics.inequality(1 - load), f"its load is {plain(load)}, and must be below 1")
    return load


def _rate(law: Distribution, what: str) -> sp.Expr:
    if not isinstance(law, Exponential):
        raise NotApplicableError(f"the {what} must be exponential")
    return law.args[0]


def _series(problem: Problem, law: Distribution, s: sp.Expr) -> Series:
    def coefficient(order: int) -> sp.Expr:
        if s == 0:
            problem.require_moment(law, order)
        return law.series_term(s, order)

    return coefficient


def _of_time(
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
                terms.append(weight * atom() if variable == _WAIT else 0)
            else:
                terms.append(
                    weight
                    * (
                        wait(s)(order)
                        if variable == _WAIT
                        else product(wait(s), _series(problem, model.service, s), order)
                    )
                )
        return sp.Add(*terms)

    return mean


def _plan_poisson(problem: Problem, function: sp.Expr) -> Plan:
    model, variable = _queue(problem, function)
    rate = _rate(model.arrivals, "times between arrivals")
    weights = basics.in_taylor(function, [NUMBER]) if variable == NUMBER else {}
    mean = _of_time(problem, function, variable) if variable != NUMBER else None

    def solve() -> sp.Expr:
        load, s, z = _load(problem, model), *(basics.fresh(problem, name, function) for name in "sz")
        transform = sp.Function(basics.fresh(problem, "B").name)
        problem.step(
            "Poisson arrivals see time averages, so the wait is the work in the system. That work rises by jumps "
            "with the LST {} and falls at rate 1, and the server is idle with probability {}. Its balance reads",
            *(transform(s), 1 - load),
            equations=[equal((s - rate * (1 - transform(s))) * expectation(sp.exp(-s * _WAIT)), (1 - load) * s)],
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
            equations=[equal(expectation(z**NUMBER), expectation(sp.exp(-rate * (1 - z) * _STAY)))],
        )

        def coefficient(point: basics.Point, orders: basics.Orders) -> sp.Expr:
            if point[0] == -1 and orders[0]:  # the transform is smooth there, even where no mean exists
                problem.require_moment(model.service, orders[0] + 1)
            at = rate * (1 - point[0])
            return rate ** orders[0] * product(wait(at), _series(problem, model.service, at), orders[0])

        return basics.summed(weights, coefficient)

    return solve


def _plan_exponential(problem: Problem, function: sp.Expr) -> Plan:
    model, variable = _queue(problem, function)
    rate, count, sigma = _rate(model.service, "service times"), sp.Dummy(real=True), sp.Dummy(positive=True)
    mean = _of_time(problem, function, variable) if variable != NUMBER else None
    counted = function.xreplace({NUMBER: count})
    terms = [] if mean else separated(counted, [count])
    bases = {pieces[count].base for _, pieces in terms if pieces[count].last is None}

    def solve() -> sp.Expr:
        load, x = _load(problem, model), sp.Dummy(positive=True)
        decay = positive_zero(x - rate * (1 - model.arrivals.series_term(x, 0)), x)
        name = basics.fresh(problem, "sigma", function)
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


def _plan_phases(levels: Method, problem: Problem, function: sp.Expr) -> Plan:
    model, variable = _queue(problem, function)
    problem.rules()
    arrivals, service = model.arrivals.phases(), model.service.phases()
    assert arrivals and service
    seen = model.arrivals.mean * sp.Add(
        *(rate * Indicator(sp.Eq(ARRIVING, i)) for i, rate in enumerate(arrivals.exits))
    )
    mean = _of_time(problem, function, variable) if variable != NUMBER else None
    work = None if mean else levels.attempt(problem, function * (seen if problem.epoch else 1))

    def wait(s: sp.Expr) -> Series:
        whole = functools.cache(_series(problem, model.service, s))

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
                Indicator(sp.Eq(SERVING, i)) * product(_series(problem, rest, s), queued, order)
                for i, rest in enumerate(rests)
            )
            found = Indicator(sp.Eq(NUMBER, 0)) * int(not order) + Indicator(NUMBER > 0) * sp.Add(*busy)
            return levels.attempt(problem, seen * found)()

        return functools.cache(coefficient)

    def solve() -> sp.Expr:
        _load(problem, model)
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


QUEUE_METHODS = (
    Method("generating-function", "the arrivals are Poisson, so the transforms of the work balance", _plan_poisson),
    Method("embedded-chain", "the services are exponential, so the number at arrivals is geometric", _plan_exponential),
    *(
        Method(m.name, f"the clocks have phases, and {m.summary}", functools.partial(_plan_phases, m))
        for m in matrix_geometric.MATRIX_METHODS
    ),
)
