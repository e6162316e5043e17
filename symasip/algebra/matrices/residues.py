"""The solution of C + B X + A X^2 = 0 from the zeros of det(C + x B + x^2 A) in the unit disc.

The polynomial is (B + A X + x A)(x I - X), and the first factor is regular in the disc. So if M_k is the sum of the
residues of x^k times its inverse there, then M_1 = X M_0. Repeated, negative and complex zeros need no care.
"""

from collections.abc import Sequence

import sympy as sp
from flint import acb, ctx, fmpq_poly

from symasip.algebra.certified import balls
from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.matrices.arithmetics import Arithmetic, bits_for, calculate, combined, entries
from symasip.algebra.matrices.linear import Elimination
from symasip.algebra.matrices.matrix_roots import Formulas, Quadratic
from symasip.algebra.program import Parts, Program
from symasip.algebra.rational.forms import tidy, to_sympy
from symasip.algebra.rational.fractions import ONE, ZERO, Field, Fraction, Scalar, rational
from symasip.algebra.rational.poles import dense_coefficients, residue
from symasip.algebra.rational.surds import quadratic_root, without_squares
from symasip.algebra.signs import signs_given
from symasip.runtime.errors import NotApplicableError

MOST_PHASES = 16
_BUDGET = 5_000


def by_residues(
    equation: Quadratic, x: sp.Symbol, parts: Parts, digits: int, given: Sequence[sp.Basic]
) -> tuple[Formulas, sp.Expr, list[sp.Expr]]:
    """Return X, the determinant in `x`, and its real zeros in the disc."""
    field, size = Field.of([*equation.inputs, x], _BUDGET), len(equation.linear)
    c, b, a = map(Arithmetic(field, parts).matrix, (equation.constant, equation.linear, equation.square))
    factors = Elimination(combined((-ONE, c), (-field(x), b), (-field(x**2), a)))
    determinant = ONE
    for pivot in factors.pivots.values():
        determinant = (determinant * -pivot).factored()
    zeros = {
        index: _inside([to_sympy(c) for c in dense], bool(equation.unit), given, digits)
        for index in determinant.powers
        if len(dense := dense_coefficients(field, field.factors[index], x)) > 1
    }
    if sum(len(found) * determinant.powers[index] for index, found in zeros.items()) != size:
        raise NotApplicableError("the determinant does not have one zero in the unit disc for each phase")
    columns = [factors.solve([ONE if i == j else ZERO for i in range(size)]) for j in range(size)]
    moments = [
        [{j: _residues(columns[j][i] * field(x**k), x, zeros, digits) for j in range(size)} for i in range(size)]
        for k in (0, 1)
    ]

    def work(arithmetic: Arithmetic) -> Formulas:
        zeroth, first = map(arithmetic.matrix, moments)
        return arithmetic.formulas(arithmetic.product(first, arithmetic.inverse(zeroth)))

    found, pattern = calculate(entries(*moments), parts, digits, work), equation.pattern()
    real = [
        z if not isinstance(z, acb) else Ball.around(z.real, ())
        for listed in zeros.values()
        for z in listed
        if not isinstance(z, acb) or z.imag.is_zero()
    ]
    return [{j: e for j, e in row.items() if pattern[i, j]} for i, row in enumerate(found)], to_sympy(determinant), real


def _inside(dense: list[sp.Expr], closed: bool, given: Sequence[sp.Basic], digits: int) -> list[sp.Expr | acb]:
    """Return the zeros of an irreducible polynomial that lie in the disc; on its edge, only if it is `closed`."""
    if all(c.is_Rational for c in dense) and len(dense) > 2:
        with ctx.workprec(2 * bits_for(digits)):
            roots = [root for root, _ in fmpq_poly(list(map(rational, dense))).complex_roots()]
            inside = [root for root in roots if abs(root) < 1 or (closed and abs(root).contains(1))]
        if len(dense) > 3 or not roots[0].imag.is_zero():
            return inside
        return [root for side in (1, -1) if abs(root := quadratic_root(dense, side)) < 1]
    if len(dense) == 2:
        root = tidy(-dense[0] / dense[1])
        if len(signs := signs_given(1 - root**2, given)) == 1:
            is_inside = signs == {1} or (closed and signs == {0})
            return [root] if is_inside else []
    elif len(dense) == 3:
        c, b, a = dense
        rising = signs_given(a + b + c, given), signs_given(-(a - b + c), given)
        if len(rising[0]) == 1 and rising[0] == rising[1] != {0}:  # one zero between -1 and 1, where it has this slope
            return [quadratic_root(dense, min(rising[0]))]
    raise NotApplicableError(
        "it is not known which zeros of the determinant lie in the unit disc: give the parameters values"
    )


def _residues(value: Scalar, x: sp.Symbol, zeros: dict[int, list[sp.Expr | acb]], digits: int) -> sp.Expr:
    if not isinstance(value, Fraction) or not isinstance(value := value.reduced(), Fraction):
        return sp.S.Zero
    exact, inexact, bits = sp.S.Zero, [], 2 * bits_for(digits)
    for index, roots in zeros.items():
        if roots and value.powers.get(index, 0) < 0:
            formula = to_sympy(residue(value, x, index))
            exact += sp.Add(*(formula.xreplace({x: root}) for root in roots if not isinstance(root, acb)))
            inexact += [balls.evaluate(Program(formula), {x: root}, bits) for root in roots if isinstance(root, acb)]
    if not inexact:
        return without_squares(tidy(exact))
    with ctx.workprec(bits):
        return Ball.around(sum(inexact, acb(balls.evaluate(Program(exact), {}, bits))).real, ())
