"""Three arithmetics that run the same linear algebra: rational functions, named parts, and balls.

A matrix is a list of rows, each a dictionary of its entries that are not zero.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import sympy as sp
from flint import acb, arb, arb_mat, ctx, fmpq, fmpq_mat

from symasip.algebra.certified import balls
from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.matrices.linear import Elimination, Named
from symasip.algebra.program import Parts, Program
from symasip.algebra.rational.forms import size, to_sympy
from symasip.algebra.rational.fractions import ONE, ZERO, Field, Scalar, TooLargeError, is_zero, sympy_rational, total
from symasip.algebra.rational.surds import without_squares
from symasip.runtime.errors import NotApplicableError

T = TypeVar("T")
Matrix = list[dict[int, Scalar]]
_BUDGET = 400  # terms; beyond this, named parts are shorter than a closed form
_MOST_GENERATORS = 40  # of a field in which a closed form is tried
_SHORT = 40  # symbols and numbers; a longer formula gets a name
MOST_SPARSE = 12  # rows, beyond which FLINT's matrices are quicker
MOST_DENSE = 700  # rows, up to which they are


class Arithmetic:
    """Exact arithmetic in a field of rational functions."""

    def __init__(self, field: Field, parts: Parts) -> None:
        self.field, self.parts = field, parts

    def of(self, expr: sp.Expr) -> Scalar:
        return self.field(expr)

    def formula(self, value: Scalar) -> sp.Expr:
        formula = without_squares(to_sympy(value))
        return self.parts.name("q", formula) if formula.free_symbols and size(formula) > _SHORT else formula

    def sum(self, values: list[Scalar]) -> sp.Expr:
        """Return the formula of a sum, term by term if it is too long otherwise."""
        with suppress(TooLargeError):
            return self.formula(total(values))
        return sp.Add(*map(self.formula, values))

    def weighted_sum(self, terms: Iterable[tuple[sp.Expr, Scalar]]) -> sp.Expr:
        """Return the sum of each weight times its value. Only a weight's number enters the arithmetic."""
        groups: dict[sp.Expr, list[Scalar]] = {}
        for weight, value in terms:
            number, rest = weight.as_coeff_Mul(rational=True)
            groups.setdefault(rest, []).append(value * self.of(number))
        return sp.Add(*(rest * self.sum(values) for rest, values in groups.items()))

    def matrix(self, rows: Iterable[Mapping[int, sp.Expr]]) -> Matrix:
        return [{j: self.of(entry) for j, entry in row.items()} for row in rows]

    def formulas(self, matrix: Matrix) -> list[dict[int, sp.Expr]]:
        return [{j: self.formula(entry) for j, entry in row.items() if not is_zero(entry)} for row in matrix]

    def solver(self, matrix: Matrix) -> Callable[[Sequence[Scalar]], list[Scalar]]:
        """Return the function from b to the x with matrix x = b. No principal minor may vanish."""
        kinds = {type(entry) for row in matrix for entry in row.values()}
        if MOST_SPARSE < len(matrix) <= MOST_DENSE and kinds == {fmpq} and sum(map(len, matrix)) > 3 * len(matrix):
            dense = _dense(fmpq_mat, matrix)
            return lambda b: (
                dense.solve(fmpq_mat([[x] for x in b]), algorithm="dixon").entries()
                if all(isinstance(x, fmpq) for x in b)
                else Elimination(matrix).solve(b)
            )
        return Elimination(matrix).solve

    def inverse(self, matrix: Matrix) -> Matrix:
        solve, size = Elimination(matrix).solve, len(matrix)
        columns = (solve([ONE if i == j else ZERO for i in range(size)]) for j in range(size))
        return transposed([{i: x for i, x in enumerate(column) if not is_zero(x)} for column in columns])

    def product(self, left: Matrix, right: Matrix) -> Matrix:
        return [times(row, right) for row in left]


class _Naming(Arithmetic):
    def of(self, expr: sp.Expr) -> Scalar:
        return Named.of(expr, self.parts, "q")

    def formula(self, value: Scalar) -> sp.Expr:
        return Named.formula(value)

    def sum(self, values: list[Scalar]) -> sp.Expr:
        return sp.Add(*map(self.formula, values))


class _Balls(Arithmetic):
    """Arithmetic in balls. Each result inherits the doubts about all that has gone in."""

    def __init__(self, parts: Parts) -> None:
        super().__init__(Field(()), parts)
        self.doubts: set[str] = set()

    def of(self, expr: sp.Expr) -> Scalar:
        value = balls.evaluate(Program(expr), {}, ctx.prec, self.doubts)
        return value.real if isinstance(value, acb) else arb(value)

    def formula(self, value: arb | fmpq) -> sp.Expr:
        if isinstance(value, fmpq):
            return sympy_rational(value)
        if not value.is_finite():
            raise NotApplicableError("the elimination in balls loses all its digits")
        return Ball.around(value, self.doubts)

    def solver(self, matrix: Matrix) -> Callable[[Sequence[Scalar]], list[Scalar]]:
        if not MOST_SPARSE < len(matrix) <= MOST_DENSE:
            return Elimination(matrix).solve
        inverse = _dense(arb_mat, matrix).inv()
        return lambda b: (inverse * arb_mat([[x] for x in b])).entries()

    def inverse(self, matrix: Matrix) -> Matrix:
        return _sparse(_dense(arb_mat, matrix).inv()) if len(matrix) > MOST_SPARSE else super().inverse(matrix)

    def product(self, left: Matrix, right: Matrix) -> Matrix:
        if len(left) != len(right) or len(left) <= MOST_SPARSE or any(j >= len(left) for row in right for j in row):
            return super().product(left, right)
        return _sparse(_dense(arb_mat, left) * _dense(arb_mat, right))


def _dense(kind: Any, matrix: Matrix) -> Any:
    return kind([[row.get(j, 0) for j in range(len(matrix))] for row in matrix])


def _sparse(matrix: arb_mat) -> Matrix:
    return [{j: x for j, x in enumerate(row) if not x.is_zero()} for row in matrix.tolist()]


def bits_for(digits: int) -> int:
    return 4 * digits + 200


def calculate(inputs: Iterable[sp.Expr], parts: Parts, digits: int, work: Callable[[Arithmetic], T]) -> T:
    """Run `work` in the arithmetic that suits its `inputs`: exact while the closed forms stay short."""
    inputs = set(inputs)
    inexact = any(expr.has(Ball) for expr in inputs)
    if inexact and not any(expr.free_symbols for expr in inputs):
        with ctx.workprec(bits_for(digits)):
            return work(_Balls(parts))
    if not inexact and len((field := Field.of(inputs, _BUDGET)).generators) <= _MOST_GENERATORS:
        with suppress(TooLargeError):
            return work(Arithmetic(field, parts))
    return work(_Naming(Field(()), parts))


def entries(*matrices: Iterable[Mapping[Any, sp.Expr]]) -> list[sp.Expr]:
    return [entry for matrix in matrices for row in matrix for entry in row.values()]


def transposed(matrix: Sequence[Mapping[int, T]]) -> list[dict[int, T]]:
    """Return the transpose of a square matrix."""
    columns: list[dict[int, T]] = [{} for _ in matrix]
    for i, row in enumerate(matrix):
        for j, entry in row.items():
            columns[j][i] = entry
    return columns


def combined(*terms: tuple[Scalar, Matrix]) -> Matrix:
    """Return the sum of each number times its matrix."""
    weights = {i: weight for i, (weight, _) in enumerate(terms)}
    return [times(weights, list(rows)) for rows in zip(*(matrix for _, matrix in terms), strict=True)]


def identity(size: int) -> Matrix:
    return [{i: ONE} for i in range(size)]


def times(vector: Mapping[int, Scalar], matrix: Matrix) -> dict[int, Scalar]:
    """Return the row `vector` times `matrix`."""
    terms: dict[int, list[Scalar]] = {}
    for i, weight in vector.items():
        if is_zero(weight):
            continue
        for j, entry in matrix[i].items():
            terms.setdefault(j, []).append(weight * entry)
    return {j: value for j, listed in terms.items() if not is_zero(value := total(listed))}
