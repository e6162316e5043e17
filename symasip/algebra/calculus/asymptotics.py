"""Limits at infinity of formulas in Bessel functions and Poisson sums, by expansions with a remainder.

A remainder is an unknown bounded factor. A limit counts only if none is left in it.
"""

import functools
import math
from collections.abc import Sequence

import sympy as sp

from symasip.algebra.identities import residual
from symasip.algebra.program import Program
from symasip.algebra.rational.forms import tidy
from symasip.algebra.signs import signs_given
from symasip.algebra.special.functions import Quadrature, bound_variable
from symasip.algebra.special.poisson import PoissonSum
from symasip.runtime.errors import NotApplicableError, UndefinedError

_ORDERS = (3, 5, 9)  # of the expansions that are tried in turn
_RING, _E, _U, _PHI, _TAIL = sp.ring("e, u, phi, tail", sp.QQ)


class _Bounded(sp.Dummy):
    """A factor that stays bounded."""


def limit_at_infinity(formula: sp.Expr, variable: sp.Symbol, given: Sequence[sp.Basic]) -> sp.Expr:
    small = sp.Dummy(positive=True)  # the variable is 1/small^2
    for order in _ORDERS:
        expansion = _Expansion(variable, small, order, given)
        specials = (part for part in formula.atoms(sp.besseli, PoissonSum) if part.has(variable))
        expanded = formula.xreplace({part: expansion.of(part) for part in specials})
        hidden = {sp.Dummy(): part for part in expanded.atoms(sp.exp)}  # so that none changes sides
        sides = expanded.xreplace({part: name for name, part in hidden.items()}).as_numer_denom()
        (power, top), (other, bottom) = (expansion.leading(side.xreplace(hidden)) for side in sides)
        if other == sp.oo or bottom.has(_Bounded) or (power <= other and top.has(_Bounded)):
            continue
        if power < other:
            raise UndefinedError(f"the limit as {variable} tends to oo is not finite")
        return min(sp.expand(top / bottom), tidy(top / bottom), key=sp.count_ops) if power == other else sp.S.Zero
    raise NotApplicableError(f"cannot find this limit in {variable}")


class _Expansion:
    def __init__(self, variable: sp.Symbol, small: sp.Symbol, order: int, given: Sequence[sp.Basic]) -> None:
        self.variable, self.small, self.order, self.given = variable, small, order, given
        self.refusal = NotApplicableError(f"cannot find this limit in {variable}")

    def slope(self, argument: sp.Expr) -> sp.Expr:
        if (slope := tidy(argument / self.variable)).has(self.variable):
            raise self.refusal
        return slope

    def sign(self, expr: sp.Expr) -> int:
        roots = {s: sp.Dummy(positive=True) for s in sorted(expr.free_symbols, key=str) if s.is_positive}
        squares = {s: root**2 for s, root in roots.items()}
        signs = signs_given(expr, self.given)
        if len(signs) > 1:  # as for 2 sqrt(a b) - a - b
            signs &= signs_given(sp.factor(expr.xreplace(squares)), [c.xreplace(squares) for c in self.given])
        if len(signs) > 1 and 0 in signs and len(roots) == 2:
            a, b = roots
            if residual(Program(expr.xreplace({a: b}))) == 0 and self._differ(a, b) and _is_square(expr, squares):
                signs -= {0}
        if len(signs) > 1:
            names = ", ".join(sorted(map(str, expr.free_symbols)))
            raise NotApplicableError(f"this limit depends on the order of {names}; give them values, or a condition")
        return min(signs)

    def _differ(self, a: sp.Symbol, b: sp.Symbol) -> bool:
        return 0 not in signs_given(a - b, self.given) or sp.Ne(a, b).canonical in (
            c.canonical for c in self.given if isinstance(c, sp.Ne)
        )

    def of(self, part: sp.Expr) -> sp.Expr:
        if isinstance(part, sp.besseli):
            degree, argument = part.args
            if degree.has(self.variable) or self.sign(slope := self.slope(argument)) != 1:
                raise self.refusal
            terms = (
                sp.Mul(*((2 * j + 1) ** 2 - 4 * degree**2 for j in range(k))) / math.factorial(k) / (8 * slope) ** k
                for k in range(self.order // 2 + 1)
            )
            series = sp.Add(*(term * self.small ** (2 * k) for k, term in enumerate(terms)))
            series += _Bounded() * self.small ** (self.order + 1)
            return sp.exp(argument) * self.small * series / sp.sqrt(2 * sp.pi * slope)
        mean, factors = part.args
        level, negligible = self.slope(mean), _Bounded() * sp.exp(-self.variable * _Bounded(positive=True))
        sides = [self.sign(self.slope(x) - level) for x, _, _ in factors]
        if any(m.has(self.variable) for _, m, _ in factors):
            raise self.refusal
        if any(side < 0 or (side and not kind) for side, (_, _, kind) in zip(sides, factors, strict=True)):
            return negligible
        tied = [(m, bool(kind)) for side, (_, m, kind) in zip(sides, factors, strict=True) if not side]
        if not all(m.is_Integer for m, _ in tied):
            raise self.refusal
        found = enumerate(_among_equals(tuple(sorted((int(m), kind) for m, kind in tied)), self.order))
        series = sp.Add(*(term * (self.small / sp.sqrt(level)) ** k for k, term in found))
        return series + (_Bounded() * self.small ** (self.order + 1) if tied else negligible)

    def leading(self, expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Return the least power of the small quantity in `expr`, and its coefficient. What decays is left out."""
        groups: dict[sp.Expr, sp.Expr] = {}
        growth = functools.cache(lambda exponent: self.sign(self.slope(exponent)))
        for term in sp.Add.make_args(sp.expand(expr, power_exp=False)):
            exponentials = [f for f in sp.Mul.make_args(term) if isinstance(f, sp.exp) and f.has(self.variable)]
            if (exponent := sp.expand(sp.Add(*(f.exp for f in exponentials)))) != 0:
                known = exponent.xreplace(dict.fromkeys(exponent.atoms(_Bounded), 0))
                has_decaying_remainder = known != exponent
                if growth(known) < 0 or (growth(known) == 0 and has_decaying_remainder):
                    continue
                raise self.refusal
            rest = sp.Mul(*(f for f in sp.Mul.make_args(term) if f not in exponentials))
            coefficient, power = rest.xreplace({self.variable: self.small**-2}).as_coeff_exponent(self.small)
            if coefficient.has(self.small) or not power.is_Rational:
                raise self.refusal
            groups[power] = groups.get(power, 0) + coefficient
        return next(((p, groups[p]) for p in sorted(groups) if residual(Program(groups[p])) != 0), (sp.oo, sp.S.Zero))


def _is_square(expr: sp.Expr, squares: dict[sp.Symbol, sp.Expr]) -> bool:
    """Tell whether `expr` is a number times the square of the difference of the two roots."""
    first, second = map(sp.sqrt, squares.values())
    return bool(sp.cancel(expr.xreplace(squares) / (first - second) ** 2).is_number)


def _slope(function: sp.Expr) -> sp.Expr:
    """Differentiate a polynomial in u, the normal density phi and the normal tail."""
    return function.diff(_U) - _U * _PHI * function.diff(_PHI) - _PHI * function.diff(_TAIL)


def _cut(series: sp.Expr, order: int) -> sp.Expr:
    return _RING({powers: c for powers, c in series.items() if powers[0] <= order})


@functools.cache
def _edgeworth(offset: int, is_tail: bool, order: int) -> sp.Expr:
    """Return the probability or the tail at k + offset, for k = x + u sqrt(x), as a series in e = 1/sqrt(x)."""
    d = _U  # in the operator, u stands for the derivative
    exponent = offset * _E * d + sum(_E ** (r - 2) * (-d) ** r / math.factorial(r) for r in range(3, order + 3))
    operator = term = _RING(1)
    for k in range(1, order + 1):
        operator += (term := _cut(term * exponent / k, order))
    if is_tail:  # Euler and Maclaurin
        numbers = [sp.S.One, -sp.S.Half, *map(sp.bernoulli, range(2, order + 1))]
        operator *= sum(_RING(b) * (_E * d) ** k / math.factorial(k) for k, b in enumerate(numbers))
    slopes = [_TAIL if is_tail else _E * _PHI]
    for _ in range(3 * order):
        slopes.append(_slope(slopes[-1]))
    return sum((c * _E**e * slopes[n] for (e, n, _, _), c in _cut(operator, order).items()), _RING(0))


@functools.cache
def _among_equals(factors: tuple[tuple[int, bool], ...], order: int) -> list[sp.Expr]:
    """Return the series of a Poisson sum whose means are all equal. The sum over k is an integral over u."""
    product = _edgeworth(0, False, order)
    for offset, is_tail in factors:
        product = _cut(product * _edgeworth(offset, is_tail, order), order + 1)
    terms = [sp.S.Zero] * (order + 1)
    for (e, *powers), c in _cut(product, order + 1).items():
        terms[e - 1] += sp.Rational(int(c.numerator), int(c.denominator)) * _moment(*powers)
    return terms


@functools.cache
def _moment(a: int, b: int, c: int) -> sp.Expr:
    """Return the integral of u^a phi^b tail^c over all u."""
    if a:  # by parts
        lower = (a - 1) * _moment(a - 2, b, c) if a > 1 else 0
        return sp.expand((lower - (c * _moment(a - 1, b + 1, c - 1) if c else 0)) / sp.Integer(b))
    if b == 1:
        return sp.Rational(1, c + 1)
    if c % 2:  # the tail at -u is 1 less the tail at u
        return sp.Add(*((-1) ** k * math.comb(c, k) * _moment(0, b, k) for k in range(c))) / 2
    whole = 1 / sp.sqrt(b * (2 * sp.pi) ** (b - 1))
    if c <= 2:
        return whole * (sp.Rational(1, 4) + sp.asin(sp.Rational(1, b + 1)) / (2 * sp.pi) if c else 1)
    u = bound_variable("u")
    sides = ((1 + side * sp.erf(u / sp.sqrt(2))) ** c for side in (1, -1))
    return Quadrature(sp.exp(-b * u**2 / 2) * sp.Add(*sides), u, 0, sp.oo) / (2**c * sp.sqrt(2 * sp.pi) ** b)
