"""The forms in which the steps and results on a chain are shown."""

from collections.abc import Sequence

import sympy as sp

from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.rational.forms import size
from symasip.algebra.rational.surds import without_squares
from symasip.solvers.problem import Problem


def compact(problem: Problem, formula: sp.Expr) -> sp.Expr:
    """Return `formula`, or a shorter one in which its square roots have cancelled as far as they do."""
    program = problem.parts.program(formula)
    length = sum(map(size, program.formulas))
    if len(program.parts) > 12 or length > 3_000 or any(part.has(Ball) for part in program.formulas):
        return formula
    short = without_squares(whole := program.whole())
    return short if short != whole and size(short) < length else formula


def shown_matrix(rows: Sequence[dict[int, sp.Expr]]) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix([[row.get(j, 0) for j in range(len(rows))] for row in rows])
