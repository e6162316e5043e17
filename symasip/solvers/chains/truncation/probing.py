"""Where no drift function is found, the drift is probed at some far states, in search of a second mode."""

import itertools

import numpy as np
import sympy as sp

from symasip.dynamics.drift.ranges import ONE, Range, between, range_of
from symasip.dynamics.space import Space
from symasip.dynamics.transitions import State, state_function
from symasip.solvers.chains.truncation.beyond import unbounded

_BASES = 12  # about so many low states are started from
_RAYS = 40  # about so many rays are followed in all
_HEIGHTS = tuple(round(1.5**k) for k in range(4, 70))  # along each, up to about 10^12


def _rays(space: Space) -> list[tuple[State, tuple[int, ...]]]:
    """Return some low states, each with the axes along which to go out from it: one, two or all unbounded ones."""
    rules = space.rules
    axes = [rules.variables.index(variable) for variable in unbounded(rules)]
    tops = [low + 1 if high is None else high for low, high in rules.limits]
    bases = sorted({*map(tuple, np.minimum(space.states, tops).tolist())})
    directions = [far for count in {1, 2, len(axes)} for far in itertools.combinations(axes, count)]
    rays = [(base, far) for base in bases[:: 1 + len(bases) // _BASES] for far in directions]
    return rays[:: 1 + len(rays) // _RAYS]


def last_turn(space: Space, until: sp.Basic) -> int:
    """Return the last height at which a variable was seen to drift up, in a direction where it had drifted down.

    A rise does not count where another far variable falls however far the first one gets, since the chain moves on.
    """
    rules = space.rules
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
    for base, far in _rays(space):
        fell = dict.fromkeys(far, False)
        for height in _HEIGHTS:
            heights = dict.fromkeys(far, height)
            for i in far:
                mean = drift(base, heights, i)
                if mean.a > 0 and fell[i] and height > last and not is_passing(base, heights, i):
                    last = height
                if mean.b < 0:
                    fell[i] = True
    return last
