"""A large chain as arrays of transitions, and what follows from its graph alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

Array = Any
OUTSIDE = -1


def zeros(count: int) -> Array:
    return np.full(count, arb(0), object)


def added_up(positions: Array, balls: Array, count: int) -> Array:
    """Return for each of `count` positions the sum of the balls that belong to it."""
    sums = zeros(count)
    np.add.at(sums, positions, balls)
    return sums


def total(balls: Array) -> arb:
    return arb(balls.sum())


def reached(sources: Array, targets: Array, count: int, starts: Array) -> Array:
    """Tell for each state whether a path leads to it from one of `starts`."""
    inside = (sources != OUTSIDE) & (targets != OUTSIDE)
    rows = np.concatenate([sources[inside], np.full(len(starts), count)])  # one more state leads to all starts
    columns = np.concatenate([targets[inside], starts])
    links = csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(count + 1, count + 1))
    found = np.zeros(count + 1, bool)
    found[breadth_first_order(links, count, return_predecessors=False)] = True
    return found[:count]


@dataclass(frozen=True, eq=False)
class Graph:
    """`count` states. Each transition has a source, another state or OUTSIDE as its target, and a ball as its rate."""

    count: int
    sources: Array
    targets: Array
    rates: Array

    @cached_property
    def leaving(self) -> Array:
        return added_up(self.sources, self.rates, self.count)

    @cached_property
    def doubles(self) -> Array:
        """The rates, rounded."""
        return self.rates.astype(float)

    @cached_property
    def exits(self) -> Array:
        """Which transitions lead outside."""
        return self.targets == OUTSIDE

    def reached_from(self, starts: Array) -> Array:
        return reached(self.sources, self.targets, self.count, starts)

    def leading_to(self, ends: Array) -> Array:
        return reached(self.targets, self.sources, self.count, ends)

    @cached_property
    def classes(self) -> Array:
        """A label for each state, the same for those that lead to each other."""
        inside = ~self.exits
        ends = self.sources[inside], self.targets[inside]
        links = csr_array((np.ones(len(ends[0]), bool), ends), shape=(self.count, self.count))
        return connected_components(links, connection="strong")[1]

    @cached_property
    def recurrent(self) -> Array:
        """Which states belong to a class that no transition leaves."""
        onward = self.exits | (self.classes[self.sources] != self.classes[self.targets])
        return ~np.isin(self.classes, self.classes[self.sources[onward]])

    def within(self, kept: Array) -> "Graph":
        """Return the chain on the states that `kept` marks. All others count as outside."""
        position = np.where(kept, np.cumsum(kept) - 1, OUTSIDE)
        used = kept[self.sources]
        targets = np.where(self.exits, OUTSIDE, position[self.targets])
        return Graph(int(kept.sum()), position[self.sources[used]], targets[used], self.rates[used])

    def flow(self, times: Array, transitions: Array) -> Array:
        """Return the flow along the marked transitions, if the chain spends `times` in its states."""
        return times[self.sources[transitions]] * self.rates[transitions]

    def inflow(self, times: Array, transitions: Array) -> Array:
        """Return the same, added up by the state that it enters."""
        transitions = transitions & ~self.exits
        return added_up(self.targets[transitions], self.flow(times, transitions), self.count)

    def outflow(self, times: Array) -> arb:
        return total(self.flow(times, self.exits))
