"""What is exported, in any language: a program, its parameters, and the comment that explains it."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from symasip.algebra.certified.accuracy import Accuracy
from symasip.algebra.program import Program
from symasip.algebra.special.functions import Hyper, Quadrature, Root, hyp2f1
from symasip.algebra.special.poisson import PoissonSum
from symasip.language import queries
from symasip.language.names import natural_key
from symasip.language.printing import plain
from symasip.numeric.exporting import loops, removable
from symasip.numeric.exporting.calls import call
from symasip.solvers.derivation import Derivation

_LONGEST_NAME = 30
_LONGEST_REMARK = 800
_MOST_POINTS = 12


@dataclass(frozen=True)
class Routine:
    derivation: Derivation

    @cached_property
    def vectors(self) -> dict[str, sp.IndexedBase]:
        """The parameters with one entry for each site, by name."""
        indexed = (item for formula in self.derivation.program.formulas for item in formula.atoms(sp.Indexed))
        return {str(item.base): item.base for item in indexed}

    @cached_property
    def program(self) -> Program:
        """The derived program, in which mu_1 is an entry of the vector mu if there is one."""
        program, entries = self.derivation.program, {}
        for symbol in program.free_symbols:
            stem, _, index = str(symbol).partition("_")
            if stem in self.vectors and index.isdigit():
                entries[symbol] = self.vectors[stem][int(index)]
        return program.map(lambda formula: formula.xreplace(entries)) if entries else program

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The names on which the formula depends: the model's, then the query's."""
        symbols = set(self.program.free_symbols)
        if self.vectors:  # an index may occur nowhere else
            symbols = set().union(*(formula.free_symbols for formula in self.program.formulas))
            symbols -= {name for name, _ in self.program.parts}
        names = {symbol.name for symbol in symbols if not isinstance(symbol, sp.Indexed)} | set(self.vectors)
        return tuple(sorted(names, key=lambda name: (not self._is_of_model(name), natural_key(name), name)))

    def _is_of_model(self, name: str) -> bool:
        return name in self.vectors or self.derivation.setting.scope.is_parameter(name)

    @cached_property
    def accuracy(self) -> Accuracy:
        """The accuracy of the code, rounding aside. Unlike `derive`, it does not check its numerical rules."""
        if any(formula.has(Quadrature, hyp2f1, Hyper, PoissonSum, Root) for formula in self.program.formulas):
            rule = "the code takes an integral, a series or a root by a fixed rule, with no bound on its error"
            return self.derivation.derived_as & Accuracy.enclosed([rule])
        return self.derivation.known

    @property
    def reals(self) -> set[sp.Symbol]:
        """The arguments that cannot be complex: times and counts."""
        return self.derivation.times | {symbol for symbol in self.derivation.arguments if symbol.is_integer}

    @cached_property
    def cases(self) -> list[removable.Case]:
        return [] if self.vectors else removable.cases(self.derivation)

    @cached_property
    def with_limits(self) -> Program:
        """The program, with a case for each 0/0 point whose limit is known."""
        if not self.cases:
            return self.program
        branches = (item for case in self.cases for item in (case.value, case.condition))
        return Program(call("Piecewise", *branches, self.program.whole(), sp.true))

    @property
    def default_name(self) -> str:
        """A name after the query, such as var_x_3."""
        query = self.derivation.query
        name = "_".join(re.findall("[a-z0-9]+", plain(query).lower())) if query.has(queries.Query) else ""
        return name if name[:1].isalpha() and len(name) <= _LONGEST_NAME else "quantity"

    def remarks(self, with_limits: bool) -> Iterator[str]:
        """Yield the paragraphs of the comment."""
        derivation, setting = self.derivation, self.derivation.setting
        kind = "derived" if derivation.exact else "approximated"
        yield f"{_brief(plain(derivation.query))}, {kind} by symasip (method: {derivation.method})."
        if doubts := self.accuracy.doubts if with_limits else derivation.doubts:
            yield f"This is an estimate: {'; '.join(doubts)}."
        yield f"Model: {_brief(str(setting.model))}"
        if setting.values:
            yield f"Set: {_brief(', '.join(f'{name} = {plain(value)}' for name, value in setting.values.items()))}."
        poles = {sp.Ne(factor, 0, evaluate=False) for factor in derivation.singularities}
        conditions = [plain(condition) for condition in derivation.conditions if condition not in poles]
        yield f"Conditions (not checked): {'; '.join(['the parameters are positive', *conditions])}."
        yield from self._singular_points(self.cases if with_limits else [])
        yield from loops.remarks(derivation.program)
        yield from (f"Note: {note}." for note in derivation.notes)

    def _singular_points(self, cases: list[removable.Case]) -> Iterator[str]:
        known: list[str] = []
        unknown: list[str] = []
        advice = "those values set by --set"
        for factor in reversed(self.derivation.singularities):
            point = removable.zero_of(factor)
            equation = f"{plain(point[0])} = {plain(point[1])}" if point else f"{plain(factor)} = 0"
            if any(case.points == (point,) for case in cases):
                known.insert(0, equation)
            else:
                unknown.insert(0, equation)
                advice = f"--set {equation.replace(' ', '')}" if point else advice
        if known:
            yield (
                f"The formula is 0/0 where {' or '.join(known)}. At exact equality the code returns the limit; "
                "close to it digits are lost, which symasip.lambdify keeps."
            )
        if unknown:
            places = unknown[:_MOST_POINTS]
            if len(unknown) > _MOST_POINTS:
                places.append(f"at {len(unknown) - _MOST_POINTS} more places")
            yield (
                f"The formula divides by zero where {' or '.join(places)}. If the quantity "
                f"exists there, this is 0/0, and digits are lost close to it. For the value, export again with "
                f"{advice}, or use symasip.lambdify."
            )


def _brief(text: str) -> str:
    return text if len(text) <= _LONGEST_REMARK else f"{text[:_LONGEST_REMARK]} ..."


def comment_lines(paragraphs: list[str], width: int = 92) -> list[str]:
    r"""Return lines of ASCII that can end or continue a comment in none of the languages.

    >>> comment_lines(['a *) b\n"c" ??/'])
    ["a * ) b 'c' ? ?/"]
    """
    lines = []
    for paragraph in paragraphs:
        text = re.sub("[^ -~]", "?", " ".join(paragraph.split())).replace("\\", "/").replace('"', "'")
        text = re.sub(r"\((?=\*)|\*(?=\))|\?(?=\?)|\^(?=\^)", r"\g<0> ", text)
        lines += textwrap.wrap(text, width, subsequent_indent="  ", break_on_hyphens=False)
    return lines
