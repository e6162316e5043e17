"""Finite Markov chains in any arithmetic: their classes, and their long-run law by state elimination."""

import heapq
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

from flint import fmpq

from symasip.algebra.fractions import ONE, ZERO, Scalar, total
from symasip.algebra.scalars import Arithmetic, Matrix, transposed
from symasip.runtime.progress import announce


def reached(links: Sequence[Iterable[int]], sources: Iterable[int]) -> set[int]:
    found = set(waiting := list(sources))
    for state in waiting:  # the list grows as it is read
        waiting += (fresh := [target for target in links[state] if target not in found])
        found.update(fresh)
    return found


def closed_classes(links: Sequence[Collection[int]], sources: Iterable[int]) -> list[list[int]]:
    """Return the closed classes that `sources` lead to."""
    back = transposed([dict.fromkeys(row, True) for row in links])
    open_, classes = reached(links, sources), []
    while open_:
        state = max(open_)
        while onward := (ahead := reached(links, [state])) - reached(back, [state]):
            state = max(onward)
        classes.append(sorted(ahead))
        open_ -= reached(back, ahead)
    return sorted(classes)


def weights(arithmetic: Arithmetic, rates: Matrix, states: Sequence[int]) -> dict[int, Scalar]:
    """Return the stationary law of a closed class, up to a factor.

    States are eliminated one by one, those with the fewest neighbours first. As in the method of Grassmann, Taksar
    and Heyman, nothing is subtracted.
    """
    rows = {i: {j: rate for j, rate in rates[i].items() if j != i} for i in states}
    if 12 < len(states) <= 700 and all(isinstance(rate, fmpq) for row in rows.values() for rate in row.values()):
        first, *others = states
        return {first: ONE, **_occupation(arithmetic, rates, others, rows[first])}
    columns: dict[int, set[int]] = {i: set() for i in states}
    for i, row in rows.items():
        for j in row:
            columns[j].add(i)
    heap = sorted((len(rows[i]) * len(columns[i]), -i) for i in states)
    eliminated: list[tuple[int, dict[int, Scalar]]] = []
    while len(rows) > 1:
        cost, k = heapq.heappop(heap)
        if (k := -k) not in rows or cost != len(rows[k]) * len(columns[k]):
            continue
        announce(f"eliminating: {len(rows):,} states to go")
        row = rows.pop(k)
        leaving = total(list(row.values()))
        eliminated.append((k, shares := {i: rows[i].pop(k) / leaving for i in sorted(columns[k])}))
        for j, rate in row.items():
            columns[j].discard(k)
            for i, share in shares.items():
                if i != j:
                    rows[i][j] = rows[i][j] + share * rate if j in rows[i] else share * rate
                    columns[j].add(i)
        for i in {*shares, *row}:
            heapq.heappush(heap, (len(rows[i]) * len(columns[i]), -i))
    law = dict.fromkeys(rows, ONE)
    for k, shares in reversed(eliminated):
        law[k] = total([law[i] * share for i, share in shares.items()])
    return law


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
