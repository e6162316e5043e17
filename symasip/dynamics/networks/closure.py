"""The smallest closed system of equations for the means of some functions of the state.

The functions are products over disjoint blocks of sites of binomial(S, a) * z^(S - a), where S is a
block's content: the Taylor coefficients of the joint PGF. With z = 1 they give moments, with z = 0
probabilities, and with a = 0 the PGF itself. A rule that moves contents changes only the blocks,
and an arrival multiplies by z or lowers a, so each mean refers to simpler ones alone.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sympy as sp

from symasip.algebra.matrices.linear import CONSTANT, Triangular
from symasip.dynamics.networks.structure import Network, members
from symasip.runtime import limits
from symasip.runtime.errors import LimitError, NotApplicableError
from symasip.runtime.progress import announce

Block = tuple[int, int, int]  # the mask of its sites, the index of its z, and a
Function = tuple[Block, ...]
Factor = tuple[int, sp.Expr, int]  # a block with z itself
_OPEN = -2  # an unknown whose equation refers to unknowns not yet numbered
_ANNOUNCED = 5_000  # equations, between two reports of progress


@dataclass(frozen=True)
class Closure:
    """Unknown i of `system` is the stationary mean of `functions[i]`. `roots` are those asked for."""

    system: Triangular
    functions: Sequence[Function]
    arguments: Sequence[sp.Expr]
    roots: Sequence[int | None]  # None for a function that is always 0

    def factors(self, unknown: int) -> list[Factor]:
        blocks = () if unknown == CONSTANT else self.functions[unknown]
        return [(mask, self.arguments[z], order) for mask, z, order in blocks]


def is_linear(function: Function) -> bool:
    """Tell whether `function` is the plain total of some sites."""
    return len(function) == 1 and function[0][1:] == (0, 1)


def is_a_sum(function: Function) -> bool:
    """Tell whether the equation of `function` only says that means add, and so holds at any time."""
    return is_linear(function) and function[0][0].bit_count() > 1


@limits.without_collection()
def closure(network: Network, asked: Iterable[Sequence[Factor]]) -> Closure:
    """Return the equations for the functions `asked`, and all that they refer to."""
    walk = _Walk(network)
    functions = [walk.function(factors) for factors in asked]
    if network.is_line:
        for function in functions:
            if function and not is_linear(function) and (count := _patterns(function)) > limits.UNKNOWNS:
                raise _too_many(f"about {count:,}" if count < 10**12 else f"about 10^{len(str(count)) - 1}")
    roots = [None if function is None else walk.number(function) for function in functions]
    return Closure(Triangular(walk.table, walk.pivots, walk.terms), walk.functions, list(walk.arguments), roots)


def equation_of(network: Network, factors: Sequence[Factor]) -> tuple[sp.Expr, list[tuple[sp.Expr, list[Factor]]]]:
    """Return (loss, gains): the mean of the function changes at the rate sum(gain * mean) - loss * own mean."""
    walk = _Walk(network)
    if not (function := walk.function(factors)):
        raise NotApplicableError("the function is constant")
    pivot, terms = walk.equation(function)
    arguments = list(walk.arguments)
    return walk.table[pivot], [(walk.table[c], [(m, arguments[z], a) for m, z, a in other]) for c, other in terms]


def _too_many(count: str) -> LimitError:
    return LimitError(
        f"this query needs {count} equations, and the limit is {limits.UNKNOWNS:,}. "
        "Ask about fewer or earlier sites, or about totals such as L_k."
    )


def _patterns(function: Function) -> int:
    """Count the positions that the ends of the blocks can take on a line, as they move left and merge."""
    ends = sorted({end for mask, _, _ in function for end in members(mask ^ (mask << 1))})
    inside = {site for mask, _, order in function if order for site in members(mask)}
    ways = [1]
    for previous, end in itertools.pairwise([-1, *ends]):
        running = list(itertools.accumulate(ways))
        gap = 1 if previous in inside and len(function) > 1 else 0  # a block with an order may not shrink to nothing
        ways = [running[min(at - gap, len(running) - 1)] if at >= gap else 0 for at in range(end + 1)]
    return sum(ways)


class _Walk:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.arguments: dict[sp.Expr, int] = {sp.S.One: 0}
        self.table: list[sp.Expr] = []
        self.functions: list[Function] = []
        self.pivots: list[int] = []
        self.terms: list[list[tuple[int, int]]] = []
        self._numbers: dict[Function, int] = {(): CONSTANT}
        self._entries: dict[sp.Expr, int] = {}
        self._rates = [self._entry(transfer.rate) for transfer in network.transfers]
        self._effects: dict[int, tuple[dict[int, int], dict[int, int]]] = {}
        self._arrivals: dict[tuple[object, ...], tuple[int, list[tuple[int, tuple[int, ...]]]]] = {}
        self._sums: dict[tuple[int, ...], int] = {}

    def _entry(self, expr: sp.Expr) -> int:
        index = self._entries.setdefault(expr, len(self.table))
        if index == len(self.table):
            self.table.append(expr)
        return index

    def function(self, factors: Sequence[Factor]) -> Function | None:
        """Return the function with these factors, with blocks of one z and order 0 joined."""
        joined: dict[int, int] = {}
        blocks = []
        for mask, argument, order in factors:
            z, mask = self.arguments.setdefault(argument, len(self.arguments)), mask & self.network.reachable
            if order and not mask:
                return None
            if order:
                blocks.append((mask, z, order))
            elif z and mask:
                joined[z] = joined.get(z, 0) | mask
        return tuple(sorted([*blocks, *((mask, z, 0) for z, mask in joined.items())]))

    def number(self, root: Function) -> int:
        """Number `root` after all the functions that its equation needs, depth first."""
        numbers = self._numbers
        stack: list[tuple[Function, int, list[tuple[int, Function]] | None]] = [(root, 0, None)]
        while stack:
            function, pivot, terms = stack.pop()
            if terms is not None:
                numbers[function] = len(self.functions)
                self.functions.append(function)
                self.pivots.append(pivot)
                self.terms.append([(coefficient, numbers[other]) for coefficient, other in terms])
                if len(self.functions) % _ANNOUNCED == 0:
                    announce(f"deriving: {len(self.functions):,} equations so far")
                    if len(self.functions) > limits.UNKNOWNS:
                        raise _too_many("still more")
            elif function not in numbers:
                numbers[function] = _OPEN
                pivot, terms = self._linear_equation(function[0][0]) if is_linear(function) else self.equation(function)
                stack.append((function, pivot, terms))
                for _, other in terms:
                    if (known := numbers.get(other)) is None:
                        stack.append((other, 0, None))
                    elif known == _OPEN:
                        raise NotApplicableError("contents can return to a site, so the equations are not triangular")
        return numbers[root]

    def equation(self, function: Function) -> tuple[int, list[tuple[int, Function]]]:
        """Return the pivot of `function`, and what each rule turns it into."""
        moved: dict[int, list[Block]] = {}
        gained: dict[int, list[tuple[int, int]]] = {}
        for position, (mask, z, order) in enumerate(function):
            if (effects := self._effects.get(mask)) is None:
                effects = self._effects[mask] = self.network.preimages(mask), self.network.gains(mask)
            for rule, image in effects[0].items():
                if rule not in moved:
                    moved[rule] = list(function)
                moved[rule][position] = image, z, order
            for rule, count in effects[1].items():
                gained.setdefault(rule, []).append((position, count))
        losses, outcomes = [], []
        for rule, gains in gained.items():
            blocks = moved.pop(rule, None)
            loss, lowerings = self._arrival(rule, tuple((*function[p][1:], n) for p, n in gains), blocks is None)
            losses.append(loss)
            for coefficient, orders in lowerings:
                lowered = list(blocks or function)
                for (position, _), order in zip(gains, orders, strict=True):
                    lowered[position] = *lowered[position][:2], order
                outcomes.append((coefficient, [b for b in lowered if b[1] or b[2]]))
        for rule, blocks in moved.items():
            losses.append(self._rates[rule])
            outcomes.append((self._rates[rule], blocks))
        terms = []
        for coefficient, blocks in outcomes:
            kept = tuple([block for block in blocks if block[0]])
            if len(kept) == len(blocks) or not any(order for mask, _, order in blocks if not mask):
                terms.append((coefficient, kept))
        key = tuple(sorted(losses))
        if (pivot := self._sums.get(key)) is None:
            pivot = self._sums[key] = self._entry(sp.Add(*[self.table[loss] for loss in key]))
        return pivot, terms

    def _linear_equation(self, mask: int) -> tuple[int, list[tuple[int, Function]]]:
        """Means add, so the first moments need one equation for each site: the flow out equals the flow in."""
        site, network = mask.bit_length() - 1, self.network
        if rest := mask ^ (1 << site):
            one = self._entry(sp.S.One)
            return one, [(one, ((rest, 0, 1),)), (one, ((1 << site, 0, 1),))]
        sources = [(r, s) for r, image in network.preimages(mask).items() for s in members(image & ~mask)]
        terms: list[tuple[int, Function]] = [(self._rates[r], ((1 << s, 0, 1),)) for r, s in sources]
        if network.inflow[site] != 0:
            terms.append((self._entry(network.inflow[site]), ()))
        return self._entry(sp.Add(*network.outflow[site].values())), terms

    def _arrival(
        self, rule: int, gains: tuple[tuple[int, int, int], ...], in_place: bool
    ) -> tuple[int, list[tuple[int, tuple[int, ...]]]]:
        """Return the share of an arrival in the pivot, and its coefficient for each set of lower orders."""
        key = self._rates[rule], gains, in_place
        if key not in self._arrivals:
            rate, arguments = self.network.transfers[rule].rate, list(self.arguments)
            loss, lowerings = rate, []
            for drops in itertools.product(*(range(min(order, count) + 1) for _, order, count in gains)):
                pairs = list(zip(gains, drops, strict=True))
                weight = math.prod(math.comb(count, d) * arguments[z] ** (count - d) for (z, _, count), d in pairs)
                if in_place and not any(drops):
                    loss = rate * (1 - weight)
                elif weight != 0:
                    lowerings.append((self._entry(rate * weight), tuple(order - d for (_, order, _), d in pairs)))
            self._arrivals[key] = self._entry(loss), lowerings
        return self._arrivals[key]
