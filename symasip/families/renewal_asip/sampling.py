"""Exact draws of the workloads under a Markov renewal order of the gates.

The gates are followed backwards in time, each site with the site that its work has reached by now. Once the
work of the first site is known to have left, nothing earlier matters.
"""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np
import sympy as sp

from symasip.families.renewal_asip.model import RenewalAsip
from symasip.models.inputs import CompoundPoisson
from symasip.runtime.errors import LimitError
from symasip.simulation.experiments import HEAD_START, Block, Experiment, Floats, Variable
from symasip.simulation.formulas import number
from symasip.simulation.laboratory import Laboratory, laboratory_of
from symasip.simulation.means import Mean
from symasip.simulation.rarities import (
    Moments,
    laws_of,
    rare_batches,
    rare_values,
    rarity_of,
    weighted_moments,
)
from symasip.simulation.workloads import ANY_TIME, WorkloadLaboratory, observed

_LONGEST = 100_000  # openings that one draw may look back
_LONGEST_MEAN = _LONGEST / 50  # and that it may on average, so that hardly any draw reaches the limit
_LEAST_SHARE = 1e-300  # of a gate among the openings, where its float would be 0


def flows_of(model: RenewalAsip) -> Floats:
    """Return the long-run share of each move from one gate to the next."""
    routing = np.array([[number(chance) for chance in row] for row in model.routing])
    shares = np.linalg.solve((np.eye(model.size) - routing + 1).T, np.ones(model.size))
    flows: Floats = np.maximum(shares, 0)[:, None] * routing
    return flows


class LookingBack(Experiment):
    method = "walkers"

    def __init__(self, model: RenewalAsip, epoch: str, variables: Collection[Variable]) -> None:
        self.size, self.epoch, self.variables = model.size, epoch, sorted(variables)
        self.intervals = {i * model.size + j: (model.intervals[i][j], model.sources(i, j)) for i, j in model.moves}
        flows = flows_of(model)
        if (steps := np.sum(1 / np.maximum(flows.sum(axis=1), _LEAST_SHARE))) > _LONGEST_MEAN:
            raise LimitError("a gate opens so rarely that a draw would look back too far. Use derive.")
        self.backwards = np.cumsum(flows / flows.sum(axis=0), axis=0).T
        weights = flows.ravel()
        if epoch == ANY_TIME:
            for move, (law, _) in self.intervals.items():
                weights[move] *= number(law.mean)
        self.start, self.width, self.steps = weights / weights.sum(), 4 * self.size, float(steps)

    def possible(self) -> Block | None:
        """Inputs that come in separate jumps may pause until all the work has left."""
        if all(isinstance(process, CompoundPoisson) for _, feeds in self.intervals.values() for process, _ in feeds):
            return observed(self.variables, np.zeros((1, self.size)), np.ones(1))
        return None

    def blocks(self, random: np.random.Generator, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        for size in sizes:
            yield observed(self.variables, *self._draw(random, size, HEAD_START + allowance * size))

    def _draw(self, random: np.random.Generator, size: int, budget: float) -> tuple[Floats, Floats]:
        """Return the contents, and the gate that opened last."""
        n, alive = self.size, np.arange(size)
        contents, reaches = np.zeros((size, n + 1)), np.tile(np.arange(n + 1), (size, 1))

        def feed(moves: np.ndarray, aged: bool) -> None:
            for move in np.unique(moves):
                rows, (law, feeds) = alive[moves == move], self.intervals[move]
                times = (law.sample_age if aged else law.sample)(random, len(rows))
                for process, weights in feeds:
                    work = process.increments(random, times)
                    for site, weight in enumerate(weights):
                        if weight:
                            contents[rows, reaches[rows, site]] += float(weight) * work

        moves = random.choice(n * n, size, p=self.start)
        if self.epoch != "after":
            feed(moves, aged=self.epoch == ANY_TIME)
        last = gates = moves // n
        for _ in range(_LONGEST):
            reaches[alive, gates] = reaches[alive, gates + 1]
            going = reaches[alive, 0] < n
            alive, gates = alive[going], gates[going]
            if not len(alive):
                return contents[:, :n], (last + 1).astype(np.float64)
            if (budget := budget - len(alive)) < 0:
                break
            edges = self.backwards[gates]
            earlier = (random.random(len(alive))[:, None] * edges[:, -1:] >= edges).sum(axis=1)
            feed(earlier * n + gates, aged=False)
            gates = earlier
        raise LimitError("the work stays for so many openings that a draw would look back too far. Use derive.")


@laboratory_of.register(RenewalAsip)
def _laboratory(model: RenewalAsip, query: sp.Expr) -> Laboratory:
    return WorkloadLaboratory(model, LookingBack)


@rarity_of.register(RenewalAsip)
def _rarity(model: RenewalAsip, means: Sequence[Mean], samples: int) -> str | None:
    times = [1 / max(float(share), _LEAST_SHARE) for share in flows_of(model).sum(axis=1)]
    laws = itertools.chain(laws_of(model), _work_between(model))
    return rare_batches(times, means, samples) or rare_values(laws, means, samples)


def _work_between(model: RenewalAsip) -> Iterator[tuple[str, Moments]]:
    """Yield about the law of the work that enters between two openings, over the moves of the routing."""
    flows, moves = flows_of(model), []
    for i, j in model.moves:
        inflow = sp.Add(*(p.cumulant(sp.S.Zero, 1) * sum(weights) for p, weights in model.sources(i, j)))
        if work := number(inflow * model.intervals[i][j].mean):
            moves.append((sp.Float(flows[i, j]), sp.Float(work)))
    if moves:
        yield "the work between two openings", lambda k: math.factorial(k) * weighted_moments(moves)(k)
