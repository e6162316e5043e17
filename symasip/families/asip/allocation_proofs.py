"""The searches for the best capacities that end in a proof.

By Lemma 2.1 of Suijkerbuijk (2015), some best allocation never falls along the line, so only those are tried.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq

from symasip.families.asip.decomposition import next_tails
from symasip.runtime.errors import LimitError
from symasip.runtime.progress import announce

Capacities = tuple[int, ...]
_ROUNDING = 1e-10
_GRID, _CELLS = 3_000, 30_000_000  # of the tables of a bound


def rising(sites: int, total: int, least: int = 1) -> Iterator[Capacities]:
    """Yield the allocations that never fall, the most even first."""
    if sites == 1:
        yield (total,)
        return
    for first in range(total // sites, least - 1, -1):
        yield from ((first, *rest) for rest in rising(sites - 1, total - first, first))


class _Starts(NamedTuple):
    """Some choices for the first sites, one in each row, with the tail probabilities of the last of those sites."""

    capacities: Any
    tails: Any

    def take(self, rows: Any) -> "_Starts":
        return _Starts(self.capacities[rows], self.tails[rows])

    @property
    def batches(self) -> Any:
        """The mean of a batch that is not empty."""
        return self.tails.sum(axis=1) / self.tails[:, 0]

    def groups(self) -> list[Any]:
        """Return the rows that share a total and a last capacity, the largest batches first."""
        keys = self.capacities.sum(axis=1) * (self.tails.shape[1] + 1) + self.capacities[:, -1]
        order = np.lexsort((-self.batches, keys))
        return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def _undominated(starts: _Starts, rows: Any) -> list[int]:
    """Keep the rows whose E[min(X, j)] no other is sure to reach for all j. Sums and cuts preserve this order.

    P(X > j) is the same for two starts that agree in their capacities up to j. All others differ by their rounding.
    """
    room = starts.capacities[rows[0], -1]
    tails, counts = starts.tails[rows, :room], (starts.capacities[rows, :, None] == np.arange(room)).sum(axis=1)
    kept = [0]
    for i in range(1, len(rows)):
        differ = np.logical_or.accumulate(counts[kept] != counts[i], axis=1)
        gains = np.where(differ, tails[kept] * (1 - _ROUNDING) - tails[i] - 1e-300, 0)
        is_dominated = (gains.cumsum(axis=1) >= 0).all(axis=1).any()
        if not is_dominated:
            kept.append(i)
    return list(rows[kept])


class _Ceiling:
    """Bounds the throughput that a start can lead to, by its mean batch and the capacity that is left.

    How often a batch is not empty does not depend on the capacities. By Jensen's inequality, batches that are all of
    the mean size lose the least, so one number describes a site, and its best continuation is tabulated backwards.
    """

    def __init__(self, rates: Sequence[fmpq], most: int) -> None:
        sites, waits = len(rates) - 1, list(itertools.accumulate(1 / rate for rate in rates))
        points = max(min(_GRID, _CELLS // (most * most)), 2)
        self.grid = np.geomspace(1, most * (1 + 1e-6), points)
        self.tables = [np.zeros((most + 1, points)) for _ in range(sites)] + [np.tile(self.grid, (most + 1, 1))]
        for site in range(sites, 1, -1):
            fall = -math.log1p(max(float(rates[site] * waits[site - 1]), 1e-300))  # log of the chance of one more batch
            left, table = sites - site, self.tables[site - 1]
            for room in range(1, (most - site + 1) // (left + 1) + 1):
                whole = np.floor(room / self.grid)
                mean = self.grid * np.expm1(whole * fall) / math.expm1(fall) + np.exp(whole * fall) * (
                    room - whole * self.grid
                )
                onward = self.tables[site][room * left : most + 1 - room, self._above(mean)]
                np.maximum(table[room * (left + 1) :], onward, out=table[room * (left + 1) :])

    def _above(self, mean: Any) -> Any:
        return np.minimum(np.searchsorted(self.grid, mean * (1 + 1e-9)), len(self.grid) - 1)

    def of(self, starts: _Starts, total: int) -> Any:
        """Return a bound on the mean of the last site's batches that are not empty."""
        spare = total - starts.capacities.sum(axis=1)
        bounds = self.tables[starts.capacities.shape[1]][np.maximum(spare, 0), self._above(starts.batches)]
        return np.where(spare >= 0, bounds, 0)


def _ends(rates: Sequence[fmpq], totals: Sequence[int], kept: Callable[[_Starts], _Starts]) -> _Starts:
    sites, most = len(rates) - 1, max(totals)
    layer = _Starts(np.zeros((1, 0), np.int64), np.ones((1, 1)))
    for site in range(1, sites + 1):
        announce(f"site {site}: {len(layer.tails):,} starts are left")
        used, ratio = layer.capacities.sum(axis=1)[:, None], float(rates[site - 1] / rates[site])
        rooms = np.arange(1, (most - used.min()) // (sites - site + 1) + 1)
        fits = np.isin(used + rooms, totals) if site == sites else used + rooms * (sites - site + 1) <= most
        rows, columns = np.nonzero(fits & (rooms >= layer.capacities.max(axis=1, initial=1)[:, None]))
        if len(rows) * len(rooms) > _CELLS:
            raise LimitError("the search has too many allocations left. Lower the total.")
        entering = np.pad(ratio * layer.tails, ((0, 0), (0, len(rooms))))[:, : len(rooms)]
        masses, tails = entering[:, :-1] - entering[:, 1:], np.zeros_like(entering)
        for j in range(len(rooms)):
            tails[:, j] = (entering[:, j] + (masses[:, :j] * tails[:, :j][:, ::-1]).sum(axis=1)) / (1 + entering[:, 0])
        chosen = rooms[columns, None]
        layer = kept(_Starts(np.hstack([layer.capacities[rows], chosen]), np.where(rooms <= chosen, tails[rows], 0)))
    return layer


def by_decomposition(rates: Sequence[fmpq], totals: Sequence[int]) -> dict[int, tuple[Capacities, fmpq]]:
    """Return the best allocation of each total, and its throughput. `rates` has the arrivals' and then the gates'.

    The search is in floats, and drops a start only by a margin far above their rounding. Fractions decide at the end.
    """
    ceiling = _Ceiling(rates, max(totals))
    quick = _ends(rates, totals, lambda starts: starts.take([rows[0] for rows in starts.groups()]))
    floors = {total: quick.batches[quick.capacities.sum(axis=1) == total].max() * (1 - _ROUNDING) for total in totals}

    def promising(starts: _Starts) -> _Starts:
        starts = starts.take(np.any([ceiling.of(starts, total) >= floor for total, floor in floors.items()], axis=0))
        return starts.take([row for rows in starts.groups() for row in _undominated(starts, rows)])

    def throughput(capacities: Capacities) -> fmpq:
        tails = [fmpq(1)]
        for (before, rate), room in zip(itertools.pairwise(rates), capacities, strict=True):
            tails = next_tails(tails, before / rate, room)
        return rates[-1] * sum(tails)

    ends, best = _ends(rates, totals, promising), {}
    for total in totals:
        own = ends.take(ends.capacities.sum(axis=1) == total)
        close = map(tuple, own.capacities[own.batches >= own.batches.max() * (1 - _ROUNDING)].tolist())
        value, capacities = max((throughput(capacities), capacities) for capacities in close)
        best[total] = capacities, value
    return best


def contenders(sites: int, total: int, flow: Callable[[Capacities], Any], ceiling: Callable[[int], Any]) -> list[Any]:
    """Return the allocations that may be best, each with its throughput, the likeliest first.

    `flow` gives the throughput of some first sites as a ball, which later sites can only lower. `ceiling` gives it for
    one capacity at all sites, which no allocation up to that capacity exceeds.
    """
    found: list[tuple[Capacities, Any]] = []

    def visit(start: Capacities) -> None:
        left, budget, least = sites - len(start), total - sum(start), max(start, default=1)
        for room in range(budget // left, least - 1, -1) if left > 1 else [budget]:
            if found and ceiling(budget - room * (left - 1)) < found[0][1]:
                continue
            value = flow(longer := (*start, room))
            if found and value < found[0][1]:
                break  # less room here gives less still
            if left > 1:
                visit(longer)
            else:
                found.append((longer, value))
                found.sort(key=lambda entry: -entry[1].mid())

    visit(())
    return [entry for entry in found if not entry[1] < found[0][1]]
