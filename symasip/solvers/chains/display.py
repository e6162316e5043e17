"""The forms in which the steps and results on a chain are shown."""

from collections.abc import Sequence

import sympy as sp

from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.rational.forms import size
from symasip.algebra.rational.surds import without_squares
from symasip.solvers.problem import Problem

MOST_PARTS = 12  # the named parts that are written out in search of a shorter form
_LONGEST_WRITTEN_OUT = 3_000  # their size in all
LONGEST_EQUATION = 80  # the size of an equation that a step still shows


def compact(problem: Problem, formula: sp.Expr) -> sp.Expr:
    """Return `formula`, or a shorter one in which its square roots have cancelled as far as they do."""
    program = problem.parts.program(formula)
    length = sum(map(size, program.formulas))
    if (
        len(program.parts) > MOST_PARTS
        or length > _LONGEST_WRITTEN_OUT
        or any(part.has(Ball) for part in program.formulas)
    ):
        return formula
    short = without_squares(whole := program.whole())
    return short if short != whole and size(short) < length else formula


def shown_matrix(rows: Sequence[dict[int, sp.Expr]]) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix([[row.get(j, 0) for j in range(len(rows))] for row in rows])
