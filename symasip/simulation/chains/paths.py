"""The state of a chain at given times."""

from collections.abc import Iterable, Iterator

import numpy as np
import sympy as sp

from symasip.runtime.errors import LimitError
from symasip.simulation.chains.census import Census
from symasip.simulation.chains.on_chain import OnChain, Survey, beyond_samples, check_defined, every_step
from symasip.simulation.chains.outskirts import Outskirts
from symasip.simulation.events import Simulator
from symasip.simulation.experiments import Block, Floats, Variable
from symasip.simulation.growth import growth
from symasip.simulation.instructions import counting, machine_of
from symasip.simulation.means import Mean
from symasip.simulation.sampling import Tally

_PATH_WORK = 10**7  # transitions times steps, to find the law at a time


class Path(OnChain):
    def prepare(self, survey: Survey) -> None:
        rules, self.discrete = every_step(survey.rules), survey.rules.discrete
        self.machine = machine_of(counting(rules, "steps", [sp.S.One] * len(rules.rules)) if self.discrete else rules)
        self.survey = survey
        if survey.is_listed:
            self.census = Census.of_rows(survey.rows, rules.first)

    def admit(self, mean: Mean, inner: tuple[float, ...]) -> None:
        rules = self.survey.rules
        large = {v for v in mean.variables if v.time > 0 and self.columns[v.name] - 1 in self.unbounded}
        if self.survey.is_listed or self.discrete or growth(mean.given, large).degree < 0:
            return
        if growth(mean.function, large).degree > 0 and Outskirts(rules).may_explode():
            raise LimitError(
                f"far out the chain grows ever faster, so it may explode, and the mean of {mean.text} may be infinite. "
                "No sample can show that. Try derive."
            )

    def hidden(self, mean: Mean, inner: tuple[float, ...], tally: Tally, spread: float) -> float:
        (time, *others), rules = {variable.time for variable in mean.variables}, self.survey.rules
        if self.census is None:
            needed = [first - low + 1 for first, (low, _) in zip(rules.first, rules.limits, strict=True)]
            self.census = Census.of_box(rules, needed, 0) if len(needed) == 1 else None
        if others or self.census is None or (law := self.census.at(time, self.discrete, _PATH_WORK)) is None:
            return 0.0
        values, given = self.on_states(self.census, mean, inner)
        check_defined(self, mean, values, law * given)
        weights = np.where(np.isfinite(values), law * given, 0)
        return beyond_samples(weights / (weights.sum() or 1), np.where(weights > 0, values, 0), tally)

    def possible(self) -> Block | None:
        """In continuous time, the chain may not have moved yet."""
        return None if self.discrete else {v: self.started(1)[:, self.columns[v.name]] for v in self.variables}

    def blocks(self, random: np.random.Generator, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        simulator = Simulator(self.machine, random, allowance)
        for size in sizes:
            states = self.started(size)
            block: dict[Variable, Floats] = {}
            for time in sorted({variable.time for variable in self.variables}):
                if self.discrete:  # the last variable counts the steps
                    simulator.run(states, goal=time)
                else:
                    simulator.run(states, time)
                block |= {
                    v: self.checked(states)[:, self.columns[v.name]].copy() for v in self.variables if v.time == time
                }
            yield block
