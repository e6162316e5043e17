"""The experiments on an ASIP."""

import itertools
import math
from collections.abc import Sequence

import sympy as sp

from symasip.families.asip.model import Asip
from symasip.families.asip.sampling.capacities import CappedLaboratory
from symasip.families.asip.sampling.exponential import AsipLaboratory
from symasip.families.asip.sampling.renewal import RenewalLaboratory
from symasip.simulation.formulas import number
from symasip.simulation.laboratory import Laboratory, laboratory_of
from symasip.simulation.means import Mean
from symasip.simulation.rarities import laws_in, rare_batches, rare_values, rarity_of, weighted_moments


@laboratory_of.register(Asip)
def _laboratory(model: Asip, query: sp.Expr) -> Laboratory:
    if model.has_capacities:
        return CappedLaboratory(model)
    return AsipLaboratory(model) if model.is_classical else RenewalLaboratory(model)


@rarity_of.register(Asip)
def _rarity(model: Asip, means: Sequence[Mean], samples: int) -> str | None:
    times = [1 / number(model.gate(site)) for site in range(1, model.sites + 1)]
    laws = list(laws_in(sp.Tuple(*(clock for _, _, clock, _ in model.clocked_events()[1]))))
    names = {variable.name for mean in means for variable in mean.variables}
    if not model.has_one_entry and names & {"T", "B"}:
        ahead = list(itertools.accumulate(reversed(times)))[::-1]
        entries = weighted_moments([(model.arrival(site), sp.Float(time)) for site, time in enumerate(ahead, start=1)])
        laws.append(("the time from a seldom used entry", lambda k: math.factorial(k) * entries(k)))
    return rare_batches(times, means, samples) or rare_values(laws, means, samples)
