"""The `matching` family: types of customers, and servers that each take the longest-waiting one that they can serve."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import sympy as sp

from symasip.algebra.signs import is_positive, possible_signs
from symasip.language.printing import plain
from symasip.language.prose import Passage
from symasip.language.queries import Observable, RandomVariable
from symasip.language.reading import Value, read_parameter_formula
from symasip.language.scope import Scope
from symasip.models.base import Model, keyed, read_assumptions
from symasip.models.rules import Rules
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, NotApplicableError, suggestion

DISCIPLINES = ("fcfs-alis", "matching")


@dataclass(frozen=True, init=False)
class Matching(Model):
    """Under `fcfs-alis` a customer takes the longest-idle server that can serve it, or else waits.

    Under `matching` the servers arrive in Poisson streams, and one that finds no match leaves.
    """

    family: ClassVar[str] = "matching"
    package: ClassVar[str | None] = __package__

    discipline: str
    types: tuple[str, ...]
    names: tuple[str, ...]
    arrivals: sp.Tuple
    speeds: sp.Tuple
    skills: tuple[frozenset[int], ...]  # for each server, the positions of its types
    assume: tuple[sp.Basic, ...]

    def __init__(
        self,
        customers: Mapping[str, Value],
        servers: Mapping[str, Mapping[str, Any]],
        discipline: str = "fcfs-alis",
        assume: Value | Sequence[Value] = (),
    ) -> None:
        with keyed("discipline"):
            if (word := str(discipline).strip().lower()) not in DISCIPLINES:
                raise InputError(f'it is "fcfs-alis" or "matching".{suggestion(word, DISCIPLINES)}')
        with keyed("customers"):
            _check_table(customers, 'customers = { a = "lambda_a" }')
            types = tuple(str(name).strip() for name in customers)
            for name in types:
                if not re.fullmatch("[A-Za-z]+|[0-9]+", name):
                    raise InputError(f"'{name}' cannot name a type: use letters, or a number")
            arrivals = sp.Tuple(*map(read_parameter_formula, customers.values()))
        with keyed("servers"):
            _check_table(servers, 'servers.m_1 = { rate = "mu_1", serves = ["a"] }')
        speeds, skills = zip(*(_server(str(name), server, types) for name, server in servers.items()), strict=True)
        self._set(discipline=word, types=types, names=tuple(map(str, servers)), arrivals=arrivals)
        self._set(speeds=sp.Tuple(*speeds), skills=skills, assume=read_assumptions(assume))
        with keyed("servers"):
            if missed := set(range(len(types))).difference(*skills):
                raise InputError(f"no server serves the type {types[min(missed)]}")
        self._check()
        self._check_assumptions()

    def _check(self) -> None:
        for key, names, rates in (("customers", self.types, self.arrivals), ("servers", self.names, self.speeds)):
            for name, rate in zip(names, rates, strict=True):
                with keyed(key, f"{key}, {name}"):
                    if rate.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.I) or 1 not in possible_signs(rate):
                        raise InputError(f"the rate must be positive, and is {plain(rate)}")

    @property
    def waiting(self) -> tuple[RandomVariable, ...]:
        return tuple(RandomVariable(f"N_{name}") for name in self.types)

    @property
    def observables(self) -> Mapping[str, Observable]:  # type: ignore[override]
        listed = [Observable("N", "the number of waiting customers")]
        listed += [Observable(f"N_{name}", f"the number waiting of type {name}") for name in self.types]
        if self.discipline == "fcfs-alis":
            listed.append(Observable("K", "the number of idle servers"))
        return {o.name: o for o in listed}

    def scope(self) -> Scope:
        return Scope(frozenset(map(str, self.parameters)), observables=self.observables, state=self.waiting)

    def in_state(self, query: sp.Expr) -> sp.Expr:
        return query.xreplace({RandomVariable("N"): sp.Add(*self.waiting)})

    def declared_ranges(self) -> dict[str, tuple[sp.Expr, sp.Expr]]:
        return {"K": (sp.S.Zero, sp.Integer(len(self.speeds)))} if "K" in self.observables else {}

    def rules(self) -> Rules:
        raise NotApplicableError("the state of a matching model is an ordered list, so it has no equations on counts")

    def conditions(self) -> tuple[sp.Basic, ...]:
        return (*self.assume, *(sp.Gt(rate, 0) for rate in (*self.arrivals, *self.speeds) if not is_positive(rate)))

    def description(self) -> list[Passage]:
        kinds = ", ".join(f"{name} at rate {{}}" for name in self.types)
        how = (
            "A customer goes to the longest-idle server that can serve it, and a free server to the longest-waiting "
            "customer that it can serve."
            if self.discipline == "fcfs-alis"
            else "A server that arrives leaves at once, with the longest-waiting customer that it can serve, if any."
        )
        passages = [Passage(f"Customers arrive in Poisson streams, of the types {kinds}. {how}", tuple(self.arrivals))]
        for name, speed, skills in zip(self.names, self.speeds, self.skills, strict=True):
            served = ", ".join(self.types[c] for c in sorted(skills))
            passages.append(
                Passage(f"Server {name.replace('{}', '')} has the rate {{}}, and serves {served}.", (speed,))
            )
        return passages + self._assumed_in_words()


def _check_table(table: Any, example: str) -> None:
    if not isinstance(table, Mapping) or not table:
        raise InputError(f"give a table, as in {example}")
    if len(table) > limits.MATCHING:
        raise LimitError(f"{len(table)} types or servers is beyond the limit of {limits.MATCHING}")


def _server(name: str, server: Any, types: tuple[str, ...]) -> tuple[sp.Expr, frozenset[int]]:
    with keyed("servers", f"server {name}"):
        keys = {str(key).strip().lower(): value for key, value in server.items()} if isinstance(server, Mapping) else {}
        if keys.keys() != {"rate", "serves"}:
            raise InputError('it needs just the keys rate and serves, as in { rate = "mu", serves = ["a"] }')
        serves = keys["serves"] if isinstance(keys["serves"], list | tuple) else str(keys["serves"]).split(",")
        if not (skills := [str(kind).strip() for kind in serves]):
            raise InputError("it must serve at least one type")
        for kind in skills:
            if kind not in types:
                raise InputError(f"unknown type '{kind}'. The types are: {', '.join(types)}")
        return read_parameter_formula(keys["rate"]), frozenset(map(types.index, skills))
