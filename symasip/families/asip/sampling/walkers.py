"""Exact draws for sites in a line, by following boundaries back in time and particles forward.

Traced back, the particles now in the first k sites are those that came to the first w sites, where the
walker w starts at k and steps left whenever gate w opens. Walkers that meet share all later steps. Given
the walkers, the contents between two of them are independent Poisson counts.

Each step is taken for a whole block of samples at once, so nothing needs compiling.
"""

import math
from collections.abc import Sequence

import numpy as np

from symasip.runtime.errors import LimitError
from symasip.simulation.experiments import LARGEST_COUNT, Floats


def contents(
    random: np.random.Generator, arrivals: Floats, gates: Floats, edges: Sequence[int], size: int, time: float
) -> Floats:
    """Draw the state at `time` from the empty system; for an infinite time, the steady state.

    Row i of the result has the content of the sites after edges[i - 1], up to and including edges[i].
    """
    first = int(np.flatnonzero(arrivals)[0])
    left = np.zeros((edges[-1], size))  # when the latest walker left each site
    loads = np.zeros((len(edges), size))
    for load, edge, before in zip(loads, edges, [0, *edges], strict=False):
        rows: slice | np.ndarray = slice(None)  # the samples in which this walker is still on its own
        now = np.zeros(size)
        for site in range(edge - 1, first - 1, -1):
            earlier = left[site, rows]
            if site < before:
                alone = np.flatnonzero(earlier <= now)
                if not len(alone):
                    break
                rows, now, earlier = alone if isinstance(rows, slice) else rows[alone], now[alone], earlier[alone]
            now += random.standard_exponential(len(now)) / gates[site]
            if time < math.inf:
                np.minimum(now, time, out=now)
            if arrivals[site]:
                load[rows] += arrivals[site] * (now - earlier)
            left[site, rows] = now
    if not loads.max() < LARGEST_COUNT:
        raise LimitError(f"a site holds more than {LARGEST_COUNT:.0e} particles, which is the limit of a simulation")
    return random.poisson(loads).astype(float)


def passage(random: np.random.Generator, gates: Floats, sites: Floats) -> Floats:
    """Draw the time that a particle takes to leave from each of `sites`, counted from 1; from beyond the line, 0."""
    times = np.zeros(len(sites))
    for site, rate in enumerate(gates, start=1):
        times += np.where(sites <= site, random.standard_exponential(len(sites)) / rate, 0)
    return times
