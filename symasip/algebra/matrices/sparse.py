"""Approximate solutions of large sparse systems, in doubles. Whoever uses one must check it."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.sparse import tril, triu
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, bicgstab, lgmres, splu

from symasip.runtime.threads import interruptibly

Array = Any
Solver = Callable[[Array], Array]
_WIDEST_CUT = 1_200  # states; a graph with a wider cut fills in too much for a factorisation
_MOST_FILL = 2e10  # states times the square of the cut
_MOST_NEIGHBOURS = 100  # a state with more is a hub, and is left out of the cuts
_FEW_HUBS = 300


def is_narrow(matrix: Any) -> bool:
    """Tell whether a breadth-first order has short fronts, apart from a few states that touch most others."""
    if matrix.shape[0] <= 3 * _WIDEST_CUT:
        return True
    pattern = (abs(matrix) + abs(matrix.T)).tocsr()
    ordinary = np.flatnonzero(np.diff(pattern.indptr) <= _MOST_NEIGHBOURS)
    pattern = pattern[ordinary][:, ordinary]
    position = np.empty(len(ordinary), np.int64)
    position[reverse_cuthill_mckee(pattern, symmetric_mode=True)] = np.arange(len(ordinary))
    rows, columns = pattern.nonzero()
    count, cut = matrix.shape[0], int(np.abs(position[rows] - position[columns]).max(initial=0))
    is_flat = cut**2 <= 8 * count  # as a grid in two dimensions is
    return count - len(ordinary) < _FEW_HUBS and cut <= _WIDEST_CUT and (is_flat or count * cut**2 <= _MOST_FILL)


def factored(matrix: Any) -> Solver:
    """Return the solver by an LU factorisation with pivots on the diagonal. Raise ZeroDivisionError if one is 0."""

    def factor() -> Any:
        return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    try:
        return interruptibly(factor).solve
    except RuntimeError:
        raise ZeroDivisionError("the matrix is singular in doubles") from None


def _sweeps(matrix: Any) -> LinearOperator:
    """Return a Gauss-Seidel sweep in each direction, for a matrix whose diagonal is about 1."""
    forward, backward = (
        splu(half.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, options={"SymmetricMode": True})
        for half in (tril(matrix), triu(matrix))
    )
    return LinearOperator(matrix.shape, lambda x: backward.solve(forward.solve(x)), dtype=float)


def iterative(matrix: Any) -> Solver:
    """Return a Krylov solver. Once it stalls, as it does where the chain has a strong drift, it is preconditioned."""
    matrix, sweeps = matrix.tocsr(), None

    def solve(right: Array) -> Array:
        nonlocal sweeps
        if not 0 < (size := np.abs(right).max()) < np.inf:
            return right
        # A right side with few entries makes BiCGSTAB break down, unless it starts from a guess that has all.
        guess = np.full(len(right), 1 / len(right))
        found, failed = bicgstab(matrix, right / size, guess, rtol=1e-12, maxiter=800, M=sweeps)
        if failed and sweeps is None:
            sweeps = _sweeps(matrix)
            return solve(right)
        if failed:
            with suppress(ValueError):  # an overflow on the way
                found, _ = lgmres(matrix, right / size, rtol=1e-8, maxiter=50, M=sweeps)
        return found * size

    return solve
