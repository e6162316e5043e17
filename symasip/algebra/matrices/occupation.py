"""The mean times that a large chain spends in its states until it leaves them, in balls that are proved.

With P the matrix of the jumps, the visits y solve y (I - P) = inflow. They are found in doubles, and corrected by
residuals in balls. If w >= 0 and w (I - P) is at least the size of the residual, then w bounds the error, because the
inverse of I - P has no negative entry.

Doubles fail where the chain stays in a well for some 10^15 jumps. A state of each well then becomes a hub. The
excursions between hubs are short, and the small chain of the hubs is solved without a subtraction.
"""

import itertools
from contextlib import suppress
from functools import cached_property

import numpy as np
from flint import arb, ctx
from scipy.sparse import csr_array, diags_array, eye_array

from symasip.algebra.matrices import sparse
from symasip.algebra.matrices.graphs import Array, Graph, total, zeros
from symasip.algebra.matrices.markov import times_by_elimination
from symasip.runtime.errors import LimitError
from symasip.runtime.progress import announce

_UNIT = 2.0**-52
_TINY = 1e-295  # more than underflows can lose
_NEGLIGIBLE = 1e-250  # relative to the greatest inflow
_AIM = 0.38  # the share of the working precision that is to be right
_LEAST_RATE, _GREATEST_RATE = 1e-200, 1e200  # between these, rates are divided in doubles
_MOST_HUBS = 12
_LONG_STAY = 1e11  # jumps
_balls = np.frompyfunc(arb, 2, 1)
_points = np.frompyfunc(arb, 1, 1)
_middles = np.frompyfunc(arb.mid, 1, 1)
_radii = np.frompyfunc(arb.rad, 1, 1)


class StiffError(LimitError):
    def __init__(self) -> None:
        super().__init__("the probabilities of this chain are too far apart for floating point. Try fewer states.")


class Refinement:
    """Solves in doubles and certifies, for a chain in which each state leads outside."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        inside = ~graph.exits
        ends = graph.targets[inside], graph.sources[inside]
        rates = graph.doubles
        if _LEAST_RATE < rates.min() <= rates.max() < _GREATEST_RATE:
            jumps = rates[inside] / graph.leaving.astype(float)[ends[1]]
        else:
            jumps = (graph.rates[inside] / graph.leaving[ends[1]]).astype(float)
        self.onward = csr_array((jumps, ends), shape=(graph.count, graph.count))
        self.rounding = (np.bincount(ends[0], minlength=graph.count) + 8) * _UNIT
        self.matrix = eye_array(graph.count) - self.onward
        self.is_direct = sparse.is_narrow(self.matrix)

    def _solver(self, matrix: Array) -> sparse.Solver:
        try:
            return sparse.factored(matrix) if self.is_direct else sparse.iterative(matrix)
        except ZeroDivisionError:
            raise StiffError from None

    @cached_property
    def solve(self) -> sparse.Solver:
        return self._solver(self.matrix)

    def crowding(self) -> Array:
        """Return the visits to each state during a long stay from all states. They are most in the deepest well."""
        solve = self._solver(self.matrix + eye_array(self.graph.count) / _LONG_STAY)
        with np.errstate(all="ignore"):
            return np.nan_to_num(solve(np.ones(self.graph.count)))

    def _net(self, visits: Array) -> tuple[Array, Array]:
        """Return visits (I - P), and a bound on its rounding."""
        size = np.abs(visits)
        return visits - self.onward @ visits, self.rounding * (size + self.onward @ size) + _TINY * (1 + size.sum())

    @cached_property
    def _even_bound(self) -> Array:
        """A w with w (I - P) >= 1. A Krylov solver cannot give one for a right side with entries far apart."""
        return self._checked_bound(np.ones(self.graph.count), self.solve)

    def _solver_in(self, units: Array) -> sparse.Solver:
        """Return a solver that is as good for each state in its own unit, however far apart those are."""
        solve = self._solver(diags_array(1 / units) @ self.matrix @ diags_array(units))
        return lambda right: units * solve(right / units)

    def _checked_bound(self, slack: Array, solve: sparse.Solver) -> Array:
        right = slack
        for _ in range(4):
            bound = 2 * np.abs(solve(right))
            net, rounding = self._net(bound)
            if (net - rounding >= slack).all():
                return bound
            right = right + 4 * rounding
        raise StiffError

    def at_most(self, starts: Array) -> Array:
        """Return numbers above the times from one start in each marked state."""
        with np.errstate(all="ignore"):
            visits = self._checked_bound(starts + (1e-280 if self.is_direct else 1e-8), self.solve)
        return _points(visits) / self.graph.leaving

    def times(self, inflow: Array, rare_too: bool = False) -> Array:
        """Return the times. A Krylov solver gives digits to rare states only if asked, some ten decades a round."""
        graph, aim = self.graph, 2.0 ** -(ctx.prec * _AIM)
        entered = ~(inflow == arb(0))
        if not entered.any():
            return zeros(graph.count)
        scale, inflow = total(abs(inflow[entered])).upper(), inflow.copy()
        inflow[entered] /= scale
        with np.errstate(all="ignore"):
            visits = _points(self.solve(inflow.astype(float)))
            earlier, units = np.inf, np.ones(graph.count)
            for round_ in itertools.count():  # each round but the first few gains a factor 8, or is the last
                announce(f"refining, round {round_ + 1}")
                residual = graph.inflow(visits / graph.leaving, ~graph.exits) - visits
                residual[entered] += inflow[entered]
                middle, radius = residual.astype(float), _radii(residual).astype(float)
                if not np.isfinite(middle + radius).all():
                    raise StiffError
                solve = self._solver_in(units) if rare_too else self.solve
                step = solve(middle)
                net, rounding = self._net(step)
                slack = 1.01 * (np.abs(middle - net) + _UNIT * np.abs(middle) + rounding + radius)
                if self.is_direct:
                    error = self._checked_bound(slack, solve)
                else:
                    bound = self._checked_bound(units, solve) if rare_too else self._even_bound
                    error = 1.01 * bound * (slack / units).max()
                size = np.abs(visits.astype(float) + step)
                worst = (error / (size + _NEGLIGIBLE)).max() if self.is_direct or rare_too else error.sum() / size.sum()
                left = error.min() if rare_too else worst
                if worst <= aim or (round_ > 2 and not left < earlier / 8) or (slack < 4 * radius + 1e-280).all():
                    break
                visits, earlier = _middles(visits + step), left
                if rare_too:
                    units = size + error + _NEGLIGIBLE
        if not error.sum() < 1e-6 * size.sum():
            raise StiffError
        return (visits + _balls(step, error)) * scale / graph.leaving


class Occupation:
    """The times in a chain in which each state leads outside.

    If `careful`, the rarest states get their digits too: by elimination one by one, unless the chain is too wide.
    """

    def __init__(self, graph: Graph, careful: bool = False) -> None:
        self.graph, self.careful = graph, careful
        self.hubs = np.zeros(graph.count, bool)

    @cached_property
    def _between(self) -> Refinement:
        return Refinement(self.graph.within(~self.hubs) if self.hubs.any() else self.graph)

    def times(self, inflow: Array, hubs: bool = True) -> Array:
        """Return the mean time in each state, where `inflow` is the mean number of starts in each.

        Raise StiffError if that needs hubs and they are not allowed, or too many.
        """
        if not self.graph.count:
            return zeros(0)
        if self.careful:
            if not self._between.is_direct:
                with suppress(StiffError):
                    return self._between.times(inflow, rare_too=True)
            return _eliminated(self.graph, inflow)
        while True:
            try:
                return self._through_hubs(inflow) if self.hubs.any() else self._between.times(inflow)
            except StiffError:
                if not hubs or self.hubs.sum() == _MOST_HUBS or self.hubs.all():
                    raise
            self.hubs[np.flatnonzero(~self.hubs)[self._between.crowding().argmax()]] = True
            del self._between

    def at_most(self, starts: Array) -> Array:
        """Return balls whose upper ends bound the times from one start in each marked state. That is quicker."""
        if self.graph.count and not self.careful and not self.hubs.any():
            with suppress(StiffError):
                return self._between.at_most(starts)
        return self.times(np.where(starts, arb(1), arb(0)))

    def _until_hub(self, inflow: Array) -> tuple[Array, Array, arb]:
        """Return the times until a hub is entered or the chain is left, the flow into each hub, and that outside."""
        graph, others = self.graph, ~self.hubs
        times = zeros(graph.count)
        if others.any():
            between = self._between
            met = between.graph.reached_from(np.flatnonzero(~(inflow[others] == 0)))
            times[others] = np.where(met, between.times(inflow[others]), arb(0))
        arriving = inflow + graph.inflow(times, self.hubs[graph.targets])
        return times, arriving[self.hubs], graph.outflow(times)

    def _through_hubs(self, inflow: Array) -> Array:
        graph = self.graph
        times, first, _ = self._until_hub(inflow)
        excursions, rows, exits = [], [], []
        for k, hub in enumerate(np.flatnonzero(self.hubs)):
            stay = zeros(graph.count)
            stay[hub] = arb(1)
            away, arriving, lost = self._until_hub(graph.inflow(stay, graph.sources == hub))
            excursions.append(stay + away)
            rows.append({j: rate for j, rate in enumerate(arriving) if j != k})
            exits.append(lost + graph.outflow(stay))
        for stay, excursion in zip(times_by_elimination(rows, exits, list(first)), excursions, strict=True):
            if not stay.is_finite():
                raise StiffError
            times = times + excursion * stay
        return times


def _eliminated(graph: Graph, inflow: Array) -> Array:
    rows: list[dict[int, arb]] = [{} for _ in range(graph.count)]
    exits = [arb(0)] * graph.count
    for i, j, rate, leaves in zip(
        graph.sources.tolist(), graph.targets.tolist(), graph.rates, graph.exits.tolist(), strict=True
    ):
        if leaves:
            exits[i] += rate
        else:
            rows[i][j] = rows[i].get(j, 0) + rate
    return np.array(times_by_elimination(rows, exits, list(inflow)), object)
