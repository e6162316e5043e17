"""The least non-negative solution X of C + B X + A X^2 = 0, for the blocks of a quasi-birth-and-death chain.

With C the steps down and A the steps up, X is the passage matrix G. With the transposes of the steps up and down in
their places, X is the transpose of the rate matrix R.
"""

import graphlib
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symasip.algebra.matrices.arithmetics import Arithmetic, Matrix, calculate, combined, entries, transposed
from symasip.algebra.matrices.linear import Elimination
from symasip.algebra.program import Parts
from symasip.algebra.rational.forms import tidy, to_sympy
from symasip.algebra.rational.fractions import (
    ONE,
    ZERO,
    Field,
    Fraction,
    Scalar,
    TooLargeError,
    factored,
    is_zero,
    total,
)
from symasip.algebra.rational.poles import dense_coefficients
from symasip.algebra.rational.surds import quadratic_root
from symasip.algebra.signs import is_positive

Formulas = list[dict[int, sp.Expr]]
_IN_CLOSED_FORM = 40  # phases
_MOST_RADICALS = 4  # in a closed form for a chain without symbols
_BUDGET = 2_000


@dataclass(frozen=True)
class Quadratic:
    constant: Formulas
    linear: Formulas
    square: Formulas
    unit: bool | None  # whether the eigenvalue 1, if the chain loses no mass, is one of X; None if that is not known

    @property
    def inputs(self) -> list[sp.Expr]:
        return entries(self.constant, self.linear, self.square)

    def transposed(self) -> "Quadratic":
        """Return the equation of the transpose of R, from that of G."""
        unit = None if self.unit is None else not self.unit
        return Quadratic(transposed(self.square), transposed(self.linear), transposed(self.constant), unit)

    def pattern(self) -> Any:
        """Return which entries of X are positive."""
        import numpy as np

        c, b, a = (
            np.array([[j in row for j in range(len(m))] for row in m], float)
            for m in (self.constant, self.linear, self.square)
        )
        x = np.zeros_like(c)
        while ((grown := c + b @ x + a @ (x @ x) + x > 0) != x).any():
            x = grown.astype(float)
        return x > 0


def _least_root(dense: list[sp.Expr], unit: bool | None) -> sp.Expr:
    """Return the least positive root of a polynomial of degree 1 or 2 that is positive at 0."""
    if len(dense) == 2:
        return tidy(-dense[0] / dense[1])
    c, b, a = dense
    if tidy(a + b + c) == 0:
        if unit is None:
            return sp.Min(1, tidy(c / a))
        return sp.S.One if unit else tidy(c / a)
    return quadratic_root(dense, -1)


def triangular(equation: Quadratic, parts: Parts, digits: int) -> Formulas | None:
    """Solve entry by entry, if no phase leads back to an earlier one."""
    blocks = equation.constant, equation.linear, equation.square
    later = {i: {j for block in blocks for j in block[i]} - {i} for i in range(len(equation.linear))}
    try:
        order = list(graphlib.TopologicalSorter(later).static_order())
    except graphlib.CycleError:
        return None
    diagonal = []
    for i in range(len(order)):
        c, b, a = (block[i].get(i, sp.S.Zero) for block in blocks)
        dense = [c, b] if a == 0 else [c, b, a]
        diagonal.append(c if c == 0 else _least_root(dense, equation.unit))
    radicals = {power for root in diagonal for power in root.atoms(sp.Pow) if not power.exp.is_Integer}
    is_long = len(order) > _IN_CLOSED_FORM or len(radicals) > _MOST_RADICALS
    if is_long and not any(e.free_symbols for e in equation.inputs):
        return None

    def work(arithmetic: Arithmetic) -> Formulas:
        c, b, a = map(arithmetic.matrix, blocks)
        x = _filled_in(c, b, a, list(map(arithmetic.of, diagonal)), order)
        return arithmetic.formulas(x)

    return calculate([*equation.inputs, *diagonal], parts, digits, work)


def _filled_in(c: Matrix, b: Matrix, a: Matrix, diagonal: list[Scalar], order: list[int]) -> Matrix:
    """Return X from its diagonal. Each other entry solves a linear equation in those that `order` puts before it."""
    x = [{i: root} for i, root in enumerate(diagonal)]
    squared = [{i: row[i] * row[i]} for i, row in enumerate(x)]
    for done, i in enumerate(order):
        for j in reversed(order[:done]):
            between = total([entry * x[k][j] for k, entry in x[i].items() if k != i and j in x[k]])
            gain = [c[i].get(j, ZERO), a[i].get(i, ZERO) * between]
            gain += [r * m[k][j] for w, m in ((b, x), (a, squared)) for k, r in w[i].items() if k != i and j in m[k]]
            if not is_zero(known := total(gain)):
                x[i][j] = known / -(b[i][i] + a[i].get(i, ZERO) * (x[i][i] + x[j][j]))
            if not is_zero(both := between + x[i].get(j, ZERO) * (x[i][i] + x[j][j])):
                squared[i][j] = both
    return x


def rank_one(equation: Quadratic, parts: Parts, digits: int, stochastic: bool) -> Formulas | None:
    """Solve through one scalar root, if C is a column times a row. X is then a column times that row."""
    rows = [row for row in equation.constant if row]
    shares = [{j: tidy(entry / sp.Add(*row.values())) for j, entry in row.items()} for row in rows]
    if not rows or any(
        row.keys() != shares[0].keys() or any(tidy(row[j] - shares[0][j]) != 0 for j in row) for row in shares
    ):
        return None
    row, size = shares[0], len(equation.linear)
    if stochastic:
        return [dict(row) for _ in range(size)]
    column = [sp.Add(*entries.values()) for entries in equation.constant]
    if size > _IN_CLOSED_FORM or (root := _fixed_point(equation, row, column)) is None:
        return None

    def work(arithmetic: Arithmetic) -> Formulas:
        b, a = arithmetic.matrix(equation.linear), arithmetic.matrix(equation.square)
        found = arithmetic.solver(combined((-ONE, b), (-arithmetic.of(root), a)))(list(map(arithmetic.of, column)))
        return arithmetic.formulas([{j: g * arithmetic.of(share) for j, share in row.items()} for g in found])

    return calculate([*equation.inputs, root], parts, digits, work)


def _fixed_point(equation: Quadratic, row: dict[int, sp.Expr], column: list[sp.Expr]) -> sp.Expr | None:
    """Return the least x with x = row (-B - x A)^-1 column, if its equation has degree 2 at most."""
    x = sp.Dummy()
    with suppress(TooLargeError):
        field = Field.of([*equation.inputs, x], _BUDGET)
        b, a = ([{j: field(e) for j, e in r.items()} for r in block] for block in (equation.linear, equation.square))
        found = Elimination(combined((-ONE, b), (-field(x), a))).solve(list(map(field, column)))
        gap = factored(total([field(share) * found[j] for j, share in row.items()]) - field(x))
        if not isinstance(gap, Fraction):
            return None
        factors = [dense_coefficients(field, field.factors[i], x) for i, power in gap.powers.items() if power > 0]
        factors = [dense for dense in factors if len(dense) > 1]
        if any(is_zero(dense[0]) for dense in factors):
            return sp.S.Zero
        others = [dense for dense in factors if not is_zero(total(dense))]
        if len(others) < len(factors) and (equation.unit or not others):
            return sp.S.One
        scaled = [[to_sympy(c) for c in dense] for dense in others]
        if len(others) == 1 and len(scaled[0]) <= 3:
            (dense,) = scaled
            if not is_positive(dense[0]):
                divisor = -1 if is_positive(-dense[0]) else dense[0]
                dense = [tidy(c / divisor) for c in dense]
            root = _least_root(dense, equation.unit)
            if len(others) == len(factors) or equation.unit is False:
                return root
            return sp.Min(1, root) if is_positive(root) else None
    return None
