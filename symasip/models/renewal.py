"""The `renewal-asip` family: the gates open in a Markov renewal order, and work enters by subordinators."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import sympy as sp

from symasip.algebra.forms import tidy
from symasip.algebra.signs import is_positive, possible_signs
from symasip.language.names import natural_key
from symasip.language.printing import plain
from symasip.language.prose import Passage
from symasip.language.queries import Observable
from symasip.language.reading import Value, read_parameter_formula
from symasip.language.scope import Scope
from symasip.models.base import Model, assumed, keyed, put, read_assumptions
from symasip.models.clocks import as_distribution, read_clock
from symasip.models.inputs import Input, checked, read_input
from symasip.models.rules import Rules
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, NotApplicableError

_OBSERVABLES = (
    Observable("X", "the content of site k", index="required"),
    Observable("L", "the content of the first k sites, or without an index of all", index="optional"),
    Observable("M", "the gate that opened last"),
)


@dataclass(frozen=True, init=False)
class RenewalAsip(Model):
    """After gate i, gate j is the next to open with probability `routing[i][j]`, a time `intervals[i][j]` later.

    In that time site k is fed by `inputs[i][j][k]`. These indices count from 0.
    """

    family: ClassVar[str] = "renewal-asip"
    observables: ClassVar[Mapping[str, Observable]] = {o.name: o for o in _OBSERVABLES}
    has_epochs: ClassVar[bool] = True

    routing: sp.Tuple
    intervals: sp.Tuple
    inputs: sp.Tuple
    assume: tuple[sp.Basic, ...]

    def __init__(
        self,
        routing: Sequence[Any],
        intervals: Value | Sequence[Any],
        inputs: Sequence[Any],
        assume: Value | Sequence[Value] = (),
    ) -> None:
        with keyed("routing"):
            if not _depth(routing) or not routing:
                raise InputError("give a matrix of probabilities, or one row for all gates")
            if (size := len(routing)) > limits.RENEWAL_SITES:
                raise LimitError(f"{size:,} sites is beyond the limit of {limits.RENEWAL_SITES} for this family")
        self._set(
            routing=_table("routing", routing, size, (1, 2), read_parameter_formula),
            intervals=_table("intervals", intervals, size, (0, 1, 2), lambda item: as_distribution(read_clock(item))),
            inputs=_table("inputs", inputs, size, (1, 3), read_input),
            assume=read_assumptions(assume),
        )
        self._check()
        for name in sorted({str(s) for c in self.assume for s in c.free_symbols} - self.scope().parameters):
            with keyed("assume"):
                raise InputError(f"{name} is not a parameter of the model")

    @property
    def size(self) -> int:
        return len(self.routing)

    @cached_property
    def moves(self) -> tuple[tuple[int, int], ...]:
        """The pairs of gates that can follow each other."""
        return tuple((i, j) for i, row in enumerate(self.routing) for j, chance in enumerate(row) if chance != 0)

    @cached_property
    def counted_sites(self) -> int:
        """How many sites, from the first on, hold whole particles only."""
        feeds = {self.inputs[i][j] for i, j in self.moves}
        fluid = (k for k in range(self.size) if not all(process.batch for feed in feeds for process in feed[k]))
        return next(fluid, self.size)

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        found = sp.Tuple(self.routing, self.intervals, self.inputs).free_symbols
        return tuple(sorted(found, key=lambda symbol: natural_key(symbol.name)))

    def scope(self) -> Scope:
        counts = self.counted_sites == self.size
        observables = {o.name: replace(o, counts=counts or o.name == "M") for o in _OBSERVABLES}
        return Scope(frozenset(map(str, self.parameters)), observables=observables, sites=sp.Integer(self.size))

    def rules(self) -> Rules:
        raise NotApplicableError("a renewal-asip is no Markov chain on counts; it has transform equations only")

    def conditions(self) -> tuple[sp.Basic, ...]:
        def each() -> Iterator[sp.Basic]:
            for i, j in self.moves:
                if not is_positive(chance := self.routing[i][j]):
                    taken = sp.Add(*(-term for term in sp.Add.make_args(chance) if term.could_extract_minus_sign()))
                    yield sp.Lt(taken, chance + taken)  # strictly: at 0, the routing may be reducible
                yield from self.intervals[i][j].conditions()
                yield from (c for feed in self.inputs[i][j] for process in feed for c in process.conditions())

        return tuple(dict.fromkeys((*self.assume, *each())))

    def _with(self, values: Mapping[str, sp.Expr]) -> Self:
        model = object.__new__(type(self))
        tables = {key: put(getattr(self, key), values) for key in ("routing", "intervals", "inputs")}
        model._set(**tables, assume=read_assumptions(assumed(self.assume, values)))
        model._check()
        return model

    def _check(self) -> None:
        with keyed("routing"):
            for i, row in enumerate(self.routing, start=1):
                for chance in row:
                    if chance.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.I) or possible_signs(chance) == {-1}:
                        raise InputError(f"row {i} holds {plain(chance)}, which is no probability")
                if (whole := tidy(sp.Add(*row))) != 1:
                    raise InputError(f"each row must sum to 1, and row {i} sums to {plain(whole)}")
            self._set(routing=sp.Tuple(*(sp.Tuple(*map(tidy, row)) for row in self.routing)))
            self._check_irreducible()
        with keyed("intervals"):
            for law in dict.fromkeys(self.intervals[i][j] for i, j in self.moves):
                law.check()
        with keyed("inputs"):
            kept = {feeds: sp.Tuple(*map(checked, feeds)) for row in self.inputs for feeds in dict.fromkeys(row)}
            self._set(inputs=sp.Tuple(*(sp.Tuple(*(kept[feeds] for feeds in row)) for row in self.inputs)))

    def _check_irreducible(self) -> None:
        for forwards in (True, False):
            reached, before = {0}, 0
            while len(reached) > before:
                before = len(reached)
                reached |= {move[forwards] for move in self.moves if move[not forwards] in reached}
            if missed := sorted(set(range(self.size)) - reached):
                first, then = (1, missed[0] + 1) if forwards else (missed[0] + 1, 1)
                raise InputError(f"it must be irreducible, but after gate {first}, gate {then} never opens")

    def description(self) -> list[Passage]:
        i, j, k = sp.symbols("i j k")
        passages = [
            Passage(
                f"An ASIP with {self.size} site{'s' * (self.size > 1)}, whose gates open in a Markov renewal order. "
                "An opening moves the whole content of a site on to the next, or from the last site out."
            ),
            Passage(
                "After gate {}, gate {} is the next to open with the probability in row {} and column {} of {}.",
                (i, j, i, j, sp.ImmutableMatrix(self.routing)),
            ),
        ]
        for law, when in self._cases(self.intervals):
            passages.append(Passage(f"The time {when} has the law {{}}.", (law,)))
        for feeds, when in self._cases(self.inputs):
            sentence = f"In the time {when}, site {{}} is fed by the {{}}-th of {', '.join(map(_blanks, feeds))}."
            passages.append(Passage(sentence, (k, k, *(process for feed in feeds for process in feed))))
        return passages + [Passage("It is assumed that {}.", (sp.And(*self.assume),))] * bool(self.assume)

    def _cases(self, table: sp.Tuple) -> list[tuple[Any, str]]:
        """Return the different entries of `table`, each with the intervals that have it, in words."""
        cases: dict[sp.Basic, list[str]] = {}
        for i, j in self.moves:
            cases.setdefault(table[i][j], []).append(f"{i + 1} to {j + 1}")
        return [
            (entry, f"from gate {' or '.join(moves)}" if len(cases) > 1 else "between openings")
            for entry, moves in cases.items()
        ]


def _blanks(feed: Input) -> str:
    return " + ".join(["{}"] * len(feed)) or "nothing"


def _depth(value: object) -> int:
    return 1 + (_depth(value[0]) if value else 0) if isinstance(value, list | tuple) else 0


def _table(key: str, value: Any, size: int, depths: tuple[int, ...], read: Callable[[object], sp.Basic]) -> sp.Tuple:
    """Read lists nested to one of `depths`, and repeat them outwards to the greatest."""

    def entries(item: Any, depth: int, path: tuple[int, ...]) -> sp.Basic:
        with keyed(key, f"{key}, entry {', '.join(map(str, path))}" if path else key):
            if not depth:
                return read(item)
            if not isinstance(item, list | tuple) or len(item) != size:
                found = f"{len(item)}" if isinstance(item, list | tuple) else "no list"
                raise InputError(f"expected a list of {size}, one for each gate of the routing, and found {found}")
        return sp.Tuple(*(entries(entry, depth - 1, (*path, n)) for n, entry in enumerate(item, start=1)))

    given = min(depths, key=lambda depth: abs(depth - _depth(value)))
    table = entries(value, given, ())
    for _ in range(depths[-1] - given):
        table = sp.Tuple(*[table] * size)
    return table
