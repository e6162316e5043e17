"""The `synchronization` family: a set is assembled as soon as each of some Poisson streams has an item for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import sympy as sp

from symasip.algebra.signs import is_positive, possible_signs
from symasip.language.printing import plain
from symasip.language.prose import Passage
from symasip.language.queries import Indicator, Observable, RandomVariable
from symasip.language.reading import Value, read_parameter_formula
from symasip.language.scope import Scope
from symasip.models.base import Model, keyed, read_assumptions
from symasip.models.rules import Rule, Rules
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError

_OBSERVABLES = (
    Observable("A", "the number of items of stream k up to a time", index="required", clock="time"),
    Observable("S", "the number of sets assembled up to a time", clock="time"),
)
_AT_SERVER = Observable("N", "the number of sets at the server", clock="time")
WAITING = RandomVariable("N")


@dataclass(frozen=True, init=False)
class Synchronization(Model):
    """The streams have these `rates`. With `service`, the sets then queue for one exponential server."""

    family: ClassVar[str] = "synchronization"
    package: ClassVar[str | None] = __package__
    shows_rules: ClassVar[bool] = False  # their counts have no steady state

    rates: sp.Tuple
    service: sp.Expr | None
    assume: tuple[sp.Basic, ...]

    def __init__(
        self, rates: Sequence[Value], service: Value | None = None, assume: Value | Sequence[Value] = ()
    ) -> None:
        with keyed("rates"):
            if isinstance(rates, str | Mapping) or not hasattr(rates, "__len__") or len(rates) < 2:
                raise InputError('give a list of two or more rates, as in rates = ["a", "b"]')
            if len(rates) > limits.STREAMS:
                raise LimitError(f"{len(rates):,} streams is beyond the limit of {limits.STREAMS}")
            self._set(rates=sp.Tuple(*map(read_parameter_formula, rates)))
        with keyed("service"):
            self._set(service=None if service is None else read_parameter_formula(service))
        self._set(assume=read_assumptions(assume))
        self._check()
        self._check_assumptions()

    @property
    def _all_rates(self) -> tuple[sp.Expr, ...]:
        return tuple(self.rates) if self.service is None else (*self.rates, self.service)

    def _check(self) -> None:
        for position, rate in enumerate(self._all_rates):
            with keyed("rates" if position < len(self.rates) else "service"):
                if rate.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.I) or 1 not in possible_signs(rate):
                    raise InputError(f"a rate must be a positive number, not {plain(rate)}")

    @property
    def observables(self) -> Mapping[str, Observable]:  # type: ignore[override]
        listed = _OBSERVABLES if self.service is None else (*_OBSERVABLES, _AT_SERVER)
        return {o.name: o for o in listed}

    @property
    def streams(self) -> tuple[RandomVariable, ...]:
        return tuple(RandomVariable("A", k + 1) for k in range(len(self.rates)))

    def scope(self) -> Scope:
        names = frozenset(map(str, self.parameters))
        return Scope(names, observables=self.observables, sites=sp.Integer(len(self.rates)), state=self.streams)

    def conditions(self) -> tuple[sp.Basic, ...]:
        return (*self.assume, *(sp.Gt(rate, 0) for rate in self._all_rates if not is_positive(rate)))

    def rules(self) -> Rules:
        """Return the chain of the counts, and last of the sets at the server if there is one."""
        state, rules = self.streams, []
        for stream, rate in zip(self.streams, self.rates, strict=True):
            update = [(stream, stream + 1)]
            if self.service is not None:
                completes = Indicator(sp.And(*(stream < other for other in self.streams if other != stream)))
                update.append((WAITING, WAITING + completes))
            rules.append(Rule(f"an item of stream {stream.index} arrives", rate, tuple(update)))
        if self.service is not None:
            state = (*state, WAITING)
            rules.append(Rule("a set is served", self.service, ((WAITING, WAITING - 1),), WAITING > 0))
        return Rules(state, tuple(rules), (), ((0, None),) * len(state), (0,) * len(state))

    def description(self) -> list[Passage]:
        passages = [
            Passage(
                f"Independent Poisson streams of the rates {', '.join(['{}'] * len(self.rates))} bring items. A set "
                "is assembled as soon as each stream has an item for it.",
                tuple(self.rates),
            )
        ]
        if self.service is not None:
            passages.append(Passage("The sets queue for one exponential server of rate {}.", (self.service,)))
        return passages + self._assumed_in_words()
