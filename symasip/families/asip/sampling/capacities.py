"""An ASIP with capacities: its experiments, and exact draws of the last site under several allocations at once."""

from collections.abc import Collection, Sequence

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symasip.families.asip.model import Asip
from symasip.families.asip.sampling.exponential import AsipLaboratory
from symasip.families.asip.sampling.renewal import RenewalLaboratory
from symasip.language import queries
from symasip.language.queries import RandomVariable
from symasip.models.phase_types import Exponential
from symasip.runtime.errors import NotApplicableError
from symasip.runtime.kernels import kernel
from symasip.simulation.experiments import Experiment, Floats, Variable
from symasip.simulation.means import Mean

Counts = NDArray[np.int32]
_FEW_DRAWS = 100  # so few give no standard error


class CappedLaboratory:
    """Which sites are occupied does not depend on the capacities, so the durations come from the line without them."""

    def __init__(self, model: Asip) -> None:
        kind = AsipLaboratory if model.is_classical else RenewalLaboratory
        self.model, self.capped, self.free = model, kind(model), kind(model.uncapped())
        self.state = self.capped.state

    def doubts(self, means: Sequence[Mean]) -> list[str]:
        return self.free.doubts([mean for mean in means if not _has_contents(mean.variables)])

    def define(self, query: sp.Expr) -> sp.Expr:
        model = self.model
        if isinstance(query, queries.AtEpoch):
            return self.free.define(query)
        if not isinstance(model.gate_clock(model.sites), Exponential):
            raise NotApplicableError("with capacities, the throughput is simulated for an exponential last gate")
        flow = model.gate(model.sites) * queries.expectation(RandomVariable("X", model.sites))
        return model.inflow - flow if str(query.args[0]) == "loss" else flow

    def source(self, variable: Variable) -> str:
        if variable.name == "T":
            raise NotApplicableError("T is not simulated where particles may be lost")
        return self.free.source(variable)

    def experiment(self, source: str, variables: Collection[Variable], method: str | None) -> Experiment:
        if not _has_contents(variables):
            return self.free.experiment(source, variables, method)
        if method == "walkers" or any(variable.name == "D" for variable in variables):
            raise NotApplicableError("with capacities, the contents are simulated by events, and without D")
        return self.capped.by_events(source, variables)


def _has_contents(variables: Collection[Variable]) -> bool:
    return any(variable.name in ("X", "L", "Y") for variable in variables)


def _draw(random: np.random.Generator, rates: Floats, rooms: Counts, draws: int, steps: int, sums: Floats) -> int:
    """Look back in time: a site holds the batches that came since its gate last opened, and each is found alike.

    Add to `sums` the last site's content under each allocation, less that under the first, and its square. Stop
    after `draws` or once `steps` are spent, and return the number of draws.
    """
    sites, count = rooms.shape
    held, opened, seen = np.zeros((sites, count), np.int32), np.zeros(sites), np.zeros(sites)
    for done in range(draws):
        if steps < 0:
            return done
        opened[:] = 0  # how long ago each gate opened, as far back as that has been drawn
        site, entering = sites - 1, True
        seen[site] = 0
        while site < sites:
            steps -= 1
            if entering:
                if opened[site] <= seen[site]:
                    opened[site] = seen[site] + random.exponential() / rates[site + 1]
                held[site] = 0
            full = True
            if site == 0:
                arrived = random.poisson(min(rates[0] * (opened[0] - seen[0]), 1e9))
                for k in range(count):
                    held[0, k] = min(arrived, rooms[0, k])
            else:
                for k in range(count):
                    full &= held[site, k] == rooms[site, k]
                if not full and opened[site - 1] <= seen[site]:
                    opened[site - 1] = seen[site] + random.exponential() / rates[site]
            if not full and opened[site - 1] < opened[site]:
                seen[site] = seen[site - 1] = opened[site - 1]
                site, entering = site - 1, True
            else:
                site, entering = site + 1, False
                if site < sites:
                    for k in range(count):
                        held[site, k] = min(held[site, k] + held[site - 1, k], rooms[site, k])
        for k in range(count):
            gain = held[sites - 1, k] - held[sites - 1, 0]
            sums[0, k] += gain
            sums[1, k] += gain * gain
    return draws


def gains(
    rates: Sequence[float], allocations: Sequence[Sequence[int]], steps: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return how much more throughput each allocation has than the first, with standard errors, on common draws.

    `rates` has the arrivals' and then the gates'. An error allows for a difference of 1 that is too rare to be seen.
    """
    sums, rooms = np.zeros((2, len(allocations))), np.ascontiguousarray(np.array(allocations, np.int32).T)
    draws = kernel(_draw)(random, np.array(rates, float), rooms, steps, steps, sums)
    means = sums[0] / draws
    if draws <= _FEW_DRAWS:
        return rates[-1] * means, np.full(len(means), np.inf)
    spread = np.sqrt((sums[1] - draws * means**2 + 2) / (draws - 1) / draws)
    return rates[-1] * means, rates[-1] * spread
