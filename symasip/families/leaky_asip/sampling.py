"""Exact draws of the workloads of a leaky ASIP, with no time step.

Looking back, site 2 was last emptied an exponential time ago, and site 1 an exponential time before that. A draw
runs on from there, one interval between openings at a time. Under a constant leak, an interval is broken into
uniform sticks: the lowest point of a Lévy path is the sum of the sticks' negative increments (Pitman and Uribe
Bravo, 2012).
"""

from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np
import sympy as sp

from symasip.families.leaky_asip.model import LeakyAsip
from symasip.models.inputs import CompoundPoisson, Drift, drift
from symasip.runtime.errors import LimitError
from symasip.simulation.experiments import Block, Experiment, Floats, Variable
from symasip.simulation.formulas import number
from symasip.simulation.laboratory import Laboratory, laboratory_of
from symasip.simulation.means import Mean
from symasip.simulation.rarities import (
    laws_of,
    rare_batches,
    rare_values,
    rarity_of,
)
from symasip.simulation.workloads import WorkloadLaboratory, observed

_LAST_STICK = 1e-10  # of its interval
_MOST_OPENINGS = 10_000  # of gate 1 for one of gate 2


class LeakDraws(Experiment):
    method = "walkers"

    def __init__(self, model: LeakyAsip, epoch: str, variables: Collection[Variable]) -> None:
        self.epoch, self.variables, self.shot_noise = epoch, sorted(variables), model.is_shot_noise
        self.gates = tuple(map(number, model.gates))
        self.rate, self.share, self.drift = map(number, (model.rate, model.share, drift(model.inputs[0])))
        self.surplus = number(model.surplus)
        self.jumps, self.second = [p for p in model.inputs[0] if not isinstance(p, Drift)], model.inputs[1]
        if self.gates[0] > _MOST_OPENINGS * self.gates[1]:
            raise LimitError("gate 2 opens so rarely that a draw would look back too far. Use derive.")
        self.width, self.steps = 64, 25 * (2 + self.gates[0] / self.gates[1])

    def possible(self) -> Block | None:
        """Inputs that come in separate jumps may pause until all the work has left."""
        if not self.drift and all(isinstance(process, CompoundPoisson) for process in (*self.jumps, *self.second)):
            return observed(self.variables, np.zeros((1, 2)))
        return None

    def blocks(self, random: np.random.Generator, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        for size in sizes:
            yield observed(self.variables, self._draw(random, size))

    def _draw(self, random: np.random.Generator, size: int) -> Floats:
        contents, alive = np.zeros((size, 2)), np.arange(size)
        contents[:, 0], _ = self._flow(random, contents[:, 0], random.exponential(1 / self.gates[0], size))
        while len(alive):
            times = random.exponential(1 / sum(self.gates), len(alive))
            contents[alive, 0], leaked = self._flow(random, contents[alive, 0], times)
            contents[alive, 1] += self.share * leaked + sum(p.increments(random, times) for p in self.second)
            alive = alive[self._is_first(random, len(alive))]
            _open_first(contents, alive)
        if self.epoch == "after":
            first = self._is_first(random, size)
            _open_first(contents, first)
            contents[~first, 1] = 0
        return contents

    def _is_first(self, random: np.random.Generator, size: int) -> np.ndarray:
        return random.random(size) * sum(self.gates) < self.gates[0]

    def _flow(self, random: np.random.Generator, start: Floats, times: Floats) -> tuple[Floats, Floats]:
        """Return the content of site 1 after `times` without an opening, and the work that has leaked."""
        if self.shot_noise:
            return self._decay(random, start, times)
        return self._drain(random, start, times)

    def _decay(self, random: np.random.Generator, start: Floats, times: Floats) -> tuple[Floats, Floats]:
        """Under shot noise, the content and each jump decay exponentially."""
        gone = -np.expm1(-self.rate * times)
        held = start * np.exp(-self.rate * times) + self.drift * gone / self.rate
        leaked = start * gone + self.drift * (times - gone / self.rate)
        for process in self.jumps:
            for rows, sizes in process.shots(random, times):
                ages = self.rate * times[rows] * random.random(len(rows))
                held += np.bincount(rows, sizes * np.exp(-ages), len(times))
                leaked -= np.bincount(rows, sizes * np.expm1(-ages), len(times))
        present = (start > 0) | (leaked > 0)  # a decay never ends, though its float does
        return np.where(present, np.maximum(held, np.finfo(float).tiny), 0), leaked

    def _drain(self, random: np.random.Generator, start: Floats, times: Floats) -> tuple[Floats, Floats]:
        """Under a constant leak, the content is at least the rise of the path since its lowest point."""
        entered, rise, left, rows = np.zeros(len(times)), np.zeros(len(times)), times.copy(), np.arange(len(times))
        while len(rows):
            broken = (left[rows] > _LAST_STICK * times[rows]) & (self.surplus > 0)
            sticks = left[rows] * np.where(broken, random.random(len(rows)), 1)
            work = sum(process.increments(random, sticks) for process in self.jumps)
            entered[rows] += work
            rise[rows] += np.maximum(work - self.surplus * sticks, 0)
            left[rows] -= sticks
            rows = rows[broken]
        held = np.maximum(start + entered - self.surplus * times, rise)
        leaked = np.clip(start + entered - held + self.drift * times, 0, self.rate * times)
        return held, np.where((held > 0) & (leaked == 0) & (self.rate > 0), np.finfo(float).tiny, leaked)


def _open_first(contents: Floats, rows: np.ndarray) -> None:
    contents[rows, 1] += contents[rows, 0]
    contents[rows, 0] = 0


@laboratory_of.register(LeakyAsip)
def _laboratory(model: LeakyAsip, query: sp.Expr) -> Laboratory:
    return WorkloadLaboratory(model, LeakDraws)


@rarity_of.register(LeakyAsip)
def _rarity(model: LeakyAsip, means: Sequence[Mean], samples: int) -> str | None:
    times = [1 / number(rate) for rate in model.gates]
    return rare_batches(times, means, samples) or rare_values(laws_of(model), means, samples)
