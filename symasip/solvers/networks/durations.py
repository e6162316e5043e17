"""The durations of a network, each as the lifetime of a small chain that the rules give."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import sympy as sp

from symasip.dynamics.networks.closure import closure
from symasip.dynamics.networks.structure import OUTSIDE, Clock, Network, members, span
from symasip.runtime import limits
from symasip.runtime.errors import LimitError, NotApplicableError
from symasip.solvers.problem import Problem
from symasip.solvers.theorems import Theorem

PALM_KHINCHIN = Theorem("the Palm-Khinchin equations of a stationary point process", "Khinchin, 1960")
_RING_STATES = 20 * limits.STATES  # before they are lumped


@dataclass
class Lifetime:
    """A law with an `atom` at 0 and the density start * exp(Qt) * finish.

    Q has the rates `moves` off its diagonal, and minus the rates `leave` on it.
    """

    start: dict[Hashable, sp.Expr]
    moves: dict[Hashable, dict[Hashable, sp.Expr]]
    leave: dict[Hashable, sp.Expr]
    finish: dict[Hashable, sp.Expr]
    atom: sp.Expr = sp.S.Zero
    story: str = ""

    def reached(self) -> "Lifetime":
        """Return the same law without the states that it never visits, whose rates say nothing about its tail."""
        start = {state: weight for state, weight in self.start.items() if weight != 0}
        seen, waiting = set(start), list(start)
        while waiting:
            new = self.moves[waiting.pop()].keys() - seen
            seen |= new
            waiting += new
        moves, leave, finish = (
            {state: value for state, value in table.items() if state in seen}
            for table in (self.moves, self.leave, self.finish)
        )
        return Lifetime(start, moves, leave, finish, self.atom, self.story)

    def _kinds(self) -> dict[Hashable, int]:
        """Number the states, with one number for those that have the same future.

        States start out alike if they leave and finish at the same rates. A class is split by the rates from its
        states into each class, until no class splits.
        """
        rates: dict[Hashable, int] = {}  # numbers for the formulas, which can then be sorted
        moves = {s: [(t, rates.setdefault(rate, len(rates))) for t, rate in self.moves[s].items()] for s in self.leave}
        kinds = _numbered({state: (rate, self.finish.get(state, 0)) for state, rate in self.leave.items()})
        while (count := len(set(kinds.values()))) < len(kinds):
            kinds = _numbered({s: (kind, *sorted((kinds[t], r) for t, r in moves[s])) for s, kind in kinds.items()})
            if len(set(kinds.values())) == count:
                break
        return kinds

    def lumped(self) -> "Lifetime":
        """Return the same law on fewer states: those with the same future become one."""
        kinds = self._kinds()
        first: dict[int, Hashable] = {}
        chosen = {state: first.setdefault(kind, state) for state, kind in kinds.items()}

        def merged(rates: dict[Hashable, sp.Expr]) -> dict[Hashable, sp.Expr]:
            result: dict[Hashable, sp.Expr] = {}
            for state, rate in rates.items():
                result[chosen[state]] = result.get(chosen[state], 0) + rate
            return result

        kept = first.values()
        return Lifetime(
            merged(self.start),
            {state: merged(self.moves[state]) for state in kept},
            {state: self.leave[state] for state in kept},
            {state: self.finish[state] for state in kept if state in self.finish},
            self.atom,
            self.story,
        )


def _numbered(marks: dict[Hashable, Hashable]) -> dict[Hashable, int]:
    """Give the same number to the states that have the same mark."""
    numbers: dict[Hashable, int] = {}
    return {state: numbers.setdefault(mark, len(numbers)) for state, mark in marks.items()}


def _particle(network: Network, start: dict[Hashable, sp.Expr], story: str) -> Lifetime:
    """Return the time that a particle takes to leave. Its state is its site, counted from 1."""
    rates = dict(enumerate(network.outflow, start=1))
    return Lifetime(
        start,
        {site: {t + 1: rate for t, rate in out.items() if t != OUTSIDE} for site, out in rates.items()},
        {site: sp.Add(*out.values()) for site, out in rates.items()},
        {site: out[OUTSIDE] for site, out in rates.items() if OUTSIDE in out},
        story=story,
    )


def _entry(network: Network) -> dict[Hashable, sp.Expr]:
    total = sp.Add(*network.inflow)
    return {site: rate / total for site, rate in enumerate(network.inflow, start=1) if rate != 0}


def _all_empty(problem: Problem, masks: list[int]) -> list[sp.Expr]:
    closed = closure(problem.network(), [[(mask, sp.S.Zero, 0)] for mask in masks])
    return closed.system.formulas([root for root in closed.roots if root is not None], problem.parts, "p")


def _through_phases(network: Network) -> Lifetime:
    """Return the traversal time of a line with one entry. The state is the site and the phase of its gate."""
    story = "A particle finds each gate in its stationary phase. Let the state be its site and that gate's phase."
    chain, onward = Lifetime({}, {}, {}, {}, story=story), dict[Hashable, sp.Expr]()
    for site in reversed(range(network.size)):
        (rate,) = network.outflow[site].values()
        clock = network.clocks.get(rate) or Clock("", 1, ((0, 0, -rate),), ((0, 0, rate),))
        for phase in range(clock.size):
            state, ends = (site + 1, phase + 1), sp.Add(*(r for i, _, r in clock.firing if i == phase))
            chain.leave[state] = -sp.Add(*(r for i, j, r in clock.quiet if i == j == phase))
            chain.moves[state] = {(site + 1, j + 1): r for i, j, r in clock.quiet if i == phase != j}
            chain.moves[state] |= {target: ends * share for target, share in onward.items() if ends != 0}
            chain.finish[state] = sp.S.Zero if onward else ends
        chain.start = onward = {(site + 1, phase + 1): share for phase, share in enumerate(clock.stationary)}
    return chain


def traversal(problem: Problem) -> Lifetime:
    if problem.network(phases=True).clocks:
        return _through_phases(problem.network(phases=True))
    story = "A particle waits at each site until the gate there opens. Let the state be its site."
    return _particle(problem.network(), _entry(problem.network()), story)


def busy_period(problem: Problem) -> Lifetime:
    network = problem.network()
    story = (
        "No particle overtakes another, so the system empties when the hindmost leaves. Let the state be the "
        "first occupied site: its gate moves it on, and an arrival at an earlier site moves it back."
    )
    chain = _particle(network, _entry(network), story)
    entries = [(site, rate) for site, rate in enumerate(network.inflow, start=1) if rate != 0]
    for state in range(1, network.size + 1):
        for site, rate in entries:
            if site < state:
                chain.moves[state][site] = rate
                chain.leave[state] += rate
    return chain


def draining(problem: Problem) -> Lifetime:
    network = problem.network()
    empty = _all_empty(problem, [span(1, site) for site in range(network.size + 1)])
    story = (
        "With the arrivals blocked, the system empties when the hindmost particle leaves. Let the state be its "
        "site. It starts at site i with the probability P(L_(i-1) = 0) - P(L_i = 0), from the PGF."
    )
    chain = _particle(network, {site + 1: empty[site] - empty[site + 1] for site in members(network.reachable)}, story)
    chain.atom = empty[-1]
    return chain


def inter_exit(problem: Problem) -> Lifetime:
    """V(t) = P(no exit in a time t) is exp(Qt) h at state n + 1, and the density is V''(t) / -V'(0)."""
    network = problem.network()
    problem.cite(PALM_KHINCHIN)
    states = range(1, network.size + 2)
    empty = dict(zip(states, _all_empty(problem, [span(w, network.size) for w in states]), strict=True))
    back = {w: sp.Add(*network.outflow[w - 2].values()) if w > 1 else sp.S.Zero for w in states}
    leave = {w: back[w] + sp.Add(*network.inflow[w - 1 :]) for w in states}

    def falling(values: dict[int, sp.Expr]) -> dict[int, sp.Expr]:
        return {w: leave[w] * values[w] - back[w] * values.get(w - 1, 0) for w in states}

    slopes = falling(empty)
    story = (
        "Traced back from the end of an interval, the particles that exit in it are those at sites i and beyond, "
        "where the state i steps left whenever the gate before it opens. So the probability V(t) of no exit in "
        "a time t follows from the probabilities that those sites are empty, and the density is -V''(t)/V'(0)."
    )
    return Lifetime(
        {states[-1]: 1 / slopes[states[-1]]},
        {w: {w - 1: back[w]} if w > 1 else {} for w in states},
        dict(leave.items()),
        dict(falling(slopes).items()),
        story=story,
    )


def coalescence(problem: Problem) -> Lifetime:
    network = problem.network()
    n, gates = network.size, [sp.Add(*out.values()) for out in network.outflow]
    if n * n > _RING_STATES:
        raise LimitError(f"the ring has {n * (n - 1):,} states of two clusters, and the limit is {_RING_STATES:,}")
    story = (
        "One cluster is left just when one of the gaps between neighbours has grown to the whole ring, and only "
        "one gap can. Let the state be the site of a cluster and the gap ahead of it, and add over the first gaps."
    )
    if n == 1:  # there is one cluster from the start
        return Lifetime({}, {}, {}, {}, sp.S.One, story)
    chain = Lifetime({(site + 1, 1): sp.S.One for site in range(n)}, {}, {}, {}, story=story)
    for gap in range(1, n):
        for site in range(n):
            state, behind, ahead = (site + 1, gap), gates[site], gates[(site + gap) % n]
            chain.leave[state] = behind + ahead
            chain.moves[state] = {((site + 1) % n + 1, gap - 1): behind} if gap > 1 else {}
            if gap + 1 < n:
                chain.moves[state][site + 1, gap + 1] = ahead
            else:
                chain.finish[state] = ahead
    return chain


_DURATIONS = {"T": traversal, "B": busy_period, "D": draining, "IT": inter_exit, "CT": coalescence}


def lifetime_of(problem: Problem, name: str) -> Callable[[], Lifetime]:
    """Return a function that builds the chain of the duration `name`, or refuse."""
    network = problem.network(phases=name == "T")
    if network.clocks and any(rate != 0 for rate in network.inflow[1:]):
        raise NotApplicableError("with phases, T is derived for arrivals at the first site alone")
    if not network.is_line and (name != "T" or network.clocks):
        raise NotApplicableError(f"{name} is derived for sites in a line")
    return lambda: _DURATIONS[name](problem).reached().lumped()
