"""The event simulator: paths, first passages and long runs of any rules.

A state is a row: the time, then the variables of the rules.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from symasip.runtime.errors import InputError, LimitError, UndefinedError
from symasip.runtime.progress import announce
from symasip.simulation.experiments import MOST_EVENTS, Floats
from symasip.simulation.formulas import Values
from symasip.simulation.machine import Machine

HEAD_START = 10**8  # the events that a simulator may take beyond its allowance
_FIRST_DRAW, _LARGEST_DRAW = 1 << 9, 1 << 15
_ANNOUNCED = 1 << 25  # events between two reports of progress


class Simulator:
    """Runs a machine on random numbers drawn ahead in small batches, so Python has control between them."""

    def __init__(self, machine: Machine, random: np.random.Generator, allowance: float = math.inf) -> None:
        self.machine, self.random, self.allowance = machine, random, allowance
        self.events = 0
        self._credit = float(HEAD_START)
        self._registers = machine.registers.copy()
        self._waits = self._picks = np.empty(0)

    def zeros(self, size: int) -> Floats:
        """Return `size` states at time 0, with every variable 0."""
        return np.zeros((size, self.machine.width))

    def run(self, states: Floats, until: Values = math.inf, goal: Values = math.nan, chained: bool = False) -> None:
        """Advance each state in place, to the time `until` or to when its last variable equals `goal`.

        If `chained`, the rows become successive states of one path, which starts from the first.
        """
        from symasip.simulation import loop

        ends, goals, row = np.full(len(states), until, float), np.full(len(states), goal, float), 0
        while row < len(states):
            if not len(self._waits):
                size = min(max(self.events, _FIRST_DRAW), _LARGEST_DRAW)
                self._waits, self._picks = self.random.standard_exponential(size), self.random.random(size)
            row, used, status = loop.advance(
                *self.machine.tables, self._registers, states, ends, goals, chained, row, self._waits, self._picks
            )
            self._waits, self._picks, self.events = self._waits[used:], self._picks[used:], self.events + used
            if self.events % _ANNOUNCED < used:
                announce(f"simulating, {self.events:.1e} events into a part")
            if status != loop.RUNNING:
                state = f"the state ({', '.join(f'{x:g}' for x in states[row, 1:])})"
                if status == loop.STUCK:
                    raise UndefinedError(f"the time is infinite: no rule applies in {state}")
                raise InputError(f"the rate at which {self.machine.events[status]} is negative or undefined in {state}")
            if self.events > self._credit + row * self.allowance:
                raise LimitError(
                    f"the simulation would take too long: {row:,} samples were complete after {self.events:.1e} "
                    f"events. The limits are {HEAD_START:.0e} events for the first sample and {MOST_EVENTS:.0e} "
                    "for all. Take fewer samples or other parameters, or use derive."
                )
        self._credit += len(states) * self.allowance

    def path(self, states: Floats, times: Sequence[float], counts: Sequence[float]) -> Iterator[tuple[int, Values]]:
        """Run `states` past ascending `times`, and past ascending `counts` of the last variable.

        At each stop, yield its position in `times` and `counts` together, and an index of the rows now there.
        """
        ends, goals = np.array([*times, math.inf]), np.array([*counts, math.nan])
        timed = np.zeros(len(states), int)  # how many of the times each row has passed
        for leg in range(len(times) + len(counts)):
            self.run(states, ends[timed], goals[leg - timed])
            counted = states[:, -1] == goals[leg - timed]
            stops = np.where(counted, len(times) + leg - timed, timed)
            for stop in np.unique(stops):
                yield int(stop), stops == stop
            timed += ~counted

    def long_run(self, sizes: Iterable[int], warm_up: float, spacing: float) -> Iterator[Floats]:
        """Yield blocks of the states that a Poisson observer sees after `warm_up`, which are time averages."""
        state = self.zeros(1)
        self.run(state, warm_up)
        for size in sizes:
            states = self._following(state, size)
            self.run(states, np.cumsum(self.random.exponential(spacing, size)), chained=True)
            state = states[-1:].copy()
            yield states

    def intervals(self, sizes: Iterable[int], warm_up: float, skipped: int) -> Iterator[Floats]:
        """Yield blocks of the times between unit rises of the last variable, after `warm_up` and `skipped` rises."""
        state = self.zeros(1)
        self.run(state, warm_up)
        self.run(state, goal=state[0, -1] + skipped)
        for size in sizes:
            states = self._following(state, size)
            self.run(states, goal=state[0, -1] + np.arange(1, size + 1), chained=True)
            state = states[-1:].copy()
            yield np.diff(states[:, 0], prepend=0)

    def _following(self, state: Floats, size: int) -> Floats:
        """Return room for a path that goes on from `state`, with the time counted anew to keep its digits."""
        states = self.zeros(size)
        states[0, 1:] = state[0, 1:]
        return states
