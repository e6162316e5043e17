"""The event simulator: paths, first passages and long runs of any rules.

A state is a row: the time, then the variables of the rules.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from symasip.runtime.errors import InputError, LimitError, UndefinedError
from symasip.runtime.progress import announce
from symasip.simulation.experiments import HEAD_START, MOST_EVENTS, Floats
from symasip.simulation.formulas import Values
from symasip.simulation.instructions import Machine

_FIRST_DRAW, _LARGEST_DRAW = 1 << 9, 1 << 15
_DRAWN_AHEAD = 1 << 20  # the intervals kept for all laws together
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
            self._waits, self._picks = self._waits[used:], self._picks[used:]
            if status != loop.RUNNING:
                state = f"the state ({', '.join(f'{x:g}' for x in states[row, 1:])})"
                if status == loop.STUCK:
                    raise UndefinedError(f"the time is infinite: no rule applies in {state}")
                rate = f"the rate at which {self.machine.events[status]}"
                raise InputError(f"{rate} is negative or undefined in {state}, or its formula overflows there")
            self._count(used, row)
        self._credit += len(states) * self.allowance

    def _count(self, used: int, row: int) -> None:
        """Count events, report progress, and refuse when they are too many for the `row` samples complete."""
        self.events += used
        if self.events % _ANNOUNCED < used:
            announce(f"simulating, {self.events:.1e} events into a part")
        if self.events > self._credit + row * self.allowance:
            raise LimitError(
                f"the simulation would take too long: {row:,} samples were complete after {self.events:.1e} "
                f"events. The limits are {HEAD_START:.0e} events for the first sample and {MOST_EVENTS:.0e} "
                "for all. Take fewer samples or other parameters, or use derive."
            )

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

    def long_run(
        self, sizes: Iterable[int], warm_up: float, spacing: float, start: Floats | None = None
    ) -> Iterator[Floats]:
        """Yield blocks of the states that a Poisson observer sees after `warm_up`, which are time averages."""
        state = self.zeros(1) if start is None else start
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


class ClockedSimulator(Simulator):
    """Runs a machine with renewal clocks. `due` has the times of their next events, for the states last made."""

    def __init__(self, machine: Machine, random: np.random.Generator, allowance: float = math.inf) -> None:
        super().__init__(machine, random, allowance)
        positions = {law: i for i, law in enumerate(dict.fromkeys(clock.law for clock in machine.clocks))}
        self._laws, self._law_of = list(positions), np.array([positions[c.law] for c in machine.clocks], np.int64)
        self._intervals = np.empty((len(positions), min(_LARGEST_DRAW // 4, _DRAWN_AHEAD // len(positions) + 1)))
        self._taken = np.full(len(positions), self._intervals.shape[1], np.int64)
        self.due = np.empty((0, len(machine.clocks)))

    def zeros(self, size: int) -> Floats:
        """Return `size` states at time 0, with every variable 0 and stationary clocks."""
        due = np.column_stack([clock.law.sample_age(self.random, size) for clock in self.machine.clocks])
        return self.started(np.zeros((size, self.machine.width - 1)), due)

    def started(self, variables: Floats, due: Floats) -> Floats:
        """Return states at time 0 with these variables, whose clocks next fire at `due`."""
        states, self.due = super().zeros(len(variables)), np.array(due, order="C")
        states[:, 1:] = variables
        return states

    def run(self, states: Floats, until: Values = math.inf, goal: Values = math.nan, chained: bool = False) -> None:
        from symasip.simulation import loop

        assert len(states) == len(self.due) and not chained
        ends, goals, row = np.full(len(states), until, float), np.full(len(states), goal, float), 0
        program = (self.machine.tables.code, self.machine.tables.starts, self._registers)
        while row < len(states):
            row, used, law = loop.advance_clocks(
                *program, states, self.due, ends, goals, row, self._law_of, self._intervals, self._taken
            )
            if law != loop.RUNNING:
                self._intervals[law] = self._laws[law].sample(self.random, self._intervals.shape[1])
                self._taken[law] = 0
            self._count(used, row)
        self._credit += len(states) * self.allowance


def simulator_of(machine: Machine, random: np.random.Generator, allowance: float) -> Simulator:
    return (ClockedSimulator if machine.clocks else Simulator)(machine, random, allowance)
