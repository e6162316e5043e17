"""The `renewal-asip` family: the gates open in a Markov renewal order, and work enters by subordinators."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import sympy as sp

from symasip.algebra.rational.forms import tidy
from symasip.algebra.signs import is_nonnegative, is_positive, possible_signs
from symasip.families.renewal_asip import sharing
from symasip.language.printing import plain
from symasip.language.prose import Passage
from symasip.language.queries import Observable, RandomVariable
from symasip.language.reading import Value, read_parameter_formula
from symasip.language.scope import Scope
from symasip.models.base import Model, keyed, read_assumptions
from symasip.models.clocks import as_distribution, fixed_times, read_clock
from symasip.models.distributions import Deterministic, grains
from symasip.models.inputs import blanks, checked, drift, fixed_jumps, is_diffuse, read_input, unspecified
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

    In that time site k is fed by `inputs[i][j][k]`. These indices count from 0. Each process of `joint` feeds
    several sites at once, and `parallel` has the shares of the sites that are split.
    """

    family: ClassVar[str] = "renewal-asip"
    package: ClassVar[str | None] = __package__
    observables: ClassVar[Mapping[str, Observable]] = {o.name: o for o in _OBSERVABLES}
    has_epochs: ClassVar[bool] = True

    routing: sp.Tuple
    intervals: sp.Tuple
    inputs: sp.Tuple
    joint: sp.Tuple
    parallel: sp.Tuple
    assume: tuple[sp.Basic, ...]

    def __init__(
        self,
        routing: Sequence[Any],
        intervals: Value | Sequence[Any],
        inputs: Sequence[Any],
        joint: Any = (),
        parallel: Mapping[Any, Sequence[Value]] | None = None,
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
            joint=sharing.read_joint(joint, size),
            parallel=sharing.read_parallel({} if parallel is None else parallel, size),
            assume=read_assumptions(assume),
        )
        self._check()
        self._check_assumptions()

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
        sources = {source for move in self.moves for source in self.sources(*move)}
        fluid = (
            site
            for process, weights in sources
            for site, weight in enumerate(weights or [sp.S.One])
            if weight != 0 and not (process.batch and weight.is_Integer)
        )
        return min(fluid, default=self.size)

    def sources(self, i: int, j: int) -> sp.Tuple:
        """Return the independent processes between gates i and j, each with its weight at each site."""
        units = [sp.Tuple(*row) for row in sp.eye(self.size).tolist()]
        return sp.Tuple(*(sp.Tuple(p, units[k]) for k, feed in enumerate(self.inputs[i][j]) for p in feed), *self.joint)

    @cached_property
    def _parts(self) -> dict[str, sp.Expr]:
        """The contents of the parallel parts, by name."""
        sites = enumerate(self.parallel, start=1)
        return {f"X_{k}_{j}": p * RandomVariable("X", k) for k, shares in sites for j, p in enumerate(shares, start=1)}

    def scope(self) -> Scope:
        counts = self.counted_sites == self.size
        observables = {o.name: replace(o, counts=counts or o.name == "M") for o in _OBSERVABLES}
        observables |= {name: Observable(name, "a parallel part of a site", counts=False) for name in self._parts}
        functions = unspecified(sp.Tuple(self.inputs, self.joint))
        functions |= {str(process.args[0]): self.size for process, weights in self.joint if not weights}
        names = frozenset(map(str, self.parameters))
        return Scope(
            names,
            observables=observables,
            sites=sp.Integer(self.size),
            functions=functions,
            fixed_times=fixed_times(self.intervals, self.inputs),
        )

    def in_state(self, query: sp.Expr) -> sp.Expr:
        return query.xreplace({RandomVariable(name): content for name, content in self._parts.items()})

    def declared_ranges(self) -> dict[str, tuple[sp.Expr, sp.Expr]]:
        return {"M": (sp.S.One, sp.Integer(self.size))}

    def is_amount(self, variable: RandomVariable) -> bool:
        return bool(variable.name == "X")

    def grains(self) -> set[sp.Expr]:
        found = set()
        for i, j in self.moves:
            for process, weights in self.sources(i, j):
                timed = {drift([process]) * mean for mean in grains([self.intervals[i][j]])}
                found |= {w * size for w in weights for size in timed | grains(filter(None, [process.jumps]))}
        return found - {0}

    def _atom_steps(self, variable: RandomVariable) -> set[sp.Expr]:
        site = int(variable.args[1]) - 1
        laws = [(self.intervals[i][j], self.inputs[i][j][site], self.sources(i, j)) for i, j in self.moves]
        if all(is_diffuse(feed) and not isinstance(law, Deterministic) for law, feed, _ in laws):
            return set()
        steps: set[sp.Expr] = set()
        for law, _, sources in laws:
            for process, weights in sources:
                timed = {drift([process]) * law.args[0]} if isinstance(law, Deterministic) else set()
                steps |= {weight * size for weight in weights[: site + 1] for size in fixed_jumps([process]) | timed}
        return steps - {0}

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

            for process, weights in self.joint:
                yield from (*process.conditions(), *(sp.Ge(w, 0) for w in weights if not is_nonnegative(w)))
            for shares in filter(None, self.parallel):
                yield from (sp.Ge(p, 0) for p in (*shares, tidy(1 - sp.Add(*shares))) if not is_nonnegative(p))

        return tuple(dict.fromkeys((*self.assume, *each())))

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
        self._set(joint=sharing.checked_joint(self.joint))
        self._check_exponents()
        sharing.check_parallel(self.parallel)

    def _check_exponents(self) -> None:
        of_all = {str(process.args[0]) for process, weights in self.joint if not weights}
        of_one = unspecified(sp.Tuple(self.inputs, *(process for process, weights in self.joint if weights)))
        with keyed("joint"):
            if shared := of_all & of_one.keys():
                raise InputError(f"{min(shared)} is the exponent of one site already")

    def _check_irreducible(self) -> None:
        gates = set(range(self.size))
        if missed := gates - _reached_from_first(self.moves):
            raise InputError(f"it must be irreducible, but after gate 1, gate {min(missed) + 1} never opens")
        if missed := gates - _reached_from_first([(j, i) for i, j in self.moves]):
            raise InputError(f"it must be irreducible, but after gate {min(missed) + 1}, gate 1 never opens")

    def description(self) -> list[Passage]:
        i, j, k = sp.symbols("i j k")
        sites = "sites" if self.size > 1 else "site"
        passages = [
            Passage(
                f"An ASIP with {self.size} {sites}, whose gates open in a Markov renewal order. "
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
            sentence = f"In the time {when}, site {{}} is fed by the {{}}-th of {', '.join(map(blanks, feeds))}."
            passages.append(Passage(sentence, (k, k, *(process for feed in feeds for process in feed))))
        for process, weights in self.joint:
            if weights:
                sentence = "The one process {} also feeds all sites, with the weights {}."
                passages.append(Passage(sentence, (process, sp.ImmutableMatrix([weights]))))
            else:
                sentence = "The one process {} also feeds all sites, with an argument of its exponent for each."
                passages.append(Passage(sentence, (process,)))
        for site, shares in enumerate(self.parallel, start=1):
            if shares:
                sentence = f"Site {site} is split into parallel parts, which open together and hold the shares {{}}."
                passages.append(Passage(sentence, (sp.ImmutableMatrix([shares]),)))
        return passages + self._assumed_in_words()

    def _cases(self, table: sp.Tuple) -> list[tuple[Any, str]]:
        """Return the different entries of `table`, each with the intervals that have it, in words."""
        cases: dict[sp.Basic, list[str]] = {}
        for i, j in self.moves:
            cases.setdefault(table[i][j], []).append(f"{i + 1} to {j + 1}")
        return [
            (entry, f"from gate {' or '.join(moves)}" if len(cases) > 1 else "between openings")
            for entry, moves in cases.items()
        ]


def _reached_from_first(moves: Sequence[tuple[int, int]]) -> set[int]:
    reached = {0}
    while new := {j for i, j in moves if i in reached} - reached:
        reached |= new
    return reached


def _depth(value: object) -> int:
    """Return how deeply lists are nested, going by their first entries."""
    if not isinstance(value, list | tuple):
        return 0
    return 1 + _depth(value[0]) if value else 1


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
