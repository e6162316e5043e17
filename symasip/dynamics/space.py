"""The states and rates of a large chain as arrays, with each variable up to a cap."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from symasip.language.queries import Indicator
from symasip.models.moves import State, mover_of, state_function
from symasip.models.rules import Rules
from symasip.runtime import limits
from symasip.runtime.errors import LimitError, NotApplicableError

Array = Any
_FOLDS = {
    sp.Add: np.add,
    sp.Mul: np.multiply,
    sp.Max: np.maximum,
    sp.Min: np.minimum,
    sp.And: np.minimum,
    sp.Or: np.maximum,
}
_RELATIONS = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
OUTSIDE = -1


def long_float(value: Any) -> Any:
    """Return a value of a state function in the longest floating point, or NaN if it is no real number."""
    if isinstance(value, bool | int) or value in (sp.true, sp.false):
        return np.longdouble(int(bool(value)) if isinstance(value, sp.Basic) else value)
    if isinstance(value, fmpq) and value.height_bits() < 1000:
        return np.longdouble(int(value.p)) / np.longdouble(int(value.q))
    number = sp.N(sp.Rational(int(value.p), int(value.q)) if isinstance(value, fmpq) else value, 22)
    return np.longdouble(str(number) if number.is_Number and number.is_finite else "nan")


def tabulated(expr: sp.Basic, variables: Sequence[sp.Expr], states: Array) -> Array:
    """Return `expr` at each state. Comparisons are exact: whole numbers are floats, and all else is done by value."""
    if expr in variables:
        return states[:, variables.index(expr)].astype(np.longdouble)
    used = [i for i, variable in enumerate(variables) if expr.has(variable)]
    whole = not expr.has(sp.Pow, sp.exp, sp.log, sp.NumberSymbol) and all(n.is_Integer for n in expr.atoms(sp.Number))
    splits = expr.func in _FOLDS or isinstance(expr, sp.Rel | Indicator)
    if len(used) > 1 and splits and (whole or expr.is_Mul or isinstance(expr, sp.And | sp.Or | Indicator)):
        first, *others = (tabulated(arg, variables, states) for arg in expr.args)
        for other in others:
            both = _FOLDS.get(expr.func) or _RELATIONS[expr.rel_op]
            first = np.where((first == 0) | (other == 0), 0, first * other) if expr.is_Mul else both(first, other)
        return first.astype(np.longdouble)
    function = state_function(expr, variables)
    if not used:
        return np.full(len(states), long_float(function(())))
    columns = states[:, used] - states[:, used].min(axis=0)
    if math.prod(shape := (columns.max(axis=0) + 1).tolist()) < 2**62:
        _, first, inverse = np.unique(np.ravel_multi_index(columns.T, shape), return_index=True, return_inverse=True)
    else:
        _, first, inverse = np.unique(columns, axis=0, return_index=True, return_inverse=True)
    return np.array([long_float(function(state)) for state in states[first].tolist()], np.longdouble)[inverse]


@dataclass(frozen=True)
class Space:
    """Each transition has a source, a target and a rate. A target beyond the caps is OUTSIDE."""

    rules: Rules
    states: Array
    sources: Array
    targets: Array
    rates: Array
    start: int

    def values(self, function: sp.Basic) -> Array:
        with np.errstate(all="ignore"):
            return tabulated(function, self.rules.variables, self.states)

    def near_caps(self, caps: Sequence[int]) -> Iterator[Array]:
        """Yield for each variable the states in the last eighth of its range, and those that lead beyond the caps."""
        leaving = np.zeros(len(self.states), bool)
        leaving[self.sources[self.targets == OUTSIDE]] = True
        heights = (self.states - [low for low, _ in self.rules.limits] + 1) / (
            np.array(caps) - [low for low, _ in self.rules.limits] + 1
        )
        heights[:, [high is not None for _, high in self.rules.limits]] = 0
        for column in heights.T:
            yield (column > 7 / 8) | (leaving & (column == heights.max(axis=1)))

    def closed(self) -> tuple[Array, Array, Array, int]:
        """Return the sources, targets, rates and number of states, with each way out led back to a recurrent state."""
        inside, count = self.targets != OUTSIDE, len(self.states)
        if inside.all():
            return self.sources, self.targets, self.rates, count
        sources, targets = self.sources[inside], self.targets[inside]
        links = csr_array((np.ones(len(sources)), (sources, targets)), shape=(count, count))
        _, labels = connected_components(links, connection="strong")
        main = np.flatnonzero(labels == np.bincount(labels).argmax())
        returning = np.zeros(count, bool)
        returning[breadth_first_order(links.T.tocsr(), main[0], return_predecessors=False)] = True
        cut = np.isin(labels, labels[self.sources[~inside]])
        leaves = np.zeros(labels.max() + 1, bool)
        leaves[labels[sources[labels[sources] != labels[targets]]]] = True
        lows = self.states.min(axis=0)
        open_ = [high is None for _, high in self.rules.limits]
        high = (2 * (self.states - lows) > self.states.max(axis=0) - lows)[:, open_].any(axis=1)
        if (~cut & ~leaves[labels]).any() or not (returning | high).all():
            raise NotApplicableError(
                "the chain has a finite closed class or is not irreducible, so a cut could mislead"
            )
        return self.sources, np.where(inside, self.targets, main[0]), self.rates, count


def space_of(rules: Rules, caps: Sequence[int]) -> Space:
    """Return the states that the chain can reach without passing `caps`. All rates must be numbers."""
    lows = np.array([low for low, _ in rules.limits])
    shape = [cap - low + 1 for cap, (low, _) in zip(caps, rules.limits, strict=True)]
    if math.prod(shape) > limits.BOX_STATES or len(rules.rules) > 300:
        return _explored(rules, caps)
    states = np.indices(shape).reshape(len(shape), -1).T + lows
    with np.errstate(all="ignore"):
        sources, targets, rates, faulty = _all_transitions(rules, states, shape)
    inside, start = targets != OUTSIDE, int(np.ravel_multi_index(tuple(np.array(rules.first) - lows), shape))
    links = csr_array((np.ones(inside.sum()), (sources[inside], targets[inside])), shape=(len(states),) * 2)
    order = breadth_first_order(links, start, return_predecessors=False)
    for state in order[faulty[order]][:100]:
        mover_of(rules).row(tuple(states[state].tolist()))  # names the rule and the state
    kept, position = np.sort(order), np.full(len(states) + 1, OUTSIDE)
    position[kept] = np.arange(len(kept))
    used = position[sources] != OUTSIDE
    return Space(
        rules, states[kept], position[sources[used]], position[targets[used]], rates[used], int(position[start])
    )


def _all_transitions(rules: Rules, states: Array, shape: list[int]) -> tuple[Array, Array, Array, Array]:
    """Return the transitions from all states of a box, and the states at which a rule may be at fault."""
    variables, faulty, outflow = rules.variables, np.zeros(len(states), bool), np.zeros(len(states), np.longdouble)
    strides, found = np.cumprod([1, *shape[:0:-1]])[::-1], []
    for rule in rules.rules:
        faulty |= np.isnan(holds := tabulated(rule.guard, variables, states))
        rows = np.flatnonzero(holds > 0)
        if not len(rows):
            continue
        rates = tabulated(rule.rate, variables, states[rows])
        faulty[rows[~(rates >= 0) | np.isinf(rates)]] = True
        rows, rates = rows[rates > 0], rates[rates > 0]
        outflow[rows] += rates
        targets, beyond = rows.copy(), np.zeros(len(rows), bool)
        for variable, formula in rule.update if len(rows) else ():
            axis, values = variables.index(variable), tabulated(formula, variables, states[rows])
            low, high = rules.limits[axis]
            wrong = ~((values >= low) & (values <= (np.inf if high is None else high)) & (values == np.rint(values)))
            faulty[rows[wrong]] = True
            beyond |= (out := wrong | (values >= low + shape[axis]))
            targets += np.where(out, 0, values - states[rows, axis]).astype(np.int64) * strides[axis]
        moves = beyond | (targets != rows)
        found.append((rows[moves], np.where(beyond, OUTSIDE, targets)[moves], rates[moves]))
    empty = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.longdouble)
    sources, targets, rates = map(np.concatenate, zip(empty, *found, strict=True))
    return sources, targets, rates, faulty | (outflow > (1 + 1e-15 if rules.discrete else np.inf))


def _explored(rules: Rules, caps: Sequence[int]) -> Space:
    def within(state: State) -> bool:
        return all(value <= cap for value, cap in zip(state, caps, strict=True))

    rows, complete = mover_of(rules).reachable(limits.LISTED_STATES, within)
    if not complete:
        raise LimitError(
            f"the chain has more than {limits.LISTED_STATES:,} states, and its ranges hold more than "
            f"{limits.BOX_STATES:,}. These are the limits of exploration. Narrow the ranges, or use simulate."
        )
    position = {state: i for i, state in enumerate(sorted(rows))}
    floats = {rate: long_float(rate) for rate in {rate for row in rows.values() for rate in row.values()}}
    moves = [
        (position[s], position.get(t, OUTSIDE), floats[rate]) for s, row in rows.items() for t, rate in row.items()
    ]
    columns = (
        np.array([move[k] for move in moves], kind) for k, kind in enumerate((np.int64, np.int64, np.longdouble))
    )
    sources, targets, rates = columns
    return Space(rules, np.array(list(position)), sources, targets, rates, position[rules.first])
