"""The walkers on renewal clocks.

They move as in `walkers`. But a clock remembers: the first walker at a gate waits for its stationary age, a later one
continues the same sequence of openings, and the arrivals at a site are counted off one sequence too.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from symasip.simulation.clocks import Budget, Clock
from symasip.simulation.experiments import Floats

_Random = np.random.Generator


@dataclass(frozen=True)
class Line:
    """The clocks of an ASIP: those of the arrivals, then those of the gates. Sites count from 0."""

    clocks: tuple[Clock, ...]
    entries: tuple[int, ...]  # the sites that have arrivals, ascending

    @property
    def gates(self) -> tuple[Clock, ...]:
        return self.clocks[len(self.entries) :]

    def straddle(self, random: _Random, size: int, firing: np.ndarray | int = -1) -> tuple[Floats, Floats]:
        """Draw for each clock the time since its last event before time 0, and until its first one after.

        The clock at position `firing` has an event at time 0, and the others are stationary.
        """
        back, ahead = np.empty((2, len(self.clocks), size))
        for position, clock in enumerate(self.clocks):
            fires = np.broadcast_to(firing == position, size)
            if count := int(fires.sum()):
                back[position, fires], ahead[position, fires] = clock.law.sample(random, 2 * count).reshape(2, -1)
            if count < size:
                back[position, ~fires], ahead[position, ~fires] = clock.straddle(random, size - count)
        return back, ahead

    def contents(
        self,
        random: _Random,
        edges: Sequence[int],
        size: int,
        budget: Budget,
        known: Mapping[int, Floats],
        time: float = math.inf,
    ) -> Floats:
        """Draw the contents as `walkers.contents` does. `known` has the time back to some clocks' last events."""
        due = {position: times.copy() for position, times in known.items()}  # how far back each clock is drawn
        arriving = {site: position for position, site in enumerate(self.entries)}
        counts = np.zeros((len(edges), size))
        for count, edge, before in zip(counts, edges, [0, *edges], strict=False):
            rows, now = np.arange(size), np.zeros(size)  # the samples in which this walker is still on its own
            for site in range(edge - 1, self.entries[0] - 1, -1):
                gate = self.clocks[position := len(self.entries) + site]
                if position not in due:
                    due[position] = now + gate.law.sample_age(random, size)
                else:
                    if site < before:
                        alone = np.flatnonzero(due[position][rows] <= now)
                        if not len(alone):
                            break
                        rows, now = rows[alone], now[alone]
                    due[position][rows] = gate.run_past(random, due[position][rows], now, budget)
                now = np.minimum(due[position][rows], time)
                if site in arriving:
                    clock = self.clocks[position := arriving[site]]
                    if position not in due:
                        due[position] = clock.law.sample_age(random, size)
                    due[position][rows], arrived = clock.count(random, due[position][rows], now, budget)
                    count[rows] += arrived
        return counts

    def traversal(self, random: _Random, sites: Floats) -> Floats:
        """Draw the time to leave from each of `sites`, counted from 1, for a particle that has just arrived."""
        times = np.zeros(len(sites))
        for site, gate in enumerate(self.gates, start=1):
            times += np.where(sites <= site, gate.law.sample_age(random, len(sites)), 0)
        return times

    def passage(self, random: _Random, sites: Floats, ahead: Floats, budget: Budget) -> Floats:
        """Draw the same time, given when each clock has its next event; from beyond the line, 0."""
        times = np.zeros(len(sites))
        for site, (gate, due) in enumerate(zip(self.gates, ahead[len(self.entries) :], strict=True), start=1):
            rows = np.flatnonzero(sites <= site)
            times[rows] = gate.run_past(random, due[rows], times[rows], budget)
        return times
