"""Programs: formulas with named parts, each defined from earlier ones.

A large result is never expanded. It is evaluated, differentiated and printed as a program.
"""

from collections import ChainMap, Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from symasip.algebra.names import fresh_name
from symasip.algebra.rational.forms import TIDY_TERMS, as_it_stands, may_be_within, size, tidy, to_sympy
from symasip.algebra.rational.fractions import Field, Scalar, TooLargeError, generators_of
from symasip.runtime.errors import LimitError

Part = tuple[sp.Symbol, sp.Expr]
_INLINE_SIZE = 36  # a formula this short reads better in one piece
_CLOSED_SIZE = 100  # and a closed form this short reads better than named parts
_REWRITE_PARTS = 2_000  # a longer program is left as it was derived
_FEW_PARTS = 3  # so few are written out, if that makes the formula no longer
_TRIVIAL_SIZE = 8  # a part this short that is used once needs no name
_WHOLE_PARTS = 200  # the most that are written out where one formula is needed


def symbols_in(expr: sp.Basic) -> set[sp.Symbol]:
    """Return the free symbols of `expr`; on sums of products this is much faster than SymPy."""
    found: set[sp.Symbol] = set()
    stack = [expr]
    while stack:
        item = stack.pop()
        if item.is_Add or item.is_Mul or item.is_Pow:
            stack.extend(item.args)
        elif item.is_Symbol:
            found.add(item)
        elif item.args:
            found.update(item.free_symbols)
    return found


def _filled_in(formula: sp.Expr, known: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Substitute without evaluating. A sum over roots is built directly, since its constructor has to evaluate."""
    sums = {}
    for big in formula.atoms(sp.RootSum):
        coefficients = [_filled_in(coefficient, known) for coefficient in big.poly.all_coeffs()]
        polynomial = sp.PurePoly.from_list(coefficients, big.poly.gen, domain=sp.EX)
        sums[big] = sp.RootSum._new(polynomial, sp.Lambda(big.fun.variables, _filled_in(big.fun.expr, known)), False)
    with sp.evaluate(False):
        return formula.xreplace(ChainMap(sums, known))


@dataclass(frozen=True)
class Program:
    """The formula `result`, in which each name of `parts` stands for its definition."""

    result: sp.Expr
    parts: tuple[Part, ...] = ()

    @classmethod
    def needed(cls, result: sp.Expr, parts: Iterable[Part]) -> "Program":
        """Return the program of `result` with only those of `parts` that it uses."""
        wanted, kept = symbols_in(result), []
        for name, definition in reversed(list(parts)):
            if name in wanted:
                wanted |= symbols_in(definition)
                kept.append((name, definition))
        program = cls(result, tuple(reversed(kept)))
        program.__dict__["free_symbols"] = frozenset(wanted.difference(name for name, _ in kept))
        return program

    @cached_property
    def free_symbols(self) -> frozenset[sp.Symbol]:
        """The symbols on which the value depends."""
        found = set().union(*map(symbols_in, self.formulas))
        return frozenset(found.difference(name for name, _ in self.parts))

    @property
    def formulas(self) -> list[sp.Expr]:
        return [*(definition for _, definition in self.parts), self.result]

    @cached_property
    def size(self) -> int:
        return sum(map(size, self.formulas)) + len(self.parts)

    @cached_property
    def written_size(self) -> int:
        """The size of the formula with each name written out."""
        sizes: dict[sp.Basic, int] = {}

        def written(expr: sp.Basic) -> int:
            if expr not in sizes:
                sizes[expr] = sum(map(written, expr.args)) or 1
            return sizes[expr]

        for name, definition in self.parts:
            sizes[name] = written(definition)
        return written(self.result)

    def reduced(self, budget: int) -> sp.Expr:
        """Return the value as one fraction in lowest terms, with up to `budget` terms in each polynomial."""
        names = {name for name, _ in self.parts}
        inside = set().union(*map(symbols_in, generators_of(self.formulas) - names)) & names
        written = {name: Program.needed(name, self.parts).whole() for name in inside}  # those inside a function
        program = self.map(lambda formula: formula.xreplace(written)) if written else self
        return as_it_stands(program.as_fraction(budget))

    def whole(self) -> sp.Expr:
        """Return one expression. Its repeated parts share memory, but print in full."""
        known: dict[sp.Symbol, sp.Expr] = {}
        for name, definition in self.parts:
            known[name] = definition.xreplace(known)
        return self.result.xreplace(known)

    def unsimplified(self) -> sp.Expr:
        """Return `whole` for a formula so long that SymPy must not walk it, as it would to simplify a root."""
        known: dict[sp.Symbol, sp.Expr] = {}
        for name, definition in self.parts:
            known[name] = _filled_in(definition, known)
        return _filled_in(self.result, known)

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> "Program":
        return Program(change(self.result), tuple((name, change(part)) for name, part in self.parts))

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Program":
        """Put `values` in, and replace the parts that become numbers."""
        known, parts = dict(values), []
        for name, definition in self.parts:
            definition = definition.xreplace(known)
            if definition.is_Atom:
                known[name] = definition
            else:
                parts.append((name, definition))
        return Program(self.result.xreplace(known), tuple(parts))

    def as_fraction(self, budget: int) -> Scalar:
        """Return the value as one rational function of its symbols and opaque subexpressions."""
        names = {name for name, _ in self.parts}
        generators = generators_of(self.formulas) - names
        if any(symbols_in(generator) & names for generator in generators):
            raise TooLargeError("a named part of the formula stands inside a function")
        field = Field(generators, budget)
        for name, definition in self.parts:
            field.define(name, field(definition))
        return field(self.result)

    def shortened(self) -> "Program":
        """Return the shortest equivalent found: a closed form, or a program with fewer names."""
        if len(self.parts) > _REWRITE_PARTS:
            return self
        if isinstance(self.result, sp.MatrixBase):
            return Program(self.whole().applyfunc(tidy))
        program = Program.needed(tidy(self.result), self.parts).inlined()
        if self.parts:
            with suppress(TooLargeError, ZeroDivisionError):
                value = program.as_fraction(TIDY_TERMS)
                length = max(program.size, _CLOSED_SIZE) if program.parts else program.size
                if may_be_within(value, length) and size(closed := to_sympy(value)) <= length:
                    return Program(closed)
        return program.renumbered()

    def renumbered(self) -> "Program":
        """Return the program with the names of each stem numbered from 1."""
        fresh = Parts()
        names: dict[sp.Symbol, sp.Symbol] = {}
        for name, definition in self.parts:
            names[name] = fresh.add(name.name.partition("_")[0], definition.xreplace(names))
        return Program(self.result.xreplace(names), tuple(fresh.definitions.items()))

    def inlined(self) -> "Program":
        """Write out the parts that are trivial or used once, as long as the formulas stay short."""
        if not self.parts:
            return self
        sizes: dict[sp.Symbol, int] = {}

        def written(expr: sp.Expr) -> int:
            return size(expr) + sum(sizes[s] - 1 for s in sp.preorder_traversal(expr) if s in sizes)

        for name, definition in self.parts:
            sizes[name] = written(definition)
        if written(self.result) <= max(_INLINE_SIZE, self.size if len(self.parts) <= _FEW_PARTS else 0):
            return Program(self.whole())
        uses = Counter(s for formula in self.formulas for s in sp.preorder_traversal(formula) if s in sizes)
        known: dict[sp.Symbol, sp.Expr] = {}
        parts = []
        for name, definition in self.parts:
            definition = definition.xreplace(known)
            if definition.is_Atom or name == self.result or (uses[name] == 1 and size(definition) <= _TRIVIAL_SIZE):
                known[name] = definition
            else:
                parts.append((name, definition))
        return Program(self.result.xreplace(known), tuple(parts))


class Parts:
    """The named parts of a derivation in progress."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self.definitions: dict[sp.Symbol, sp.Expr] = {}
        self._stems = {name.split("_")[0] for name in taken}
        self._counts: Counter[str] = Counter()
        self._named: dict[sp.Expr, sp.Symbol] = {}

    def add(self, stem: str, definition: sp.Expr) -> sp.Symbol:
        """Return a new name for `definition`, unlike any of the user's."""
        if stem in self._stems:
            stem = fresh_name(stem, stem + stem[-1], taken=self._stems)
        self._counts[stem] += 1
        name = sp.Symbol.__xnew__(sp.Symbol, f"{stem}_{self._counts[stem]}")  # skips SymPy's cache
        self.definitions[name] = definition
        return name

    def name(self, stem: str, definition: sp.Expr) -> sp.Expr:
        """Return the name of `definition`, the same each time, or itself if it needs none."""
        if definition.is_Atom:
            return definition
        if definition not in self._named:
            self._named[definition] = self.add(stem, definition)
        return self._named[definition]

    def program(self, result: sp.Expr) -> Program:
        return Program.needed(result, self.definitions.items())

    def adopt(self, program: Program) -> sp.Expr:
        """Take in the parts of `program`, under new names, and return its result."""
        names: dict[sp.Symbol, sp.Symbol] = {}
        for name, definition in program.parts:
            names[name] = self.add(name.name[0], definition.xreplace(names))
        return program.result.xreplace(names)


def as_one_formula(program: Program, purpose: str) -> sp.Expr:
    """Return `program` as one expression, or refuse if that would be too large."""
    if len(program.parts) > _WHOLE_PARTS:
        raise LimitError(
            f"{purpose} needs the formula in one piece, and it has {len(program.parts):,} named parts; "
            f"the limit is {_WHOLE_PARTS}. Give some parameters a value with --set."
        )
    return program.whole()
