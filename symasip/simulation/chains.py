"""The experiments on a chain given by rules: long runs, paths to given times, and first passages."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from symasip.language import queries
from symasip.language.printing import plain
from symasip.language.queries import Indicator, Passing
from symasip.models.chain import Chain
from symasip.models.moves import mover_of, state_function
from symasip.models.rules import Rule, Rules
from symasip.runtime.errors import InputError, LimitError, NotApplicableError
from symasip.simulation.events import Simulator
from symasip.simulation.experiments import Block, Experiment, Floats, Variable
from symasip.simulation.formulas import number
from symasip.simulation.machine import counting, machine_of
from symasip.simulation.means import Mean

_STEADY, _PATH = "the steady state", "a path"
_PILOTS, _PILOT_EVENTS = 400, 10**8
_CHECKED_STATES = 5_000


class ChainLaboratory:
    """Sets up the experiments on a chain whose parameters are numbers."""

    def __init__(self, model: Chain, query: sp.Expr) -> None:
        self.rules, self.state = model.rules(), model.variables
        self.rows, _ = mover_of(self.rules).reachable(_CHECKED_STATES)
        self.passings = {variable.name: variable for variable in query.atoms(Passing)}

    def doubts(self, means: Sequence[Mean]) -> list[str]:
        return []

    def define(self, query: sp.Expr) -> sp.Expr:
        if isinstance(query, queries.AtEpoch):
            raise InputError(f"the chain family has no event for {query.args[0]}(...) to refer to")
        raise NotApplicableError(f"{query.args[0]} is no mean, so it cannot be simulated")

    def source(self, variable: Variable) -> str:
        if variable.name in self.passings:
            return f"the passage to {plain(self.passings[variable.name].until)}"
        return _STEADY if variable.is_steady else _PATH

    def experiment(self, source: str, variables: Collection[Variable], method: str | None) -> Experiment:
        if method == "walkers":
            raise NotApplicableError("a chain is simulated by its events")
        return {_STEADY: _LongRun, _PATH: _Path}.get(source, _Passage)(self, variables)


def _every_step(rules: Rules) -> Rules:
    """Return rules that fire once in each step of a discrete chain, also when it stays put."""
    moving = sp.Add(*(sp.Piecewise((rule.rate, rule.guard), (0, True)) for rule in rules.rules))
    stay = Rule("the chain stays", sp.Max(1 - moving, 0, evaluate=False), ())
    return replace(rules, rules=(*rules.rules, stay)) if rules.discrete else rules


class _OnChain(Experiment):
    method = "events"

    def __init__(self, laboratory: ChainLaboratory, variables: Collection[Variable]) -> None:
        rules = laboratory.rules
        self.variables, self.first, self.limits = sorted(variables), rules.first, rules.limits
        self.columns = {variable.name: i for i, variable in enumerate(rules.variables, start=1)}
        self.width = len(self.columns) + len(variables) + 3
        self.prepare(laboratory)

    def prepare(self, laboratory: ChainLaboratory) -> None:
        self.machine = machine_of(laboratory.rules)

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


class _LongRun(_OnChain):
    """Independent runs, each observed at random times after a warm-up that pilot runs have found."""

    def prepare(self, laboratory: ChainLaboratory) -> None:
        super().prepare(laboratory)
        rates = [number(rate) for rate in {rate for row in laboratory.rows.values() for rate in row.values()}] or [1.0]
        simulator, time = Simulator(self.machine, np.random.default_rng(0)), 4 / min(rates)
        simulator.run(states := self.started(_PILOTS), time)
        while True:
            early, before = self.checked(states)[:, 1:].copy(), simulator.events
            if simulator.events > _PILOT_EVENTS:
                raise LimitError(
                    f"the chain has not settled by time {time:.3g}. It may be unstable, or too slow to simulate."
                )
            simulator.run(states, time := 4 * time)
            if _is_alike(early, self.checked(states)[:, 1:]):
                break
        self.warm_up, self.spacing = 4 * time, time / 40
        self.steps = (simulator.events - before) / _PILOTS / 30 + 1
        self.memory = self.warm_up / self.spacing

    def blocks(self, random: np.random.Generator, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        simulator = Simulator(self.machine, random, allowance)
        for states in simulator.long_run(sizes, self.warm_up, self.spacing, self.started(1)):
            yield {variable: self.checked(states)[:, self.columns[variable.name]] for variable in self.variables}


def _is_alike(early: Floats, late: Floats) -> bool:
    """Tell whether paths have moved on without their means or their spreads changing."""
    centre = np.median(early, axis=0)
    changes = np.hstack([late - early, np.abs(late - centre) - np.abs(early - centre)])
    return bool(np.all(np.abs(changes.mean(axis=0)) <= 3 * changes.std(axis=0) / math.sqrt(len(changes))))


class _Path(_OnChain):
    def prepare(self, laboratory: ChainLaboratory) -> None:
        rules, self.discrete = _every_step(laboratory.rules), laboratory.rules.discrete
        self.machine = machine_of(counting(rules, "steps", [sp.S.One] * len(rules.rules)) if self.discrete else rules)

    def blocks(self, random: np.random.Generator, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        simulator = Simulator(self.machine, random, allowance)
        for size in sizes:
            states = self.started(size)
            block: dict[Variable, Floats] = {}
            for time in sorted({variable.time for variable in self.variables}):
                simulator.run(states, goal=time) if self.discrete else simulator.run(states, time)
                block |= {
                    v: self.checked(states)[:, self.columns[v.name]].copy() for v in self.variables if v.time == time
                }
            yield block


class _Passage(_OnChain):
    """The rules get a counter for each `visits`, and last a variable that becomes 1 when the passage ends."""

    def prepare(self, laboratory: ChainLaboratory) -> None:
        rules, passings = _every_step(laboratory.rules), [laboratory.passings[v.name] for v in self.variables]
        updates = [dict(rule.update) for rule in rules.rules]
        moved = [sp.true if rules.discrete else sp.Or(*(sp.Ne(*pair) for pair in update.items())) for update in updates]
        self.places = []
        for variable in passings:
            if variable.counted is not None or rules.discrete:
                counted = sp.true if variable.counted is None else variable.counted
                rules = counting(rules, variable.name, [Indicator(counted & step) for step in moved])
            self.places.append(len(rules.state) if variable.counted is not None or rules.discrete else 0)
        until = passings[0].until
        self.machine = machine_of(counting(rules, "ends", [Indicator(until.xreplace(update)) for update in updates]))
        self.over = bool(state_function(until, laboratory.rules.variables)(self.first))

    def blocks(self, random: np.random.Generator, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        simulator = Simulator(self.machine, random, allowance)
        for size in sizes:
            simulator.run(states := self.started(size), goal=int(not self.over))
            yield {v: self.checked(states)[:, place] for v, place in zip(self.variables, self.places, strict=True)}
