"""The states of a chain by their order in a small parameter, and an order in which to compute them.

The generator is Q_0 + x Q_1 + x^2 Q_2 + ... The order of a state is the least total degree of a path
to it from a closed class of Q_0; its probability is at most of that order in x.
"""

import graphlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from symasip.algebra.laurent import TooShortError, expanded
from symasip.algebra.program import Program
from symasip.algebra.rational.integer_functions import exact_function
from symasip.language.printing import plain
from symasip.models.rules import Rule, Rules
from symasip.runtime import limits
from symasip.runtime.errors import LimitError, NotApplicableError
from symasip.runtime.progress import announce

State = tuple[int, ...]
Edges = list[list[tuple[int, int]]]  # for each state, its targets with the index of a rate
_LOWEST_STATES = 5_000
_CLOSED_CLASSES = 200


@dataclass(frozen=True)
class Levels:
    variables: tuple[sp.Expr, ...]
    states: list[State]
    orders: list[int]
    rates: list[sp.Expr]
    edges: list[Edges]  # by degree
    blocks: list[list[list[int]]]  # by order: the strong components of Q_0, each before those it leads to
    closed: list[list[int]]


def needed_for(rules: Rules, variables: Iterable[sp.Expr]) -> Rules:
    """Return the rules of the smallest part of the state that holds `variables` and evolves by itself."""
    needed, known = set(variables), set(rules.variables)
    while True:
        count = len(needed)
        for rule in rules.rules[::-1]:
            if values := [value for variable, value in rule.update if variable in needed]:
                needed |= {p for e in (rule.guard, rule.rate, *values) for p in sp.preorder_traversal(e) if p in known}
        if len(needed) == count:
            break
    kept = (replace(rule, update=tuple(pair for pair in rule.update if pair[0] in needed)) for rule in rules.rules)
    state, phases = (x for x in rules.state if x in needed), (pair for pair in rules.phases if pair[0] in needed)
    bounds = tuple(span for v, span in zip(rules.state, rules.bounds, strict=False) if v in needed)
    start = tuple(x for v, x in zip(rules.state, rules.start, strict=False) if v in needed)
    return Rules(
        tuple(state), tuple(rule for rule in kept if rule.update), tuple(phases), bounds, start, rules.discrete
    )


@limits.without_collection()
def explore(rules: Rules, parameter: sp.Symbol, depth: int) -> Levels:
    """Return the states up to order `depth`, or say why their probabilities have no recursion."""
    sources = [rules.first]
    while True:  # look a little way first, for all the closed classes
        near = _Search(rules, parameter, 2).run(sources)
        found = sorted(near.states[i] for block in near.closed for i in block)
        if len(near.closed) > _CLOSED_CLASSES:
            raise NotApplicableError(
                f"at {parameter} = 0 the chain is trapped in more than {_CLOSED_CLASSES} classes, such as the state "
                f"{found[-1]}, so its probabilities have no order in {parameter}"
            )
        if found == sources:
            break
        sources = found
    if len(near.closed) > 1:  # the weights of the classes follow from the next order
        depth += 1
    levels = _Search(rules, parameter, depth).run(sources)
    if len(levels.closed) > len(near.closed):
        trapped = max((levels.states[block[0]] for block in levels.closed), key=sum)
        raise NotApplicableError(
            f"at {parameter} = 0 the chain never leaves the state {trapped}, so no order of computation exists"
        )
    return levels


class _Search:
    def __init__(self, rules: Rules, parameter: sp.Symbol, depth: int) -> None:
        self.variables, self.parameter, self.depth = rules.variables, parameter, depth
        self.positions = {variable: i for i, variable in enumerate(self.variables)}
        self.rates: dict[sp.Expr, int] = {}
        self.moves = [self._move(rule) for rule in rules.rules]

    def _move(self, rule: Rule) -> tuple[Any, list[tuple[int, Any]], Callable[[State], list[tuple[int, int]]]]:
        """Return the rule's guard, its assignments, and its rate's terms as (degree, index), all by state."""
        guard = None if rule.guard is sp.true else exact_function(rule.guard, self.positions)
        update = [(self.positions[x], exact_function(value, self.positions)) for x, value in rule.update]
        used = [(x, i) for x, i in self.positions.items() if rule.rate.has(x)]
        known: dict[State, list[tuple[int, int]]] = {}

        def terms(state: State) -> list[tuple[int, int]]:
            if (key := tuple([state[i] for _, i in used]) if used else ()) not in known:
                known[key] = self._terms(rule, rule.rate.xreplace({x: sp.Integer(state[i]) for x, i in used}))
            return known[key]

        return guard, update, terms

    def _terms(self, rule: Rule, rate: sp.Expr) -> list[tuple[int, int]]:
        try:
            series = expanded(Program(rate), self.parameter, self.depth + 4, {}).stripped()
        except TooShortError:
            series = None
        if series is None or series.low < 0 or series.end <= self.depth:
            raise NotApplicableError(
                f"the rate {plain(rate)} at which {rule.event} has no power series in {self.parameter}"
            )
        degrees = (d for d in range(self.depth + 1) if series[d] != 0)
        return [(d, self.rates.setdefault(series[d], len(self.rates))) for d in degrees]

    def run(self, sources: Sequence[State]) -> Levels:
        states, orders = list(sources), [0] * len(sources)
        index = {state: i for i, state in enumerate(states)}
        waiting: list[list[int]] = [list(range(len(states))), *([] for _ in range(self.depth))]
        rows: dict[int, dict[int, list[tuple[int, int]]]] = {0: {}, 1: {}}
        for order, level in enumerate(waiting):
            announce(f"finding the states of order {order}")
            for count, i in enumerate(level):  # the list grows as it is read
                if orders[i] < order:
                    continue
                self._check_size(order, count, len(states))
                state = states[i]
                for guard, update, terms in self.moves:
                    if guard and not guard(state):
                        continue
                    after = list(state)
                    for position, value in update:
                        after[position] = value(state)
                    if (target := tuple(after)) == state:
                        continue
                    for degree, rate in terms(state):
                        if (reached := order + degree) > self.depth:
                            break
                        if (j := index.setdefault(target, len(states))) == len(states):
                            states.append(target)
                            orders.append(reached + 1)
                        if reached < orders[j]:
                            orders[j] = reached
                            waiting[reached].append(j)
                        rows.setdefault(degree, {}).setdefault(i, []).append((j, rate))
        nothing: list[tuple[int, int]] = []
        edges = [[rows.get(d, {}).get(i, nothing) for i in range(len(states))] for d in range(max(rows) + 1)]
        return Levels(
            self.variables, states, orders, list(self.rates), edges, *_components(edges[0], orders, self.depth)
        )

    def _check_size(self, order: int, in_level: int, total: int) -> None:
        if not order and in_level > _LOWEST_STATES:
            raise NotApplicableError(
                f"at {self.parameter} = 0 more than {_LOWEST_STATES:,} states are reached. The algorithm needs a "
                "parameter without which the system stays bounded, such as the rate of all arrivals"
            )
        if total > limits.SERIES_STATES:
            raise LimitError(
                f"order {order} has more than {limits.SERIES_STATES:,} states, which is the limit. Lower --order."
            )


def _components(edges: Edges, orders: list[int], depth: int) -> tuple[list[list[list[int]]], list[list[int]]]:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    starts = np.cumsum([0, *map(len, edges)])
    targets = np.array([j for row in edges for j, _ in row], dtype=np.int64)
    graph = csr_array((np.ones(len(targets)), targets, starts), shape=(len(edges),) * 2, copy=True)
    graph.sum_duplicates()
    count, labels = connected_components(graph, connection="strong")
    sources, ends = labels[np.repeat(np.arange(len(edges)), np.diff(starts))], labels[targets]
    sequence: Iterable[int] = reversed(range(count))  # SciPy numbers them from the sinks, but does not promise to
    if np.any(sources < ends):
        earlier: dict[int, set[int]] = {label: set() for label in range(count)}
        for source, end in zip(sources[sources != ends].tolist(), ends[sources != ends].tolist(), strict=True):
            earlier[end].add(source)
        sequence = graphlib.TopologicalSorter(earlier).static_order()
    members: list[list[int]] = [[] for _ in range(count)]
    for state, label in enumerate(labels.tolist()):
        members[label].append(state)
    left = set(sources[sources != ends].tolist())
    blocks: list[list[list[int]]] = [[] for _ in range(depth + 1)]
    for label in sequence:
        if label in left:
            blocks[orders[members[label][0]]].append(members[label])
    return blocks, [members[label] for label in range(count) if label not in left]
