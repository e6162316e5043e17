"""The `queue` family: one server, first come first served, with renewal arrivals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import sympy as sp

from symasip.language.prose import Passage
from symasip.language.queries import Observable, RandomVariable
from symasip.language.reading import Value
from symasip.language.scope import Scope
from symasip.models.base import Model, keyed, read_assumptions
from symasip.models.clocks import as_distribution, fixed_times, read_clock
from symasip.models.distributions import Deterministic, Distribution, grains, no_phases
from symasip.models.rules import Rule, Rules

_OBSERVABLES = (
    Observable("N", "the number in the system"),
    Observable("W", "the waiting time of a customer", counts=False),
    Observable("T", "the time of a customer in the system", counts=False),
)
NUMBER, ARRIVING, SERVING = map(RandomVariable, ("N", "A", "S"))  # the last two are the phases of the clocks


@dataclass(frozen=True, init=False)
class Queue(Model):
    """The times between `arrivals` and those of `service` have these distributions. A bare rate is exponential."""

    family: ClassVar[str] = "queue"
    package: ClassVar[str | None] = __package__
    shows_rules: ClassVar[bool] = False  # they exist only with phases, and no main method uses them
    observables: ClassVar[Mapping[str, Observable]] = {o.name: o for o in _OBSERVABLES}
    has_epochs: ClassVar[bool] = True

    arrivals: Distribution
    service: Distribution
    assume: tuple[sp.Basic, ...]

    def __init__(self, arrivals: Value, service: Value, assume: Value | Sequence[Value] = ()) -> None:
        for key, value in (("arrivals", arrivals), ("service", service)):
            with keyed(key):
                self._set(**{key: as_distribution(read_clock(value))})
        self._set(assume=read_assumptions(assume))
        self._check()
        self._check_assumptions()

    def _check(self) -> None:
        for key in ("arrivals", "service"):
            with keyed(key):
                getattr(self, key).check()

    def scope(self) -> Scope:
        return Scope(
            frozenset(map(str, self.parameters)),
            observables=self.observables,
            state=(NUMBER,),
            fixed_times=fixed_times(self.arrivals, self.service),
        )

    def conditions(self) -> tuple[sp.Basic, ...]:
        return tuple(dict.fromkeys((*self.assume, *self.arrivals.conditions(), *self.service.conditions())))

    def _atom_steps(self, variable: RandomVariable) -> set[sp.Expr]:
        return {self.service.args[0]} if variable.name == "T" and isinstance(self.service, Deterministic) else set()

    def grains(self) -> set[sp.Expr]:
        return grains([self.service])

    def rules(self) -> Rules:
        """Return the chain of the number and of the phases. An idle server has the phase 0."""
        clocks = []
        for law in (self.arrivals, self.service):
            if (phases := law.phases()) is None:
                raise no_phases(law)
            clocks.append(phases)
        (arrivals, service), rules = clocks, []

        def add(event: str, rate: sp.Expr, guard: sp.Basic, *update: tuple[sp.Expr, sp.Expr | int]) -> None:
            if rate != 0:
                rules.append(Rule(event, rate, tuple((v, sp.sympify(value)) for v, value in update), guard))

        for i, (row, ending) in enumerate(zip(arrivals.matrix, arrivals.exits, strict=True)):
            here = sp.Eq(ARRIVING, i)
            for j, chance in enumerate(arrivals.start):
                if j != i:
                    add("the arrival clock changes phase", row[j], here, (ARRIVING, j))
                add("a customer queues", ending * chance, here & (NUMBER > 0), (ARRIVING, j), (NUMBER, NUMBER + 1))
                for k, first in enumerate(service.start):
                    update = (ARRIVING, j), (NUMBER, 1), (SERVING, k)
                    add("a customer finds the server idle", ending * chance * first, here & sp.Eq(NUMBER, 0), *update)
        for i, (row, ending) in enumerate(zip(service.matrix, service.exits, strict=True)):
            here = sp.Eq(SERVING, i)
            add("the last customer leaves", ending, here & sp.Eq(NUMBER, 1), (NUMBER, 0), (SERVING, 0))
            for j, chance in enumerate(service.start):
                if j != i:
                    add("the service changes phase", row[j], here & (NUMBER > 0), (SERVING, j))
                add("a customer leaves", ending * chance, here & (NUMBER > 1), (NUMBER, NUMBER - 1), (SERVING, j))
        bounds = ((0, None), (0, len(arrivals.start) - 1), (0, len(service.start) - 1))
        start = (0, next(i for i, chance in enumerate(arrivals.start) if chance != 0), 0)
        return Rules((NUMBER, ARRIVING, SERVING), tuple(rules), (), bounds, start)

    def description(self) -> list[Passage]:
        sentence = (
            "A queue with one server, first come first served. The times between arrivals have the law {}, and the "
            "service times the law {}."
        )
        return [Passage(sentence, (self.arrivals, self.service)), *self._assumed_in_words()]
