"""Blocks whose rates are linear in the phase, as for n servers of which j are in one of two modes.

Their determinant splits into n + 1 equations, one for each power in the generating function of an eigenvector.
"""

import sympy as sp

from symasip.algebra.rational.forms import tidy
from symasip.dynamics.qbd import Qbd
from symasip.language.prose import equal
from symasip.solvers.chains import display
from symasip.solvers.problem import Problem


def modes(qbd: Qbd, x: sp.Symbol) -> tuple[sp.Expr, ...] | None:
    """Return A, B, C, D such that row j of A_0 + x A_1 + x^2 A_2 has j D, (n - j) B + j C and (n - j) A."""
    down, within, up = qbd.blocks
    matrix = display.shown_matrix(up) + x * display.shown_matrix(within) + x**2 * display.shown_matrix(down)
    if (n := len(within) - 1) < 2:
        return None
    a, b, c, d = (tidy(matrix[place] / n) for place in ((0, 1), (0, 0), (n, n), (n, n - 1)))
    linear = sp.Matrix(n + 1, n + 1, lambda j, k: {-1: j * d, 0: (n - j) * b + j * c, 1: (n - j) * a}.get(k - j, 0))
    return (a, b, c, d) if all(tidy(entry) == 0 for entry in matrix - linear) else None


def explain(problem: Problem, qbd: Qbd, x: sp.Symbol, determinant: sp.Expr) -> None:
    """Record the equation of each zero, if the rates are linear and those equations do make up the determinant."""
    if (found := modes(qbd, x)) is None:
        return
    (a, b, c, d), n, k = found, sp.Integer(len(qbd.blocks[1]) - 1), sp.Symbol(problem.fresh("k"))
    trace, gap = tidy(b + c), tidy((c - b) ** 2 + 4 * a * d)
    pairs = (((n * trace) ** 2 - (2 * j - n) ** 2 * gap) / 4 for j in range((n + 1) // 2))
    unpaired = n * trace / 2 if n.is_even else sp.S.One
    if tidy(sp.Mul(*pairs) * unpaired - determinant) == 0:
        problem.step(
            "The rates are linear in the phase. The generating function of an eigenvector then solves a differential "
            "equation, and is a polynomial only if, for one {} from 0 to {}, the zero satisfies the equation below. "
            "A zero may be negative.",
            *(k, n),
            equations=[equal((2 * k - n) * sp.sqrt(gap), n * trace)],
        )
