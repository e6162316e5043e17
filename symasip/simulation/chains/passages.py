"""First passages of a chain, and the visits on the way."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import sympy as sp
from scipy.special import stirling2

from symasip.dynamics.tabulation import whole_numbers
from symasip.dynamics.transitions import event_function, mover_of
from symasip.language.printing import plain
from symasip.language.queries import Indicator
from symasip.runtime.errors import LimitError, UndefinedError
from symasip.simulation.chains.census import TRAPPED, Array, Census, moments
from symasip.simulation.chains.on_chain import CHECKED_STATES, OnChain, Survey, every_step
from symasip.simulation.chains.outskirts import Outskirts, thresholds, thresholds_of
from symasip.simulation.events import Simulator
from symasip.simulation.experiments import Block, Floats, Variable
from symasip.simulation.formulas import evaluate
from symasip.simulation.growth import growth
from symasip.simulation.instructions import counting, machine_of
from symasip.simulation.means import Mean
from symasip.simulation.sampling import Tally

_HIGHEST_MOMENT = 4
_RARELY = 0.02  # if more of the passages leave the box, it is too small to tell whether a mean is finite


class Passage(OnChain):
    """The rules get a counter for each `visits`, and last a variable that becomes 1 when the passage ends."""

    def prepare(self, survey: Survey) -> None:
        rules, passings = every_step(survey.rules), [survey.passings[v.name] for v in self.variables]
        updates = [dict(rule.update) for rule in rules.rules]
        moved = [sp.true if rules.discrete else sp.Or(*(sp.Ne(*pair) for pair in update.items())) for update in updates]
        self.places = []
        for variable in passings:
            if variable.counted is not None or rules.discrete:
                counted = sp.true if variable.counted is None else variable.counted
                rules = counting(rules, variable.name, [Indicator(counted & step) for step in moved])
                self.places.append(len(rules.state))
            else:
                self.places.append(0)  # the time
        until = passings[0].until
        self.machine = machine_of(counting(rules, "ends", [Indicator(until.xreplace(update)) for update in updates]))
        self.over = event_function(until, survey.rules.variables)(self.first)
        self.survey, self.until, self.is_listed = survey, until, False

    def _list_states(self) -> None:
        """List the states that a passage can visit."""
        rules = self.survey.rules
        stopped = rules.stopped(self.until)
        rows, complete = mover_of(stopped).reachable(CHECKED_STATES)
        if complete:
            self.census = Census.of_rows(rows, rules.first)
        else:
            needed = [first - low + 1 for first, (low, _) in zip(rules.first, rules.limits, strict=True)]
            marks = [*thresholds_of(rules), *thresholds([self.until]), *needed]
            self.census = Census.of_box(stopped, needed, 16 * max(marks))
        if self.census is None or not self.census.is_whole:
            for fate in Outskirts(stopped).fates(self._holds):
                if fate.strays:
                    raise self._may_not_end(fate.state)
        self.is_listed = True

    def _holds(self, states: Floats, event: sp.Basic | None = None) -> Array:
        condition = self.until if event is None else event
        return whole_numbers(condition, self.survey.rules.variables, states.astype(np.int64)) > 0

    def _may_not_end(self, state: Iterable[float]) -> LimitError:
        return LimitError(
            f"from the state {self.shown(state)} the passage to {plain(self.until)} does not end in any time that can "
            "be simulated, so its mean may be infinite. Try derive."
        )

    def admit(self, mean: Mean, inner: tuple[float, ...]) -> None:
        """A bounded function is safe from passages that are rare and long. Any other is not."""
        degree, sign = growth(mean.function, mean.variables)
        if self.over or degree <= 0 or growth(mean.given, mean.variables).degree < 0:
            return
        if not self.is_listed:
            self._list_states()
        if (census := self.census) is None:
            return
        ended = self._holds(census.states)
        counted = [self.survey.passings[variable.name].counted for variable in mean.variables]
        if (lost := ~census.reaching(ended | (census.leaving > 0))).any():
            if sign and mean.given == 1 and all(own is None for own in counted):
                state = self.shown(census.states[lost.argmax()])
                raise UndefinedError(
                    f"the mean of {mean.text} is infinite: from the state {state}, which can occur, "
                    f"{plain(self.until)} is never reached"
                )
            forever = lost & (census.closed_classes() >= 0)
            if any(own is None or self._holds(census.states, own)[forever].any() for own in counted):
                raise self._may_not_end(census.states[lost.argmax()])
        solve = census.until(ended | lost)
        if not np.abs(events := solve((~(ended | lost)).astype(float))).max() < TRAPPED:
            raise self._may_not_end(census.states[np.abs(events).argmax()])
        visits = solve(census.at_start(), "T") * ~(ended | lost)
        holding = 1 / np.where(census.outflow > 0, census.outflow, 1)
        is_rarely_left = visits @ (census.leaving * holding) < _RARELY
        remaining = solve(holding * ~(ended | lost))
        sizes = holding * np.where(remaining > 0, remaining, 1) ** (min(degree, _HIGHEST_MOMENT) - 1)
        if is_rarely_left and not census.fades(visits, sizes, self.unbounded):
            raise LimitError(
                f"the mean of {mean.text} may be infinite: the passages that go far out add no less to it than the "
                "others. No sample can show that. Try derive."
            )

    def hidden(self, mean: Mean, inner: tuple[float, ...], tally: Tally, spread: float) -> float:
        """Compare the spread of the samples with that of the passage's law, for a function that grows as a power."""
        degree = growth(mean.function, mean.variables).degree
        census = self.census
        if census is None or not 0 < degree <= _HIGHEST_MOMENT or growth(mean.given, mean.variables).degree < 0:
            return 0.0
        ended = self._holds(census.states)
        ended |= ~census.reaching(ended | (census.leaving > 0))
        power, errors = math.ceil(degree), [0.0]
        for variable in sorted(mean.variables):
            found = moments(census, ended, self._gains(census, variable), 2 * power)
            deviation = math.sqrt(max(found[-1] - found[power] ** 2 * (1 + 1e-6), 0) / tally.counts.sum())
            # The function may be any that grows so, and is compared with the power at a large value.
            large = max(found[-1] / max(found[-2], 1e-300), 1e-300)
            inputs: dict[Any, Any] = {**dict.fromkeys(mean.variables, large), **dict(enumerate(inner))}
            errors.append(deviation * abs(float(evaluate(mean.function, inputs))) / large**power)
        return max(errors) if math.inf > max(errors) > 3 * spread else 0.0

    def _gains(self, census: Census, variable: Variable) -> Callable[[int], Floats]:
        """Return the moments of what a stay in each state adds to `variable`."""
        counted, discrete = self.survey.passings[variable.name].counted, self.survey.rules.discrete
        rate = np.where(census.outflow > 0, census.outflow, 1)
        marks = 1.0 if counted is None else self._holds(census.states, counted).astype(float)

        def gains(order: int) -> Floats:
            if discrete:  # a geometric number of steps, by its factorial moments
                terms = (
                    stirling2(order, j, exact=True) * math.factorial(j) * (1 - rate) ** (j - 1) / rate**j
                    for j in range(1, order + 1)
                )
                return marks * sum(terms, np.zeros(len(rate)))
            return marks * np.ones(len(rate)) if counted is not None else math.factorial(order) * rate**-order

        return gains

    def blocks(self, random: np.random.Generator, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        simulator = Simulator(self.machine, random, allowance)
        for size in sizes:
            try:
                simulator.run(states := self.started(size), goal=0 if self.over else 1)
            except UndefinedError:
                raise LimitError(
                    f"a path came to a state in which no rule applies, so it never reaches {plain(self.until)}. "
                    "Such a passage cannot be simulated. Try derive."
                ) from None
            yield {v: self.checked(states)[:, place] for v, place in zip(self.variables, self.places, strict=True)}
