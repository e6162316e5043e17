"""The recursion of the power-series algorithm: the coefficients of each order in all probabilities.

At order m the balance equations read p_m Q_0 = -(p_(m-1) Q_1 + p_(m-2) Q_2 + ...). They are solved by
pushing the right side through Q_0, block by block; the normalisation fixes the closed classes.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from symasip.algebra.matrices.linear import Elimination
from symasip.algebra.rational.fractions import ONE, ZERO, Field, Scalar, total
from symasip.dynamics.state_orders import Levels
from symasip.runtime.errors import NotApplicableError
from symasip.runtime.progress import announce

Vector = dict[int, Any]


def by_order(levels: Levels, field: Field, order: int, leading: bool = False) -> Iterator[tuple[Vector, int]]:
    """Yield for each order the coefficients by state, over one denominator.

    With `leading`, only the states of exactly that order are computed.
    """
    simple = all(len(block) == 1 for blocks in (*levels.blocks, levels.closed) for block in blocks)
    if simple and len(levels.closed) == 1 and len(levels.edges) == 2 and all(rate.is_Rational for rate in levels.rates):
        return _in_integers(levels, order, leading)
    return ((vector, 1) for vector in _Recursion(levels, field, leading).vectors(order))


def _computed_levels(m: int, leading: bool) -> Sequence[int]:
    """Return the orders of the states that get a coefficient of order `m`. Q_0 never leads to a higher one."""
    return [m] if leading else range(m, -1, -1)


def _in_integers(levels: Levels, order: int, leading: bool) -> Iterator[tuple[Vector, int]]:
    """Work in whole numbers. When a division is not exact, the whole order is scaled up, which is rare."""
    unit = math.lcm(*(rate.q for rate in levels.rates))
    rates = [int(rate * unit) for rate in levels.rates]
    fast, slow = levels.edges  # the transitions of Q_0 and of Q_1
    orders, empty = levels.orders, levels.closed[0][0]
    current, denominator, scale = {empty: 1}, 1, 1
    yield current, denominator
    for m in range(1, order + 1):
        announce(f"order {m} of {order}")
        inflow: Vector = defaultdict(int)
        for i, value in current.items():
            for j, rate in slow[i]:
                inflow[j] += (flow := value * (rates[rate] * scale))
                inflow[i] -= flow
        current = {}
        for level in _computed_levels(m, leading):
            for (i,) in levels.blocks[level]:
                leaving = sum([rates[rate] for _, rate in fast[i]])
                value, remainder = divmod(entering := inflow.pop(i, 0), leaving)
                if remainder:
                    scale *= (more := leaving // math.gcd(remainder, leaving))
                    for vector in (inflow, current):
                        vector.update({j: earlier * more for j, earlier in vector.items()})
                    value = entering * more // leaving
                current[i] = value
                for j, rate in fast[i]:
                    if not leading or orders[j] == m:
                        inflow[j] += value * rates[rate]
        if not leading:
            current[empty] = -sum(current.values())
        denominator *= scale
        yield current, denominator


class _Block:
    """Solves x Q = -inflow on some states. In a closed class the last state is held at 0."""

    def __init__(self, rows: Mapping[int, Sequence[tuple[int, Scalar]]], closed: bool) -> None:
        self.states = list(rows)[:-1] if closed else list(rows)
        position = {state: k for k, state in enumerate(self.states)}
        matrix: list[dict[int, Scalar]] = [{} for _ in self.states]
        for state, k in position.items():
            matrix[k][k] = total([rate for _, rate in rows[state]])
            for target, rate in rows[state]:
                if target in position:
                    matrix[position[target]][k] = matrix[position[target]].get(k, ZERO) - rate
        self.factors = Elimination(matrix)
        if closed:
            last = list(rows)[-1]
            pushed: Vector = defaultdict(lambda: ZERO)
            for target, rate in rows[last]:
                pushed[target] += rate
            weights = {**self.solve(pushed), last: ONE}
            mass = total(list(weights.values()))
            self.stationary = {state: weight / mass for state, weight in weights.items()}

    def solve(self, inflow: Mapping[int, Scalar]) -> Vector:
        return dict(zip(self.states, self.factors.solve([inflow.get(s, ZERO) for s in self.states]), strict=True))


class _Recursion:
    def __init__(self, levels: Levels, field: Field, leading: bool) -> None:
        self.levels, self.leading = levels, leading
        self.rates = [field(rate) for rate in levels.rates]
        self._blocks: dict[int, _Block] = {}
        self.classes = [_Block(self._rows(block), closed=True) for block in levels.closed]

    def _rows(self, block: list[int]) -> dict[int, list[tuple[int, Scalar]]]:
        return {i: [(j, self.rates[rate]) for j, rate in self.levels.edges[0][i]] for i in block}

    def _inflow(self, history: Sequence[Vector]) -> Vector:
        """Return p_(m-1) Q_1 + p_(m-2) Q_2 + ..., where `history` ends with p_(m-1)."""
        inflow: Vector = defaultdict(lambda: ZERO)
        for edges, vector in zip(self.levels.edges[1:], reversed(history), strict=False):
            for i, value in vector.items():
                for j, rate in edges[i]:
                    inflow[j] += (flow := value * self.rates[rate])
                    inflow[i] -= flow
        return inflow

    def _pushed(self, inflow: Vector, m: int) -> Vector:
        """Solve for the states outside the closed classes. `inflow` is left with what reaches those."""
        levels, vector = self.levels, {}
        for level in _computed_levels(m, self.leading):
            for block in levels.blocks[level]:
                rows = self._rows(block)
                if len(block) == 1:
                    values = {block[0]: inflow[block[0]] / total([rate for _, rate in rows[block[0]]])}
                else:
                    if block[0] not in self._blocks:
                        self._blocks[block[0]] = _Block(rows, closed=False)
                    values = self._blocks[block[0]].solve(inflow)
                vector.update(values)
                for i, value in values.items():
                    for j, rate in rows[i]:
                        if j not in values and (not self.leading or levels.orders[j] == m):
                            inflow[j] += value * rate
        return vector

    def _drained(self, history: Sequence[Vector], m: int) -> Vector:
        """Return the net flow into each closed class at order `m`. It must vanish."""
        inflow = self._inflow(history)
        self._pushed(inflow, m)
        return {c: total([inflow[i] for i in block]) for c, block in enumerate(self.levels.closed)}

    def _between_classes(self) -> _Block:
        """Return the chain of the closed classes, which moves at first order."""
        flows = (self._drained([block.stationary], 1) for block in self.classes)
        try:
            return _Block({c: [(d, f) for d, f in row.items() if d != c] for c, row in enumerate(flows)}, closed=True)
        except ZeroDivisionError:
            raise NotApplicableError(
                "the closed classes at 0 do not communicate at first order, so no recursion exists"
            ) from None

    def vectors(self, order: int) -> Iterator[Vector]:
        history: list[Vector] = []
        between = self._between_classes() if len(self.classes) > 1 else None
        for m in range(order + 1):
            announce(f"order {m} of {order}")
            vector = self._pushed(inflow := self._inflow(history), m)
            if not (self.leading and m):
                for block in self.classes:
                    vector |= block.solve(inflow)
                weights = between.solve(self._drained([*history, vector], m + 1)) if between else {}
                mass = 1 if m == 0 else 0  # the probabilities add up to 1 at every rate
                missing = mass - total([*vector.values(), *weights.values()])
                for c, block in enumerate(self.classes):
                    weight = weights.get(c, ZERO) + missing * (between.stationary[c] if between else ONE)
                    vector |= {i: vector.get(i, ZERO) + weight * share for i, share in block.stationary.items()}
            history = [*history, vector][1 - len(self.levels.edges) :]
            yield vector
