"""Renewal clocks with numbers for parameters, and the limit on how many of their intervals are drawn."""

import math
from dataclasses import dataclass

import numpy as np

from symasip.language.printing import plain
from symasip.models.distributions import Deterministic, Distribution, Pareto, Uniform
from symasip.models.phase_types import Exponential
from symasip.runtime.errors import LimitError
from symasip.runtime.progress import announce
from symasip.simulation.experiments import HEAD_START, LARGEST_COUNT, MOST_EVENTS, Floats
from symasip.simulation.formulas import number

_AT_ONCE = 1 << 18
_ANNOUNCED = 1 << 25  # intervals between two reports of progress


class Budget:
    """The intervals that a chunk may draw: a head start, and `allowance` for each sample granted."""

    def __init__(self, allowance: float) -> None:
        self.allowance, self.credit, self.spent = allowance, float(HEAD_START), 0

    def grant(self, samples: int) -> None:
        self.credit += samples * self.allowance

    def covers(self, steps: float) -> bool:
        return self.spent + steps <= self.credit

    def spend(self, steps: int) -> None:
        self.spent += steps
        if self.spent % _ANNOUNCED < steps:
            announce(f"simulating, {self.spent:.1e} events into a part")


@dataclass(frozen=True)
class Clock:
    """A renewal process. Reversed in time it has the same law, so every draw serves both directions."""

    law: Distribution
    mean: float

    @property
    def is_periodic(self) -> bool:
        return isinstance(self.law, Deterministic)

    @property
    def is_bounded(self) -> bool:
        return isinstance(self.law, Deterministic | Uniform)

    @property
    def tail(self) -> float:
        """The least order at which the intervals' moment is infinite."""
        return number(self.law.args[1]) if isinstance(self.law, Pareto) else math.inf

    def straddle(self, random: np.random.Generator, size: int) -> tuple[Floats, Floats]:
        """Draw jointly the times since the last event and until the next one, in the stationary process."""
        lengths, share = self.law.sample_covering(random, size), random.random(size)
        return share * lengths, (1 - share) * lengths

    def run_past(self, random: np.random.Generator, due: Floats, ends: Floats, budget: Budget) -> Floats:
        """From an event at each of `due`, return the time of the first event after `ends`."""
        if isinstance(self.law, Exponential):
            return np.where(due > ends, due, ends + self.law.sample(random, len(due)))
        return self.count(random, due, ends, budget)[0]

    def count(self, random: np.random.Generator, due: Floats, ends: Floats, budget: Budget) -> tuple[Floats, Floats]:
        """Return the same as `run_past`, and the number of events from `due` up to `ends`, both included."""
        due, counts = due.copy(), np.zeros(len(due))
        if not len(rows := np.flatnonzero(due <= ends)):
            return due, counts
        expected = (ends[rows] - due[rows]) / self.mean
        if not expected.max() < LARGEST_COUNT:
            raise self._too_many(LARGEST_COUNT)
        if isinstance(self.law, Exponential):
            counts[rows] = 1 + random.poisson(expected)
            due[rows] = ends[rows] + self.law.sample(random, len(rows))
        elif self.is_periodic:
            counts[rows] = 1 + np.floor(expected)
            due[rows] += counts[rows] * self.mean
        elif expected.max() > HEAD_START:
            raise self._too_many(HEAD_START)
        else:
            self._step(random, due, ends, counts, rows, budget)
        return due, counts

    def _step(
        self, random: np.random.Generator, due: Floats, ends: Floats, counts: Floats, rows: np.ndarray, budget: Budget
    ) -> None:
        """Draw interval after interval, more at a time as fewer rows are left, so that a long wait takes few rounds."""
        stride = 1.0
        while len(rows):
            expected = (ends[rows] - due[rows]) / self.mean
            if not budget.covers(expected.sum() + len(rows)):
                raise LimitError(
                    f"the simulation would take too long: the clock {plain(self.law)} runs too often while a particle "
                    f"waits, and the limit is {MOST_EVENTS:.0e} events. Take fewer samples, or use derive."
                )
            stride = max(1.0, min(max(stride, expected.min()), _AT_ONCE / len(rows)))
            intervals = self.law.sample(random, len(rows) * int(stride)).reshape(len(rows), -1)
            times = due[rows, None] + intervals.cumsum(axis=1)
            passed = (times[:, :-1] <= ends[rows, None]).sum(axis=1)
            due[rows] = times[np.arange(len(rows)), passed]
            counts[rows] += passed + 1
            budget.spend(times.size)
            rows, stride = rows[due[rows] <= ends[rows]], 1.5 * stride

    def _too_many(self, limit: float) -> LimitError:
        return LimitError(
            f"in one sample the clock {plain(self.law)} has more than {limit:.0e} events while a particle waits, which "
            "is the limit: a gate is too slow, or its tail too heavy. Take fewer samples, or use derive."
        )
