"""The experiments that observe the variables of an ASIP."""

import bisect
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symasip.families.asip.model import Asip
from symasip.families.asip.sampling import walkers
from symasip.language import queries
from symasip.language.queries import RandomVariable
from symasip.models.distributions import Distribution
from symasip.models.rules import Rule, Rules
from symasip.runtime.errors import InputError, NotApplicableError
from symasip.simulation.events import Simulator, simulator_of
from symasip.simulation.experiments import Block, Experiment, Floats, Variable
from symasip.simulation.instructions import Machine, counting, machine_of, rate_of
from symasip.simulation.means import Mean

STEADY, _PATH = "the steady state", "the path from the empty system"
_SKIPPED_EXITS = 32  # the interval that covers the end of the warm-up is too long, and sways the next few
_Random = np.random.Generator


class AsipLaboratory:
    """Sets up the experiments on a classical ASIP whose parameters are numbers."""

    def __init__(self, model: Asip) -> None:
        state, events = model.clocked_events()
        rules = (
            Rule(words, 1 / c.mean if isinstance(c, Distribution) else c, update) for words, _, c, update in events
        )
        self.model, self.rules = model, Rules(state, tuple(rules))
        self.state, sites = state, range(1, len(state) + 1)
        entries = [model.arrival(k) if k == 1 or not model.has_one_entry else sp.S.Zero for k in sites]
        self.arrivals = np.array([rate_of(rate, "particles arrive") for rate in entries])
        self.gates = np.array([rate_of(model.gate(k), f"gate {k} opens") for k in sites])

    def machine(self, rules: Rules) -> Machine:
        """Translate rules whose events are among the model's."""
        return machine_of(rules)

    def doubts(self, means: Sequence[Mean]) -> list[str]:
        """Refuse a mean known to be infinite, and return notes on those whose error cannot be trusted."""
        return []

    def define(self, query: sp.Expr) -> sp.Expr:
        """Return a named number of the model as a mean."""
        if isinstance(query, queries.AtEpoch):
            raise InputError(f"the asip family has no event for {query.args[0]}(...) to refer to")
        if str(query.args[0]) == "loss":
            return sp.S.Zero
        return self.model.gate(self.model.sites) * queries.expectation(RandomVariable("X", self.model.sites))

    def source(self, variable: Variable) -> str:
        """Name what `variable` belongs to. Variables have a joint law if that is the same."""
        if variable.name in ("T", "B", "IT", "CT"):
            return variable.name
        return STEADY if variable.is_steady else _PATH

    def experiment(self, source: str, variables: Collection[Variable], method: str | None) -> Experiment:
        """Return the experiment for the variables of one source."""
        epochs = {_epoch(variable) for variable in variables}
        at_one_time = source in (STEADY, _PATH) and len(epochs) == 1 and not min(epochs)[0]
        if method != "events" and (at_one_time or source in ("T", "throughput")):
            return self.by_walkers(source, variables)
        if method == "walkers":
            what = "contents at several times or after a number of events" if source == _PATH else source
            raise NotApplicableError(f"the walkers do not give {what}. Use the method events, or name none.")
        return self.by_events(source, variables)

    def by_walkers(self, source: str, variables: Collection[Variable]) -> Experiment:
        return _Particle(self, variables) if source == "T" else Walkers(self, variables)

    def by_events(self, source: str, variables: Collection[Variable]) -> Experiment:
        return _BY_EVENTS[source](self, variables)

    @cached_property
    def warm_up(self) -> float:
        """A time after which the start is forgotten but for a chance below 1e-9: a particle has crossed all sites."""
        return float((1 / self.gates).sum() + 20 * math.hypot(*(1 / self.gates)))

    @cached_property
    def gains(self) -> list[sp.Expr]:
        """The number of particles that each rule adds to the system."""
        return [sp.Add(*(new - old for old, new in rule.update)) for rule in self.rules.rules]

    def with_load(self, arrivals: bool) -> Machine:
        """Return the machine whose last variable is the total content, with or without the arrivals."""
        rules = counting(self.rules, "particles", self.gains)
        kept = (rule for rule, gain in zip(rules.rules, self.gains, strict=True) if arrivals or gain != 1)
        return self.machine(Rules(rules.state, tuple(kept)))

    def with_exits(self) -> Machine:
        """Return the machine whose last variable counts the exits of non-empty clusters."""
        exits = [sp.S.Zero if gain.is_number else sp.Min(-gain, 1) for gain in self.gains]
        return self.machine(counting(self.rules, "exits", exits))


def _epoch(variable: Variable) -> tuple[bool, float]:
    """Return whether the variable's argument counts events, and that argument."""
    return variable.name == "Y" and not variable.is_steady, variable.time


class OnLine(Experiment):
    def __init__(self, laboratory: AsipLaboratory, variables: Collection[Variable]) -> None:
        self.variables, self.arrivals, self.gates = sorted(variables), laboratory.arrivals, laboratory.gates
        self.sites = len(self.gates)
        self.width = self.sites + len(variables) + 2
        self.edges: Sequence[int] = range(1, self.sites + 1)
        self.prepare(laboratory)

    def prepare(self, laboratory: Any) -> None:
        """Keep what this experiment needs besides the rates."""

    def entries(self, random: _Random, size: int) -> Floats:
        """Draw the sites at which particles arrive, counted from 1."""
        return random.choice(self.sites, size, p=self.arrivals / self.arrivals.sum()).astype(float) + 1


class Contents(OnLine):
    def read(self, variable: Variable, counts: Floats) -> Floats:
        """Return a variable from the contents between `edges`. For D, return the site where the draining starts."""
        if variable.name in ("I", "D"):
            return np.where(counts.any(axis=0), (counts > 0).argmax(axis=0) + 1.0, math.inf)
        last = bisect.bisect_left(self.edges, variable.site or self.sites)
        return counts[: last + 1].sum(axis=0) if variable.name == "L" else counts[last]

    def possible(self) -> Block | None:
        return {variable: np.array([math.inf if variable.name == "I" else 0.0]) for variable in self.variables}


class Walkers(Contents):
    """The contents at one time, or in steady state together with I and D."""

    method = "walkers"

    def prepare(self, laboratory: AsipLaboratory) -> None:
        if not any(variable.name in ("I", "D") for variable in self.variables):
            below = {variable.site - 1 for variable in self.variables if variable.name != "L"}
            self.edges = sorted(({variable.site or self.sites for variable in self.variables} | below) - {0})
        self.steps = self.edges[-1] * math.sqrt(len(self.edges))

    def blocks(self, random: _Random, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        for size in sizes:
            counts = walkers.contents(random, self.arrivals, self.gates, self.edges, size, self.variables[0].time)
            block = {variable: self.read(variable, counts) for variable in self.variables}
            yield block | {v: walkers.passage(random, self.gates, block[v]) for v in block if v.name == "D"}


class _Particle(OnLine):
    """T, by following one particle."""

    method = "walkers"

    def prepare(self, laboratory: AsipLaboratory) -> None:
        self.width, self.steps = 3, self.sites

    def blocks(self, random: _Random, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        for size in sizes:
            yield {self.variables[0]: walkers.passage(random, self.gates, self.entries(random, size))}


class _LongRun(Contents):
    """The steady state, observed about once for each opening of the slowest gate."""

    method = "events"

    def prepare(self, laboratory: AsipLaboratory) -> None:
        self.machine, self.closed = machine_of(laboratory.rules), laboratory.with_load(arrivals=False)
        self.warm_up, self.spacing = laboratory.warm_up, 1 / self.gates.min()
        self.steps, self.memory = self.machine.tables.total * self.spacing, self.warm_up / self.spacing

    def blocks(self, random: _Random, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        draining = Simulator(self.closed, random, allowance)
        for states in Simulator(self.machine, random, allowance).long_run(sizes, self.warm_up, self.spacing):
            counts = states[:, 1:].T
            yield {
                v: _time_to_empty(draining, counts) if v.name == "D" else self.read(v, counts) for v in self.variables
            }


class _Path(Contents):
    """The contents at any times and after any numbers of events, along one path from the empty system."""

    method = "events"

    def prepare(self, laboratory: AsipLaboratory) -> None:
        rules = laboratory.rules
        self.epochs = sorted({_epoch(variable) for variable in self.variables})
        self.times, self.counts = ([at for counts, at in self.epochs if counts is kind] for kind in (False, True))
        counted = counting(rules, "events", [sp.S.One] * len(rules.rules)) if self.counts else rules
        self.machine = laboratory.machine(counted)
        self.width += len(self.machine.clocks)
        self.steps = len(self.epochs) + max([self.machine.tables.total * time for time in self.times] + self.counts)

    def blocks(self, random: _Random, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        simulator = simulator_of(self.machine, random, allowance)
        seen_at = [[v for v in self.variables if _epoch(v) == epoch] for epoch in self.epochs]
        for size in sizes:
            states, block = simulator.zeros(size), {variable: np.empty(size) for variable in self.variables}
            for stop, rows in simulator.path(states, self.times, self.counts):
                counts = states[rows, 1 : self.sites + 1].T
                for variable in seen_at[stop]:
                    block[variable][rows] = self.read(variable, counts)
            yield block

    def possible(self) -> Block | None:
        """Clocks with bounded intervals may never leave the system empty at all of these epochs."""
        return None if any(clock.is_bounded for clock in self.machine.clocks) else super().possible()


class _Emptying(OnLine):
    """The time from one arrival at the empty system until it is empty again: B, or with no more arrivals T."""

    method = "events"

    def prepare(self, laboratory: AsipLaboratory) -> None:
        self.machine = laboratory.with_load(arrivals=self.variables[0].name == "B")

    def blocks(self, random: _Random, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        simulator = simulator_of(self.machine, random, allowance)
        for size in sizes:
            yield {self.variables[0]: _time_to_empty(simulator, np.equal.outer(self.edges, self.entries(random, size)))}


class _Exits(OnLine):
    """IT, along a long run."""

    method = "events"
    memory = _SKIPPED_EXITS

    def prepare(self, laboratory: AsipLaboratory) -> None:
        self.machine, self.warm_up = laboratory.with_exits(), laboratory.warm_up

    def blocks(self, random: _Random, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        for times in Simulator(self.machine, random, allowance).intervals(sizes, self.warm_up, _SKIPPED_EXITS):
            yield {self.variables[0]: times}


class _Ring(OnLine):
    """CT. A site holds 1 if it is occupied, and the last variable counts the mergers."""

    method = "events"

    def prepare(self, laboratory: AsipLaboratory) -> None:
        state = laboratory.rules.state
        pairs = list(zip(state, (*state[1:], state[0]), strict=True)) if self.sites > 1 else []
        rules = (
            Rule(f"gate {k} opens", laboratory.model.gate(k), ((here, sp.S.Zero), (ahead, sp.Max(here, ahead))))
            for k, (here, ahead) in enumerate(pairs, start=1)
        )
        self.machine = laboratory.machine(counting(Rules(state, tuple(rules)), "mergers", [a * b for a, b in pairs]))

    def blocks(self, random: _Random, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        simulator = simulator_of(self.machine, random, allowance)
        for size in sizes:
            states = simulator.zeros(size)
            states[:, 1:-1] = 1
            simulator.run(states, goal=self.sites - 1)
            yield {self.variables[0]: states[:, 0]}


def _time_to_empty(simulator: Simulator, counts: np.ndarray) -> Floats:
    states = simulator.zeros(counts.shape[1])
    states[:, 1:-1], states[:, -1] = counts.T, counts.sum(axis=0)
    simulator.run(states, goal=0)
    return states[:, 0]


_BY_EVENTS: dict[str, Callable[[AsipLaboratory, Collection[Variable]], Experiment]] = {
    STEADY: _LongRun,
    _PATH: _Path,
    "T": _Emptying,
    "B": _Emptying,
    "IT": _Exits,
    "CT": _Ring,
}
