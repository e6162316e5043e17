"""Sparse linear systems over numbers and rational functions."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import sympy as sp
from flint import fmpq

from symasip.algebra.program import Parts
from symasip.algebra.rational.forms import TIDY_TERMS, size, to_sympy
from symasip.algebra.rational.fractions import (
    ONE,
    ZERO,
    Field,
    Fraction,
    Scalar,
    TooLargeError,
    is_zero,
    rational,
    sympy_rational,
    total,
)
from symasip.runtime.limits import without_collection
from symasip.runtime.progress import announce

CONSTANT = -1  # stands for an unknown whose value is 1
Terms = Sequence[tuple[int, int]]  # pairs of a coefficient's index and an unknown's
_SHORT = 12  # terms; a closed form this short needs no comparison with the program
_CLOSED_FORMS = 100  # unknowns; in a longer system none is tried in closed form
_UNNAMED = 2  # symbols and numbers; a formula this short needs no name
_ANNOUNCE_EVERY = 5_000  # equations


@dataclass(frozen=True)
class Triangular:
    """Equations pivot * x_i = sum of coefficient * x_j, each with j < i.

    Pivots and coefficients are indices into `table`, which is short even when the system is long.
    """

    table: Sequence[sp.Expr]
    pivots: Sequence[int]
    terms: Sequence[Terms]

    def combination(self, field: Field, weights: Mapping[int, sp.Expr]) -> Scalar:
        """Return the sum of weight * x_i.

        The weights flow from the last unknown to the first. Each meets only the coefficients on
        its way, so that most of them stay plain numbers when the rates are equal.
        """
        flow: list[Scalar] = [ZERO] * (len(self.pivots) + 1)
        for unknown, weight in weights.items():
            flow[unknown] = field(weight)
        ratios: dict[tuple[int, int], Scalar] = {}
        for unknown in reversed(range(len(self.pivots))):
            if (unknown + 1) % _ANNOUNCE_EVERY == 0:
                announce(f"solving: {unknown + 1:,} equations to go")
            weight, pivot = flow[unknown], self.pivots[unknown]
            flow[unknown] = ZERO
            for coefficient, other in self.terms[unknown]:
                if (ratio := ratios.get((coefficient, pivot))) is None:
                    ratio = field(self.table[coefficient]) / field(self.table[pivot])
                    ratios[coefficient, pivot] = ratio
                flow[other] += weight * ratio
        return flow[CONSTANT]

    def solution(self, field: Field) -> list[Scalar]:
        """Return every unknown, and last the constant."""
        values: list[Scalar] = [ONE] * (len(self.pivots) + 1)
        for unknown, (pivot, terms) in enumerate(zip(self.pivots, self.terms, strict=True)):
            right = total([field(self.table[c]) * values[other] for c, other in terms])
            values[unknown] = right / field(self.table[pivot])
        return values

    @without_collection()
    def named(self, parts: Parts, stem: str) -> list[sp.Expr]:
        """Define every unknown as a part, and return the names, and last the constant."""
        names: list[sp.Expr] = [sp.S.One] * (len(self.pivots) + 1)
        long = len(self.pivots) > _CLOSED_FORMS
        inverse = {p: 1 / (parts.name("d", self.table[p]) if long else self.table[p]) for p in set(self.pivots)}
        # SymPy's own constructors sort and flatten, which costs ten times the rest of the work.
        add, multiply = (unsorted_sum, unsorted_product) if long else (sp.Add, sp.Mul)
        short = {} if long else self._short_values()
        for unknown, (pivot, terms) in enumerate(zip(self.pivots, self.terms, strict=True)):
            right = add(*[multiply(self.table[c], names[other]) for c, other in terms])
            definition = multiply(right, inverse[pivot])
            if unknown in short:
                definition = min(to_sympy(short[unknown]), definition, key=size)
            names[unknown] = parts.add(stem, definition)
        return names

    def _short_values(self) -> dict[int, Scalar]:
        """Return the unknowns that have a closed form of a few terms."""
        field, values = Field.of(self.table, _SHORT), {CONSTANT: ONE}
        for unknown, (pivot, terms) in enumerate(zip(self.pivots, self.terms, strict=True)):
            if all(other in values for _, other in terms):
                with suppress(TooLargeError):
                    value = total([field(self.table[c]) * values[j] for c, j in terms]) / field(self.table[pivot])
                    if not isinstance(value, Fraction) or value.terms() <= _SHORT:
                        values[unknown] = value
        return values

    def formula(self, weights: Mapping[int, sp.Expr], parts: Parts, stem: str) -> sp.Expr:
        """Return the sum of weight * x_i, in closed form if that is the shorter, else through parts."""
        with suppress(TooLargeError):
            value = self.combination(Field.of([*self.table, *weights.values()], TIDY_TERMS), weights)
            if not isinstance(value, Fraction) or value.terms() <= max(_SHORT, len(self.pivots)):
                return to_sympy(value)
        names = self.named(parts, stem)
        return sp.Add(*(weight * names[unknown] for unknown, weight in weights.items()))

    def formulas(self, unknowns: Sequence[int], parts: Parts, stem: str) -> list[sp.Expr]:
        """Return each of `unknowns`, in closed form if all are short, else through parts."""
        with suppress(TooLargeError):
            values = self.solution(Field.of(self.table, max(_SHORT, min(len(self.pivots), TIDY_TERMS) // 2)))
            return [to_sympy(values[unknown]) for unknown in unknowns]
        names = self.named(parts, stem)
        return [names[unknown] for unknown in unknowns]


def unsorted_sum(*terms: sp.Expr) -> sp.Expr:
    if any(term.is_Add for term in terms):
        return sp.Add(*terms)
    return sp.Add._from_args(terms, True)


def unsorted_product(left: sp.Expr, right: sp.Expr) -> sp.Expr:
    if left.is_Number or right.is_Number or left.is_Mul or right.is_Mul:
        return left * right
    return sp.Mul._from_args((left, right), True)


class Elimination:
    """The LU factors of a sparse M-matrix, whose diagonal serves for pivots in any order."""

    def __init__(self, matrix: Sequence[Mapping[int, Scalar]]) -> None:
        rows = [dict(row) for row in matrix]
        columns: list[set[int]] = [set() for _ in rows]
        for i, row in enumerate(rows):
            for j in row:
                columns[j].add(i)
        self.pivots: dict[int, Scalar] = {}  # in the order of elimination
        self._multipliers: list[tuple[int, int, Scalar]] = []
        self._rows = rows
        left = set(range(len(rows)))
        while left:
            k = min(left, key=lambda i: ((len(rows[i]) - 1) * (len(columns[i]) - 1), i))  # least fill-in
            left.remove(k)
            announce(f"eliminating: {len(left):,} states to go")
            self.pivots[k] = pivot = rows[k].pop(k, ZERO)
            inverse = ONE / pivot
            for j in rows[k]:
                columns[j].discard(k)
            for i in sorted(columns[k] - {k}):
                multiplier = rows[i].pop(k) * inverse
                self._multipliers.append((i, k, multiplier))
                for j, entry in rows[k].items():
                    rows[i][j] = rows[i].get(j, ZERO) - multiplier * entry
                    columns[j].add(i)

    def solve(self, right: Sequence[Scalar]) -> list[Scalar]:
        values = list(right)
        for i, k, multiplier in self._multipliers:
            if not is_zero(values[k]):
                values[i] = values[i] - multiplier * values[k]
        for k, pivot in reversed(self.pivots.items()):
            values[k] = (values[k] - total([entry * values[j] for j, entry in self._rows[k].items()])) / pivot
        return values


class Named:
    """A scalar for any of the solvers that does no algebra: each sum or quotient becomes a named part."""

    def __init__(self, expr: sp.Expr, parts: Parts, stem: str) -> None:
        self.expr, self.parts, self.stem = expr, parts, stem

    @classmethod
    def of(cls, expr: sp.Expr, parts: Parts, stem: str) -> Scalar:
        if expr.is_Rational:
            return rational(expr)
        return cls(parts.name(stem, expr) if size(expr) > _UNNAMED else expr, parts, stem)

    @staticmethod
    def formula(value: Scalar | int) -> sp.Expr:
        return value.expr if isinstance(value, Named) else sympy_rational(fmpq(value))

    def _with(self, expr: sp.Expr) -> Scalar:
        return Named.of(expr, self.parts, self.stem)

    def __add__(self, other: Scalar | int) -> Scalar:
        return self._with(self.expr + Named.formula(other))

    def __mul__(self, other: Scalar | int) -> Scalar:
        return self._with(self.expr * Named.formula(other))

    def __sub__(self, other: Scalar | int) -> Scalar:
        return self._with(self.expr - Named.formula(other))

    def __rsub__(self, other: Scalar | int) -> Scalar:
        return self._with(Named.formula(other) - self.expr)

    def __pow__(self, exponent: int) -> Scalar:
        return self._with(self.expr**exponent)

    def __neg__(self) -> Scalar:
        return Named(-self.expr, self.parts, self.stem)

    def __truediv__(self, other: Scalar | int) -> Scalar:
        return self._with(self.expr / Named.formula(other))

    def __rtruediv__(self, other: Scalar | int) -> Scalar:
        return self._with(Named.formula(other) / self.expr)

    __radd__, __rmul__ = __add__, __mul__
