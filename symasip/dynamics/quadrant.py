"""A random walk in the quarter plane: one set of steps inside, one on each axis, and one at the origin."""

import functools
from dataclasses import dataclass

import sympy as sp

from symasip.dynamics.transitions import Mover, State, mover_of, name_of
from symasip.models.rules import Rules
from symasip.runtime.errors import NotApplicableError

Steps = dict[tuple[int, int], sp.Expr]
_CONNECTED, _SEARCHED = 4, 8  # the states of a square of this side must communicate, by paths within one of that side


@dataclass(frozen=True)
class Walk:
    variables: tuple[sp.Expr, ...]
    inside: Steps
    horizontal: Steps  # where the second variable is 0
    vertical: Steps
    origin: Steps

    def at(self, i: int, j: int) -> Steps:
        if i > 0:
            return self.inside if j > 0 else self.horizontal
        return self.vertical if j > 0 else self.origin

    def mirrored(self) -> "Walk":
        def flipped(steps: Steps) -> Steps:
            return {(j, i): rate for (i, j), rate in steps.items()}

        regions = (self.inside, self.vertical, self.horizontal, self.origin)
        return Walk(self.variables[::-1], *map(flipped, regions))

    @property
    def regions(self) -> tuple[Steps, ...]:
        return self.inside, self.horizontal, self.vertical, self.origin

    @property
    def has_small_steps(self) -> bool:
        return all(max(map(abs, step)) <= 1 for steps in self.regions for step in steps)

    def flows(self, i: int, j: int) -> Steps:
        """Return the balance equation of a state: the coefficient of each probability, in a sum that is zero."""
        terms = {(i, j): -sp.Add(*self.at(i, j).values())}
        for source in ((k, m) for k in range(max(i - 1, 0), i + 2) for m in range(max(j - 1, 0), j + 2)):
            if rate := self.at(*source).get((i - source[0], j - source[1])):
                terms[source] = rate
        return terms


def drift(steps: Steps) -> tuple[sp.Expr, sp.Expr]:
    return tuple(sp.Add(*(step[axis] * rate for step, rate in steps.items())) for axis in range(2))


@functools.lru_cache(maxsize=4)
def walk_of(rules: Rules) -> Walk:
    if rules.limits != ((0, None),) * 2:
        raise NotApplicableError("the state must be two variables that each run from 0 to oo")
    mover = mover_of(rules)
    walk = Walk(rules.variables, *(_steps(mover, region) for region in ((1, 1), (1, 0), (0, 1), (0, 0))))
    rows, _ = mover.reachable(_SEARCHED**2, lambda state: max(state) < _SEARCHED)
    returns: set[State] = {(0, 0)}
    while more := {state for state, row in rows.items() if returns & row.keys()} - returns:
        returns |= more
    if not all((i, j) in rows and (i, j) in returns for i in range(_CONNECTED) for j in range(_CONNECTED)):
        raise NotApplicableError("the walk does not connect all states of the quarter plane")
    return walk


def _steps(mover: Mover, region: tuple[int, int]) -> Steps:
    """Return the steps that hold wherever just the variables marked in `region` are positive."""
    place = {
        v: 1 + sp.Dummy(integer=True, nonnegative=True) if mark else sp.S.Zero
        for v, mark in zip(mover.variables, region, strict=True)
    }
    for rule in mover.rules.rules:
        if (guard := rule.guard.xreplace(place)) is not sp.false:
            changes = [(value - variable).xreplace(place) for variable, value in rule.update]
            if guard is not sp.true or sp.Tuple(rule.rate.xreplace(place), *changes).has(sp.Dummy):
                raise NotApplicableError(f"{name_of(rule)} is not the same throughout the inside, or along an axis")
    return {(i - region[0], j - region[1]): rate for (i, j), rate in mover.row(region).items()}
