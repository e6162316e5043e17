"""Which means a heavy-tailed clock makes infinite, or leaves without a finite variance. No sample can show this.

An interval of a clock with tail alpha is longer than x with a chance of order x^-alpha, and covers a given time with
a chance of order x^(1 - alpha). Either makes some variables as large as x.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from symasip.families.asip.sampling.renewal_walkers import Line
from symasip.language.printing import plain
from symasip.runtime.errors import UndefinedError
from symasip.simulation.clocks import Clock
from symasip.simulation.experiments import Variable
from symasip.simulation.growth import growth
from symasip.simulation.means import Mean

_ROUNDING = 1e-12
_MAYBE_NO_VARIANCE, _NO_VARIANCE, _MAYBE_NO_MEAN = range(3)  # the places of the doubts, by their gravity
_DOUBTS = (
    "may have an infinite variance, since {law} has a heavy tail; if so, the standard error and the interval "
    "cannot be trusted",
    "has an infinite variance, since {law} has a heavy tail. The standard error and the interval cannot be trusted, "
    "and the estimate is usually too small in size",
    "may have an infinite mean, since {law} has a heavy tail. The standard error and the interval cannot be trusted, "
    "and the estimate may mean nothing",
)


class _Extreme(NamedTuple):
    """With a chance like x^-order, through a long interval of `clock`, the variables in `large` are as large as x."""

    order: float
    large: frozenset[Variable]
    clock: Clock


def doubts(line: Line, means: Sequence[Mean]) -> list[str]:
    """Refuse a mean that is surely infinite, and return a note on the gravest doubt about the others."""
    if all(clock.tail == math.inf for clock in line.clocks):
        return []
    found = []
    for mean in means:
        steady = [variable for variable in mean.variables if variable.is_steady]
        for order, large, clock in _extremes(line, steady):
            if order == math.inf or not large or (given := growth(mean.given, large)).degree < 0:
                continue
            degree, sign = growth(mean.function, large)
            sure, law = bool(sign and given.sign), plain(clock.law)
            if degree >= order - _ROUNDING:
                if sure:
                    raise UndefinedError(f"the mean of {mean.text} is infinite, since the tail of {law} is too heavy")
                found.append((_MAYBE_NO_MEAN, mean.text, law))
            elif 2 * degree >= order - _ROUNDING:
                found.append((_NO_VARIANCE if sure else _MAYBE_NO_VARIANCE, mean.text, law))
    if not found:
        return []
    gravity, text, law = max(found)
    return [f"{text} {_DOUBTS[gravity].format(law=law)}"]


def _extremes(line: Line, variables: Collection[Variable]) -> Iterator[_Extreme]:
    def named(*names: str) -> frozenset[Variable]:
        return frozenset(variable for variable in variables if variable.name in names)

    def holding(site: int) -> frozenset[Variable]:
        loads = (v for v in named("L") if not v.site or v.site > site)
        return frozenset([*loads, *(v for v in named("X") if v.site == site + 1)])

    heaviest = line.gates[line.entries[0]]
    for site in range(line.entries[0], len(line.gates)):
        if (gate := line.gates[site]).tail < math.inf:
            yield _Extreme(gate.tail - 1, holding(site) | named("T", "D"), gate)  # the gate is shut for long
        heaviest = min(heaviest, gate, key=lambda clock: clock.tail)
        yield _Extreme(heaviest.tail, holding(site), heaviest)  # what had piled up before it passes by
    yield _Extreme(heaviest.tail, named("B", "throughput"), heaviest)

    if exits := named("IT"):  # they pause while a gate and all arrivals beyond it do, or all arrivals
        for site in (-1, *range(line.entries[0], len(line.gates))):
            cut = [line.clocks[i] for i, entry in enumerate(line.entries) if entry > site]
            if site >= 0:
                cut.append(line.gates[site])
            yield _Extreme(1 + sum(clock.tail - 1 for clock in cut), exits, cut[-1])
    if len(line.gates) > 1:  # two clusters stay apart while two gates are shut
        first, second, *_ = sorted(line.gates, key=lambda clock: clock.tail)
        yield _Extreme(first.tail + second.tail - 2, named("CT"), first)
