"""Ways to sum a power series from its first terms, each with an estimate of its error."""

import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from flint import acb, arb, arb_mat, arb_poly, ctx, fmpq

from symasip.algebra.certified.balls import Number
from symasip.algebra.rational.pade import approximant
from symasip.runtime.errors import NotApplicableError

Summation = Callable[[Sequence[Number], Number], arb]
_COMPARED = {1: 2, 2: 3, 4: 9}  # the terms left off for an earlier approximant, and the terms that it takes in all
_PRECISIONS = 5  # that are tried, each three times the last


@dataclass(frozen=True)
class Sum:
    value: arb  # a ball around the approximant, and not around the function
    error: float  # an estimate: how far the last three approximants lie apart


def _ball(number: Number) -> arb:
    return number.real if isinstance(number, acb) else arb(number)


def partial(a: Sequence[Number], x: Number) -> arb:
    if all(isinstance(c, fmpq) for c in (*a, x)):
        return arb(sum((c * x**k for k, c in enumerate(a)), fmpq(0)))
    return arb_poly([_ball(c) for c in a])(_ball(x))


def pade(a: Sequence[Number], x: Number) -> arb:
    """The diagonal approximant, from the orders up to the highest even one."""
    above, below = approximant(a, (len(a) - 1) // 2, (len(a) - 1) // 2)
    return above(_ball(x)) / below(_ball(x))


def epsilon(a: Sequence[Number], x: Number) -> arb:
    """Wynn's algorithm on the partial sums. Where a column has converged it would divide by zero, and stops."""
    column = list(itertools.accumulate(_ball(c) * _ball(x) ** k for k, c in enumerate(a)))
    before = [arb(0)] * len(column)
    for _ in range((len(a) - 1) // 2 * 2):
        steps = [second - first for first, second in itertools.pairwise(column)]
        if any(step.contains(0) for step in steps):  # the entry is then found as the Padé approximant that it equals
            above, below = approximant(a, len(a) // 2, (len(a) - 1) // 2)
            return above(_ball(x)) / below(_ball(x))
        before, column = column, [earlier + 1 / step for earlier, step in zip(before[1:], steps, strict=False)]
    return column[-1]


def mapping_parameter(singular: Sequence[complex], x: float) -> fmpq:
    """Return the G for which the series in x/(1 + G x) converges fastest at `x`. Infinity counts as singular."""
    if not singular or x <= 0:
        return fmpq(0)
    points = np.array(singular)
    candidates = np.geomspace(1e-3, 4, 600)[:, None] / np.abs(points).min()
    worst = np.maximum(np.abs(1 / points + candidates).max(axis=1), candidates[:, 0])
    best = float(candidates[np.argmin(worst / (1 / x + candidates[:, 0])), 0])
    scale = fmpq(10) ** (math.floor(math.log10(best)) - 2)
    return round(best / float(scale)) * scale


def conformal(parameter: fmpq) -> Summation:
    """The partial sum of the series in theta = x/(1 + G x), with G the `parameter`."""

    def summed(a: Sequence[Number], x: Number) -> arb:
        theta, g = _ball(x) / (1 + parameter * _ball(x)), arb(parameter)
        mapped = (
            sum(_ball(a[m]) * math.comb(k - 1, m - 1) * g ** (k - m) for m in range(1, k + 1)) for k in range(1, len(a))
        )
        return arb_poly([_ball(a[0]), *mapped])(theta)

    return summed


def two_point(growth: int, leading: Number) -> Summation:
    """The rational function that has the first terms at 0, and behaves as leading * x^growth at infinity."""

    def summed(a: Sequence[Number], x: Number) -> arb:
        c = [_ball(term) for term in a]
        for bottom in range((len(a) - growth) // 2, max(0, -growth - 1), -1):
            top = bottom + growth
            rows = [[c[k - j] if k >= j else arb(0) for j in range(bottom + 1)] for k in range(top, top + bottom)]
            rows[0][bottom] -= _ball(leading)
            with suppress(ZeroDivisionError):
                solution = arb_mat([row[1:] for row in rows]).solve(arb_mat([[-row[0]] for row in rows]))
                below = arb_poly([1, *solution.entries()])
                return arb_poly((arb_poly(c) * below).coeffs()[: top + 1])(_ball(x)) / below(_ball(x))
        return arb_poly([*c[: max(growth, 0)], _ball(leading)])(_ball(x)) if growth >= 0 else partial(a, x)

    return summed


def linear(rho: Number, limit: Number) -> Summation:
    """Geelen's interpolation: the partial sum with weight 1 - rho, and the heavy-traffic `limit` with weight rho."""
    return lambda a, x: _ball(1 - rho) * partial(a, x) + _ball(rho * limit)


def summed(method: Summation, terms: Callable[[int], Sequence[Number]], x: Callable[[int], Number], bits: int) -> Sum:
    """Apply `method` at rising precision. `terms` and `x` give their numbers to a number of bits."""
    precision = bits + 64 + 40 * len(terms(64))
    for _ in range(_PRECISIONS):
        with ctx.workprec(precision):
            a, point = terms(precision), x(precision)
            value = method(a, point)
            if value.is_finite() and (value.rel_accuracy_bits() >= bits or value.rad() < arb(2) ** (-4 * bits)):
                earlier = [method(a[:-back], point) for back, fewest in _COMPARED.items() if len(a) >= fewest]
                gaps = [float(abs(value - other).mid()) if other.is_finite() else math.inf for other in earlier]
                error = max(gaps, default=math.inf)
                return Sum(value, 0.0 if error < float(abs(value).mid()) * 2.0 ** -(bits + 32) else error)
        precision *= 3
    raise NotApplicableError("the approximant has a pole at this point; take another order")
