"""The `leaky-asip` family: two sites with exponential gates, of which the first leaks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import sympy as sp

from symasip.algebra.rational.forms import tidy
from symasip.algebra.signs import is_nonnegative, is_positive, possible_signs, signs_given
from symasip.algebra.special.functions import Root
from symasip.language.printing import plain
from symasip.language.prose import Passage
from symasip.language.queries import Observable, RandomVariable
from symasip.language.reading import Value, read_parameter_formula
from symasip.language.scope import Scope
from symasip.models import inputs as processes
from symasip.models.base import Model, keyed, read_assumptions, sorted_parameters
from symasip.models.clocks import as_distribution, read_clock
from symasip.models.distributions import grains
from symasip.models.phase_types import Exponential
from symasip.models.rules import Rules
from symasip.runtime.errors import InputError, NotApplicableError

_OBSERVABLES = (
    Observable("X", "the work at site k", counts=False, index="required"),
    Observable("L", "the work at the first k sites, or without an index at both", counts=False, index="optional"),
)
_CONTENT = sp.Symbol("X_1", positive=True)


@dataclass(frozen=True, init=False)
class LeakyAsip(Model):
    """Site 1 loses work at the rate `leak`, a constant or a multiple of X_1. The part `share` of it enters site 2."""

    family: ClassVar[str] = "leaky-asip"
    package: ClassVar[str | None] = __package__
    observables: ClassVar[Mapping[str, Observable]] = {o.name: o for o in _OBSERVABLES}
    has_epochs: ClassVar[bool] = True

    gates: sp.Tuple
    inputs: sp.Tuple
    leak: sp.Expr
    share: sp.Expr
    assume: tuple[sp.Basic, ...]

    def __init__(
        self,
        gates: Sequence[Value],
        inputs: Sequence[Value],
        leak: Value,
        share: Value,
        assume: Value | Sequence[Value] = (),
    ) -> None:
        self._set(gates=_pair("gates", gates, _read_rate), inputs=_pair("inputs", inputs, processes.read_input))
        for key, value in (("leak", leak), ("share", share)):
            with keyed(key):
                self._set(**{key: read_parameter_formula(value)})
        self._set(assume=read_assumptions(assume))
        self._check()
        self._check_assumptions()

    @property
    def is_shot_noise(self) -> bool:
        return bool(self.leak.has(_CONTENT))

    @property
    def rate(self) -> sp.Expr:
        """The r of the leak r or r*X_1."""
        return self.leak.xreplace({_CONTENT: sp.S.One})

    @cached_property
    def surplus(self) -> sp.Expr:
        """By how much a constant leak exceeds the drift into site 1."""
        return self.rate - processes.drift(self.inputs[0])

    @cached_property
    def reflects(self) -> bool:
        """Whether a constant leak can empty site 1. Where that is open, it is taken to, and `regime` says so."""
        return not self.is_shot_noise and 1 in signs_given(self.surplus, self.assume)

    @property
    def regime(self) -> sp.Basic:
        known = not self.reflects or signs_given(self.surplus, self.assume) == {1}
        return sp.true if known else sp.Gt(self.rate, self.rate - self.surplus)

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return sorted_parameters(self.gates, self.inputs, self.rate, self.share)

    def scope(self) -> Scope:
        own = ["eta_1", "eta_2"]
        if not self.is_shot_noise:
            own += ["phi", "psi"]
        functions = processes.unspecified(self.inputs) | dict.fromkeys(own, 1)
        return Scope(
            frozenset(map(str, self.parameters)), observables=self.observables, sites=sp.Integer(2), functions=functions
        )

    def function(self, name: str, *arguments: sp.Expr) -> sp.Expr:
        (x,) = arguments
        if name == "psi":
            variable = sp.Dummy(positive=True)
            return Root.of(self.function("phi", variable), variable, x) if self.reflects else sp.oo
        if name == "phi":
            solves = isinstance(x, Root) and x == self.function("psi", x.args[2])
            return x.args[2] if solves else self.rate * x - processes.exponent(self.inputs[0], x)
        if name == "eta_1" and isinstance(x, Root):
            return self.rate * x - self.function("phi", x)
        if name in ("eta_1", "eta_2"):
            return processes.exponent(self.inputs[int(name[-1]) - 1], x)
        return super().function(name, x)

    def grains(self) -> set[sp.Expr]:
        return grains(process.jumps for feed in self.inputs for process in feed if process.jumps)

    def is_amount(self, variable: RandomVariable) -> bool:
        return bool(variable.name == "X")

    def atom_steps(self, weights: Mapping[RandomVariable, sp.Expr]) -> set[sp.Expr]:
        second = weights.get(RandomVariable("X", 2), sp.S.Zero)
        return (super().atom_steps(weights) | {second * step for step in self._leaked()}) - {0}

    def _leaked(self) -> set[sp.Expr]:
        """Return the fixed amounts that the leak brings into site 2.

        A constant leak drains a fixed jump whole, and so passes on a fixed share of it. A leak that is passed on
        whole keeps the total as it is, whatever its kind, and the gate then brings that total. Work that enters site 2
        all the time spreads any atom out.
        """
        first, second = self.inputs
        if processes.is_diffuse(second) or (processes.is_diffuse(first) and is_positive(self.share)):
            return set()
        if not self.is_shot_noise:
            return {self.share * size for size in processes.fixed_jumps(first)}
        return set() if is_positive(1 - self.share) else processes.fixed_jumps(first)

    def _atom_steps(self, variable: RandomVariable) -> set[sp.Expr]:
        site = int(variable.args[1]) - 1
        if site and processes.is_diffuse(self.inputs[1]):
            return set()
        rests = not self.is_shot_noise and 0 in signs_given(self.surplus, [*self.assume, self.regime])
        first = 0 if rests else 1  # the jumps into site 1 keep their size only if the leak equals the drift
        return set().union(*map(processes.fixed_jumps, self.inputs[first : site + 1]))

    def rules(self) -> Rules:
        raise NotApplicableError("a leaky-asip is no Markov chain on counts; it has transform equations only")

    def conditions(self) -> tuple[sp.Basic, ...]:
        def each() -> Iterator[sp.Basic]:
            yield from (sp.Gt(gate, 0) for gate in self.gates if not is_positive(gate))
            yield from (sp.Ge(x, 0) for x in (self.rate, self.share) if not is_nonnegative(x))
            if not is_nonnegative(1 - self.share):
                yield sp.Le(self.share, 1)
            yield from (c for feed in self.inputs for process in feed for c in process.conditions())

        return tuple(dict.fromkeys((*self.assume, *each())))

    def _with(self, values: Mapping[str, sp.Expr]) -> Self:
        if any(value.has(_CONTENT) for value in values.values()):
            raise InputError("a value cannot depend on the content X_1: write the leak as r*X_1 in the model")
        return super()._with(values)

    def _check(self) -> None:
        self._check_formulas()
        self._check_ranges()
        with keyed("inputs"):
            self._set(inputs=sp.Tuple(*map(processes.checked, self.inputs)))

    def _check_formulas(self) -> None:
        for key in ("gates", "inputs", "share", "leak"):
            with keyed(key):
                formula = self.rate if key == "leak" else getattr(self, key)
                if named := sorted({"X_1", "X_2", "L"} & set(map(str, formula.free_symbols))):
                    raise InputError(f"{named[0]} cannot stand here: only the leak depends on a content, as r*X_1")
                if formula.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.I):
                    raise InputError("the numbers must be finite and real")

    def _check_ranges(self) -> None:
        for site, gate in enumerate(self.gates, start=1):
            with keyed("gates", f"gate {site}"):
                if 1 not in possible_signs(gate):
                    raise InputError(f"its rate must be positive, and is {plain(gate)}")
        with keyed("leak"):
            if self.is_shot_noise and tidy(self.leak / _CONTENT).has(_CONTENT):
                raise InputError(f"it must be a constant such as r, or a multiple of X_1, and is {plain(self.leak)}")
            if possible_signs(self.rate) == {-1}:
                raise InputError(f"it must not be negative, and is {plain(self.leak)}")
        with keyed("share"):
            if {-1} in (possible_signs(self.share), possible_signs(1 - self.share)):
                raise InputError(f"the share must lie between 0 and 1, and is {plain(self.share)}")

    def description(self) -> list[Passage]:
        first, second = self.inputs
        limit = "" if self.is_shot_noise else " while it holds any"
        return [
            Passage(
                "An ASIP with two sites, whose gates open at the rates {} and {}. An opening moves the whole content "
                "of site 1 to site 2, or that of site 2 out.",
                tuple(self.gates),
            ),
            Passage(
                f"Site 1 is fed by {processes.blanks(first)}, and site 2 by {processes.blanks(second)}.",
                (*first, *second),
            ),
            Passage(
                f"Site 1 leaks work at the rate {{}}{limit}, and the share {{}} of the leak enters site 2.",
                (self.leak, self.share),
            ),
            *self._assumed_in_words(),
        ]


def _read_rate(value: Any) -> sp.Expr:
    if not isinstance(law := as_distribution(read_clock(value)), Exponential):
        raise InputError(f"the gates of this family are exponential: give a rate, not {plain(law)}")
    return law.args[0]


def _pair(key: str, value: Any, read: Any) -> sp.Tuple:
    with keyed(key):
        if not isinstance(value, list | tuple) or len(value) != 2:
            found = len(value) if isinstance(value, list | tuple) else "no list"
            raise InputError(f"expected a list of 2, one for each site, and found {found}")
    entries = []
    for site, item in enumerate(value, start=1):
        with keyed(key, f"{key}, entry {site}"):
            entries.append(read(item))
    return sp.Tuple(*entries)
