"""Times, jumps and moves that are so rare that the samples may hold none, and so large that they decide a mean.

Let a part of a law have the chance p, and the share s of the moment m_k. Then m_2k/m_k^2 is about s^2/p times what it
is for an exponential law. If that is large, the part decides the variance; it then has nearly all of m_2k, and the
same ratio at the order 2k is about 1/p.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import sympy as sp

from symasip.dynamics.transitions import mover_of
from symasip.families.asip.model import Asip
from symasip.families.chain.model import Chain
from symasip.families.leaky_asip.model import LeakyAsip
from symasip.families.renewal_asip.model import RenewalAsip
from symasip.families.renewal_asip.sampling import flows_of
from symasip.language.printing import plain
from symasip.models.base import Model
from symasip.models.distributions import Distribution, Pareto
from symasip.models.inputs import CompoundPoisson
from symasip.models.phase_types import Fit
from symasip.simulation.experiments import Variable
from symasip.simulation.formulas import number
from symasip.simulation.growth import growth
from symasip.simulation.means import Mean

_HIGHEST_ORDER = 3
_DECIDING = 3  # times the variance of an exponential law
_SEEN = 10  # occurrences, in all the samples
_NEAR_STATES = 20
_MISSED = "If what the samples missed decides the result, the error is too small. Take more samples, or use derive"

_Moments = Callable[[int], sp.Expr]


def doubts(model: Model, means: Sequence[Mean], samples: int) -> list[str]:
    """Return a note on the first law of the model whose rare part `samples` may miss."""
    if isinstance(model, Chain) and _has_rare_move(model, means, samples):
        return [f"the chain has a move that is seldom made by this time. {_MISSED}"]
    if site := _seldom_fed(model, means, samples):
        return [f"site {site} gets rare large batches from a much slower gate before it. {_MISSED}"]
    if isinstance(model, Chain):  # a long run outlasts its slowest rule
        steady = set(map(Variable.of, model.variables))
        order, laws = _degree([mean for mean in means if mean.variables - steady]), _rises(model)
    else:  # the time that a long interval lasts is one more power of it
        order = _degree(means) + bool(means)
        laws = itertools.chain(_laws(model), _crossings(model, means), _work_between(model))
    if not (order := min(order, _HIGHEST_ORDER)):
        return []
    for name, moment in laws:
        if _unevenness(moment, order) > _DECIDING and _unevenness(moment, 2 * order) > samples / _SEEN:
            return [f"{name} may take rare large values. {_MISSED}"]
    return []


def _has_rare_move(model: Chain, means: Sequence[Mean], samples: int) -> bool:
    """Tell whether a mean with no bound is taken at a time by which few paths have made some move near the start."""
    times = [v.time for mean in means if _degree([mean]) for v in mean.variables if 0 < v.time < math.inf]
    rows, is_small = mover_of(model.rules()).reachable(_NEAR_STATES)
    if not times or is_small:  # the law of a small chain is listed, which widens the error
        return False
    return any(number(rate) * max(times) * samples < _SEEN for row in rows.values() for rate in row.values())


def _seldom_fed(model: Model, means: Sequence[Mean], samples: int) -> int | None:
    """Return a site whose content has a mean with no bound, and which few samples see with a slow gate's batch."""
    times = _gate_times(model)
    slowest = list(itertools.accumulate(times, max))
    sites: set[int] = set()
    for mean in means if times else ():
        for variable in mean.variables if _degree([mean]) else ():
            name, last = variable.name.split()[-1], variable.site or len(times)
            if name in ("X", "Y", "throughput"):
                sites.add(last)
            elif name == "L" and len(mean.variables) > 1:  # a difference of loads may leave out the slow site
                sites.update(range(1, last + 1))
    return min((site for site in sites if times[site - 1] / slowest[site - 1] * samples < _SEEN), default=None)


def _gate_times(model: Model) -> list[float]:
    """Return the mean times between the openings of each gate, up to a common factor."""
    if isinstance(model, Asip):
        return [1 / number(model.gate(site)) for site in range(1, model.sites + 1)]
    if isinstance(model, LeakyAsip):
        return [1 / number(rate) for rate in model.gates]
    if isinstance(model, RenewalAsip):
        return [1 / max(float(share), 1e-300) for share in flows_of(model).sum(axis=1)]
    return []


def _crossings(model: Model, means: Sequence[Mean]) -> Iterator[tuple[str, _Moments]]:
    """Yield about the law of the time through an ASIP with several entries, if a mean depends on it."""
    names = {variable.name for mean in means for variable in mean.variables}
    if isinstance(model, Asip) and not model.has_one_entry and names & {"T", "B"}:
        ahead = list(itertools.accumulate(reversed(_gate_times(model))))[::-1]
        entries = [(model.arrival(site), sp.Float(time)) for site, time in enumerate(ahead, start=1)]
        yield "the time from a seldom used entry", lambda k: math.factorial(k) * _weighted(entries)(k)


def _work_between(model: Model) -> Iterator[tuple[str, _Moments]]:
    """Yield about the law of the work that enters between two openings, over the moves of the routing."""
    if isinstance(model, RenewalAsip):
        flows, moves = flows_of(model), []
        for i, j in model.moves:
            inflow = sp.Add(*(p.cumulant(sp.S.Zero, 1) * sum(weights) for p, weights in model.sources(i, j)))
            if work := number(inflow * model.intervals[i][j].mean):
                moves.append((sp.Float(flows[i, j]), sp.Float(work)))
        if moves:
            yield "the work between two openings", lambda k: math.factorial(k) * _weighted(moves)(k)


def _degree(means: Sequence[Mean]) -> int:
    degrees = (growth(mean.function, mean.variables).degree for mean in means)
    return math.ceil(min(max([0, *degrees]), _HIGHEST_ORDER))


def _unevenness(moment: _Moments, order: int) -> float:
    return number(moment(2 * order) * moment(0) / moment(order) ** 2) / math.comb(2 * order, order)


def _laws(model: Model) -> Iterator[tuple[str, _Moments]]:
    """Yield the laws of the times and of the jumps. Those with a heavy tail get notes of their own."""
    if isinstance(model, Asip):
        parts = sp.Tuple(*(clock for _, _, clock, _ in model.clocked_events()[1]))
    else:
        parts = sp.Tuple(*(field for field in vars(model).values() if isinstance(field, sp.Tuple | Distribution)))
    for law in sorted(parts.atoms(Distribution), key=plain):
        if not isinstance(law, Pareto):
            yield plain(law), _rounded(law).moment
    if inputs := [p for p in parts.atoms(CompoundPoisson) if p.jump_rate != 0 and not p.has(Pareto)]:
        yield "the inputs' jumps", lambda k: sp.Add(*(p.jump_rate * p.jumps.moment(k) for p in inputs))


def _rounded(law: Distribution) -> Distribution:
    """Return nearly the same law without radicals, whose moments would be slow to simplify."""
    law = law.fitted if isinstance(law, Fit) else law
    rounded: Distribution = law.xreplace({root: sp.Rational(root.evalf(30)) for root in law.atoms(sp.Pow)})
    return rounded


def _rises(model: Chain) -> Iterator[tuple[str, _Moments]]:
    """Yield the law of the steps up of the unbounded variables, from each state near the start."""
    rules = model.rules()
    unbounded = [axis for axis, (_, high) in enumerate(rules.limits) if high is None]
    for state, row in mover_of(rules).reachable(_NEAR_STATES)[0].items():
        steps = [(rate, max((target[i] - state[i] for i in unbounded), default=0)) for target, rate in row.items()]
        if rises := [(rate, size) for rate, size in steps if size > 0]:
            yield "the chain's jumps", _weighted(rises)


def _weighted(steps: Sequence[tuple[sp.Expr, sp.Expr | int]]) -> _Moments:
    return lambda order: sp.Add(*(rate * size**order for rate, size in steps))
