"""The states and rates of a large chain as arrays, with each variable up to a cap."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from flint import arb

from symasip.algebra.matrices.graphs import OUTSIDE, Array, Graph, added_up, reached
from symasip.dynamics.tabulation import are_small, ball_of, in_balls, whole_numbers
from symasip.dynamics.transitions import ANNOUNCED_STATES, State, event_function, mover_of
from symasip.language.printing import plain
from symasip.models.rules import Rules
from symasip.runtime import limits
from symasip.runtime.errors import LimitError, UndefinedError
from symasip.runtime.progress import announce

_MOST_RULES = 300  # more are quicker tried state by state
_LARGEST_SIZE = 2**50  # doubles may have rounded a larger one, so it counts as infinite


@dataclass(frozen=True, eq=False)
class Space:
    """The states that are reached within `caps`. A transition beyond them leads outside the graph.

    The size of a state is 1 plus the heights of its unbounded variables above their lower bounds.
    """

    rules: Rules
    caps: Sequence[int]
    states: Array
    graph: Graph
    start: int
    passing: Array  # for each state and variable, whether a transition takes it beyond its cap
    farthest: float  # at least the size of each state, and of each that one leads to

    def values(self, function: sp.Expr) -> Array:
        return in_balls(function, self.rules.variables, self.states)

    def marks(self, event: sp.Basic) -> Array:
        truths = whole_numbers(event, self.rules.variables, self.states)
        if (unclear := np.isnan(truths)).any():
            state = tuple(self.states[unclear.argmax()].tolist())
            raise UndefinedError(f"{plain(event)} has no value at {mover_of(self.rules).shown(state)}")
        return truths != 0

    @property
    def sizes(self) -> Array:
        return sizes_of(self.rules, self.states)

    @property
    def heights(self) -> Array:
        """How far each unbounded variable is on its way to its cap, from 0 to 1. A bounded one counts as 0."""
        lows = np.array([low for low, _ in self.rules.limits])
        is_open = [high is None for _, high in self.rules.limits]
        return np.where(is_open, (self.states - lows + 1) / (np.array(self.caps) - lows + 1), 0.0)

    def near_caps(self) -> Array:
        """Mark for each variable the states in the last eighth of its range, and those that lead beyond its cap."""
        return ((self.heights > 7 / 8) | self.passing).T


def sizes_of(rules: Rules, states: Array) -> Array:
    lows = np.array([low for low, _ in rules.limits])
    return 1 + (states - lows)[:, [high is None for _, high in rules.limits]].sum(axis=1)


def space_of(rules: Rules, caps: Sequence[int], until: sp.Basic = sp.false, seeds: Sequence[State] = ()) -> Space:
    """Return the states that the start and the `seeds` lead to without passing `caps`. All rates must be numbers.

    The chain stays in a state at which `until` holds.
    """
    starts = [rules.first, *seeds]
    lows, highs = np.array([low for low, _ in rules.limits], object), np.array(caps, object)
    if len(rules.rules) > _MOST_RULES or not (are_small(lows) and are_small(highs)):
        return _explored(rules, caps, until, starts)
    lows = lows.astype(int)
    if math.prod(highs - lows + 1) <= limits.BOX_STATES:
        return _in_box(rules, caps, until, starts, lows, highs.astype(int))
    first, reach = np.array(rules.first), 1  # a part of the box may show at once that there are too many
    while (
        math.prod(np.minimum(highs, first + reach) - np.maximum(lows, first - reach) + 1) < 1.2 * limits.LISTED_STATES
    ):
        reach += 1 + reach // 20
    lows, highs = np.maximum(lows, first - reach), np.minimum(highs, first + reach).astype(int)
    if math.prod((highs - lows + 1).tolist()) <= limits.BOX_STATES:
        _check_count(len(_in_box(rules, caps, until, starts[:1], lows, highs).states))
    return _explored(rules, caps, until, starts)


def _check_count(count: int) -> None:
    if count > limits.LISTED_STATES:
        raise LimitError(
            f"the chain has more than {limits.LISTED_STATES:,} states, and its ranges hold more than "
            f"{limits.BOX_STATES:,}. These are the limits of exploration. Narrow the ranges, or use simulate."
        )


def _in_box(
    rules: Rules, caps: Sequence[int], until: sp.Basic, starts: list[State], lows: Array, highs: Array
) -> Space:
    """Apply the rules to all states of a box at once, and keep those that are reached."""
    shape = (highs - lows + 1).tolist()
    states = np.indices(shape).reshape(len(shape), -1).T + lows
    going = np.flatnonzero(whole_numbers(until, rules.variables, states) == 0)
    with np.errstate(invalid="ignore"):
        graph, sizes, passing, faulty = _all_transitions(rules, states, going, lows, shape)
    positions = np.ravel_multi_index(tuple((np.array(starts) - lows).T), shape)
    kept = graph.reached_from(positions)
    if (kept & faulty).any():
        sound = ~faulty[graph.sources]
        first_met = reached(graph.sources[sound], graph.targets[sound], graph.count, positions) & faulty
        state = tuple(states[first_met.argmax()].tolist())
        mover_of(rules).row(state)  # names the rule and the state
        raise LimitError(f"the rates in the state {mover_of(rules).shown(state)} cannot be evaluated")
    farthest = max(sizes[kept[graph.sources]].max(initial=1), sizes_of(rules, states[kept]).max())
    start = int(kept[: positions[0]].sum())
    return Space(
        rules,
        caps,
        states[kept],
        graph.within(kept),
        start,
        passing[kept],
        farthest if farthest < _LARGEST_SIZE else math.inf,
    )


def _all_transitions(
    rules: Rules, states: Array, going: Array, lows: Array, shape: list[int]
) -> tuple[Graph, Array, Array, Array]:
    """Return the transitions from `going`, the sizes of their targets, where they pass a cap, and where at fault."""
    passing = np.zeros(states.shape, bool)
    variables, faulty = rules.variables, np.zeros(len(states), bool)
    strides, sizes = np.cumprod([1, *shape[:0:-1]])[::-1], sizes_of(rules, states).astype(float)
    found = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0, object), np.zeros(0))]
    for rule in rules.rules:
        holds = whole_numbers(rule.guard, variables, states[going])
        faulty[going[np.isnan(holds)]] = True
        if not len(rows := going[holds > 0]):
            continue
        rates = in_balls(rule.rate, variables, states[rows])
        fires = np.full(len(rows), True) if rule.rate.is_Rational and rule.rate > 0 else rates > arb(0)
        faulty[rows[~fires][~(rates[~fires] == arb(0))]] = True
        rows, rates = rows[fires], rates[fires]
        targets, beyond, grown = rows.copy(), np.zeros(len(rows), bool), sizes[rows]
        for variable, formula in rule.update:
            axis, values = variables.index(variable), whole_numbers(formula, variables, states[rows])
            low, high = rules.limits[axis]
            wrong = ~((values >= low) & (values <= (np.inf if high is None else high)))
            faulty[rows[wrong]] = True
            beyond |= (out := wrong | (values < lows[axis]) | (values >= lows[axis] + shape[axis]))
            passing[rows[out], axis] = True
            targets += np.where(out, 0, values - states[rows, axis]).astype(np.int64) * strides[axis]
            if high is None:
                grown = grown + values - states[rows, axis]
        found.append((rows, np.where(beyond, OUTSIDE, targets), rates, grown))
    sources, targets, rates, sizes = map(np.concatenate, zip(*found, strict=True))
    if rules.discrete:
        faulty |= added_up(sources, rates, len(states)) > arb(1)
    moves = targets != sources
    return Graph(len(states), sources[moves], targets[moves], rates[moves]), sizes[moves], passing, faulty


def _explored(rules: Rules, caps: Sequence[int], until: sp.Basic, starts: list[State]) -> Space:
    """Apply the rules state by state."""
    mover, ends = mover_of(rules), event_function(until, rules.variables)
    states = list(dict.fromkeys(starts))
    position = {state: i for i, state in enumerate(states)}
    sources, targets, rates, beyond = [], [], [], []
    for source, state in enumerate(states):  # the list grows as it is read
        _check_count(len(states))
        if (source + 1) % ANNOUNCED_STATES == 0:
            announce(f"exploring: {source:,} states so far")
        if ends(state):
            continue
        for target, rate in mover.row(state).items():
            if any(value > cap for value, cap in zip(target, caps, strict=True)):
                beyond.append((source, target))
            elif target not in position:
                position[target] = len(states)
                states.append(target)
            sources.append(source)
            targets.append(position.get(target, OUTSIDE))
            rates.append(rate)
    balls = {rate: ball_of(rate) for rate in set(rates)}
    graph = Graph(
        len(states), np.array(sources, int), np.array(targets, int), np.array([*map(balls.get, rates)], object)
    )
    passing = np.zeros((len(states), len(caps)), bool)
    for source, target in beyond:
        passing[source] |= [value > cap for value, cap in zip(target, caps, strict=True)]
    farthest = sizes_of(rules, np.array([*states, *(target for _, target in beyond)], object)).max()
    table = np.array(states, object)
    table = table.astype(int) if are_small(table) else table
    return Space(rules, caps, table, graph, 0, passing, farthest if farthest < _LARGEST_SIZE else math.inf)
