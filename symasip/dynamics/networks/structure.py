"""The structure of rules that move whole contents between sites, and add particles from outside.

Sets of sites are bit masks: bit i stands for site i + 1.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import sympy as sp

from symasip.algebra.matrices.linear import Elimination
from symasip.algebra.rational.forms import tidy, to_sympy
from symasip.algebra.rational.fractions import ONE, ZERO, Field, Scalar, total
from symasip.language.queries import RandomVariable
from symasip.models.distributions import Distribution
from symasip.models.rules import Rule, Rules, driven_by_clocks
from symasip.runtime.errors import NotApplicableError

OUTSIDE = -1


def members(mask: int) -> Iterator[int]:
    """Yield the positions of the bits that are set."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def span(first: int, last: int) -> int:
    """Return the mask of sites `first` to `last`, counted from 1."""
    return (1 << last) - (1 << (first - 1))


@dataclass(frozen=True)
class Transfer:
    """A rule x -> Ax + b in which the content of each site stays together."""

    rate: sp.Expr
    moves: tuple[tuple[int, int], ...]  # from a site to another, or to OUTSIDE
    adds: tuple[tuple[int, int], ...]  # a site, and the number of new particles there


@dataclass(frozen=True)
class Clock:
    """The phases that drive a transfer: the entries of the matrices of its quiet moves and its firings."""

    name: str = field(compare=False)
    size: int
    quiet: tuple[tuple[int, int, sp.Expr], ...]  # with the diagonal
    firing: tuple[tuple[int, int, sp.Expr], ...]

    @property
    def stationary(self) -> tuple[sp.Expr, ...]:
        return _stationary(self)


@lru_cache(maxsize=256)
def _stationary(clock: Clock) -> tuple[sp.Expr, ...]:
    """Hold the last phase at 1, solve for the others, and normalise."""
    entries, last = (*clock.quiet, *clock.firing), clock.size - 1
    numbers = Field.of(rate for _, _, rate in entries)
    columns: list[dict[int, Scalar]] = [{} for _ in range(last)]
    for i, j, rate in entries:
        if j != last:
            columns[j][i] = columns[j].get(i, ZERO) - numbers(rate)
    inflow = [-column.pop(last, ZERO) for column in columns]
    weights = [*Elimination(columns).solve(inflow), ONE]
    return tuple(tidy(to_sympy(weight / total(weights))) for weight in weights)


@dataclass(frozen=True)
class Network:
    """The rate of a transfer that a clock drives is a marker: a symbol that `clocks` gives the meaning of."""

    size: int
    transfers: tuple[Transfer, ...]
    clocks: Mapping[sp.Symbol, Clock] = field(default_factory=dict)

    @cached_property
    def is_line(self) -> bool:
        """Whether single particles arrive, and each other rule moves one site's content to the next."""
        return all(map(self._fits_a_line, self.transfers))

    def _fits_a_line(self, transfer: Transfer) -> bool:
        if transfer.adds:
            return [count for _, count in transfer.adds] == [1] and not transfer.moves
        if len(transfer.moves) != 1:
            return False
        source, target = transfer.moves[0]
        return target == (source + 1 if source + 1 < self.size else OUTSIDE)

    @cached_property
    def inflow(self) -> list[sp.Expr]:
        """The rate at which particles come to each site from outside."""
        rates = [sp.S.Zero] * self.size
        for transfer in self.transfers:
            for site, count in transfer.adds:
                rates[site] += count * transfer.rate
        return rates

    @cached_property
    def outflow(self) -> list[dict[int, sp.Expr]]:
        """For each site, the rate at which its content moves to each other place."""
        rates: list[dict[int, sp.Expr]] = [{} for _ in range(self.size)]
        for transfer in self.transfers:
            for source, target in transfer.moves:
                rates[source][target] = rates[source].get(target, 0) + transfer.rate
        return rates

    @cached_property
    def reachable(self) -> int:
        """The sites that can ever hold a particle."""
        mask, stack = 0, [site for site, rate in enumerate(self.inflow) if rate != 0]
        while stack:
            if (site := stack.pop()) != OUTSIDE and not mask >> site & 1:
                mask |= 1 << site
                stack += self.outflow[site]
        return mask

    @cached_property
    def _movers(self) -> dict[int | None, tuple[int, dict[int, list[int]]]]:
        """The moves by their distance, or None for leaving: the mask of sources, and each one's rules."""
        groups: dict[int | None, dict[int, list[int]]] = {}
        for index, transfer in enumerate(self.transfers):
            for source, target in transfer.moves:
                distance = None if target == OUTSIDE else target - source
                groups.setdefault(distance, {}).setdefault(source, []).append(index)
        return {d: (sum(1 << s for s in rules) & self.reachable, rules) for d, rules in groups.items()}

    def preimages(self, mask: int) -> dict[int, int]:
        """For each rule that changes it, return the sites whose content is in `mask` after the rule."""
        changed: dict[int, int] = {}
        for distance, (sources, rules) in self._movers.items():
            if distance is None:
                landing = 0  # the sites from which a move of this distance ends in `mask`
            elif distance > 0:
                landing = mask >> distance
            else:
                landing = mask << -distance
            for source in members((mask ^ landing) & sources):
                for rule in rules[source]:
                    changed[rule] = changed.get(rule, mask) ^ (1 << source)
        return changed

    @cached_property
    def feeders(self) -> list[int]:
        return [index for index, transfer in enumerate(self.transfers) if transfer.adds]

    def gains(self, mask: int) -> dict[int, int]:
        """For each rule that adds particles to the sites of `mask`, return how many."""
        counts = ((i, sum(n for site, n in self.transfers[i].adds if mask >> site & 1)) for i in self.feeders)
        return {index: count for index, count in counts if count}


@lru_cache(maxsize=8)
def network_of(rules: Rules) -> Network:
    """Recognise the rules as transfers, or say which of them is not one."""
    sites = {variable: site for site, variable in enumerate(rules.state)}
    sizes = dict(rules.phases)
    driven: dict[object, list[Rule]] = {}
    for number, rule in enumerate(rules.rules):
        phase = rule.guard.lhs if isinstance(rule.guard, sp.Eq) and rule.guard.lhs in sizes else number
        driven.setdefault(phase, []).append(rule)
    transfers, clocks = [], {}
    for phase, own in driven.items():
        rule = own[0]
        if phase in sizes:
            marker = sp.Dummy("F")
            clocks[marker], rule = _clock(phase, sizes[phase], own)
            rule = replace(rule, rate=marker)
        transfers.append(_transfer(rule, sites))
    return Network(len(sites), tuple(transfers), clocks)


def clock_of(law: Distribution) -> Clock:
    """Return the matrices of a phase-type distribution."""
    count = sp.Dummy()
    rules = driven_by_clocks((count,), [("it fires", "S", law, ((count, count + 1),))])
    if not rules.phases:
        return Clock("S", 1, ((0, 0, -rules.rules[0].rate),), ((0, 0, rules.rules[0].rate),))
    return _clock(*rules.phases[0], list(rules.rules))[0]


def _clock(phase: sp.Expr, size: int, rules: list[Rule]) -> tuple[Clock, Rule]:
    """Return the clock that the rules guarded by one phase make, and the one thing that its firings do."""
    quiet: list[tuple[int, int, sp.Expr]] = []
    firing: list[tuple[int, int, sp.Expr]] = []
    actions = {}
    leaving = [sp.S.Zero] * size
    for rule in rules:
        before, after = rule.guard.rhs, dict(rule.update).get(phase, rule.guard.rhs)
        update = tuple(pair for pair in rule.update if pair[0] != phase)
        if not (before.is_Integer and after.is_Integer) or rule.rate.has(phase, RandomVariable):
            raise NotApplicableError(f"the rule '{rule.event}' is not one of an independent clock")
        (firing if update else quiet).append((int(before), int(after), rule.rate))
        leaving[before] += rule.rate
        if update:
            actions[update] = Rule(rule.event, sp.S.One, update)
    if len(actions) != 1:
        raise NotApplicableError(f"the firings of the phase {phase} do not all do the same")
    quiet += [(i, i, -tidy(rate)) for i, rate in enumerate(leaving)]
    return Clock(str(phase), size, tuple(quiet), tuple(firing)), next(iter(actions.values()))


def _transfer(rule: Rule, sites: dict[sp.Expr, int]) -> Transfer:
    refusal = NotApplicableError(f"the rule '{rule.event}' does not move whole contents at a constant rate")
    if any(variable not in sites for variable, _ in rule.update):
        raise refusal
    if rule.guard is not sp.true or any(part in sites for part in sp.preorder_traversal(rule.rate)):
        raise refusal
    assigned = {sites[variable] for variable, _ in rule.update}
    targets = dict.fromkeys(assigned, OUTSIDE)
    adds = []
    for variable, value in rule.update:
        for term in sp.Add.make_args(value):
            if term.is_Integer and term >= 0:
                if term != 0:
                    adds.append((sites[variable], int(term)))
            elif term in sites and targets.get(sites[term]) == OUTSIDE:
                targets[sites[term]] = sites[variable]
            else:
                raise refusal
    return Transfer(rule.rate, tuple((s, t) for s, t in sorted(targets.items()) if s != t), tuple(adds))
