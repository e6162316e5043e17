"""Estimates of means, and the standard error of any function of them, by leaving out one group at a time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from symasip.runtime.errors import UndefinedError
from symasip.simulation.experiments import Floats
from symasip.simulation.formulas import Tree, Values, evaluate
from symasip.simulation.means import Mean
from symasip.simulation.sampling import Tally

_UNSEEN = -math.log(0.025)  # an event never seen in n draws has a probability below this over n, at 97.5%
_DOMINANT = 0.15  # the share of a mean's variance from one sample at which the interval is in doubt
_SKEWED = 0.2  # the skewness of an estimate that rests on 25 equal episodes
_AT_ONCE = 256


def mean_of(mean: Mean, tally: Tally) -> float:
    """Return the estimate, or refuse if the condition held too seldom to tell its error."""
    if np.count_nonzero(tally.counts) < 2:
        seen = "was seen too seldom to give an error" if tally.counts.any() else "was never seen"
        raise UndefinedError(
            f"the condition {mean.given_text} {seen}: it is impossible, or too rare for this number of samples"
        )
    return tally.least if tally.least == tally.greatest else float(tally.sums.sum() / tally.counts.sum())


@dataclass
class Jackknife:
    """The means found so far, by position, and how each moves when a group of an experiment is left out."""

    values: dict[int, float] = field(default_factory=dict)
    shifts: dict[int, dict[int, Floats]] = field(default_factory=dict)  # by experiment, then by mean
    slack: dict[int, float] = field(default_factory=dict)  # how far an outcome never seen may move a mean
    hidden: dict[int, float] = field(default_factory=dict)  # the error that the samples do not show
    constant: list[int] = field(default_factory=list)  # the means of functions that never varied
    dominated: list[int] = field(default_factory=list)  # the means whose error is mostly from a few samples
    groups: float = math.inf  # the fewest that any mean rests on

    def add(self, position: int, mean: Mean, tally: Tally, experiment: int, memory: float) -> None:
        value, count = mean_of(mean, tally), tally.counts.sum()
        self.values[position] = value
        self.slack[position] = min(1.0, _UNSEEN * max(memory, 1) / count)
        self.groups = min(self.groups, int(np.count_nonzero(tally.counts)))
        if tally.least == tally.greatest:
            self.constant.append(position)
            return
        shift = (value * tally.counts - tally.sums) / (count - tally.counts)
        self.shifts.setdefault(experiment, {})[position] = shift
        farthest = max(tally.greatest - value, value - tally.least) / count
        few_episodes = memory and (_is_skewed(shift) or 2 * np.count_nonzero(tally.counts) < len(tally.counts))
        if farthest > math.sqrt(_DOMINANT) * _spread(shift) or few_episodes:
            self.dominated.append(position)

    def couple(self, position: int, inner: Tree, slope: float) -> None:
        """Let a mean follow a query nested in it, to first order."""
        for shifts in self.shifts.values():
            shifts[position] = shifts.get(position, 0) + slope * self._moved(inner, shifts)

    def value(self, formula: Tree) -> float:
        return float(evaluate(formula, self.values))

    def stderr(self, formula: Tree) -> float:
        """Return the standard error that the samples show. The experiments are independent."""
        return math.hypot(*(_spread(self._moved(formula, shifts)) for shifts in self.shifts.values()))

    def spread(self, position: int) -> float:
        """Return the standard error that the samples show of one mean."""
        return self.stderr(("input", position))

    def beyond(self, formula: Tree) -> float:
        """Return how far the errors that the samples do not show may move `formula`."""
        moves = []
        for position, error in self.hidden.items():
            moved = np.abs(self._moved(formula, {position: np.array([error, -error])}))
            moves.append(float(np.max(moved, where=np.isfinite(moved), initial=0)))
        return math.hypot(*moves)

    def unseen(self, formula: Tree, positions: Sequence[int]) -> float:
        """Return the most that `formula` moves when one of these means moves by its slack."""
        most = 0.0
        for start in range(0, len(positions), _AT_ONCE):
            some = positions[start : start + _AT_ONCE]
            signs = np.hstack([np.eye(len(some)), -np.eye(len(some))])
            moved = np.abs(self._moved(formula, {i: self.slack[i] * row for i, row in zip(some, signs, strict=True)}))
            most = max(most, float(np.max(moved, where=np.isfinite(moved), initial=0)))
        return most

    def _moved(self, formula: Tree, shifts: Mapping[int, Floats]) -> Values:
        shifted = {position: self.values[position] + shift for position, shift in shifts.items()}
        return np.atleast_1d(evaluate(("Add", formula, -self.value(formula)), {**self.values, **shifted}))


def _spread(moved: Floats) -> float:
    if not np.isfinite(moved).all():
        return math.inf
    return math.hypot(*(moved - moved.mean()).tolist()) * math.sqrt(1 - 1 / len(moved))


def _is_skewed(shift: Floats) -> bool:
    """Tell whether a few runs stand out to one side. In a run, one rare episode spreads over many samples."""
    spread = _spread(shift)
    return 0 < spread < math.inf and abs(np.sum(((shift - shift.mean()) / spread) ** 3)) > _SKEWED
