"""Long runs of one server, by Lindley's recursion, and of skill-based servers, event by event."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symasip.families.matching.model import Matching
from symasip.families.queue.model import Queue
from symasip.language.printing import plain
from symasip.language.queries import RandomVariable
from symasip.models.distributions import Pareto
from symasip.runtime.errors import InputError, LimitError, NotApplicableError, UndefinedError, UnstableError
from symasip.runtime.kernels import kernel
from symasip.simulation.experiments import Block, Experiment, Floats, Variable
from symasip.simulation.formulas import number
from symasip.simulation.growth import growth
from symasip.simulation.means import Mean
from symasip.simulation.workloads import ANY_TIME, at_epoch

_WARM_UP = 60  # relaxation times
_LONGEST = 2 * 10**7  # customers or events held at once


class QueueLaboratory:
    def __init__(self, model: Queue | Matching) -> None:
        self.model, self.state = model, model.scope().state

    def doubts(self, means: Sequence[Mean]) -> list[str]:
        """With services of tail alpha, waits and queue lengths have moments only of an order below alpha - 1."""
        if not (isinstance(self.model, Queue) and self.model.service.has(Pareto)):
            return []
        service = self.model.service
        for mean in (
            means if isinstance(service, Pareto) and number(service.mean) < number(self.model.arrivals.mean) else ()
        ):
            degree, sign = growth(mean.function, mean.variables)
            if len(mean.variables) == 1 and mean.given == 1 and sign and degree >= number(service.args[1]) - 1 > 0:
                raise UndefinedError(
                    f"the mean of {mean.text} is infinite, since the tail of {plain(service)} is too heavy"
                )
        return ["with Pareto services a mean or its variance may be infinite, and the error then too small"]

    def define(self, query: sp.Expr) -> sp.Expr:
        if isinstance(self.model, Matching):
            raise InputError(f"the matching family has no event for {query.args[0]}(...) to refer to")
        return at_epoch(query, self.state)

    def source(self, variable: Variable) -> str:
        """A customer has a wait, a stay and the numbers that it finds and leaves."""
        return "a customer" if " " in variable.name or variable.name in ("W", "T") else ANY_TIME

    def experiment(self, source: str, variables: Collection[Variable], method: str | None) -> Experiment:
        if method == "walkers":
            raise NotApplicableError(f"a {self.model.family} model is simulated by its events")
        return _OneServer(self.model, variables) if isinstance(self.model, Queue) else _Skills(self.model, variables)


class _Run(Experiment):
    method = "events"

    def paced(self, relaxation: float) -> None:
        """Choose the warm-up and the steps between observations, from a relaxation time in steps."""
        self.warm_up, self.spacing = math.ceil(_WARM_UP * relaxation), math.ceil(relaxation / 8)
        if self.warm_up > _LONGEST / 4:
            raise LimitError(
                "the model forgets its start too slowly to simulate, as near the edge of stability. Use derive."
            )
        self.steps, self.memory, self.width = self.spacing, self.warm_up / self.spacing, 8 * self.spacing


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


class _OneServer(_Run):
    """Times are counted from the customer observed: on one clock for the run, rounding would lose the shortest."""

    def __init__(self, model: Queue, variables: Collection[Variable]) -> None:
        self.laws, self.variables = (model.arrivals, model.service), variables
        gap, service = (number(law.mean) for law in self.laws)
        spread = sum(number(law.mean**2 * (law.scv if law.finite_moment(2) else 100)) for law in self.laws)
        if service > gap or (service == gap and spread):  # with fixed times nobody waits, even at a load of 1
            raise UnstableError(f"the queue is unstable: its load is {service / gap:.6g}, and must be below 1")
        relaxation = 1 + spread / (gap - service) ** 2 if spread else 1
        if isinstance(model.arrivals, Pareto):  # the queue grows until a gap comes of those that make it stable
            alpha = number(model.arrivals.args[1])
            exponent = alpha / (alpha - 1) * math.log(gap / (alpha * (gap - service)))
            relaxation = max(relaxation, math.exp(min(exponent, math.log(_LONGEST))))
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


def _serve(
    events: NDArray[np.int64], skills: NDArray[np.bool_], stays: bool, first: int, spacing: int, seen: Floats
) -> None:
    """Run events, each the arrival of a type or a tick of a server. Write the numbers waiting and idle in `seen`."""
    servers, types = skills.shape
    behind = np.full(len(events), -1)  # the next customer of the same type
    heads, tails, counts = np.full(types, -1), np.full(types, -1), np.zeros(types + 1)
    idle = np.arange(servers) - servers if stays else np.full(servers, len(events))  # since when; else busy
    counts[types] = servers * stays
    for now in range(len(events)):
        event, best = events[now], -1
        if event < types:
            for m in range(servers):
                if skills[m, event] and idle[m] < now and (best < 0 or idle[m] < idle[best]):
                    best = m
            if best >= 0:
                idle[best] = len(events)
                counts[types] -= 1
            else:
                if counts[event]:
                    behind[tails[event]] = now
                else:
                    heads[event] = now
                tails[event] = now
                counts[event] += 1
        elif idle[event - types] > now:
            for c in range(types):
                if skills[event - types, c] and counts[c] and (best < 0 or heads[c] < heads[best]):
                    best = c
            if best >= 0:
                heads[best] = behind[heads[best]]
                counts[best] -= 1
            elif stays:
                idle[event - types] = now
                counts[types] += 1
        if now >= first and (now - first) % spacing == 0:
            seen[(now - first) // spacing] = counts


class _Skills(_Run):
    """All clocks tick at a constant total rate, so the state after a given number of ticks is a time average."""

    def __init__(self, model: Matching, variables: Collection[Variable]) -> None:
        self.rates = np.array([number(rate) for rate in (*model.arrivals, *model.speeds)])
        self.skills = np.array([[c in own for c in range(len(model.types))] for own in model.skills])
        self.stays, names = model.discipline == "fcfs-alis", [*model.waiting, RandomVariable("K")]
        self.columns = {variable: names.index(RandomVariable(variable.name)) for variable in variables}
        arrivals, speeds = np.split(self.rates, [len(model.types)])
        relaxation = self.rates.sum() / self.rates.min()
        for chosen in itertools.product((False, True), repeat=len(arrivals)):
            work, speed = arrivals[list(chosen)].sum(), speeds[self.skills[:, list(chosen)].any(axis=1)].sum()
            if any(chosen) and work >= speed:
                kinds = ", ".join(itertools.compress(model.types, chosen))
                raise UnstableError(
                    f"the model is unstable: customers of type {kinds} come faster than their servers work"
                )
            relaxation = max(relaxation, self.rates.sum() * (work + speed) / (speed - work) ** 2 if any(chosen) else 0)
        self.paced(relaxation)

    def blocks(self, random: np.random.Generator, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        for size in sizes:
            events = random.choice(len(self.rates), self.warm_up + size * self.spacing, p=self.rates / self.rates.sum())
            seen = np.empty((size, self.skills.shape[1] + 1))
            kernel(_serve)(events, self.skills, self.stays, self.warm_up, self.spacing, seen)
            yield {variable: seen[:, column] for variable, column in self.columns.items()}
