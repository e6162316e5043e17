"""Finite Markov chains in any arithmetic: their classes, and their long-run law by state elimination."""

import heapq
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

from flint import arb, ctx, fmpq

from symasip.algebra.matrices.arithmetics import MOST_DENSE, MOST_SPARSE, Arithmetic, Matrix, transposed
from symasip.algebra.rational.fractions import ONE, ZERO, Scalar, total
from symasip.runtime.errors import LimitError
from symasip.runtime.progress import announce

_IN_BALLS = 16  # states
_WIDEST_SPREAD = 1e-3  # the relative error up to which its bound of the first order holds
_MOST_WORK = 8_000_000  # operations on balls


def reached(links: Sequence[Iterable[int]], sources: Iterable[int]) -> set[int]:
    found = set(waiting := list(sources))
    for state in waiting:  # the list grows as it is read
        fresh = [target for target in links[state] if target not in found]
        waiting += fresh
        found.update(fresh)
    return found


def closed_classes(links: Sequence[Collection[int]], sources: Iterable[int]) -> list[list[int]]:
    """Return the closed classes that `sources` lead to."""
    back = transposed([dict.fromkeys(row, True) for row in links])
    open_, classes = reached(links, sources), []
    while open_:
        state = max(open_)
        ahead = reached(links, [state])
        while no_way_back := ahead - reached(back, [state]):
            state = max(no_way_back)
            ahead = reached(links, [state])
        classes.append(sorted(ahead))
        open_ -= reached(back, ahead)
    return sorted(classes)


def weights(arithmetic: Arithmetic, rates: Matrix, states: Sequence[int]) -> dict[int, Scalar]:
    """Return the stationary law of a closed class, up to a factor.

    States are eliminated one by one, those with the fewest neighbours first. As in the method of Grassmann, Taksar
    and Heyman, nothing is subtracted.
    """
    rows = {i: {j: rate for j, rate in rates[i].items() if j != i} for i in states}
    suits_flint = MOST_SPARSE < len(states) <= MOST_DENSE
    if suits_flint and all(isinstance(rate, fmpq) for row in rows.values() for rate in row.values()):
        first, *others = states
        return {first: ONE, **_occupation(arithmetic, rates, others, rows[first])}
    eliminated = list(_eliminations(rows))
    law = dict.fromkeys(rows, ONE)
    for k, shares, _ in reversed(eliminated):
        law[k] = total([law[i] * share for i, share in shares.items()])
    return law


def _eliminations(
    rows: dict[int, dict[int, Scalar]], kept: int | None = None, rounded: Callable[[Scalar], Scalar] | None = None
) -> Iterator[tuple[int, dict[int, Scalar], int]]:
    """Take all states but one out of `rows`, and yield each with the number of operations that it took.

    Each comes with the time in it for a unit of time in each state that still leads to it.
    """
    columns: dict[int, set[int]] = {i: set() for i in rows}
    for i, row in rows.items():
        for j in row:
            columns[j].add(i)
    heap = sorted((len(rows[i]) * len(columns[i]), -i) for i in rows)
    while len(rows) > 1:
        cost, negated = heapq.heappop(heap)
        k = -negated
        if k not in rows or k == kept or cost != len(rows[k]) * len(columns[k]):
            continue
        announce(f"eliminating: {len(rows):,} states to go")
        row = rows.pop(k)
        leaving = total(list(row.values()))
        if rounded:
            leaving, row = rounded(leaving), {j: rounded(rate) for j, rate in row.items()}
        shares = {i: rows[i].pop(k) / leaving for i in sorted(columns[k])}
        for j, rate in row.items():
            columns[j].discard(k)
            for i, share in shares.items():
                if i != j:
                    rows[i][j] = rows[i][j] + share * rate if j in rows[i] else share * rate
                    columns[j].add(i)
        for i in {*shares, *row}:
            heapq.heappush(heap, (len(rows[i]) * len(columns[i]), -i))
        yield k, shares, cost


def times_by_elimination(rates: list[dict[int, arb]], exits: list[arb], inflow: list[arb]) -> list[arb]:
    """Return the mean time in each state until the chain leaves, for rates in balls.

    The outside becomes one more state, which leads back in by `inflow`. The times are then the stationary weights.

    Balls would widen at each step, so a large chain is solved on their middles. By the tree theorem, each weight is a
    quotient of two sums of products of n rates, so a relative error e in the rates moves it by about 2 n e at most.
    Each of the n steps adds (n + 4) roundings to that e.
    """
    outside = count = len(rates)
    rows = {i: {**row, outside: exits[i]} for i, row in enumerate(rates)} | {outside: dict(enumerate(inflow))}
    rows = {i: {j: rate for j, rate in row.items() if not rate.is_zero()} for i, row in rows.items()}
    is_large, spread = count > _IN_BALLS, arb(0)
    if is_large:
        given = max((rate.rad() / abs(rate.mid())).upper() for row in rows.values() for rate in row.values())
        spread = 4 * (count + 1) * (given + (count + 1) * (count + 4) * arb(2) ** (2 - ctx.prec))
        if not spread < _WIDEST_SPREAD:
            return [arb("nan")] * count
    eliminated, work = [], 0
    for k, shares, cost in _eliminations(rows, outside, arb.mid if is_large else None):
        eliminated.append((k, shares))
        work += cost
        if work > _MOST_WORK:
            raise LimitError("the probabilities of this chain are too far apart for floating point. Try fewer states.")
    times = {outside: arb(1)}
    for k, shares in reversed(eliminated):
        times[k] = sum((times[i] * share for i, share in shares.items()), arb(0))
    if is_large:
        return [times[k].mid() * arb(1, spread.upper()) for k in range(count)]
    return [times[k] for k in range(count)]


def _occupation(
    arithmetic: Arithmetic, rates: Matrix, states: Sequence[int], inflow: Mapping[int, Scalar]
) -> dict[int, Scalar]:
    """Return the mean time spent in each of `states` until they are left, if `inflow` enters them."""
    position = {state: k for k, state in enumerate(states)}
    block = [
        {position[j]: -rate for j, rate in rates[i].items() if j in position}
        | {position[i]: total([rate for j, rate in rates[i].items() if j != i])}
        for i in states
    ]
    return dict(zip(states, arithmetic.solver(transposed(block))([inflow.get(i, ZERO) for i in states]), strict=True))


def long_run(
    arithmetic: Arithmetic, rates: Matrix, start: int, mass: Callable[[int], Scalar] = lambda state: ONE
) -> dict[int, Scalar]:
    """Return the long-run law from `start`. A state stands for `mass` times its own probability."""
    classes, chances = closed_classes(rates, [start]), [ONE]
    if len(classes) > 1:
        passing = sorted(reached(rates, [start]).difference(*classes))
        times = _occupation(arithmetic, rates, passing, {start: ONE})
        chances = [total([times[i] * rates[i][j] for i in passing for j in rates[i].keys() & c]) for c in classes]
    law: dict[int, Scalar] = {}
    for states, chance in zip(classes, chances, strict=True):
        own = weights(arithmetic, rates, states)
        scale = chance / total([weight * mass(state) for state, weight in own.items()])
        law |= {state: weight * scale for state, weight in own.items()}
    return law
