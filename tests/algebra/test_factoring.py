"""Factoring a determinant that splits into many factors where one of its rates is 0."""

import sympy as sp

from symasip.algebra.rational.forms import to_sympy
from symasip.algebra.rational.fractions import Field, factored


def test_a_tridiagonal_determinant_is_factored_and_keeps_its_value():
    a, b = sp.symbols("a b", positive=True)
    field = Field.of([a, b])
    before, determinant = field(sp.S.Zero), field(sp.S.One)
    for n in range(16):
        pivot = field(a + n + (b * (n + 1) if n < 15 else 0))
        before, determinant = determinant, pivot * determinant - field(b * n * n) * before
    found = factored(determinant)
    assert found.rest.is_constant() and len(found.powers) == 2  # the rows sum to a, which is therefore a factor
    point = {a: sp.Rational(2, 7), b: sp.Rational(5, 3)}
    rows = sp.Matrix(16, 16, lambda i, j: {1: -b * (i + 1), -1: -i}.get(j - i, 0))
    matrix = rows + sp.diag(*(a - sum(rows.row(i)) for i in range(16)))
    assert to_sympy(found).xreplace(point) == matrix.xreplace(point).det()
