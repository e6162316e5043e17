"""Paths started far out, where those from the start would never get by themselves.

A chain may look settled and yet drift off, or stay in a second mode, beyond some height. States there are found by
running the rules with rates that favour one direction, so they can be reached. Heights too great for that are tried by
setting the variable, on each side of each threshold in the rules.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from symasip.dynamics.transitions import mover_of
from symasip.language.queries import RandomVariable
from symasip.models.rules import Rules
from symasip.runtime.errors import InputError
from symasip.simulation.events import Simulator
from symasip.simulation.experiments import Floats
from symasip.simulation.formulas import number
from symasip.simulation.instructions import counting, machine_of

_PATHS = 8  # from each state
_FAVOUR = 1_000  # how much likelier a move in the wanted direction is
_LOWEST, _HIGHEST_WALKED, _HIGHEST = 1_000, 100_000, 1e12
_FOLLOWED, _GLIMPSED = 200_000, 5_000  # events of a path from a state that was reached, and from one that was set
_EVER = 1e300
_RESETS = 10  # on average; none has come by then with a chance below 1e-4


class Fate(NamedTuple):
    """What became of the paths from `state`. If all came home, `times` says when."""

    state: tuple[int, ...]
    times: Floats | None
    strays: bool  # they did not come home, and are not on their way
    speed: float  # at which they went away, relative to the height


def thresholds(formulas: Iterable[sp.Basic]) -> list[float]:
    """Return the heights at which some formulas may change their behaviour."""
    found = set()
    for formula in formulas:
        for part in formula.atoms(sp.Rel, sp.Min, sp.Max, sp.Add):
            terms = [term for side in part.args for term in sp.Add.make_args(side)]
            constants = [abs(number(term)) for term in terms if term.is_number]
            slopes = [abs(number(term.as_coeff_Mul()[0])) for term in terms if term.has(RandomVariable)]
            found |= {constant / slope for constant in constants for slope in slopes if slope}
    return sorted(height for height in found if 1 <= height < _HIGHEST)


def thresholds_of(rules: Rules) -> list[float]:
    return thresholds(formula for rule in rules.rules for formula in (rule.guard, rule.rate))


class Outskirts:
    def __init__(self, rules: Rules) -> None:
        self.rules, self.random = rules, np.random.default_rng(0)
        self.machine = machine_of(_counted(rules))

    def fates(self, is_home: Callable[[Floats], Floats]) -> Iterator[Fate]:
        """Yield the fate of the paths from each far state. `is_home` marks rows of values of the variables."""
        for axis, side, state, is_reached in self._far_states():
            if not is_home(state[None]).all():
                if is_reached:
                    yield self._fate(state, axis, side, is_home, _FOLLOWED)
                else:
                    with suppress(InputError):  # a rule need not work where no path leads
                        yield self._fate(state, axis, side, is_home, _GLIMPSED)

    def is_reset(self, state: tuple[int, ...], is_home: Callable[[Floats], Floats], time: float) -> bool:
        """Tell whether one move brings `state` home within about `time`. Faster moves hide that from the paths."""
        try:
            row = mover_of(self.rules).row(state)
        except InputError:  # a rule need not work where no path leads
            return False
        homeward = sum(number(rate) for target, rate in row.items() if is_home(np.array([target], float)).all())
        return homeward * time > _RESETS and not self.may_explode()

    def may_explode(self) -> bool:
        """Tell whether paths far out double their height ever faster."""
        return any(high is None and self._speeds_up(axis) for axis, (_, high) in enumerate(self.rules.limits))

    def _speeds_up(self, axis: int) -> bool:
        height = self.rules.first[axis] + _LOWEST
        (state,) = self._walk(axis, 1, [height])
        if state[axis] < height:
            return False
        speeds = []
        for height in (10**4, 10**8, 10**12):
            try:
                speeds.append(self._fate(_with(state, axis, height), axis, 1, _nowhere, _GLIMPSED).speed)
            except InputError:  # a rate has outgrown the floats
                return self._has_fast_rise(axis, _with(state, axis, height))
        return speeds[2] > 2 * speeds[1] and speeds[2] > 4 * speeds[0]

    def _has_fast_rise(self, axis: int, state: Floats) -> bool:
        """Tell whether a rule that raises a variable has a rate far above the square of that variable."""
        point = dict(zip(self.rules.variables, map(sp.Float, state), strict=True))
        variable = self.rules.variables[axis]
        rising = (
            rule for rule in self.rules.rules if (dict(rule.update).get(variable, variable) - variable).is_positive
        )
        return any((rule.rate.xreplace(point) - point[variable] ** 2).is_positive for rule in rising)

    def _far_states(self) -> Iterator[tuple[int, int, Floats, bool]]:
        """Yield a variable, a direction, a state far out in it, and whether a path has reached that state."""
        marks = thresholds_of(self.rules)
        for axis, (low, high) in enumerate(self.rules.limits):
            first, top = self.rules.first[axis], _HIGHEST if high is None else high
            for state in self._walk(axis, -1, [max(low, first - _HIGHEST_WALKED)] if first > low else []):
                yield axis, -1, state, True
            beside = (round(mark * factor) + extra for mark in marks[-4:] for factor, extra in ((0.75, 0), (1.5, 8)))
            heights = sorted({min(h, top) for h in (first + _LOWEST, *beside, 1e6, 1e9, _HIGHEST) if h > first})
            near = [height for height in heights if first < height <= first + _HIGHEST_WALKED]
            walked = list(self._walk(axis, 1, near))
            for state in walked:
                yield axis, 1, state, True
            if walked and walked[-1][axis] >= near[-1]:
                for height in heights[len(near) :]:
                    yield axis, 1, _with(walked[-1], axis, height), False

    def _walk(self, axis: int, side: int, heights: Iterable[float]) -> Iterator[Floats]:
        """Yield the states in which a path that favours one direction passes each of `heights`, or gives up."""
        variable, state = self.rules.variables[axis], np.array(self.rules.first, float)
        for height in heights:
            tilted = []
            for rule in self.rules.rules:
                gain = side * (dict(rule.update).get(variable, variable) - variable)
                weight = sp.Piecewise((_FAVOUR, gain > 0), (sp.Rational(1, _FAVOUR), gain < 0), (1, True))
                short = side * variable < side * int(height)
                tilted.append(replace(rule, rate=weight, guard=sp.And(rule.guard, rule.rate > 0, short)))
            machine = machine_of(_counted(replace(self.rules, rules=tuple(tilted))))
            row = np.array([[0, *state, 0]])
            Simulator(machine, self.random).run(row, _EVER, goal=20 * math.ceil(abs(height - state[axis])) + 1_000)
            state = row[0, 1:-1]
            yield state
            if side * state[axis] < side * height:
                return

    @np.errstate(over="ignore", invalid="ignore")  # jumps that multiply the state outgrow the floats
    def _fate(self, state: Floats, axis: int, side: int, is_home: Callable[[Floats], Floats], most: int) -> Fate:
        simulator, rows = Simulator(self.machine, self.random), np.tile([0, *state, 0], (_PATHS, 1))
        times, steps = np.full(_PATHS, np.nan), 4
        halfway = rows.copy()
        while np.isnan(times).any() and steps < most:
            if steps < most / 3:
                halfway = rows.copy()
            steps, before = math.ceil(1.3 * steps), rows[:, 0].copy()
            simulator.run(rows, _EVER, goal=np.where(np.isnan(times), steps, rows[:, -1]))
            arrived = np.isnan(times) & is_home(rows[:, 1:-1])
            times[arrived] = np.where(rows[:, 0] < _EVER, rows[:, 0], before)[arrived]
        whole, away = tuple(map(int, state)), np.isnan(times)
        if not away.any():
            return Fate(whole, times, False, 0.0)
        moved = side * (rows - halfway)[away, 1 + axis]
        noise = moved.std() / math.sqrt(len(moved))
        strays = away.all() and moved.min() > 0 and moved.mean() > 6 * noise
        if most == _FOLLOWED:  # without a drift, a path would wander about the root of its number of events
            wandering = math.sqrt(most)
            is_held = away.all() and moved.std() < wandering / 15 and moved.mean() > -2 * noise - 1
            is_absorbed = (rows[away, 0] >= _EVER).any()
            strays = strays or is_held or is_absorbed or (away.sum() > 1 and moved.min() > 8 * wandering)
        duration = (rows - halfway)[away, 0].mean()
        speed = moved.mean() / duration / max(abs(state[axis]), 1) if strays and duration > 0 else 0.0
        return Fate(whole, None, bool(strays), float(speed))


def _nowhere(rows: Floats) -> Floats:
    return np.zeros(len(rows), bool)


def _counted(rules: Rules) -> Rules:
    return counting(rules, "events", [sp.S.One] * len(rules.rules))


def _with(state: Floats, axis: int, height: float) -> Floats:
    moved = state.copy()
    moved[axis] = height
    return moved
