"""Streams that are assembled into sets, and the queue behind them, at any times."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np
import sympy as sp

from symasip.families.synchronization.model import Synchronization
from symasip.language.printing import plain
from symasip.runtime.errors import InputError, LimitError, NotApplicableError, UndefinedError, UnstableError
from symasip.simulation.events import Simulator
from symasip.simulation.experiments import LARGEST_COUNT, Block, Experiment, Floats, Variable
from symasip.simulation.formulas import number
from symasip.simulation.instructions import machine_of
from symasip.simulation.laboratory import Laboratory, laboratory_of
from symasip.simulation.means import Mean

_FORGOTTEN = 22  # after this many relaxation times the queue has emptied, but for a chance below 1e-9
_APART = 8  # standard deviations, by which a stream that leads stays ahead
_LATE = 1e13  # events; a time that stands for the limit


class AssemblyLaboratory:
    def __init__(self, model: Synchronization) -> None:
        self.model, self.state = model, model.streams

    def doubts(self, means: Sequence[Mean]) -> list[str]:
        return []

    def define(self, query: sp.Expr) -> sp.Expr:
        raise InputError(f"the synchronization family has no event for {query.args[0]}(...) to refer to")

    def source(self, variable: Variable) -> str:
        if variable.is_steady and variable.name != "N":
            raise UndefinedError("the counts grow for ever, so they have no steady state. Give a time, as in S(t)")
        return "the limit" if variable.is_steady else "a path"

    def experiment(self, source: str, variables: Collection[Variable], method: str | None) -> Experiment:
        if method == "walkers":
            raise NotApplicableError("a synchronization model is simulated by its events")
        return _Path(self.model, variables)


class _Path(Experiment):
    """The counts leap to a time by Poisson draws. Events are run only as long before it as the queue remembers."""

    method = "events"

    def __init__(self, model: Synchronization, variables: Collection[Variable]) -> None:
        self.rates, self.machine = np.array(list(map(number, model.rates))), machine_of(model.rules())
        service = math.inf if model.service is None else number(model.service)
        if any(v.is_steady for v in variables) and self.rates.min() >= service:
            raise UnstableError(f"the queue is unstable: {plain(sp.Min(*model.rates))} must be below the service rate")
        self.stops, now = [], 0.0
        for own in sorted({variable.time for variable in variables}):
            time = min(own, _LATE / self.rates.max()) if own == math.inf else own
            if time * self.rates.max() > LARGEST_COUNT:
                raise LimitError(f"a simulated count must stay below {LARGEST_COUNT:g}")
            memory = self._memory(time, service) if any(v.name == "N" and v.time >= own for v in variables) else 0
            self.stops.append((time - now, min(memory, time - now), [v for v in variables if v.time == own]))
            now = time
        self.width = self.machine.width + len(variables)
        self.steps = 1 + sum(run for _, run, _ in self.stops if run) * (self.rates.sum() + min(service, 1e150))

    def _memory(self, time: float, service: float) -> float:
        """Sets come no faster than the items of a stream that may be the last, so an M/M/1 queue bounds this one."""
        slowest = self.rates.min()
        near = self.rates[(self.rates - slowest) * time / 2 <= _APART * np.sqrt((self.rates + slowest) * time / 2)]
        memory = _FORGOTTEN / (math.sqrt(service) - math.sqrt(near.max())) ** 2 if near.max() < service else math.inf
        return memory if memory < time / 2 else math.inf

    def possible(self) -> Block | None:
        """No item may have come yet, and in the limit the queue may be empty."""
        return {variable: np.zeros(1) for _, _, variables in self.stops for variable in variables}

    def blocks(self, random: np.random.Generator, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        simulator, count = Simulator(self.machine, random, allowance), len(self.rates)
        for size in sizes:
            states = np.zeros((size, self.machine.width))
            block: dict[Variable, Floats] = {}
            for gap, run, variables in self.stops:
                if run < gap:
                    states[:, 1 : count + 1] += random.poisson(self.rates * (gap - run), (size, count))
                    states[:, count + 1 :] = 0
                if run:
                    states[:, 0] = 0
                    simulator.run(states, run)
                seen = {"S": states[:, 1 : count + 1].min(axis=1), "N": states[:, -1]}
                block |= {v: seen.get(v.name, states[:, v.site]).copy() for v in variables}
            yield block


@laboratory_of.register(Synchronization)
def _laboratory(model: Synchronization, query: sp.Expr) -> Laboratory:
    return AssemblyLaboratory(model)
