"""Long runs of skill-based servers, event by event."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symasip.families.matching.model import Matching
from symasip.language.queries import RandomVariable
from symasip.runtime.errors import InputError, NotApplicableError, UnstableError
from symasip.runtime.kernels import kernel
from symasip.simulation.experiments import Block, Experiment, Floats, Variable
from symasip.simulation.formulas import number
from symasip.simulation.laboratory import Laboratory, laboratory_of
from symasip.simulation.means import Mean
from symasip.simulation.paced_runs import PacedRun
from symasip.simulation.workloads import ANY_TIME


def _serve(
    events: NDArray[np.int64], skills: NDArray[np.bool_], stays: bool, first: int, spacing: int, seen: Floats
) -> None:
    """Run events, each the arrival of a type or a tick of a server. Write the numbers waiting and idle in `seen`."""
    servers, types = skills.shape
    behind = np.full(len(events), -1)  # the next customer of the same type
    heads, tails, counts = np.full(types, -1), np.full(types, -1), np.zeros(types + 1)
    idle = np.arange(servers) - servers if stays else np.full(servers, len(events))  # since when; else busy
    counts[types] = servers if stays else 0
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


class SkillsRun(PacedRun):
    """All clocks tick at a constant total rate, so the state after a given number of ticks is a time average."""

    def __init__(self, model: Matching, variables: Collection[Variable]) -> None:
        self.rates = np.array([number(rate) for rate in (*model.arrivals, *model.speeds)])
        self.skills = np.array([[c in own for c in range(len(model.types))] for own in model.skills])
        self.stays, names = model.discipline == "fcfs-alis", [*model.waiting, RandomVariable("K")]
        self.columns = {variable: names.index(RandomVariable(variable.name)) for variable in variables}
        arrivals, speeds = np.split(self.rates, [len(model.types)])
        relaxation = self.rates.sum() / self.rates.min()
        for chosen in itertools.product((False, True), repeat=len(arrivals)):
            if not any(chosen):
                continue
            work, speed = arrivals[list(chosen)].sum(), speeds[self.skills[:, list(chosen)].any(axis=1)].sum()
            if work >= speed:
                kinds = ", ".join(itertools.compress(model.types, chosen))
                raise UnstableError(
                    f"the model is unstable: customers of type {kinds} come faster than their servers work"
                )
            relaxation = max(relaxation, self.rates.sum() * (work + speed) / (speed - work) ** 2)
        self.paced(relaxation)

    def blocks(self, random: np.random.Generator, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        for size in sizes:
            events = random.choice(len(self.rates), self.warm_up + size * self.spacing, p=self.rates / self.rates.sum())
            seen = np.empty((size, self.skills.shape[1] + 1))
            kernel(_serve)(events, self.skills, self.stays, self.warm_up, self.spacing, seen)
            yield {variable: seen[:, column] for variable, column in self.columns.items()}


class MatchingLaboratory:
    def __init__(self, model: Matching) -> None:
        self.model, self.state = model, model.waiting

    def doubts(self, means: Sequence[Mean]) -> list[str]:
        return []

    def define(self, query: sp.Expr) -> sp.Expr:
        raise InputError(f"the matching family has no event for {query.args[0]}(...) to refer to")

    def source(self, variable: Variable) -> str:
        return ANY_TIME

    def experiment(self, source: str, variables: Collection[Variable], method: str | None) -> Experiment:
        if method == "walkers":
            raise NotApplicableError("a matching model is simulated by its events")
        return SkillsRun(self.model, variables)


@laboratory_of.register(Matching)
def _laboratory(model: Matching, query: sp.Expr) -> Laboratory:
    return MatchingLaboratory(model)
