"""The least non-negative solution X of C + B X + A X^2 = 0 in numbers, with a proved radius for each entry."""

from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import acb, arb, arb_mat, ctx

from symasip.algebra.certified import balls
from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.matrices.arithmetics import bits_for
from symasip.algebra.matrices.matrix_roots import Formulas, Quadratic
from symasip.algebra.program import Program
from symasip.runtime.errors import NotApplicableError

_IN_BALLS = 80  # phases; more are solved in floating point, and corrected by Newton's method
_STEPS = 70
_AT_THE_EDGE = "the iteration for the matrix does not converge: the chain is at the edge of stability"


def cyclic_reduction(c: Any, b: Any, a: Any, times: Callable[..., Any], inverse: Any, small: Any) -> tuple[Any, int]:
    """Return X and the number of steps, by the method of Bini and Meini, for any kind of matrices."""
    first, leading = c, b
    for step in range(1, _STEPS):
        negated = inverse(-b)
        down, up = times(negated, c), times(negated, a)
        there_and_back = times(a, down)
        leading = leading + there_and_back
        if small(there_and_back):
            return times(inverse(-leading), first), step
        b, c, a = b + there_and_back + times(c, up), times(c, down), times(a, up)
    raise NotApplicableError(_AT_THE_EDGE)


def in_floats(c: Any, b: Any, a: Any, stochastic: bool) -> tuple[Any, int]:
    """Solve with NumPy. If X is `stochastic`, its eigenvalue 1 is shifted to 0, which saves most of the steps."""
    import numpy as np

    scale, shift = np.abs(b).max(), 1 / len(b) if stochastic else 0
    c, b = c - shift * c.sum(axis=1, keepdims=True), b + shift * a.sum(axis=1, keepdims=True)
    x, steps = cyclic_reduction(c, b, a, np.matmul, np.linalg.inv, lambda m: np.abs(m).max() * len(b) < 1e-15 * scale)
    return x + shift, steps


def _doubles(matrix: arb_mat) -> Any:
    import numpy as np

    return np.array(matrix.entries(), float).reshape(matrix.nrows(), -1)


def _correction(a: arb_mat, slope: arb_mat, x: arb_mat, residual: Any) -> arb_mat:
    """Solve slope E + A E X = -residual in doubles. E is a geometric series, which is summed by doubling."""
    import numpy as np

    with np.errstate(all="ignore"):
        visits = np.linalg.pinv(-_doubles(slope))
        left, right, step = visits @ _doubles(a), _doubles(x), visits @ residual
        for _ in range(_STEPS):
            step = step + (more := left @ step @ right)
            if not np.isfinite(step).all():
                break
            if np.abs(more).max() <= 1e-16 * np.abs(step).max():
                return arb_mat(step.tolist())
            left, right = left @ left, right @ right
    raise NotApplicableError(_AT_THE_EDGE)


def _long_correction(a: arb_mat, slope: arb_mat, x: arb_mat, residual: Any) -> arb_mat:
    """Do the same at the working precision, for rates that are too far apart for doubles."""
    visits = (-slope).mid().inv(nonstop=True).mid()
    left, right, step = (visits * a).mid(), x, (visits * arb_mat(residual.tolist())).mid()
    for _ in range(_STEPS):
        more = (left * step * right).mid()
        step = (step + more).mid()
        if all(abs(gain) <= 1e-30 * abs(entry) for gain, entry in zip(more.entries(), step.entries(), strict=True)):
            return step
        left, right = (left * left).mid(), (right * right).mid()
    raise NotApplicableError(_AT_THE_EDGE)


def _radii(c: arb_mat, b: arb_mat, a: arb_mat, x: arb_mat, correction: Callable[..., arb_mat]) -> arb_mat:
    """Return radii within which the least solution lies around `x`, which has no negative entry.

    With D minus the diagonal of B, X is the least fixed point of the rising map X + (C + B X + A X^2)/D. If that map
    takes the box around `x` into itself, and contracts at its upper corner, the box holds that fixed point.
    """
    import numpy as np

    size, slope = x.nrows(), b + a * x
    residual = c + slope * x
    gap = max(abs(residual[i, j] / b[i, i]).upper() for i in range(size) for j in range(size))
    shape = correction(a, slope, x, np.outer(-np.diag(_doubles(b)), np.ones(size)))
    radii = shape * (4 * gap + arb(2) ** (16 - ctx.prec)).upper()
    fall = -(slope * radii + a * (radii * (x + 2 * radii)))
    entries = zip(radii.entries(), fall.entries(), residual.entries(), strict=True)
    if not all(radius > 0 and gain > abs(left_over) for radius, gain, left_over in entries):
        raise NotApplicableError(_AT_THE_EDGE)
    return radii


def iterated(equation: Quadratic, digits: int, stochastic: bool) -> Formulas:
    """Solve numerically. The residual then gives each entry a radius that is proved."""
    if free := sorted(map(str, sp.Tuple(*set(equation.inputs)).free_symbols)):
        raise NotApplicableError(f"the matrix has no closed form: give {', '.join(free[:8])} a value with --set")
    size, bits = len(equation.linear), bits_for(digits)
    doubts: set[str] = set()
    with ctx.workprec(bits):
        values = {entry: acb(balls.evaluate(Program(entry), {}, bits, doubts)).real for entry in set(equation.inputs)}
        c, b, a = (
            arb_mat([[values[row[j]] if j in row else 0 for j in range(size)] for row in block])
            for block in (equation.constant, equation.linear, equation.square)
        )
        if size > _IN_BALLS:
            found, _ = in_floats(_doubles(c), _doubles(b), _doubles(a), stochastic)
            found = arb_mat(found.tolist())
            for _ in range(2):
                slope = b + a * found
                found = (found + _correction(a, slope, found, _doubles(c + slope * found))).mid()
        else:
            least = min(abs(value).mid() for value in values.values()) * arb(2) ** (20 - bits)
            found, _ = cyclic_reduction(
                c,
                b,
                a,
                lambda left, right: (left * right).mid(),
                lambda matrix: matrix.mid().inv().mid(),
                lambda matrix: all(abs(entry) < least for entry in matrix.entries()),
            )
        x = arb_mat([[abs(arb(entry)).mid() for entry in row] for row in found.tolist()])
        try:
            radii = _radii(c, b, a, x, _correction)
        except NotApplicableError:
            if size > _IN_BALLS:
                raise
            radii = _radii(c, b, a, x, _long_correction)
        pattern = equation.pattern()
        return [
            {j: Ball.around(x[i, j] + arb(0, radii[i, j].upper()), doubts) for j in range(size) if pattern[i, j]}
            for i in range(size)
        ]
