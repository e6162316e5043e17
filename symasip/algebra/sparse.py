"""Large sparse chains in floating point. Systems are solved in doubles, and refined with longer residuals.

Each result comes as its last few iterates, whose spread estimates the error, and with a relative and an absolute
floor for that error.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from flint import arb, ctx, fmpq
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, bicgstab, lgmres, splu

from symasip.algebra import markov
from symasip.algebra.fractions import Field
from symasip.algebra.program import Parts
from symasip.algebra.scalars import Arithmetic
from symasip.runtime.errors import LimitError
from symasip.runtime.progress import announce

Array = Any
Laws = tuple[list[Array], tuple[float, float]]
_EPSILON = float(np.finfo(np.longdouble).eps)
_LEAST = 1e-290  # a smaller probability may be lost in double precision
_WIDEST_CUT = 1_200  # states; a graph with a wider cut fills in too much for a factorisation
_MOST_WORK = 4e9  # transitions times steps of a uniformised chain


class Flows:
    """The net inflow of each state, added up transition by transition so that no diagonal is rounded."""

    def __init__(self, sources: Array, targets: Array, rates: Array, count: int) -> None:
        self.sources, self.rates, self.count = sources, rates, count
        inside, moves = targets >= 0, np.arange(len(rates))
        ends = np.concatenate([targets[inside], sources]), np.concatenate([moves[inside], moves])
        signs = np.concatenate([np.ones(inside.sum(), np.longdouble), -np.ones(len(rates), np.longdouble)])
        self._incidence = csr_array((signs, ends), shape=(count, len(rates)))
        self.links = csr_array((rates[inside].astype(float), (sources[inside], targets[inside])), shape=(count, count))
        self.leaving = np.bincount(sources, rates.astype(float), count)

    def net(self, law: Array) -> Array:
        return self._incidence @ (law[self.sources] * self.rates)

    def matrix(self, states: Array) -> Any:
        """Return minus the transposed generator on `states`."""
        return (diags_array(self.leaving[states]) - self.links[states][:, states].T).tocsc()


def _is_narrow(matrix: Any) -> bool:
    """Tell whether a breadth-first order has short fronts, apart from a few states that touch most others."""
    if matrix.shape[0] <= 3 * _WIDEST_CUT:
        return True
    pattern = (abs(matrix) + abs(matrix.T)).tocsr()
    ordinary = np.flatnonzero(np.diff(pattern.indptr) <= 100)
    pattern = pattern[ordinary][:, ordinary]
    position = np.empty(len(ordinary), np.int64)
    position[reverse_cuthill_mckee(pattern, symmetric_mode=True)] = np.arange(len(ordinary))
    rows, columns = pattern.nonzero()
    return (
        matrix.shape[0] - len(ordinary) < 300
        and np.abs(position[rows] - position[columns]).max(initial=0) <= _WIDEST_CUT
    )


def _factored(matrix: Any) -> Callable[[Array], Array]:
    try:
        return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
    except RuntimeError:
        raise LimitError("the probabilities of this chain are too far apart for floating point") from None


def _iterative(matrix: Any, singular: bool) -> Callable[[Array], Array]:
    """Return a Krylov solver. A `singular` matrix gets a term of rank one, which fixes the sum of the flows."""
    scale, count = 1 / matrix.diagonal(), matrix.shape[0]
    scaled = (matrix @ diags_array(scale)).tocsr()
    operator = LinearOperator(matrix.shape, lambda x: scaled @ x + x.sum() / count * singular, dtype=float)

    def solve(right: Array) -> Array:
        if not (size := np.abs(right).max()):
            return right
        found, failed = bicgstab(operator, right / size, rtol=1e-7, maxiter=3_000)
        if failed:
            found, _ = lgmres(operator, right / size, rtol=1e-7, maxiter=200)
        return found * size * scale

    return solve


def _refined(first: Array, correction: Callable[[Array], Array]) -> list[Array]:
    """Correct `first` until that stops helping, and return the last two iterates."""
    iterates, last = [first.astype(np.longdouble)], math.inf
    for round_ in range(12):
        announce(f"refining, round {round_ + 1}")
        step = correction(iterates[-1])
        iterates = [iterates[-1], iterates[-1] + step]
        change = np.abs(step).sum() / (np.abs(iterates[-1]).sum() or 1)
        if not np.isfinite(change):
            raise LimitError("the rates of this chain are too far apart for floating point")
        if change < 16 * _EPSILON or (round_ > 1 and change > last / 4):
            break
        last = change
    return iterates


def occupations(flows: Flows, states: Array) -> tuple[Callable[[Array], list[Array]], bool]:
    """Return the function from an inflow to the times spent in `states` until they are left, and if it is direct."""
    direct = _is_narrow(matrix := flows.matrix(states))
    solve = _factored(matrix) if direct else _iterative(matrix, singular=False)

    def times(inflow: Array) -> list[Array]:
        def correction(law: Array) -> Array:
            step = np.zeros(flows.count, np.longdouble)
            step[states] = solve((inflow + flows.net(law))[states].astype(float))
            return step

        return _refined(correction(np.zeros(flows.count, np.longdouble)), correction)

    return times, direct


def _stationary(flows: Flows, states: Array) -> tuple[list[Array], bool]:
    law = np.zeros(flows.count, np.longdouble)
    if len(states) == 1:
        law[states] = 1
        return [law, law], True
    if direct := _is_narrow(matrix := flows.matrix(states)):
        anchor = _likely(flows, states)
        for _ in range(4):  # a rare anchor would cost digits
            moved = states[states != anchor]
            solve, law[:] = _factored(flows.matrix(moved)), 0
            law[anchor], law[moved] = 1, solve(flows.links[[anchor]].toarray()[0, moved])
            if (heights := np.nan_to_num(np.abs(law), nan=0)).max() < 1e4:
                break
            anchor = int(heights.argmax())
    else:
        moved, solve, law[states] = states, _iterative(matrix, singular=True), 1 / len(states)

    def correction(law: Array) -> Array:
        step = np.zeros(flows.count, np.longdouble)
        step[moved] = solve(flows.net(law)[moved].astype(float))
        return step - law * step.sum() / law.sum()

    return [iterate / iterate.sum() for iterate in _refined(law, correction)], direct


def _row(matrix: Any, index: int) -> dict[int, float]:
    span = slice(matrix.indptr[index], matrix.indptr[index + 1])
    return dict(zip(matrix.indices[span].tolist(), matrix.data[span], strict=True))


def _likely(flows: Flows, states: Array) -> int:
    """Climb from the first state along moves that are quicker than their reverse, as far as that goes."""
    state, links = int(states[0]), flows.links
    seen: set[int] = set()
    back = links.T.tocsr()
    while state not in seen:
        seen.add(state)
        ahead, behind = _row(links, state), _row(back, state)
        ratio, best = max((rate / behind.get(target, flows.leaving[target]), target) for target, rate in ahead.items())
        state = best if ratio > 1 else state
    return state


def long_run(sources: Array, targets: Array, rates: Array, count: int, start: int) -> Laws:
    """Return the long-run law from `start`, which can reach all states."""
    flows = Flows(sources, targets, rates, count)
    _, labels = connected_components(flows.links, connection="strong")
    passing = np.isin(labels, labels[sources[labels[sources] != labels[targets]]])
    classes, chances, direct = np.unique(labels[~passing]), [np.ones(count)] * 2, True
    if len(classes) > 200:
        raise LimitError(f"the chain has {len(classes):,} closed classes, and the limit in floating point is 200")
    if len(classes) > 1:
        times, direct = occupations(flows, np.flatnonzero(passing))
        chances = [flows.net(iterate) for iterate in times(np.arange(count) == start)]
    laws = [np.zeros(count, np.longdouble) for _ in range(2)]
    for label in classes:
        own, exact = _stationary(flows, members := np.flatnonzero(labels == label))
        direct &= exact
        for law, iterate, chance in zip(laws, own, chances, strict=True):
            law += iterate * (chance[members].sum() if len(classes) > 1 else 1)
    return laws, (100 * _EPSILON, _LEAST if direct else 100 * _EPSILON)


def eliminated(sources: Array, targets: Array, rates: Array, count: int, start: int) -> Laws:
    """Return the same by state elimination. It is slower, but subtracts nothing and cannot overflow."""
    rows: list[dict[int, arb]] = [{} for _ in range(count)]
    with ctx.workprec(100):
        for i, j, rate in zip(sources.tolist(), targets.tolist(), rates, strict=True):
            rows[i][j] = rows[i].get(j, 0) + arb(fmpq(*rate.as_integer_ratio()))
        found = markov.long_run(Arithmetic(Field(()), Parts(())), rows, start)
        law = np.zeros(count, np.longdouble)
        least: Any = np.finfo(np.longdouble).tiny * 1e20
        for state, chance in found.items():
            mantissa, exponent = arb(chance).mid().man_exp()
            law[state] = np.ldexp(np.longdouble(int(mantissa)), max(int(exponent), -20_000))
    return [law], (2 * count * _EPSILON, least * count)


def at_time(sources: Array, targets: Array, rates: Array, count: int, start: int, time: Any, discrete: bool) -> Laws:
    """Return the law at `time`, by uniformisation. A move beyond the states does not happen."""
    targets = np.where(targets < 0, sources, targets)
    rate = np.longdouble(
        1 if discrete else np.bincount(sources, rates.astype(float), count).max(initial=0) * 1.001 or 1
    )
    mean = rate * np.longdouble(str(time.evalf(22)))
    steps = int(mean if discrete else mean + 12 * math.sqrt(mean) + 40)
    if steps * (len(rates) + 2_000) > _MOST_WORK:
        raise LimitError(
            f"following the chain to this time takes {steps:,} steps on {count:,} states, which is too many"
        )
    weights = (np.arange(steps + 1) == steps).astype(np.longdouble)
    if not discrete:
        mode, k = int(mean), np.arange(steps + 1, dtype=np.longdouble)
        weights = np.concatenate([np.cumprod(k[mode:0:-1] / mean)[::-1], [1], np.cumprod(mean / k[mode + 1 :])])
    moves = csr_array((rates / rate, (targets, sources)), shape=(count, count))
    moves = moves + diags_array(1 - moves.sum(axis=0))
    law, mixed = (np.arange(count) == start).astype(np.longdouble), np.zeros(count, np.longdouble)
    for weight in weights / weights.sum():
        mixed, law = mixed + weight * law, moves @ law
    return [mixed], (8 * (steps + 1) * _EPSILON, _LEAST if discrete else 1e-30)


def transient_states(flows: Flows, start: int, going: Array) -> Array | None:
    """Return the states of `going` that `start` leads to, or None unless each of them leads out of `going`."""
    found = breadth_first_order(flows.links, start, return_predecessors=False)
    _, labels = connected_components(flows.links, connection="strong")
    sources, targets = flows.links.nonzero()
    passing = np.isin(labels, labels[sources[labels[sources] != labels[targets]]])
    states = np.sort(found[going[found]])
    return states if passing[states].all() else None
