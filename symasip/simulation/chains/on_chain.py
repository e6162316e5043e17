"""What the experiments on a chain given by rules have in common."""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from symasip.dynamics.transitions import mover_of
from symasip.language.queries import Passing
from symasip.models.base import Model
from symasip.models.rules import Rule, Rules
from symasip.runtime.errors import InputError, LimitError, UndefinedError
from symasip.simulation.chains.census import Census
from symasip.simulation.experiments import Floats, Variable
from symasip.simulation.formulas import evaluate
from symasip.simulation.instructions import machine_of
from symasip.simulation.means import Mean
from symasip.simulation.sampling import Tally, Watchful

CHECKED_STATES = 5_000
_FRACTION_BITS = 52  # of a double


class Survey:
    """A chain whose parameters are numbers, with the states nearest to its start, and the passages in a query."""

    def __init__(self, model: Model, query: sp.Expr) -> None:
        self.rules = model.rules()
        self.rows, self.is_listed = mover_of(self.rules).reachable(CHECKED_STATES)
        for state, row in self.rows.items():
            for target in row:
                for variable, old, new in zip(self.rules.variables, state, target, strict=True):
                    if abs(new - old) < abs(old) >> _FRACTION_BITS and new != old:
                        raise LimitError(
                            f"the simulator counts in doubles, which lose a step of {abs(new - old):,} where "
                            f"{variable.name} is so large. Count it from another origin."
                        )
        self.passings = {variable.name: variable for variable in query.atoms(Passing)}


def every_step(rules: Rules) -> Rules:
    """Return rules that fire once in each step of a discrete chain, also when it stays put."""
    moving = sp.Add(*(sp.Piecewise((rule.rate, rule.guard), (0, True)) for rule in rules.rules))
    stay = Rule("the chain stays", sp.Max(1 - moving, 0, evaluate=False), ())
    return replace(rules, rules=(*rules.rules, stay)) if rules.discrete else rules


class OnChain(Watchful):
    method = "events"

    def __init__(self, survey: Survey, variables: Collection[Variable]) -> None:
        rules = survey.rules
        self.variables, self.first, self.limits = sorted(variables), rules.first, rules.limits
        self.columns = {variable.name: i for i, variable in enumerate(rules.variables, start=1)}
        self.width = len(self.columns) + len(variables) + 3
        self.unbounded = [axis for axis, (_, high) in enumerate(rules.limits) if high is None]
        self.census: Census | None = None
        self.prepare(survey)

    def __getstate__(self) -> dict[str, Any]:
        """The workers only draw samples."""
        return {name: value for name, value in vars(self).items() if name not in ("census", "limit", "survey")}

    def shown(self, state: Iterable[float]) -> str:
        return ", ".join(f"{name} = {int(value)}" for name, value in zip(self.columns, state, strict=True))

    def on_states(self, census: Census, mean: Mean, inner: tuple[float, ...]) -> tuple[Floats, Floats]:
        """Return the function of `mean` in each state, and 1 where its condition holds."""
        inputs: dict[Any, Any] = {v: census.states[:, self.columns[v.name] - 1].astype(float) for v in mean.variables}
        inputs |= dict(enumerate(inner))
        values, given = (np.broadcast_to(evaluate(t, inputs), len(census.states)) for t in (mean.function, mean.given))
        return values, (given == 1).astype(float)

    def prepare(self, survey: Survey) -> None:
        self.machine = machine_of(survey.rules)

    def started(self, size: int) -> Floats:
        states = np.zeros((size, self.machine.width))
        states[:, 1 : 1 + len(self.first)] = self.first
        return states

    def checked(self, states: Floats) -> Floats:
        for (name, column), (low, high) in zip(self.columns.items(), self.limits, strict=True):
            values = states[:, column]
            if (wrong := ~((values >= low) & (values <= (math.inf if high is None else high)))).any():
                raise InputError(f"a rule takes {name} to {values[wrong][0]:g}, outside its bounds")
        return states


def beyond_samples(weights: Floats, values: Floats, tally: Tally) -> float:
    """Return how much of a mean lies outside the range of its samples."""
    return float(weights @ np.abs(values - np.clip(values, tally.least, tally.greatest)))


def check_defined(experiment: OnChain, mean: Mean, values: Floats, weights: Floats) -> None:
    """Refuse a function that has no value in a state, however rare. Far out, it may only have overflowed."""
    if (census := experiment.census) is None:
        return
    wrong = (weights > 0) & ~np.isfinite(values)
    if not census.is_whole:
        for axis in experiment.unbounded:
            wrong &= census.states[:, axis] == experiment.limits[axis][0]
    if wrong.any():
        raise UndefinedError(
            f"the mean of {mean.text} cannot be estimated: at {experiment.shown(census.states[wrong.argmax()])}, which "
            "can occur, it is infinite, has no real value or overflows"
        )
