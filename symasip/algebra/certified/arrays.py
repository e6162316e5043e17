"""Formulas with roots and integrals on NumPy arrays, each value with a bound on its error.

An integral adds an axis of nodes in front, so nested integrals broadcast, and what does not depend on a variable is
computed once. The error of a rule is estimated from a coarser one.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from symasip.algebra.certified import bounds
from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.certified.analysis import MARGIN
from symasip.algebra.certified.bounds import Bounded
from symasip.algebra.program import Program
from symasip.algebra.special.functions import Quadrature, Root, hyp2f1

_HELD = 1 << 18  # numbers in one array
_NODES = 100  # about how many an integral takes
_FINEST = 8  # the level of the last tanh-sinh rule tried
_EXACT_INTEGERS = 2**53  # a double holds each whole number below this
_GROWTH_STEPS, _NEWTON_STEPS = 200, 60  # to get above a root, and then down to it


class NoArrayError(Exception):
    """The formula has a function that this evaluation lacks."""


@functools.lru_cache(maxsize=1024)
def nesting(expr: sp.Basic) -> int:
    """Return how deeply integrals lie inside each other."""
    inner = max(map(nesting, expr.args), default=0)
    if isinstance(expr, Quadrature):
        return max(nesting(expr.body) + 1, inner)
    return max(inner, 1) if isinstance(expr, hyp2f1) else inner


def evaluate(program: Program, point: Mapping[sp.Basic, Bounded], count: int, dtype: Any) -> Bounded:
    """Return the values and errors at `count` points. An entry of `point` is an array of that length, or a number."""
    values, errors = np.empty(count, dtype), np.empty(count, np.finfo(dtype).dtype)
    size = max(_HELD // _NODES ** max(map(nesting, program.formulas)), 1)
    for start in range(0, count, size):
        span = slice(start, start + size)
        given = {name: tuple(x[span] if np.ndim(x) else x for x in pair) for name, pair in point.items()}
        arrays = _Arrays(given, (len(values[span]),), dtype)
        with np.errstate(all="ignore"):
            for name, definition in program.parts:
                arrays.known[name] = arrays.of(definition)
            values[span], errors[span] = arrays.of(program.result)
    return values, errors


@functools.lru_cache(maxsize=4096)
def _constant(number: sp.Expr, dtype: Any) -> Bounded:
    value = dtype(np.finfo(dtype).dtype.type(str(sp.N(number, 25))))
    if number.is_Integer and abs(number) < _EXACT_INTEGERS:
        return value, np.finfo(dtype).dtype.type(0)
    return value, np.abs(value) * np.finfo(dtype).eps


@functools.cache
def _gauss(count: int, real: Any) -> tuple[Any, Any]:
    """Return the nodes and weights of the Gauss-Legendre rule on [0, 1]."""
    from flint import arb, ctx

    with ctx.workprec(128):
        pairs = [arb.legendre_p_root(count, k, weight=True) for k in range(count)]
        table = [[real(x.str(30, radius=False)) for x in ((1 + node) / 2, weight / 2)] for node, weight in pairs]
    return tuple(np.array(table, real).T)


_free = functools.lru_cache(maxsize=4096)(lambda expr: frozenset(expr.free_symbols))
_slope = functools.lru_cache(maxsize=256)(lambda root: root.body.diff(root.variable))
_as_integral = functools.lru_cache(maxsize=256)(hyp2f1.as_integral)
_on_unit_interval = functools.lru_cache(maxsize=256)(Quadrature.on_unit_interval)


class _Arrays:
    """The values of subexpressions. Those free of the innermost `variable` are left to the `outer` values."""

    def __init__(self, known: dict[Any, Any], shape: tuple[int, ...], dtype: Any, outer: "_Arrays | None" = None):
        self.known, self.shape, self.dtype, self.outer = known, shape, dtype, outer
        self.variable = next(iter(known)) if outer else None
        self.unit, self.tiny = np.finfo(dtype).eps * (2 if np.dtype(dtype).kind == "c" else 0.5), np.finfo(dtype).tiny

    def of(self, expr: sp.Basic) -> Bounded:
        if expr.is_Rational or expr.is_NumberSymbol:
            return _constant(expr, self.dtype)
        if self.outer and self.variable not in _free(expr):
            return self.outer.of(expr)
        if expr not in self.known:
            self.known[expr] = self._computed(expr)
        return self.known[expr]

    def _plus(self, a: Bounded, b: Bounded) -> Bounded:
        return bounds.plus(*a, *b, self.unit)

    def _times(self, a: Bounded, b: Bounded) -> Bounded:
        return bounds.times(*a, *b, self.unit, self.tiny)

    def _computed(self, expr: sp.Basic) -> Bounded:
        if expr.is_Add or expr.is_Mul:
            operands = sorted(map(self.of, expr.args), key=lambda pair: np.size(pair[0]))
            return functools.reduce(self._times if expr.is_Mul else self._plus, operands)
        if expr.is_Pow:
            return self._power(self.of(expr.base), expr.exp)
        if isinstance(expr, sp.exp):
            return bounds.exponential(*self.of(expr.args[0]), self.unit, self.tiny)
        if isinstance(expr, sp.log):
            return bounds.logarithm(*self.of(expr.args[0]), self.unit)
        if isinstance(expr, Ball):
            return _constant(expr.middle, self.dtype)[0], abs(float(expr.middle)) * self.unit + float(expr.radius)
        if isinstance(expr, Root):
            return self._root(expr)
        if isinstance(expr, hyp2f1) and (integral := _as_integral(expr)) != expr:
            return self.of(integral)
        if isinstance(expr, Quadrature):
            return self._integral(_on_unit_interval(expr))
        raise NoArrayError

    def _power(self, base: Bounded, exponent: sp.Expr) -> Bounded:
        if not exponent.is_Integer:
            return bounds.power(*base, *self.of(exponent), self.unit, self.tiny)
        if exponent < 0:
            return bounds.inverse(*self._power(base, -exponent), self.unit, self.tiny)
        if exponent == 1:
            return base
        half = self._power(base, exponent // 2)
        return self._times(self._times(half, half), base) if exponent % 2 else self._times(half, half)

    def _inside(self, variable: sp.Symbol, value: Any, shape: tuple[int, ...]) -> "_Arrays":
        return _Arrays({variable: (value, 0 * self.unit)}, shape, self.dtype, self)

    def _root(self, root: Root) -> Bounded:
        """Run Newton's method from above. A value that does not settle in the right half-plane has no bound."""
        u, spread = self.of(root.args[2])
        x = np.ones(self.shape, self.dtype)
        for _ in range(_GROWTH_STEPS):
            if not np.any(low := self._inside(root.variable, x, self.shape).of(root.body)[0].real <= np.abs(u)):
                break
            x = np.where(low, 4 * x, x)
        x = x * np.where(u.real > 0, u / np.abs(u), 1)
        for _ in range(_NEWTON_STEPS):
            inner = self._inside(root.variable, x, self.shape)
            (value, error), (slope, _) = inner.of(root.body), inner.of(_slope(root))
            step, noise = (value - u) / slope, 2 * (error + spread) / np.abs(slope) + self.unit * np.abs(x)
            x = np.where((x - step).real > 0, x - step, x / 2)
            if not np.any(unsettled := np.abs(step) > noise):
                break
        return x, np.where(unsettled | ~(u.real >= 0), np.inf, noise)

    def _weighted(self, integral: Quadrature, nodes: Any, weights: Any) -> Bounded:
        """Return the sum of the weights times the integrand at the nodes."""
        total, error = self.dtype(0), 0 * self.unit
        size, column = max(_HELD // math.prod(self.shape), 1), (-1, *[1] * len(self.shape))
        for start in range(0, len(nodes), size):
            t, w = (part[start : start + size].reshape(column) for part in (nodes, weights))
            f, e = self._inside(integral.variable, t.astype(self.dtype), (len(t), *self.shape)).of(integral.body)
            total, error = total + (w * f).sum(axis=0), error + (w * (e + 8 * self.unit * np.abs(f))).sum(axis=0)
        return total, error

    def _integral(self, integral: Quadrature) -> Bounded:
        real: Any = np.finfo(self.dtype).dtype.type
        if nesting(integral) == 1 and len(self.shape) > 1:  # an inner integrand is often analytic
            (coarse, _), (value, error) = (self._weighted(integral, *_gauss(count, real)) for count in (16, 24))
            if np.all((change := np.abs(value - coarse)) <= 4 * error):
                return value, error + change
        total, error, before, cut = 0, 0, np.nan, np.zeros(())
        reach = np.arcsinh(-np.log(np.finfo(real).eps) / np.pi)
        for level in range(2, _FINEST + 1):
            last = int(reach * 2**level)
            steps = np.arange(-last - 2 ** (level - 2), last + 1)
            t = steps[(steps % 2 == 1) | (level == 2)].astype(real) / 2**level
            pi = np.arccos(real(-1))
            nodes, rest = (1 / (1 + np.exp(side * pi * np.sinh(t))) for side in (-1, 1))
            weights = pi * np.cosh(t) * nodes * rest
            more, lost = self._weighted(integral, nodes, weights)
            total, error = total + more, error + lost
            value, change = total / 2**level, np.abs(total / 2**level - before)
            if level > 3 and not np.any(change > 4 * error / 2**level):
                break
            before = value
        gaps, inward = np.minimum(nodes, rest), 2 ** (level - 3)
        for end, inner in ((0, inward), (-1, -1 - inward)):  # the integrand there suggests what lies beyond the end
            (last, noise), (earlier, _) = (self._weighted(integral, nodes[[k]], gaps[[k]]) for k in (end, inner))
            may_diverge = np.abs(last) > np.maximum(0.7 * np.abs(earlier), 4 * noise + 4 * self.tiny)
            cut = cut + np.where(may_diverge, np.inf, np.abs(last))
        return value, error / 2**level + change * (1 if level < _FINEST else MARGIN) + MARGIN * cut
