"""Times, jumps and moves that are so rare that the samples may hold none, and so large that they decide a mean.

Let a part of a law have the chance p, and the share s of the moment m_k. Then m_2k/m_k^2 is about s^2/p times what it
is for an exponential law. If that is large, the part decides the variance; it then has nearly all of m_2k, and the
same ratio at the order 2k is about 1/p.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import sympy as sp

from symasip.dynamics.rule_model import RuleModel
from symasip.dynamics.transitions import mover_of
from symasip.language.printing import plain
from symasip.models.base import Model
from symasip.models.distributions import Distribution, Pareto
from symasip.models.hooks import hook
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

Moments = Callable[[int], sp.Expr]


@hook("sampling")
def rarity_of(model: Model, means: Sequence[Mean], samples: int) -> str | None:
    """Return a note on the first part of the model that is so rare that `samples` may miss it."""
    if not isinstance(model, RuleModel):
        return rare_values(laws_of(model), means, samples)
    if _has_rare_move(model, means, samples):
        return f"the chain has a move that is seldom made by this time. {_MISSED}"
    steady = set(map(Variable.of, model.scope().state))  # a long run outlasts its slowest rule
    return _first_uneven(_rises(model), _degree([mean for mean in means if mean.variables - steady]), samples)


def rare_values(laws: Iterable[tuple[str, Moments]], means: Sequence[Mean], samples: int) -> str | None:
    """Return a note on the first of the named `laws` of times or jumps whose rare part may decide a mean."""
    if not means:
        return None
    return _first_uneven(laws, _degree(means) + 1, samples)  # the time that a long interval lasts is one more power


def _first_uneven(laws: Iterable[tuple[str, Moments]], degree: int, samples: int) -> str | None:
    if not (order := min(degree, _HIGHEST_ORDER)):
        return None
    for name, moment in laws:
        if _unevenness(moment, order) > _DECIDING and _unevenness(moment, 2 * order) > samples / _SEEN:
            return f"{name} may take rare large values. {_MISSED}"
    return None


def _has_rare_move(model: Model, means: Sequence[Mean], samples: int) -> bool:
    """Tell whether a mean with no bound is taken at a time by which few paths have made some move near the start."""
    times = [v.time for mean in means if _degree([mean]) for v in mean.variables if 0 < v.time < math.inf]
    rows, is_small = mover_of(model.rules()).reachable(_NEAR_STATES)
    if not times or is_small:  # the law of a small chain is listed, which widens the error
        return False
    return any(number(rate) * max(times) * samples < _SEEN for row in rows.values() for rate in row.values())


def rare_batches(times: Sequence[float], means: Sequence[Mean], samples: int) -> str | None:
    """Return a note on a site whose content is averaged with no bound, and seldom holds a slow gate's batch.

    `times` are the mean times between the openings of each gate, up to a common factor.
    """
    sites: set[int] = set()
    for mean in (mean for mean in means if _degree([mean])):
        for variable in mean.variables:
            name, last = variable.name.split()[-1], variable.site or len(times)
            if name in ("X", "Y", "throughput"):
                sites.add(last)
            elif name == "L" and len(mean.variables) > 1:  # a difference of loads may leave out the slow site
                sites.update(range(1, last + 1))
    for site in sorted(sites):
        if times[site - 1] / max(times[:site]) * samples < _SEEN:
            return f"site {site} gets rare large batches from a much slower gate before it. {_MISSED}"
    return None


def _degree(means: Sequence[Mean]) -> int:
    degrees = (growth(mean.function, mean.variables).degree for mean in means)
    return math.ceil(min(max([0, *degrees]), _HIGHEST_ORDER))


def _unevenness(moment: Moments, order: int) -> float:
    return number(moment(2 * order) * moment(0) / moment(order) ** 2) / math.comb(2 * order, order)


def laws_of(model: Model) -> Iterator[tuple[str, Moments]]:
    return laws_in(sp.Tuple(*(field for field in vars(model).values() if isinstance(field, sp.Tuple | Distribution))))


def laws_in(parts: sp.Tuple) -> Iterator[tuple[str, Moments]]:
    """Yield the laws of the times and of the jumps. Those with a heavy tail get notes of their own."""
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


def _rises(model: Model) -> Iterator[tuple[str, Moments]]:
    """Yield the law of the steps up of the unbounded variables, from each state near the start."""
    rules = model.rules()
    unbounded = [axis for axis, (_, high) in enumerate(rules.limits) if high is None]
    for state, row in mover_of(rules).reachable(_NEAR_STATES)[0].items():
        steps = [(rate, max((target[i] - state[i] for i in unbounded), default=0)) for target, rate in row.items()]
        if rises := [(rate, size) for rate, size in steps if size > 0]:
            yield "the chain's jumps", weighted_moments(rises)


def weighted_moments(steps: Sequence[tuple[sp.Expr, sp.Expr | int]]) -> Moments:
    return lambda order: sp.Add(*(rate * size**order for rate, size in steps))
