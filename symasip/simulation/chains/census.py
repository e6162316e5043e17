"""What a simulation of a chain could miss, found by listing the chain's states.

No sample shows a mode that it never entered. So where the states, or a wide box of them, can be listed, a few linear
systems tell how slowly the chain forgets and how much of a mean lies beyond the samples. They never give the estimate:
they lengthen the warm-up, widen the error, or decline.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra
from scipy.sparse.linalg import splu
from scipy.special import gammaln, xlogy

from symasip.algebra.matrices.graphs import OUTSIDE
from symasip.dynamics.space import space_of
from symasip.dynamics.transitions import Row, State
from symasip.models.rules import Rules
from symasip.runtime.errors import LimitError
from symasip.runtime.threads import interruptibly
from symasip.simulation.experiments import Floats
from symasip.simulation.formulas import number

Array = Any
TRAPPED = 1e10  # events; a state from which the way back takes longer is in a trap
_LEAK = 1e-13  # the chance that a path is dropped at each event, which keeps the system of a trap regular
_STATES, _WORK = 100_000, 3e8  # of a box, and its states times the square of its cross-section
_FIRST_HEIGHT, _LEAST_HEIGHT = 2_048, 8  # of the box that is tried first, and of one that is still of use
_FAR_OUT = 32  # a lower box does not show whether a tail fades
_STEP_WORK = 2_000  # what a step of uniformisation costs besides its transitions
_STAGES = 12  # of the Erlang time that stands for a fixed one
_TINY = 1e-280
_FASTEST = 1e150  # the greatest rate in a box


@dataclass(frozen=True)
class Census:
    """Some states with the `rates` between them. From each, the rate of `leaving` them all."""

    states: Array
    rates: Any
    leaving: Floats
    start: int

    @classmethod
    def of_rows(cls, rows: dict[State, Row], first: State) -> "Census":
        """Return the census of a chain of which `rows` has all the states."""
        position = {state: i for i, state in enumerate(rows)}
        floats = {rate: number(rate) for rate in {rate for row in rows.values() for rate in row.values()}}
        if max(floats.values(), default=0) > 1 / _TINY:
            raise LimitError(f"the chain can reach a rate above {1 / _TINY:g}, too large to simulate. Use derive.")
        moves = [(position[s], position[t], floats[rate]) for s, row in rows.items() for t, rate in row.items()]
        sources, targets, rates = np.array(moves).reshape(-1, 3).T
        return cls._of(np.array(list(rows)), sources.astype(int), targets.astype(int), rates, position[first])

    @classmethod
    def of_box(cls, rules: Rules, needed: Sequence[float], wanted: float) -> "Census | None":
        """List the states up to a height `wanted` or as near as is cheap, if that gives each variable its `needed`."""
        height = max(_FIRST_HEIGHT, wanted if wanted < _STATES else 0)
        while True:
            caps, sizes = [], []
            for (low, high), own in zip(rules.limits, needed, strict=True):
                cap = low + math.ceil(max(height, own))
                caps.append(cap if high is None else min(cap, high))
                sizes.append(caps[-1] - low + 1)
            count = math.prod(sizes)
            if count <= _STATES and count * (count / max(sizes)) ** 2 <= _WORK:
                space = space_of(rules, caps)
                with np.errstate(over="ignore"):
                    rates = space.graph.rates.astype(float)
                if rates.max(initial=0) <= _FASTEST:
                    return cls._of(space.states, space.graph.sources, space.graph.targets, rates, space.start)
                height /= 2  # a rate such as 2^N outgrows the floats
            if height < _LEAST_HEIGHT:
                return None
            height *= 0.9

    @classmethod
    def _of(cls, states: Array, sources: Array, targets: Array, rates: Floats, start: int) -> "Census":
        inside, count = targets != OUTSIDE, len(states)
        matrix = sparse.csr_array((rates[inside], (sources[inside], targets[inside])), shape=(count, count))
        return cls(states, matrix, np.bincount(sources[~inside], rates[~inside], count).astype(float), start)

    @property
    def is_whole(self) -> bool:
        return not self.leaving.any()

    @cached_property
    def outflow(self) -> Floats:
        total: Floats = self.rates.sum(axis=1) + self.leaving
        return total

    @cached_property
    def jumps(self) -> Any:
        """The chance of each next state."""
        return sparse.diags_array(1 / np.where(self.outflow > 0, self.outflow, 1)) @ self.rates

    def turned_back(self) -> "Census":
        """Return the chain that, in place of leaving these states, goes three quarters of the way back to its start."""
        if self.is_whole:
            return self
        graph = sparse.csr_matrix(self.rates)
        graph.indices, graph.indptr = graph.indices.astype(np.intc), graph.indptr.astype(np.intc)
        depths, earlier = dijkstra(graph, indices=self.start, unweighted=True, return_predecessors=True)
        targets = (sources := np.flatnonzero(self.leaving)).copy()
        while (far := depths[targets] > depths[sources] / 4).any():
            targets[far] = earlier[targets[far]]
        back = sparse.csr_array((self.leaving[sources], (sources, targets)), shape=self.rates.shape)
        return Census(self.states, self.rates + back, 0 * self.leaving, self.start)

    def until(self, stops: Array) -> Callable[..., Floats]:
        """Return a solver of (I - P) x = b, for the chain of jumps that is stopped in the states marked by `stops`."""
        moving = sparse.diags_array(np.where(stops, 0.0, 1 - _LEAK)) @ self.jumps
        return _solver(sparse.eye_array(len(stops)) - moving)

    def after(self, time: float, stages: int = _STAGES) -> Floats:
        """Return the law after a random time with the mean `time`, which with many `stages` is nearly fixed."""
        scale = 1 + self.outflow * time / stages
        solve = _solver(sparse.eye_array(len(scale)) - sparse.diags_array(time / stages / scale) @ self.rates)
        law = self.at_start()
        for _ in range(stages):
            law = solve(law, "T") / scale
        return law

    def at(self, time: float, discrete: bool, work: float) -> Floats | None:
        """Return the law at a fixed time by uniformisation, unless that takes more than `work`."""
        pace = 1.0 if discrete else float(self.outflow.max()) or 1.0
        count = int(time) if discrete else math.ceil(pace * time + 10 * math.sqrt(pace * time) + 50)
        if count * (self.rates.nnz + _STEP_WORK) > work:
            return None
        step = (sparse.diags_array(np.maximum(1 - self.outflow / pace, 0)) + self.rates / pace).T.tocsr()
        steps = np.arange(count + 1)
        if discrete:
            chances = np.where(steps == count, 1.0, 0.0)
        else:  # the number of steps is Poisson
            chances = np.exp(xlogy(steps, pace * time) - pace * time - gammaln(steps + 1))
        now, law = self.at_start(), np.zeros(len(self.states))
        for chance in chances:
            law += chance * now
            now = step @ now
        return law

    def at_start(self) -> Floats:
        law = np.zeros(len(self.states))
        law[self.start] = 1
        return law

    def closed_classes(self) -> Array:
        """Return for each state the number of its closed class, or -1 if it is transient."""
        _, labels = connected_components(self.rates, connection="strong")
        sources, targets = self.rates.nonzero()
        open_ = np.isin(labels, labels[sources[labels[sources] != labels[targets]]])
        numbers = np.full(len(labels), -1)
        numbers[~open_] = np.unique(labels[~open_], return_inverse=True)[1]
        return numbers

    def reaching(self, marked: Array) -> Array:
        """Mark the states from which a path leads to one of those `marked`."""
        count = len(marked)
        sources, targets = self.rates.nonzero()
        ends = np.flatnonzero(marked)  # one more state leads to these, and all links are reversed
        links = np.concatenate([targets, 0 * ends + count]), np.concatenate([sources, ends])
        graph = sparse.csr_array((np.ones(len(links[0])), links), shape=(count + 1, count + 1))
        found = np.zeros(count + 1, bool)
        found[breadth_first_order(sparse.csr_matrix(graph), count, return_predecessors=False)] = True
        return found[:count]

    def fades(self, weights: Floats, sizes: Floats, unbounded: Sequence[int]) -> bool:
        """Tell whether the sum of `weights` times `sizes` gets less from each doubling of the height, far out."""
        known = (weights > _TINY) & np.isfinite(sizes)
        if self.is_whole or not known.any() or not unbounded:
            return True
        heights = (self.states - self.states.min(axis=0))[known][:, unbounded].max(axis=1)
        if (top := heights.max()) < _FAR_OUT:
            return True
        terms = weights[known] * np.abs(sizes[known])
        near, middle, far = (terms[(heights > top / 2 / k) & (heights <= top / k)].sum() for k in (8, 4, 2))
        return not (far > 0 and middle >= 0.8 * near and far >= 0.6 * middle)


def _solver(matrix: Any) -> Callable[..., Floats]:
    """Factor a matrix with a dominant diagonal. Pivots on the diagonal keep the small entries of a solution right."""
    options = {"permc_spec": "COLAMD", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    columns = sparse.csc_matrix(matrix)
    columns.indices, columns.indptr = columns.indices.astype(np.intc), columns.indptr.astype(np.intc)
    solve: Callable[..., Floats] = interruptibly(lambda: splu(columns, **options)).solve
    return solve


@dataclass(frozen=True)
class Limit:
    """The `law` of a chain in the long run, the closed class of each state, and a state in a trap if there is one."""

    law: Floats
    classes: Array
    trap: Array | None

    @classmethod
    def of(cls, census: Census) -> "Limit":
        """Take the likeliest state of each closed class, and count the time in each state between visits to it."""
        classes, outflow = census.closed_classes(), census.outflow
        recurrent, holding = classes >= 0, 1 / np.where(outflow > 0, outflow, 1)
        likelihood = census.after(1e6 * np.median(holding), 1) / holding
        order = np.flatnonzero(recurrent)[np.argsort(-likelihood[recurrent], kind="stable")]
        anchors = order[np.unique(classes[order], return_index=True)[1]]
        stops = np.isin(np.arange(len(classes)), anchors)
        solve = census.until(stops)
        way_back = solve((~stops).astype(float))
        chances = solve(census.at_start(), "T")[anchors]
        visits = solve(census.jumps.T @ stops.astype(float), "T")
        times = np.where(stops, 1, visits)[recurrent] * holding[recurrent]
        law = np.zeros(len(classes))
        law[recurrent] = times * (chances / np.bincount(classes[recurrent], times))[classes[recurrent]]
        is_trapped = not (way_back.max() < TRAPPED and way_back.min() >= 0)
        return cls(law / (law.sum() or 1), classes, census.states[np.abs(way_back).argmax()] if is_trapped else None)


def moments(census: Census, ended: Array, gains: Callable[[int], Floats], order: int) -> list[float]:
    """Return the moments, from 0 to `order`, of what a path gains until it has `ended`.

    gains(k) is the moment of order k of what one visit to each state adds.
    """
    solve, found = census.until(ended), [np.ones(len(ended))]
    onward = [np.ones(len(ended))]  # the means of `found` in the next state
    for k in range(1, order + 1):
        found.append(solve(~ended * sum(math.comb(k, j) * gains(k - j) * onward[j] for j in range(k))))
        onward.append(census.jumps @ found[k])
    return [float(moment[census.start]) for moment in found]
