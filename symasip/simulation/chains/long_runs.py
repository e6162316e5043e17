"""The steady state of a chain, from runs that have forgotten their start."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from symasip.runtime.errors import LimitError
from symasip.simulation.chains.census import Census, Limit
from symasip.simulation.chains.on_chain import OnChain, Survey, beyond_samples, check_defined
from symasip.simulation.chains.outskirts import Outskirts, thresholds_of
from symasip.simulation.events import Simulator
from symasip.simulation.experiments import Block, Floats
from symasip.simulation.formulas import number
from symasip.simulation.means import Mean
from symasip.simulation.sampling import Tally

_PILOTS, _PILOT_EVENTS = 400, 10**8
_FORGOTTEN = 1e-4  # the distance from the long-run law at which a warm-up may end
_WARM_UP_EVENTS = 300_000  # of one run
_OBSERVATIONS = 160  # in a time as long as the warm-up
_FADED, _NEGLIGIBLE = 1e-5, 1e-150  # a rate relative to those at the start, and on its own


class LongRun(OnChain):
    """Independent runs, each observed at random times after a warm-up that pilot runs have found."""

    def prepare(self, survey: Survey) -> None:
        super().prepare(survey)
        floats = {rate: number(rate) for rate in {rate for row in survey.rows.values() for rate in row.values()}}
        rows = [[floats[rate] for rate in row.values()] for row in survey.rows.values()]
        fading = _has_fading_rate(rows, survey.is_listed)
        simulator = Simulator(self.machine, np.random.default_rng(0), 4 * _PILOT_EVENTS / _PILOTS)
        states, time = self.started(_PILOTS), 4 / _slowest(rows[:1] if fading else rows)
        _run_pilots(simulator, states, time)
        while True:
            early, before = self.checked(states)[:, 1:].copy(), simulator.events
            if simulator.events > _PILOT_EVENTS:
                raise _unsettled(time)
            time *= 4
            _run_pilots(simulator, states, time)
            if _is_alike(early, self.checked(states)[:, 1:]):
                break
        events_per_time = (simulator.events - before) / _PILOTS / (0.75 * time)
        self.warm_up = self._long_enough(survey, states[:, 1:], 4 * time, events_per_time)
        if fading and self.census is None:  # only the law on a box of states shows that no slow move matters
            raise _unsettled(time)
        self.spacing = self.warm_up / _OBSERVATIONS
        self.steps = events_per_time * self.spacing + 1
        self.memory = self.warm_up / self.spacing

    def _long_enough(self, survey: Survey, pilots: Floats, time: float, events_per_time: float) -> float:
        """Return a warm-up after which the chain has forgotten its start. The pilots may all have kept to one mode."""
        rules = survey.rules
        if survey.is_listed:
            self.census = Census.of_rows(survey.rows, rules.first)
        else:
            lows = np.array([low for low, _ in rules.limits])
            needed = 6 * (np.maximum(np.quantile(pilots, 0.99, axis=0), rules.first) - lows + 1)
            self.census = Census.of_box(rules, needed.tolist(), 16 * max(thresholds_of(rules), default=0))
        longest = max(time, _WARM_UP_EVENTS / max(events_per_time, 1e-300))
        if self.census is None or not self.census.is_whole:
            low, high = pilots.min(axis=0), pilots.max(axis=0)
            outskirts = Outskirts(rules)

            def is_home(rows: Floats) -> Floats:
                return ((low <= rows) & (rows <= high)).all(axis=1)

            for fate in outskirts.fates(is_home):
                if fate.strays and not outskirts.is_reset(fate.state, is_home, time):
                    raise self._never_back(fate.state)
                if self.census is None and fate.times is not None and fate.times.std() > fate.times.mean() / 2:
                    time = max(time, 10 * float(fate.times.mean()))  # they lingered, and did not just fall
        if self.census is not None:
            closed = self.census.turned_back()
            self.limit = Limit.of(closed)
            if self.limit.trap is not None:
                raise self._never_back(self.limit.trap)
            if not self.census.fades(self.limit.law, np.ones(len(closed.states)), self.unbounded):
                raise LimitError("far out the chain does not thin out, so it may have no steady state. Try derive.")
            while time <= longest and np.abs(closed.after(time) - self.limit.law).sum() > 2 * _FORGOTTEN:
                time *= 2
        if time > longest:
            raise LimitError(
                f"the chain has not forgotten its start after {_WARM_UP_EVENTS:,} events: it has modes between which "
                "it seldom moves, so a simulation would mislead. Use derive."
            )
        return time

    def _never_back(self, state: Iterable[float]) -> LimitError:
        return LimitError(
            f"from the state {self.shown(state)} the chain does not come back in any time that can be simulated. It "
            "may be unstable or have a second mode, so a simulation would mislead. Use derive."
        )

    def admit(self, mean: Mean, inner: tuple[float, ...]) -> None:
        if self.census is not None:
            values, given = self.on_states(self.census, mean, inner)
            check_defined(self, mean, values, self.limit.law * given)
            if not self.census.fades(self.limit.law * given, values, self.unbounded):
                raise LimitError(
                    f"the mean of {mean.text} may be infinite: the states far out add no less to it than those before "
                    "them. No sample can show that. Try derive."
                )

    def hidden(self, mean: Mean, inner: tuple[float, ...], tally: Tally, spread: float) -> float:
        if self.census is None:
            return 0.0
        values, given = self.on_states(self.census, mean, inner)
        weights = np.where(np.isfinite(values), self.limit.law * given, 0)
        if not weights.sum() > 0:
            return 0.0
        weights, values = weights / weights.sum(), np.where(weights > 0, values, 0)
        # A run stays in one closed class, and all the runs may have missed one.
        classes = self.limit.classes + 1
        shares = np.bincount(classes, weights)
        gaps = np.bincount(classes, weights * (values - weights @ values))
        chances = np.bincount(classes, self.limit.law)
        between = np.sum(gaps[shares > 0] ** 2 / chances[shares > 0]) / len(tally.sums)
        return math.hypot(beyond_samples(weights, values, tally), math.sqrt(max(between - spread**2, 0)))

    def blocks(self, random: np.random.Generator, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        simulator = Simulator(self.machine, random, allowance)
        for states in simulator.long_run(sizes, self.warm_up, self.spacing, self.started(1)):
            yield {variable: self.checked(states)[:, self.columns[variable.name]] for variable in self.variables}


def _slowest(rows: Sequence[Sequence[float]]) -> float:
    return min((rate for row in rows for rate in row), default=1.0)


def _has_fading_rate(rows: Sequence[Sequence[float]], is_listed: bool) -> bool:
    """Tell whether a rate falls away with the distance from the start, as with balking, so that it sets no pace."""
    slowest = _slowest(rows)
    if slowest < _NEGLIGIBLE:
        fastest = (max(row) for row in rows if row)
        if min(_slowest(rows[:1]), *fastest) < _NEGLIGIBLE:
            raise LimitError(f"the chain may wait for a rate below {_NEGLIGIBLE:g}, which is too slow to simulate.")
        return True
    return not is_listed and slowest < min(_FADED * _slowest(rows[:1]), _slowest(rows[: len(rows) // 2]))


def _run_pilots(simulator: Simulator, states: Floats, time: float) -> None:
    """A path that explodes, or grows exponentially, would never get to `time`."""
    try:
        simulator.run(states, time)
    except LimitError:
        if simulator.events > _PILOT_EVENTS:
            raise _unsettled(time) from None
        raise


def _unsettled(time: float) -> LimitError:
    return LimitError(f"the chain has not settled by time {time:.3g}. It may be unstable, or too slow to simulate.")


def _is_alike(early: Floats, late: Floats) -> bool:
    """Tell whether paths have moved on without their means or their spreads changing."""
    centre = np.median(early, axis=0)
    changes = np.hstack([late - early, np.abs(late - centre) - np.abs(early - centre)])
    return bool(np.all(np.abs(changes.mean(axis=0)) <= 3 * changes.std(axis=0) / math.sqrt(len(changes))))
