"""Long runs of one server, by Lindley's recursion."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symasip.families.queue.model import Queue
from symasip.language.printing import plain
from symasip.models.distributions import Pareto
from symasip.runtime.errors import NotApplicableError, UndefinedError, UnstableError
from symasip.runtime.kernels import kernel
from symasip.simulation.experiments import Block, Experiment, Floats, Variable
from symasip.simulation.formulas import number
from symasip.simulation.growth import growth
from symasip.simulation.laboratory import Laboratory, laboratory_of
from symasip.simulation.means import Mean
from symasip.simulation.paced_runs import LONGEST, PacedRun
from symasip.simulation.workloads import ANY_TIME, at_epoch

_HEAVY_SCV = 100  # stands for an infinite squared coefficient of variation, in pacing a run


def _require_finite(mean: Mean, service: Pareto) -> None:
    degree, sign = growth(mean.function, mean.variables)
    if len(mean.variables) == 1 and mean.given == 1 and sign and degree >= number(service.args[1]) - 1 > 0:
        raise UndefinedError(f"the mean of {mean.text} is infinite, since the tail of {plain(service)} is too heavy")


class QueueLaboratory:
    def __init__(self, model: Queue) -> None:
        self.model, self.state = model, model.scope().state

    def doubts(self, means: Sequence[Mean]) -> list[str]:
        """With services of tail alpha, waits and queue lengths have moments only of an order below alpha - 1."""
        if not self.model.service.has(Pareto):
            return []
        service = self.model.service
        if isinstance(service, Pareto) and number(service.mean) < number(self.model.arrivals.mean):
            for mean in means:
                _require_finite(mean, service)
        return ["with Pareto services a mean or its variance may be infinite, and the error then too small"]

    def define(self, query: sp.Expr) -> sp.Expr:
        return at_epoch(query, self.state)

    def source(self, variable: Variable) -> str:
        """A customer has a wait, a stay and the numbers that it finds and leaves."""
        return "a customer" if " " in variable.name or variable.name in ("W", "T") else ANY_TIME

    def experiment(self, source: str, variables: Collection[Variable], method: str | None) -> Experiment:
        if method == "walkers":
            raise NotApplicableError("a queue model is simulated by its events")
        return _OneServer(self.model, variables)


def _waits(gaps: Floats, services: Floats) -> Floats:
    """Run Lindley's recursion. Each gap is the time from a customer's arrival to the next."""
    waits = np.zeros(len(gaps))
    for n in range(1, len(gaps)):
        waits[n] = max(waits[n - 1] + services[n - 1] - gaps[n - 1], 0.0)
    return waits


def _present(gaps: Floats, stays: Floats, customers: NDArray[np.int64], ages: Floats) -> Floats:
    """Count, at each of `ages` after a customer came, those of it and the earlier ones that are still there."""
    counts = np.zeros(len(customers))
    for i in range(len(customers)):
        n, age = customers[i], ages[i]
        while n >= 0 and stays[n] > age:
            counts[i] += 1
            n -= 1
            age += gaps[n]
    return counts


def _left_behind(gaps: Floats, stays: Floats, customers: NDArray[np.int64]) -> Floats:
    """Count the arrivals in the stay of each customer."""
    counts = np.zeros(len(customers))
    for i in range(len(customers)):
        n, left = customers[i], stays[customers[i]]
        while n < len(gaps) and gaps[n] < left:
            counts[i] += 1
            left -= gaps[n]
            n += 1
    return counts


class _OneServer(PacedRun):
    """Times are counted from the customer observed: on one clock for the run, rounding would lose the shortest."""

    def __init__(self, model: Queue, variables: Collection[Variable]) -> None:
        self.laws, self.variables = (model.arrivals, model.service), variables
        gap, service = (number(law.mean) for law in self.laws)
        spread = sum(number(law.mean**2 * (law.scv if law.finite_moment(2) else _HEAVY_SCV)) for law in self.laws)
        if service > gap or (service == gap and spread):  # with fixed times nobody waits, even at a load of 1
            raise UnstableError(f"the queue is unstable: its load is {service / gap:.6g}, and must be below 1")
        relaxation = 1 + spread / (gap - service) ** 2 if spread else 1
        if isinstance(model.arrivals, Pareto):  # the queue grows until a gap comes of those that make it stable
            alpha = number(model.arrivals.args[1])
            exponent = alpha / (alpha - 1) * math.log(gap / (alpha * (gap - service)))
            relaxation = max(relaxation, math.exp(min(exponent, math.log(LONGEST))))
        self.paced(relaxation)

    def blocks(self, random: np.random.Generator, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        for size in sizes:
            gaps, services = (law.sample(random, 2 * self.warm_up + size * self.spacing) for law in self.laws)
            waits = kernel(_waits)(gaps, services)
            stays, seen = waits + services, self.warm_up + self.spacing * np.arange(size, dtype=np.int64)
            block = {}
            for variable in self.variables:
                if variable.name == "N":  # the time since the last arrival is independent of what that one found
                    block[variable] = kernel(_present)(gaps, stays, seen, self.laws[0].sample_age(random, size))
                elif variable.name == "before N":
                    block[variable] = kernel(_present)(gaps, stays, seen - 1, gaps[seen - 1])
                elif variable.name == "after N":
                    block[variable] = kernel(_left_behind)(gaps, stays, seen)
                else:
                    block[variable] = (waits if variable.name.endswith("W") else stays)[seen]
            yield block


@laboratory_of.register(Queue)
def _laboratory(model: Queue, query: sp.Expr) -> Laboratory:
    return QueueLaboratory(model)
