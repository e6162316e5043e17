"""The law of a large chain in the long run and at a given time, in balls that are proved."""

import math
from dataclasses import dataclass

import numpy as np
from flint import arb, ctx, fmpq
from scipy.sparse import csr_array

from symasip.algebra.matrices.graphs import Array, Graph, added_up, zeros
from symasip.algebra.matrices.occupation import Occupation, Refinement, StiffError
from symasip.runtime.errors import LimitError

_LONG = np.finfo(np.longdouble)
_MOST_WORK = 4e9  # transitions times steps of a uniformised chain
_WORK_PER_STEP = 2_000  # what a step costs beside its transitions
_COUNTED_STEPS = 1e18  # more are not counted


@dataclass(frozen=True)
class Cycles:
    """The mean time in each state from an anchor until the next, for a unit of time in that anchor."""

    anchors: Array  # marks them
    times: Array
    between: Occupation  # of the other states


def _likely(graph: Graph, state: int) -> int:
    """Climb from `state` along moves that are quicker than their reverse, as far as that goes."""
    inside = ~graph.exits & (graph.classes[graph.sources] == graph.classes[graph.targets])
    rates = np.clip(graph.doubles[inside], 1e-150, 1e150)
    links = csr_array((rates, (graph.sources[inside], graph.targets[inside])), shape=(graph.count, graph.count))
    back, leaving = links.T.tocsr(), links.sum(axis=1)

    def row(matrix: Array, index: int) -> dict[int, float]:
        span = slice(matrix.indptr[index], matrix.indptr[index + 1])
        return dict(zip(matrix.indices[span].tolist(), matrix.data[span], strict=True))

    seen: set[int] = set()
    while state not in seen and leaving[state]:
        seen.add(state)
        behind = row(back, state)
        ratio, best = max((rate / behind.get(to, leaving[to]), to) for to, rate in row(links, state).items())
        if ratio > 1:
            state = best
    return state


def _from_anchors(graph: Graph, states: Array, careful: bool, hubs: bool) -> Cycles:
    anchors, times = np.zeros(graph.count, bool), zeros(graph.count)
    anchors[states], times[states] = True, arb(1)
    between = Occupation(graph.within(~anchors), careful)
    times[~anchors] = between.times(graph.inflow(times, anchors[graph.sources])[~anchors], hubs)
    return Cycles(anchors, times, between)


def cycles(graph: Graph, members: Array, careful: bool) -> Cycles:
    """Return the cycles from a likely state of the class of each of `members`. A rare one would cost digits."""
    anchors = np.array([_likely(graph, int(members[0]))]) if len(members) == 1 else members
    try:
        return _from_anchors(graph, anchors, careful, hubs=False)
    except StiffError:
        moving = ~(graph.leaving == 0)
        crowding = np.zeros(graph.count)
        crowding[moving] = Refinement(graph.within(moving)).crowding()
    order = np.argsort(-crowding, kind="stable")
    labels, firsts = np.unique(graph.classes[order], return_index=True)
    return _from_anchors(graph, order[firsts[np.isin(labels, graph.classes[members])]], careful, hubs=True)


def long_run(graph: Graph, start: int, careful: bool) -> Array:
    """Return the long-run law from `start`. It lacks the chance to leave the graph before a closed class is reached."""
    recurrent, law = graph.recurrent, zeros(graph.count)
    _, members, labels = np.unique(graph.classes[recurrent], return_index=True, return_inverse=True)
    times = cycles(graph if recurrent.all() else graph.within(recurrent), members, careful).times
    if recurrent[start]:
        chances = np.where(np.arange(len(members)) == labels[recurrent[:start].sum()], arb(1), arb(0))
    elif len(members) == 1 and not graph.exits.any():
        chances = np.array([arb(1)])
    else:
        inflow, passing = zeros(graph.count), zeros(graph.count)
        inflow[start] = arb(1)
        passing[~recurrent] = Occupation(graph.within(~recurrent), careful).times(inflow[~recurrent])
        entering = graph.inflow(passing, ~recurrent[graph.sources] & recurrent[graph.targets])
        chances = added_up(labels, entering[recurrent], len(members))
    law[recurrent] = times * (chances / added_up(labels, times, len(members)))[labels]
    return law


def _long_floats(balls: Array) -> Array:
    """Return numbers between 0 and 1 in the longest floating point, within two units of rounding or an underflow."""
    high = balls.astype(float)
    return high.astype(np.longdouble) + (balls - high).astype(float)


def _poisson(mean: arb, steps: int) -> Array:
    weights = [(-mean).exp()]
    for k in range(1, steps + 1):
        weights.append(weights[-1] * mean / k)
    return np.array(weights, object)


def _steps_for(mean: float, tail: float) -> int:
    """Return a number that a Poisson count exceeds with less than the chance `tail`, by Bernstein's inequality."""
    depth = -math.log(tail)
    return math.ceil(mean + math.sqrt(2 * mean * depth) + 2 * depth / 3) + 1


def at_time(graph: Graph, start: int, time: arb, discrete: bool, careful: bool) -> tuple[Array, arb]:
    """Return the chance to be in each state at `time` without having left the graph, and the chance to have left.

    The chain is uniformised, so nothing is subtracted, and each step adds a few roundings to the relative error.
    """
    if time.is_zero():
        return np.where(np.arange(graph.count) == start, arb(1), arb(0)), arb(0)
    count = graph.count + 1  # the last state is the outside
    rate = arb(1) if discrete else (max(leaving.upper() for leaving in graph.leaving) * fmpq(1001, 1000)).mid()
    if rate == 0:
        rate = arb(1)
    mean, tail = rate * time, 1e-280 if careful else 1e-45
    most = min(float(mean.upper()), _COUNTED_STEPS)
    steps = round(most) if discrete else _steps_for(most, tail)
    if steps * (len(graph.rates) + _WORK_PER_STEP) > _MOST_WORK:
        many = f"{steps:,}" if most < _COUNTED_STEPS else "over 10^18"
        raise LimitError(
            f"following the chain to this time takes {many} steps on {graph.count:,} states, which is too many"
        )
    staying = _long_floats(np.append(1 - graph.leaving / rate, arb(1)))
    targets = np.concatenate([np.where(graph.exits, graph.count, graph.targets), np.arange(count)])
    sources = np.concatenate([graph.sources, np.arange(count)])
    chances = np.concatenate([_long_floats(graph.rates / rate), np.maximum(staying, 0)])
    moves = csr_array((chances, (targets, sources)), shape=(count, count))
    weights = np.arange(steps + 1) == steps if discrete else _long_floats(_poisson(mean, steps))
    law, mixed = (np.arange(count) == start).astype(np.longdouble), np.zeros(count, np.longdouble)
    for weight in weights:
        if weight:
            mixed += weight * law
        law = moves @ law

    roundings = np.bincount(targets) + 4  # of a step into each state
    unit = float(_LONG.eps) / 2
    lost = 1e-300 * (steps + 1) * (len(sources) + 1) + (steps * 2.0 ** (16 - min(ctx.prec, 900)) if discrete else tail)
    middles = mixed.astype(float)
    balls = np.frompyfunc(arb, 1, 1)(middles) + (mixed - middles).astype(float)
    inside, outside = (
        arb(1, math.expm1(1.01 * unit * (steps + 2) * (terms + 1))) for terms in (roundings[:-1].max(), roundings.max())
    )
    left = balls[-1] * outside + arb(0, lost) if graph.exits.any() else arb(0)
    return balls[:-1] * inside + arb(0, lost), left
