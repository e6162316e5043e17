"""The `asip` family: sites in tandem, where an opening gate moves a site's whole content on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import sympy as sp

from symasip.algebra.rational.forms import tidy
from symasip.algebra.signs import is_nonnegative, is_positive
from symasip.families.asip import keys
from symasip.families.asip.keys import SITE, PerSite
from symasip.language.lookup import settled
from symasip.language.names import natural_key
from symasip.language.printing import plain
from symasip.language.prose import Passage
from symasip.language.queries import Observable, RandomVariable
from symasip.language.reading import Value
from symasip.language.scope import Scope, SizeNeededError
from symasip.models.base import Model, assumed, keyed, put, read_assumptions
from symasip.models.clocks import as_distribution, fixed_times
from symasip.models.distributions import Distribution
from symasip.models.rules import Rules, Update, driven_by_clocks
from symasip.runtime.errors import InputError, NotApplicableError

_OBSERVABLES = (
    Observable("X", "the content of site k", index="required", clock="time"),
    Observable("L", "the content of the first k sites, or without an index of all", index="optional", clock="time"),
    Observable("Y", "the content of site k after s events", index="required", clock="steps"),
    Observable("T", "the traversal time of a particle", counts=False),
    Observable("B", "the busy period", counts=False),
    Observable("D", "the draining time", counts=False),
    Observable("I", "the first occupied site, infinite when the system is empty", is_site=True),
    Observable("IT", "the time between exits of non-empty clusters", counts=False),
    Observable("CT", "the coalescence time on a ring, from all sites occupied", counts=False),
    Observable("throughput", "the number of particles that leave per unit time", random=False),
    Observable("loss", "the number of particles that are lost per unit time", random=False),
)


@dataclass(frozen=True, init=False)
class Asip(Model):
    """An ASIP with independent gates. The arguments are the keys of its model file.

    >>> Asip(arrivals="lambda", gates="2^(k-1) * mu", sites=3).gate(3)
    4*mu
    """

    family: ClassVar[str] = "asip"
    package: ClassVar[str | None] = __package__
    is_always_stable: ClassVar[bool] = True
    observables: ClassVar[Mapping[str, Observable]] = {o.name: o for o in _OBSERVABLES}

    arrivals: PerSite
    gates: PerSite
    sites: sp.Expr
    assume: tuple[sp.Basic, ...]
    capacities: PerSite
    arrivals_at: str  # "first" or "all": fixed on reading, since a value may remove SITE from the formula

    def __init__(
        self,
        arrivals: Value | Sequence[Value],
        gates: Value | Sequence[Value],
        sites: Value | None = None,
        assume: Value | Sequence[Value] = (),
        capacities: Value | Sequence[Value] | None = None,
        arrivals_at: str | None = None,
    ) -> None:
        size = keys.read_size(sites, gates)
        indices = keys.indices(size)
        bound = {} if sites is None else indices
        entries = keys.read_entries(arrivals_at, arrivals, bound)
        self._set(
            arrivals=keys.read_clocks("arrivals", arrivals, size, indices if entries == "all" else bound),
            arrivals_at=entries,
            gates=keys.read_clocks("gates", gates, size, bound),
            sites=size,
            assume=read_assumptions(assume),
            capacities=sp.oo if capacities is None else keys.read_capacities(capacities, size),
        )
        self._check()

    def gate_clock(self, site: int | sp.Expr) -> Distribution:
        """Return the law of the time between a gate's openings. The site may be symbolic if one formula gives all."""
        return as_distribution(_at(self.gates, sp.sympify(site)))

    def gate(self, site: int | sp.Expr) -> sp.Expr:
        """Return the long-run rate at which a gate opens."""
        return _rate(_at(self.gates, sp.sympify(site)))

    def wait(self, site: int | sp.Expr) -> sp.Expr:
        """Return the mean time that a particle spends at a site: until its gate next opens."""
        clock = _at(self.gates, sp.sympify(site))
        return clock.age_moment(1) if isinstance(clock, Distribution) else 1 / clock

    def _entry(self, site: int | sp.Expr) -> sp.Expr:
        if self.arrivals_at == "first" and site != 1:
            return sp.S.Zero
        return _at(self.arrivals, sp.sympify(site))

    def arrival_clock(self, site: int | sp.Expr = 1) -> Distribution:
        """Return the law of the time between arrivals at a site that has any."""
        return as_distribution(self._entry(site))

    def arrival(self, site: int | sp.Expr) -> sp.Expr:
        """Return the long-run rate of arrivals from outside at a site."""
        return _rate(self._entry(site))

    @property
    def inflow(self) -> sp.Expr:
        """The long-run rate of all arrivals."""
        return sp.Add(*map(self.arrival, [1] if self.has_one_entry else range(1, self.sites + 1)))

    @property
    def has_capacities(self) -> bool:
        return any(room is not sp.oo for room in _listed(self.capacities))

    def capacity(self, site: int | sp.Expr) -> sp.Expr:
        if isinstance(self.capacities, tuple) and not sp.sympify(site).is_Integer:
            raise NotApplicableError("with unequal capacities, the site must be a number")
        if (room := _at(self.capacities, sp.sympify(site))).free_symbols:
            raise NotApplicableError(f"the capacity is {plain(room)}: give it a value with --set")
        keys.check_capacity(room, site)  # in a line of any length, this is the first sight of it
        return room

    def least_capacity(self, site: sp.Expr) -> sp.Expr:
        """Return the least capacity of the sites up to this one."""
        return sp.Min(*map(self.capacity, range(1, site + 1) if site.is_Integer else [site]))

    def uncapped(self) -> Self:
        return self._changed(capacities=sp.oo)

    def with_capacities(self, capacities: Sequence[int]) -> Self:
        return self._changed(capacities=tuple(map(sp.Integer, capacities)))

    def first(self, sites: int) -> Self:
        """Return the line of the first sites, on which the later ones have no effect."""
        cut = {key: getattr(self, key) for key in ("arrivals", "gates", "capacities")}
        return self._changed(**{k: v[:sites] for k, v in cut.items() if isinstance(v, tuple)}, sites=sp.Integer(sites))

    @property
    def has_one_entry(self) -> bool:
        """Whether particles arrive at the first site alone."""
        if self.arrivals_at == "first" or self.sites == 1:
            return True
        return isinstance(self.arrivals, tuple) and all(rate == 0 for rate in self.arrivals[1:])

    @property
    def has_unequal_gates(self) -> bool:
        return len(set(self.gates)) > 1 if isinstance(self.gates, tuple) else bool(self.gates.has(SITE))

    @cached_property
    def has_poisson_arrivals(self) -> bool:
        return not any(isinstance(clock, Distribution) for clock in self._clocks[0])

    @cached_property
    def is_classical(self) -> bool:
        """Whether all clocks are exponential."""
        return self.has_poisson_arrivals and not any(isinstance(clock, Distribution) for clock in self._clocks[1])

    @cached_property
    def _clocks(self) -> tuple[tuple[sp.Expr, ...], tuple[sp.Expr, ...]]:
        """The clocks of the arrivals and of the gates; for a symbolic size, those of a typical site."""
        sites = [sp.Integer(i) for i in range(1, int(self.sites) + 1)] if self.sites.is_Integer else [SITE]
        arrivals = [self._entry(1)] if self.has_one_entry else map(self._entry, sites)
        return tuple(arrivals), tuple(_at(self.gates, site) for site in sites)

    @property
    def _rooms(self) -> tuple[sp.Expr, ...]:
        if isinstance(self.capacities, tuple) or not self.capacities.has(SITE) or not self.sites.is_Integer:
            return _listed(self.capacities)
        return tuple(_at(self.capacities, sp.Integer(site + 1)) for site in range(self.sites))

    def _check(self) -> None:
        arrivals, gates = self._clocks
        for key, clocks in (("arrivals", arrivals), ("gates", gates)):
            first_sites: dict[sp.Expr, int] = {}  # each clock is checked once
            for site, clock in enumerate(clocks, start=1):
                first_sites.setdefault(clock, site)
            for clock, site in first_sites.items():
                with keyed(key, f"gate {site}" if key == "gates" else f"the arrivals at site {site}"):
                    keys.check_clock(clock, may_vanish=key == "arrivals")
        if all(rate == 0 for rate in arrivals):
            with keyed("arrivals"):
                raise InputError("the rate must be positive at one site at least")
        for site, room in enumerate(self._rooms, start=1):
            keys.check_capacity(room, site)
        self._check_assumed_names()

    def _check_assumed_names(self) -> None:
        known = {str(symbol) for symbol in self.parameters}
        for condition in self.assume:
            for name in sorted(map(str, condition.free_symbols)):
                if name not in known and not self.scope().is_parameter(name):
                    with keyed("assume"):
                        raise InputError(f"{name} is not a parameter of the model")

    def averaged(self) -> Self:
        """Return the classical ASIP that results if the phases are taken as independent of the contents."""

        def rates(clocks: PerSite) -> PerSite:
            if isinstance(clocks, tuple):
                return tuple(map(rates, clocks))
            return clocks.averaged_rate() if isinstance(clocks, Distribution) else clocks

        return self._changed(arrivals=rates(self.arrivals), gates=rates(self.gates))

    def averaging(self) -> Passage:
        _, arrivals, gates, *_ = self.averaged().description()
        return Passage(
            "Take the phases as independent of the contents. This is an approximation: it replaces each clock by "
            f"an exponential one, and the model by a classical ASIP. {arrivals.template} {gates.template}",
            (*arrivals.inline, *gates.inline),
        )

    def amounts(self) -> list[sp.Expr]:
        return list(_listed(self.capacities))

    def arrival_parameter(self) -> sp.Symbol:
        found = self.arrival_clock().free_symbols
        return next(iter(found)) if len(found) == 1 else super().arrival_parameter()

    def load_per_unit(self, parameter: sp.Symbol) -> sp.Expr:
        """The load is the arrival rate times the mean traversal time."""
        if self.has_capacities or not self.has_one_entry or not self.sites.is_Integer:
            return super().load_per_unit(parameter)
        per_unit = tidy(self.arrival(1) * sp.Add(*map(self.wait, range(1, self.sites + 1))) / parameter)
        if per_unit.has(parameter):
            raise NotApplicableError(f"rho is not proportional to {parameter}")
        return per_unit

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        found = set(self.sites.free_symbols)
        for rate in {*self._clocks[0], *self._clocks[1], *self._rooms}:
            found |= rate.xreplace(dict.fromkeys(rate.atoms(sp.Indexed), sp.Dummy())).free_symbols
        named = (symbol for symbol in found if symbol != SITE and not symbol.is_Dummy)
        return tuple(sorted(named, key=lambda symbol: natural_key(symbol.name)))

    def scope(self) -> Scope:
        formulas = [rates for rates in (self.arrivals, self.gates, self.capacities) if not isinstance(rates, tuple)]
        families = {str(item.base) for formula in formulas for item in formula.atoms(sp.Indexed)}
        return Scope(
            parameters=frozenset(map(str, self.parameters)),
            families=frozenset(() if self.sites.is_Integer else families),
            observables=self.observables,
            sites=self.sites,
            fixed_times=fixed_times(*self._clocks[0], *self._clocks[1]),
        )

    def conditions(self) -> tuple[sp.Basic, ...]:
        arrivals, gates = (dict.fromkeys(rates) for rates in self._clocks)
        own = (
            *(sp.Ge(r, 0) for r in arrivals if not (isinstance(r, Distribution) or is_nonnegative(r))),
            *(sp.Gt(r, 0) for r in gates if not (isinstance(r, Distribution) or is_positive(r))),
            *dict.fromkeys(c for law in (*arrivals, *gates) if isinstance(law, Distribution) for c in law.conditions()),
        )
        each = (c for condition in own for c in sp.And.make_args(at_all_sites(condition, SITE, self.sites)))
        return (*self.assume, *(condition for condition in each if condition is not sp.true))

    def _with(self, values: Mapping[str, sp.Expr]) -> Self:
        size = keys.checked_size(put(self.sites, values))
        sized = {str(self.sites): size} if self.sites.is_Symbol else {}
        members = {name for name in values if name not in self.scope().parameters}

        if size.is_Symbol:  # a value may be a formula in the number of sites
            values = {name: put(value, {size.name: size}) for name, value in values.items()}

        def changed(rates: PerSite) -> PerSite:
            if not isinstance(rates, tuple):
                rates = put(rates, sized)
                stems = {str(item.base) for item in rates.atoms(sp.Indexed)}
                if not any(name.rpartition("_")[0] in stems for name in values):
                    return _put_beside_site(rates, values)
                if not size.is_Integer:
                    raise SizeNeededError(f"to set the rate of one site, give {size} a value too")
                rates = tuple(_at(rates, sp.Integer(site)) for site in range(1, int(size) + 1))
            return tuple(put(rate, values) for rate in rates)

        model = self._changed(
            arrivals=changed(self.arrivals),
            gates=changed(self.gates),
            capacities=changed(self.capacities),
            sites=size,
            assume=(),
        )
        model._check()
        model._set(assume=read_assumptions(assumed(self.assume, values)))
        if size.is_Integer and (beyond := [name for name in members if not 1 <= int(name.split("_")[1]) <= size]):
            raise InputError(f"{beyond[0]} does not exist: the model has sites 1 to {size}")
        return model

    def rules(self) -> Rules:
        return self._rules

    @cached_property
    def _rules(self) -> Rules:
        rules = driven_by_clocks(*self.clocked_events())
        if not self.has_capacities:
            return rules
        rooms = (self.capacity(variable.index) for variable in rules.state)
        return rules.bounded([None if room is sp.oo else int(room) for room in rooms])

    def clocked_events(self) -> tuple[tuple[sp.Expr, ...], Sequence[tuple[str, str, sp.Expr, Update]]]:
        """Return the state, and each event's words, phase name, clock and update: arrivals first, then gates."""
        if not self.sites.is_Integer:
            raise SizeNeededError(
                f"this needs a number of sites: give {self.sites} a value, as in --set {self.sites}=3"
            )
        arrivals, gates = self._clocks
        state = tuple(RandomVariable("X", site) for site in range(1, len(gates) + 1))
        events: list[tuple[str, str, sp.Expr, Update]] = [
            (f"a particle arrives at site {i + 1}", f"R_{i + 1}" if i else "S_0", clock, ((state[i], state[i] + 1),))
            for i, clock in enumerate(arrivals)
            if clock != 0
        ]
        for i, clock in enumerate(gates):
            moves = [(state[i], sp.S.Zero)]
            if i + 1 < len(state):
                moves.append((state[i + 1], state[i + 1] + state[i]))
            events.append((f"gate {i + 1} opens", f"S_{i + 1}", clock, tuple(moves)))
        if self.has_capacities:
            rooms = {x: self.capacity(x.index) for x in state}
            events = [(*event[:3], tuple((x, sp.Min(new, rooms[x])) for x, new in event[3])) for event in events]
        return state, events

    def _clocks_in_words(self, per_site: PerSite, subject: str) -> Passage:
        shown = _listed(per_site)
        if any(isinstance(clock, Distribution) for clock in shown):
            shown = tuple(as_distribution(clock) if clock != 0 else clock for clock in shown)
            how, kind = "at independent intervals of", "law"
        else:
            how, kind = "at exponential intervals, at", "rate"
        if len(shown) == 1:
            return Passage(f"{subject} {how} {kind} {{}}.", (sp.S.One if self.sites == 1 else SITE, *shown))
        places = ", ".join(["{}"] * len(shown))
        return Passage(f"{subject} {how} the {{}}-th of the {kind}s {places}.", (SITE, SITE, *shown))

    def description(self) -> list[Passage]:
        if self.sites == 1:
            size = Passage("An ASIP with one site.", ())
        else:
            size = Passage("An ASIP with {} sites in tandem.", (self.sites,))
        if not self.has_one_entry:
            entry = self._clocks_in_words(self.arrivals, "Particles arrive at site {}")
        elif self.has_poisson_arrivals:
            entry = Passage("Particles arrive at site 1 in a Poisson process of rate {}.", (self.arrival(1),))
        else:
            entry = Passage("Particles arrive at site 1 at independent intervals of law {}.", (self.arrival_clock(),))
        passages = [
            size,
            entry,
            self._clocks_in_words(self.gates, "Gate {} opens"),
            Passage("An opening moves the whole content of a site on to the next, or from the last site out."),
        ]
        if self.has_capacities:
            rooms = _listed(self.capacities)
            held = "The sites hold at most" if isinstance(self.capacities, tuple) else "A site holds at most"
            passages.append(Passage(f"{held} {', '.join(['{}'] * len(rooms))}, and what does not fit is lost.", rooms))
        return passages + self._assumed_in_words()


def at_all_sites(condition: sp.Basic, site: sp.Symbol, last: sp.Expr) -> sp.Basic:
    """Return the condition that `condition` holds at each site up to `last`. One on mu_k stays, for all k."""
    if not condition.has(site) or condition.has(sp.Indexed):
        return condition
    if isinstance(condition, sp.Eq) or (condition.lhs - condition.rhs).diff(site).has(site):
        raise NotApplicableError(f"to see whether {plain(condition)} at each site, give {plain(last)} a value")
    return condition.subs(site, 1) & condition.subs(site, last)


def _listed(values: PerSite) -> tuple[sp.Expr, ...]:
    return values if isinstance(values, tuple) else (values,)


def _put_beside_site(formula: sp.Expr, values: Mapping[str, sp.Expr]) -> sp.Expr:
    """Put in `values`, and leave the site's index and each mu_k alone, though parameters k and mu have values."""
    hidden = {part: sp.Dummy(**part.assumptions0) for part in (SITE, *formula.atoms(sp.Indexed))}
    return put(formula.xreplace(hidden), values).xreplace({dummy: part for part, dummy in hidden.items()})


def _at(rates: PerSite, site: sp.Expr) -> sp.Expr:
    if isinstance(rates, tuple):
        return rates[int(site) - 1]
    return settled(rates.xreplace({SITE: site}))


def _rate(clock: sp.Expr) -> sp.Expr:
    return 1 / clock.mean if isinstance(clock, Distribution) else clock
