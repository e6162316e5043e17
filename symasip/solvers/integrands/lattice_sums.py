"""The sum of a function over all values of some counts, in closed form."""

import math
from collections.abc import Sequence

import sympy as sp

from symasip.algebra.calculus.exponentials import geometric_tail, partial_sum
from symasip.algebra.rational.forms import tidy
from symasip.algebra.signs import is_nonnegative
from symasip.dynamics.thresholds import Piece, separated, untied, written_out
from symasip.solvers.problem import Problem


def lattice_sum(problem: Problem | None, function: sp.Expr, counts: Sequence[sp.Symbol]) -> sp.Expr:
    """Return the sum of `function` over all non-negative whole values of `counts`.

    The conditions for it to converge go to `problem`. Without one, it is known to converge.
    """

    def summed(piece: Piece) -> sp.Expr:
        base = tidy(piece.base)
        if piece.at is not None:
            return sp.S.One
        if piece.last is not None:
            return partial_sum(piece.power, base, piece.last)
        if problem:
            problem.require_convergence([1 - (base if is_nonnegative(base) else sp.Abs(base))])
        return geometric_tail(piece.power, base)

    terms = [term for region in untied(function, counts) for term in separated(region, counts)]
    return written_out(sp.Add(*(c * math.prod(map(summed, pieces.values())) for c, pieces in terms)))
