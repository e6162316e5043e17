"""What can happen beyond a cut, as drift functions prove it."""

import functools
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
from symasip.dynamics.drift.ranges import ONE, Growth, Range, between, ends_of, growth_of, widest
from symasip.dynamics.space import Space
from symasip.dynamics.transitions import State
from symasip.models.rules import Rules
from symasip.runtime import limits
from symasip.runtime.errors import NotApplicableError

_MOST_DEGREE = 10  # of a drift function
_MOST_VARIABLES = 5  # unbounded ones, for which a drift function is sought
_MOST_RESIDUES = 36  # the classes into which remainders may split the far states
_LINE_DEPTHS = (8, 64, 512, 4096)  # how far out the far states begin, in the order of trying, with one variable
_SPACE_DEPTHS = (4, 24)  # and with several
_GROWTH_RATES = 10  # that are tried for a mean in time, each twice the last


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
    moduli = (1, modulus) if modulus**count <= _MOST_RESIDUES else (1,)
    depths = _LINE_DEPTHS if count == 1 else _SPACE_DEPTHS
    for residues in moduli:
        for depth in depths:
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
        for step in range(_GROWTH_RATES):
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


def check_returns(rules: Rules, until: sp.Basic, formulas: Sequence[sp.Expr], order: int, doubt: str) -> None:
    """Refuse a chain that has no proof although its kind should have one: one level, and rational rates."""
    reach = _reach(rules, until, 1, _LINE_DEPTHS[0]) if len(unbounded(rules)) <= _MOST_VARIABLES else None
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
