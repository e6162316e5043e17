"""The `asip` family: sites in tandem, where an opening gate moves a site's whole content on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self, TypeAlias

import sympy as sp

from symasip.algebra.signs import is_nonnegative, is_positive, possible_signs
from symasip.language.lookup import settled
from symasip.language.names import natural_key
from symasip.language.printing import plain
from symasip.language.prose import Passage
from symasip.language.queries import Observable, RandomVariable
from symasip.language.reading import Value, read_parameter_formula
from symasip.language.scope import Scope, SizeNeededError
from symasip.models.base import Model, assumed, keyed, put, read_assumptions
from symasip.models.rules import Rule, Rules
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError

SITE = sp.Symbol("k", integer=True, positive=True)  # the index in a formula for all sites
PerSite: TypeAlias = sp.Expr | tuple[sp.Expr, ...]  # one formula in SITE, or one for each site

_OBSERVABLES = (
    Observable("X", "the content of site k", index="required", clock="time"),
    Observable("L", "the content of the first k sites, or without an index of all", index="optional", clock="time"),
    Observable("Y", "the content of site k after s events", index="required", clock="steps"),
    Observable("T", "the traversal time of a particle", counts=False),
    Observable("B", "the busy period", counts=False),
    Observable("D", "the draining time", counts=False),
    Observable("I", "the first occupied site, infinite when the system is empty"),
    Observable("IT", "the time between exits of non-empty clusters", counts=False),
    Observable("CT", "the coalescence time on a ring, from all sites occupied", counts=False),
    Observable("throughput", "the number of particles that leave per unit time", random=False),
)


@dataclass(frozen=True, init=False)
class Asip(Model):
    """An ASIP with independent gates. The arguments are the keys of its model file.

    >>> Asip(arrivals="lambda", gates="2^(k-1) * mu", sites=3).gate(3)
    4*mu
    """

    family: ClassVar[str] = "asip"
    observables: ClassVar[Mapping[str, Observable]] = {o.name: o for o in _OBSERVABLES}

    arrivals: PerSite  # a formula free of SITE is the rate at the first site alone
    gates: PerSite
    sites: sp.Expr
    assume: tuple[sp.Basic, ...]

    def __init__(
        self,
        arrivals: Value | Sequence[Value],
        gates: Value | Sequence[Value],
        sites: Value | None = None,
        assume: Value | Sequence[Value] = (),
    ) -> None:
        size = _size(sites, gates)
        bound = {} if sites is None else {"k": SITE} | ({str(size): size} if size.is_Symbol else {})
        self._set(
            arrivals=_per_site("arrivals", arrivals, size, bound),
            gates=_per_site("gates", gates, size, bound),
            sites=size,
            assume=read_assumptions(assume),
        )
        self._check()

    def gate(self, site: int | sp.Expr) -> sp.Expr:
        """Return the rate of a gate. The site may be symbolic if one formula gives all gates."""
        return _at(self.gates, sp.sympify(site))

    def wait(self, site: int | sp.Expr) -> sp.Expr:
        """Return the mean time that a particle spends at a site."""
        return 1 / self.gate(site)

    def arrival(self, site: int | sp.Expr) -> sp.Expr:
        """Return the rate of arrivals from outside at a site."""
        if isinstance(self.arrivals, tuple) or self.arrivals.has(SITE):
            return _at(self.arrivals, sp.sympify(site))
        return self.arrivals * sp.KroneckerDelta(site, 1)

    @property
    def has_one_entry(self) -> bool:
        """Whether particles arrive at the first site alone."""
        if isinstance(self.arrivals, tuple):
            return all(rate == 0 for rate in self.arrivals[1:])
        return not self.arrivals.has(SITE)

    @cached_property
    def _rates(self) -> tuple[tuple[sp.Expr, ...], tuple[sp.Expr, ...]]:
        """The arrival rates and the gate rates; for a symbolic size, those of a typical site."""
        sites = range(1, int(self.sites) + 1) if self.sites.is_Integer else [SITE]
        arrivals = [self.arrival(1)] if self.has_one_entry else map(self.arrival, sites)
        return tuple(arrivals), tuple(map(self.gate, sites))

    def _check(self) -> None:
        arrivals, gates = self._rates
        for key, rates in (("arrivals", arrivals), ("gates", gates)):
            for rate in dict.fromkeys(rates):
                site = rates.index(rate) + 1
                with keyed(key, f"gate {site}" if key == "gates" else f"the arrivals at site {site}"):
                    signs = possible_signs(rate)
                    unreal = rate.has(sp.oo, -sp.oo, sp.zoo, sp.nan) or rate.is_real is False
                    if unreal or (1 not in signs and (key == "gates" or rate != 0)):
                        raise InputError(f"a rate must be a positive number, not {plain(rate)}")
        if all(rate == 0 for rate in arrivals):
            with keyed("arrivals"):
                raise InputError("the rate must be positive at one site at least")
        known = {str(symbol) for symbol in self.parameters}
        for condition in self.assume:
            for name in sorted(map(str, condition.free_symbols)):
                if name not in known and not self.scope().is_parameter(name):
                    with keyed("assume"):
                        raise InputError(f"{name} is not a parameter of the model")

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        found = set(self.sites.free_symbols)
        for rate in {*self._rates[0], *self._rates[1]}:
            found |= rate.xreplace(dict.fromkeys(rate.atoms(sp.Indexed), sp.Dummy())).free_symbols
        named = (symbol for symbol in found if symbol != SITE and not symbol.is_Dummy)
        return tuple(sorted(named, key=lambda symbol: natural_key(symbol.name)))

    def scope(self) -> Scope:
        formulas = [rates for rates in (self.arrivals, self.gates) if not isinstance(rates, tuple)]
        families = {str(item.base) for formula in formulas for item in formula.atoms(sp.Indexed)}
        return Scope(
            parameters=frozenset(map(str, self.parameters)),
            families=frozenset(() if self.sites.is_Integer else families),
            observables=self.observables,
            sites=self.sites,
        )

    def conditions(self) -> tuple[sp.Basic, ...]:
        arrivals, gates = (dict.fromkeys(rates) for rates in self._rates)
        return (
            *self.assume,
            *(sp.Ge(rate, 0) for rate in arrivals if not is_nonnegative(rate)),
            *(sp.Gt(rate, 0) for rate in gates if not is_positive(rate)),
        )

    def _with(self, values: Mapping[str, sp.Expr]) -> Self:
        size = _checked_size(put(self.sites, values))
        sized = {str(self.sites): size} if self.sites.is_Symbol else {}
        members = {name for name in values if name not in self.scope().parameters}

        def changed(rates: PerSite) -> PerSite:
            if not isinstance(rates, tuple):
                rates = put(rates, sized)
                stems = {str(item.base) for item in rates.atoms(sp.Indexed)}
                if not any(name.partition("_")[0] in stems for name in values):
                    return put(
                        rates, {name: value for name, value in values.items() if name != "k" or not rates.has(SITE)}
                    )
                if not size.is_Integer:
                    raise SizeNeededError(f"to set the rate of one site, give {size} a value too")
                rates = tuple(_at(rates, sp.Integer(site)) for site in range(1, int(size) + 1))
            return tuple(put(rate, values) for rate in rates)

        model = object.__new__(type(self))
        model._set(arrivals=changed(self.arrivals), gates=changed(self.gates), sites=size, assume=())
        model._check()
        model._set(assume=read_assumptions(assumed(self.assume, values)))
        if size.is_Integer and (beyond := [name for name in members if not 1 <= int(name.split("_")[1]) <= size]):
            raise InputError(f"{beyond[0]} does not exist: the model has sites 1 to {size}")
        return model

    def rules(self) -> Rules:
        return self._rules

    @cached_property
    def _rules(self) -> Rules:
        if not self.sites.is_Integer:
            raise SizeNeededError(
                f"this needs a number of sites: give {self.sites} a value, as in --set {self.sites}=3"
            )
        arrivals, gates = self._rates
        state = tuple(RandomVariable("X", site) for site in range(1, len(gates) + 1))
        rules = [
            Rule(f"a particle arrives at site {i + 1}", rate, ((state[i], state[i] + 1),))
            for i, rate in enumerate(arrivals)
            if rate != 0
        ]
        for i, rate in enumerate(gates):
            onward = tuple((x, x + state[i]) for x in state[i + 1 : i + 2])
            rules.append(Rule(f"gate {i + 1} opens", rate, ((state[i], sp.S.Zero), *onward)))
        return Rules(state, tuple(rules))

    def description(self) -> list[Passage]:
        def rates(per_site: PerSite, sentence: str) -> Passage:
            if not isinstance(per_site, tuple):
                return Passage(f"{sentence} at rate {{}}.", (SITE, per_site))
            return Passage(
                f"{sentence} at the {{}}-th of the rates {', '.join(['{}'] * len(per_site))}.", (SITE, SITE, *per_site)
            )

        size = "one site" if self.sites == 1 else "{} sites in tandem"
        if self.has_one_entry:
            entry = Passage("Particles arrive at site 1 in a Poisson process of rate {}.", (self.arrival(1),))
        else:
            entry = rates(self.arrivals, "Particles arrive at site {} in a Poisson process,")
        passages = [
            Passage(f"An ASIP with {size}.", (self.sites,)[: self.sites != 1]),
            entry,
            rates(self.gates, "Gate {} opens at exponential intervals,"),
            Passage("An opening moves the whole content of a site on to the next, or from the last site out."),
        ]
        if self.assume:
            passages.append(Passage("It is assumed that {}.", (sp.And(*self.assume),)))
        return passages


def _at(rates: PerSite, site: sp.Expr) -> sp.Expr:
    if isinstance(rates, tuple):
        return rates[int(site) - 1]
    return settled(rates.xreplace({SITE: site}))


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1


def _size(sites: Value | None, gates: Any) -> sp.Expr:
    if sites is None:
        with keyed("gates"):
            if not _is_list(gates):
                raise InputError("give a list with a rate for each gate, or one formula and the key 'sites'")
            return _checked_size(sp.Integer(len(gates)))
    with keyed("sites"):
        size = read_parameter_formula(sites)
        if size.is_Symbol and size.name == "k":
            raise InputError("k is the index of a site; call the number of sites n")
        return _checked_size(size)


def _checked_size(size: sp.Expr) -> sp.Expr:
    if size.is_Symbol:
        return sp.Symbol(size.name, integer=True, positive=True)
    if not size.is_Integer or size < 1:
        raise InputError(f"the number of sites must be a positive whole number or a name, not {plain(size)}")
    if size > limits.SITES:
        raise LimitError(f'{size} sites is beyond the limit of {limits.SITES:,}. For a formula in n, use sites = "n".')
    return size


def _per_site(key: str, given: Any, size: sp.Expr, bound: Mapping[str, sp.Expr]) -> PerSite:
    if not _is_list(given):
        with keyed(key):
            return read_parameter_formula(given, bound)
    if len(given) != size:
        with keyed(key):
            raise InputError(f"the list has {len(given)} entries for {size} sites; give one for each site")
    rates = []
    for site, rate in enumerate(given, start=1):
        with keyed(key, f"{key}, entry {site}"):
            rates.append(read_parameter_formula(rate))
    return tuple(rates)


def classical(sites: str) -> Asip:
    """Return the model `asip:N`."""
    return Asip(arrivals="lambda", gates="mu_k", sites=sites)
