"""What can happen beyond a cut: proved by drift functions, or where there is none, probed at some far states."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from flint import arb, fmpq

from symasip.algebra.matrices.graphs import Array, total, zeros
from symasip.algebra.matrices.occupation import Occupation
from symasip.dynamics.drift.cells import FaultError, Reach, reach_of, sign_in_cell, states_of
from symasip.dynamics.drift.foster import Drift, drift_function
from symasip.dynamics.drift.ranges import ONE, Growth, Range, between, ends_of, growth_of, range_of, widest
from symasip.dynamics.space import Space
from symasip.dynamics.transitions import State, name_of, state_function
from symasip.models.rules import Rules
from symasip.runtime import limits
from symasip.runtime.errors import NotApplicableError

_MOST_DEGREE = 10
_MOST_VARIABLES = 5
_MOST_RESIDUES = 36


class UnprovedError(Exception):
    """The drift functions do not settle this case."""


@dataclass(frozen=True)
class Proof:
    """Drift functions whose inequalities hold wherever the chain can be, but for the states `seeds` up to `corner`.

    `growth` bounds the function of interest at those other states.
    """

    drifts: tuple[Drift, ...]
    powers: tuple[int, ...]  # of the size, in each inequality
    growth: Growth
    rate: fmpq = fmpq(0)  # noqa: RUF009 (it is immutable)

    @functools.cached_property
    def corner(self) -> State:
        return tuple(map(max, zip(*(drift.corner for drift in self.drifts), strict=True)))

    @functools.cached_property
    def seeds(self) -> tuple[State, ...]:
        reach = self.drifts[0].reach
        return (*reach.near, *(state for cell in reach.cells for state in states_of(cell.forms, self.corner)))

    def inside(self, space: Space) -> Array:
        return (space.states <= self.corner).all(axis=1)

    def factor(self, space: Space, values: Array) -> arb:
        """Return K with |function| <= K size^degree wherever the chain can be, from its `values` in `space`."""
        near = values[self.inside(space)]
        if not total(near).is_finite():
            raise UnprovedError
        return max([self.growth.factor.upper(), *(abs(value).upper() for value in near)])


def unbounded(rules: Rules) -> dict[sp.Expr, int]:
    """Return the unbounded variables, each with its lower bound."""
    return {variable: low for variable, (low, high) in zip(rules.variables, rules.limits, strict=True) if high is None}


def all_ranges(rules: Rules) -> dict[sp.Expr, Range]:
    return {variable: between(*ends) for variable, ends in zip(rules.variables, rules.limits, strict=True)}


def _growth_beyond(rules: Rules, formulas: Sequence[sp.Expr], corner: State) -> Growth | None:
    """Bound the sum of `formulas` at the states with a variable above `corner`."""
    lows, found = unbounded(rules), []
    for variable in lows:
        ranges = all_ranges(rules) | {variable: between(corner[rules.variables.index(variable)] + 1, None)}
        for formula in formulas:
            if (growth := growth_of(formula, ranges, lows)) is None:
                return None
            found.append(growth)
    return widest(found)


@functools.lru_cache(maxsize=16)
def _reach(rules: Rules, until: sp.Basic, modulus: int, depth: int) -> Reach | NotApplicableError:
    try:
        return reach_of(rules, until, modulus, depth)
    except NotApplicableError as reason:
        return reason


def _reaches(rules: Rules, until: sp.Basic) -> Iterator[Reach]:
    """Yield sets that the chain stays in: first the simplest, and then finer ones."""
    count = len(unbounded(rules))
    if count > _MOST_VARIABLES:
        return
    jumps = (
        value - variable for rule in rules.rules for variable, value in rule.update if variable in unbounded(rules)
    )
    modulus = math.lcm(2, *(int(jump) for jump in jumps if jump.is_Integer and jump))
    for residues in (1, modulus) if modulus**count <= _MOST_RESIDUES else (1,):
        for depth in (8, 64, 512, 4096) if count == 1 else (4, 24):
            if isinstance(reach := _reach(rules, until, residues, depth), NotApplicableError):
                break
            if _rises_without_bound(rules, reach):
                break
            yield reach
            if _is_rational(reach):
                break


def _is_rational(reach: Reach) -> bool:
    return all(move.factor == ONE for cell in reach.cells for move in cell.moves)


def _rises_without_bound(rules: Rules, reach: Reach) -> bool:
    """Tell whether a variable rises at a rate that is neither rational nor bounded. No polynomial then has a drift."""
    axes = [rules.variables.index(variable) for variable in unbounded(rules)]
    return any(
        ends_of(move.factor)[1] is None and any(sign_in_cell(move.target[i] - cell.forms[i]) == 1 for i in axes)
        for cell in reach.cells
        for move in cell.moves
    )


def _highest_degree(reach: Reach, power: int) -> int:
    """Return the degree that V may need for QV <= -size^power. Rates that tend to 0 call for a steeper V."""
    rates = (move.rate for cell in reach.cells for move in cell.moves)
    return power + 2 + max([0, *(int(below.total_degree() - above.total_degree()) for above, below in rates)])


@functools.lru_cache(maxsize=64)
def _falling(rules: Rules, reach: Reach, power: int) -> Drift | None:
    """Return V with QV <= -size^power."""
    degrees = range(max(1, power - 2), min(_highest_degree(reach, power), _MOST_DEGREE) + 1)
    return next(filter(None, (drift_function(rules, reach, degree, power, fmpq(0)) for degree in degrees)), None)


def _is_affordable(rules: Rules, proof: Proof) -> bool:
    spans = (most - low + 1 for most, (low, high) in zip(proof.corner, rules.limits, strict=True) if high is None)
    return math.prod(spans) <= limits.TRUNCATED_STATES // 3


def of_returns(rules: Rules, until: sp.Basic, formulas: Sequence[sp.Expr], order: int) -> Iterator[Proof]:
    """Yield proofs that the integral of `formulas` until a return has moments up to `order`.

    Each moment is the integral of `formulas` times the moment before, and so needs a drift function of its own.
    """
    for reach in _reaches(rules, until):
        if (growth := _growth_beyond(rules, formulas, reach.corner)) is None:
            continue
        drifts: list[Drift] = []
        powers = [growth.degree]
        while len(drifts) < order and (drift := _falling(rules, reach, powers[-1])):
            drifts.append(drift)
            powers.append(growth.degree + drift.degree)
        if len(drifts) == order and _is_affordable(rules, proof := Proof(tuple(drifts), tuple(powers[:-1]), growth)):
            yield proof


def of_growth(rules: Rules, function: sp.Expr, time: arb) -> Iterator[Proof]:
    """Yield proofs that the mean of `function` grows no faster than exp(c t), for a c that is small beside 1/`time`."""
    for reach in _reaches(rules, sp.false):
        if (growth := _growth_beyond(rules, [function], reach.corner)) is None or growth.degree > _MOST_DEGREE:
            continue
        for step in range(10):
            rate = fmpq(2) ** (step - int(float(time.upper().max(1e-9).log()) / math.log(2)))
            drift = drift_function(rules, reach, max(growth.degree, 1), None, rate)
            if drift and _is_affordable(rules, proof := Proof((drift,), (growth.degree,), growth, rate)):
                yield proof
                break


def longest_returns(space: Space, proof: Proof, going: Array, occupation: Occupation) -> list[arb] | None:
    """For each drift function, bound the integral of its power of the size, from a seed until `going` is left.

    That is the integral within the cut, plus after an exit at most V until the next seed, plus the same bound again.
    Return None if an exit is too likely for that to be of use.
    """
    if not space.graph.leading_to(np.flatnonzero(~going))[proof.inside(space)].all():
        raise UnprovedError
    times = zeros(space.graph.count)
    times[going] = occupation.at_most(proof.inside(space)[going])
    if not (exits := space.graph.outflow(times).upper()) < 0.5:
        return None
    sizes = np.frompyfunc(arb, 1, 1)(space.sizes.astype(float))
    return [
        (2 * (total(times * sizes**power) + exits * highest(space, drift))).upper()
        for drift, power in zip(proof.drifts, proof.powers, strict=True)
    ]


def highest(space: Space, drift: Drift) -> arb:
    """Bound V in `space`, and wherever a transition leaves it for."""
    return drift.height * arb(space.farthest) ** drift.degree


def explosive_rule(rules: Rules) -> str | None:
    """Name a rule that may raise the size faster than in proportion to it. Without one, the chain cannot explode.

    Variables that are shown to stay finite then count as constants for the others, as in a cascade of reactions.
    """
    left = list(unbounded(rules))
    finite: list[sp.Expr] = []
    while left and not rules.discrete:
        groups = [left, *([variable] for variable in left)]
        if not (group := next((group for group in groups if not _too_fast(rules, group, finite)), None)):
            return _too_fast(rules, left, finite)
        left, finite = [variable for variable in left if variable not in group], [*finite, *group]
    return None


def _too_fast(rules: Rules, group: list[sp.Expr], finite: list[sp.Expr]) -> str | None:
    """Name a rule that may raise the sum of `group` faster than in proportion to it.

    Nor may the proportion grow faster than the `finite` variables, or the means could be infinite at once.
    """
    lows, ranges = unbounded(rules), all_ranges(rules)
    for rule in rules.rules:
        jump = sp.Add(*(value - variable for variable, value in rule.update if variable in group))
        if range_of(jump, ranges).b <= 0:
            continue
        rise = sp.Mul(rule.rate, sp.Max(jump, 0), evaluate=False)
        own = growth_of(rise, ranges, {variable: lows[variable] for variable in group}, finite)
        whole = growth_of(rise, ranges, lows)
        if not own or not whole or own.degree > 1 or (own.degree == 1 and whole.degree > 2):
            return name_of(rule)
    return None


def check_returns(rules: Rules, until: sp.Basic, formulas: Sequence[sp.Expr], order: int, doubt: str) -> None:
    """Refuse a chain that has no proof although its kind should have one: one level, and rational rates."""
    reach = _reach(rules, until, 1, 8) if len(unbounded(rules)) <= _MOST_VARIABLES else None
    if isinstance(reach, FaultError):
        raise reach
    if len(unbounded(rules)) > 1 or not isinstance(reach, Reach) or not _is_rational(reach):
        return
    growth, power = _growth_beyond(rules, formulas, reach.corner), 0
    for _ in range(order):
        power += growth.degree if growth else 0
        if _highest_degree(reach, power) > _MOST_DEGREE:
            return
        if not any(drifts := [_falling(rules, finer, power) for finer in _reaches(rules, until)]):
            raise NotApplicableError(f"no drift function brings the chain back from far out, so {doubt}")
        power = next(filter(None, drifts)).degree


def last_turn(space: Space, until: sp.Basic) -> int:
    """Return the last height at which a variable was seen to drift up, in a direction where it had drifted down.

    A rise does not count where another far variable falls however far the first one gets, since the chain moves on.
    """
    rules, lows = space.rules, unbounded(space.rules)
    axes = [rules.variables.index(variable) for variable in lows]
    tops = [low + 1 if high is None else high for low, high in rules.limits]
    bases = sorted({*map(tuple, np.minimum(space.states, tops).tolist())})
    directions = [far for count in {1, 2, len(axes)} for far in itertools.combinations(axes, count)]
    rays = [(base, far) for base in bases[:: 1 + len(bases) // 12] for far in directions]
    guards = [state_function(rule.guard & ~until, rules.variables) for rule in rules.rules]

    def drift(base: State, heights: dict[int, int], axis: int) -> Range:
        state = [rules.limits[i][0] + heights[i] if i in heights else x for i, x in enumerate(base)]
        point = {variable: between(x, x) for variable, x in zip(rules.variables, state, strict=True)}
        active = (rule for rule, guard in zip(rules.rules, guards, strict=True) if guard(state) in (True, sp.true))
        variable = rules.variables[axis]
        steps = ((rule.rate, dict(rule.update).get(variable, variable) - variable) for rule in active)
        return sum(range_of(rate, point) * range_of(jump, point) for rate, jump in steps if jump != 0) * ONE

    def is_passing(base: State, heights: dict[int, int], rising: int) -> bool:
        further = [heights | {rising: heights[rising] ** power} for power in (1, 2, 3, 5)]
        return any(all(drift(base, each, i).b < 0 for each in further) for i in heights if i != rising)

    last = 0
    for base, far in rays[:: 1 + len(rays) // 40]:
        fell = dict.fromkeys(far, False)
        for height in (round(1.5**k) for k in range(4, 70)):
            heights = dict.fromkeys(far, height)
            for i in far:
                mean = drift(base, heights, i)
                if mean.a > 0 and fell[i] and height > last and not is_passing(base, heights, i):
                    last = height
                fell[i] |= bool(mean.b < 0)
    return last
