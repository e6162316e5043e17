"""The experiments on an ASIP whose clocks are any stationary renewal processes."""

import functools
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from symasip.families.asip.model import Asip
from symasip.families.asip.sampling import exponential, tails
from symasip.families.asip.sampling.renewal_walkers import Line
from symasip.language import queries
from symasip.language.printing import plain
from symasip.language.queries import RandomVariable
from symasip.models.clocks import as_distribution
from symasip.models.distributions import Distribution
from symasip.models.rules import Rules
from symasip.runtime.errors import LimitError, NotApplicableError
from symasip.simulation.clocks import Budget, Clock
from symasip.simulation.events import ClockedSimulator
from symasip.simulation.experiments import HEAD_START, Block, Experiment, Floats, Variable
from symasip.simulation.formulas import number
from symasip.simulation.instructions import Machine, counting, machine_of, rate_of
from symasip.simulation.means import Mean

_THROUGHPUT = "throughput"  # also names a variable whose mean is the throughput
_ORDER = 12  # of the moments that bound the warm-up
_OBSERVATIONS = 32  # of one run
_CANDIDATES, _CANDIDATE_NUMBERS = 4096, 1 << 22  # the fewest events tried at once, if they fit in so many numbers
_Random = np.random.Generator


class RenewalLaboratory(exponential.AsipLaboratory):
    """Its rules have the long-run rates, and its machines also have the clocks that really drive them."""

    def __init__(self, model: Asip) -> None:
        super().__init__(model)
        self.clocks = {
            rule.event: Clock(as_distribution(clock), 1 / rate_of(rule.rate, rule.event))
            for rule, (_, _, clock, _) in zip(self.rules.rules, model.clocked_events()[1], strict=True)
        }
        self.line = Line(tuple(self.clocks.values()), tuple(np.flatnonzero(self.arrivals).tolist()))

    def machine(self, rules: Rules) -> Machine:
        return replace(machine_of(rules), clocks=tuple(self.clocks[rule.event] for rule in rules.rules))

    def define(self, query: sp.Expr) -> sp.Expr:
        """An opening does not find the time average of the content, so the throughput needs its own experiment."""
        if str(query.args[0]) != _THROUGHPUT:
            return super().define(query)
        return queries.expectation(RandomVariable(_THROUGHPUT))

    def source(self, variable: Variable) -> str:
        return _THROUGHPUT if variable.name == _THROUGHPUT else super().source(variable)

    def doubts(self, means: Sequence[Mean]) -> list[str]:
        return tails.doubts(self.line, means)

    def by_walkers(self, source: str, variables: Collection[Variable]) -> Experiment:
        if source == _THROUGHPUT:
            return _Batches(self, variables)
        return _Particle(self, variables) if source == "T" else _Walkers(self, variables)

    def by_events(self, source: str, variables: Collection[Variable]) -> Experiment:
        gates = self.line.gates
        if source == "CT" and len(gates) > 2 and sum(g.is_periodic for g in gates) > 1 and _all_bounded(gates):
            raise NotApplicableError(
                "CT may be infinite: between deterministic gates, clusters can circle the ring in step for ever"
            )
        if source in (exponential.STEADY, _THROUGHPUT):
            return _Runs(self, variables)
        if source in ("B", "IT"):
            return _BusyPeriods(self, variables) if source == "B" else _Exits(self, variables)
        return super().by_events(source, variables)

    @functools.cached_property
    def warm_up(self) -> float:
        """By Markov's and Minkowski's inequalities, for the sum of the gates' ages."""
        gates = self.line.gates[self.line.entries[0] :]
        if heavy := [gate for gate in gates if gate.tail <= _ORDER + 1]:
            raise NotApplicableError(
                f"with the gate {plain(heavy[0].law)}, a run forgets its start too slowly to reach the steady state. "
                "Use the method walkers, which needs no warm-up."
            )
        return 1e9 ** (1 / _ORDER) * math.fsum(_age_norm(gate.law) for gate in gates)


def _all_bounded(clocks: Iterable[Clock]) -> bool:
    return all(clock.is_bounded for clock in clocks)


@functools.lru_cache(maxsize=256)
def _age_norm(law: Distribution) -> float:
    return number(law.age_moment(_ORDER).evalf(20) ** (1 / _ORDER))


class _Walkers(exponential.Walkers):
    """The contents at one time, or in steady state together with I and D."""

    def __init__(self, laboratory: RenewalLaboratory, variables: Collection[Variable]) -> None:
        super().__init__(laboratory, variables)
        self.line = laboratory.line
        self.width += 3 * len(self.line.clocks)

    def blocks(self, random: _Random, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        budget, draining = Budget(allowance), [variable for variable in self.variables if variable.name == "D"]
        for size in sizes:
            budget.grant(size)
            back, ahead = self.line.straddle(random, size) if draining else np.empty((2, 0))
            counts = self.line.contents(random, self.edges, size, budget, dict(enumerate(back)), self.variables[0].time)
            block = {variable: self.read(variable, counts) for variable in self.variables}
            yield block | {variable: self.line.passage(random, block[variable], ahead, budget) for variable in draining}


class _OnClocks(exponential.OnLine):
    def __init__(self, laboratory: RenewalLaboratory, variables: Collection[Variable]) -> None:
        self.line = laboratory.line
        super().__init__(laboratory, variables)
        self.width += 4 * len(self.line.clocks)
        self.steps = max(self.steps, self.sites)


class _Particle(_OnClocks):
    """T, by following one particle."""

    method = "walkers"

    def blocks(self, random: _Random, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        for size in sizes:
            yield {self.variables[0]: self.line.traversal(random, self.entries(random, size))}


class _Batches(_OnClocks):
    """What an opening of the last gate lets out, times the rate of those openings."""

    method = "walkers"

    def blocks(self, random: _Random, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        budget, last = Budget(allowance), len(self.line.clocks) - 1
        for size in sizes:
            budget.grant(size)
            known = {last: self.line.clocks[last].law.sample(random, size)}
            counts = self.line.contents(random, self.edges[-2:], size, budget, known)
            yield {self.variables[0]: counts[-1] * self.gates[-1]}


class _FromEvents(_OnClocks):
    """A time that starts at an event of some kind, averaged over all such events.

    The walkers draw the stationary system as an event of one clock finds it, and events of another kind are dropped.
    So each sample has its own offsets between the clocks, weighted by how often they give such an event.
    """

    method = "events"
    machine: Machine
    goal: int  # the value of the machine's last variable at which the time ends
    wanted: str

    def starts(self, random: _Random, size: int, budget: Budget) -> tuple[Floats, Floats]:
        """Try `size` events. Return the machine's variables just after the right ones, and the clocks' next events."""
        raise NotImplementedError

    def blocks(self, random: _Random, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        simulator, budget = ClockedSimulator(self.machine, random, allowance), Budget(allowance)
        for size in sizes:
            times, done, tried = np.empty(size), 0, max(size, min(_CANDIDATES, _CANDIDATE_NUMBERS // self.width))
            while done < size:
                if not budget.covers(0):
                    raise LimitError(
                        f"the simulation would take too long: {self.wanted} is too rare. The limit is "
                        f"{HEAD_START:.0e} events for the first sample. Take other parameters, or use derive."
                    )
                variables, ahead = (part[:, : size - done].T for part in self.starts(random, tried, budget))
                budget.spend(4 * tried * len(self.line.clocks))
                budget.grant(len(variables))
                states = simulator.started(variables, ahead)
                simulator.run(states, goal=self.goal)
                times[done : (done := done + len(states))] = states[:, 0]
            yield {self.variables[0]: times}


class _BusyPeriods(_FromEvents):
    goal, wanted = 0, "an arrival that finds the system empty"

    def prepare(self, laboratory: RenewalLaboratory) -> None:
        self.machine = laboratory.with_load(arrivals=True)

    def starts(self, random: _Random, size: int, budget: Budget) -> tuple[Floats, Floats]:
        sites = self.entries(random, size)
        back, ahead = self.line.straddle(random, size, np.searchsorted(self.line.entries, sites - 1))
        empty = self.line.contents(random, [self.sites], size, budget, dict(enumerate(back)))[0] == 0
        return np.vstack([np.equal.outer(self.edges, sites[empty]), np.ones(empty.sum())]), ahead[:, empty]


class _Exits(_FromEvents):
    goal, wanted = 1, "an opening that finds the last site occupied"

    def prepare(self, laboratory: RenewalLaboratory) -> None:
        self.machine, self.steps = laboratory.with_exits(), self.sites**1.5

    def starts(self, random: _Random, size: int, budget: Budget) -> tuple[Floats, Floats]:
        back, ahead = self.line.straddle(random, size, len(self.line.clocks) - 1)
        counts = self.line.contents(random, self.edges, size, budget, dict(enumerate(back)))
        occupied = counts[-1] > 0
        return np.vstack([counts[:-1, occupied], np.zeros((2, occupied.sum()))]), ahead[:, occupied]


class _Runs(exponential.Contents):
    """The steady state or the outflow, along many short runs: one run would keep the offsets of periodic clocks."""

    method = "events"
    memory = _OBSERVATIONS

    def prepare(self, laboratory: RenewalLaboratory) -> None:
        outflows = [sp.S.Zero if gain.is_number else -gain for gain in laboratory.gains]
        self.machine = laboratory.machine(counting(laboratory.rules, "particles gone", outflows))
        self.closed, self.warm_up = laboratory.with_load(arrivals=False), laboratory.warm_up
        self.spacing = 1 / self.gates.min()
        self.steps = self.machine.tables.total * (self.spacing + self.warm_up / _OBSERVATIONS)
        self.width += 4 * len(self.machine.clocks)

    def blocks(self, random: _Random, sizes: Iterable[int], allowance: float) -> Iterator[Block]:
        simulator, draining = (ClockedSimulator(machine, random, allowance) for machine in (self.machine, self.closed))
        for size in sizes:
            states = simulator.zeros(math.ceil(size / _OBSERVATIONS))
            simulator.run(states, self.warm_up)
            seen, waits = [], []
            for _ in range(min(size, _OBSERVATIONS)):
                states[:, -1] = 0
                simulator.run(states, states[:, 0] + random.exponential(self.spacing, len(states)))
                seen.append(states[:, 1:].copy())
                waits.append(simulator.due[:, -self.sites :] - states[:, :1])
            observed, ahead = np.concatenate(seen)[:size], np.concatenate(waits)[:size]
            yield {variable: self._value(variable, observed, ahead, draining) for variable in self.variables}

    def _value(self, variable: Variable, observed: Floats, ahead: Floats, draining: ClockedSimulator) -> Floats:
        counts = observed[:, :-1]
        if variable.name == _THROUGHPUT:
            return observed[:, -1] / self.spacing
        if variable.name != "D":
            return self.read(variable, counts.T)
        states = draining.started(np.column_stack([counts, counts.sum(axis=1)]), ahead)
        draining.run(states, goal=0)
        return states[:, 0]
