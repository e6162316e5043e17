"""Certified values: exact where a formula is rational, and in Arb's balls elsewhere.

Where a ball rests on an estimate, the evaluation records a doubt that says what is not proved.
"""

import functools
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import sympy as sp
from flint import acb, acb_poly, arb, ctx, fmpq

from symasip.algebra.certified import analysis, quadrature
from symasip.algebra.certified.accuracy import Accuracy, Ball
from symasip.algebra.certified.decimals import ball_string, fraction_string
from symasip.algebra.certified.operations import (
    RULES,
    UNARY,
    ImpreciseError,
    Number,
    hypergeometric,
    power,
    satisfies,
    sign,
)
from symasip.algebra.program import Program
from symasip.algebra.rational.fractions import rational, sympy_rational
from symasip.algebra.special import delays, poisson
from symasip.algebra.special.functions import Binding, DelayedInversion, Hyper, Inversion, Quadrature, Root, hyp2f1
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, NotApplicableError

_EXACT_PARTS = 2_000  # in a longer program, a long fraction becomes a ball
_LONG_FRACTION = 32  # times the bits of the working precision
_INTEGRAL_BITS = 700  # the most that an integral is asked for
_INVERSION_TERMS = 384
_ESTIMATED_BITS = 30  # an inversion amplifies the error of an integral inside it
_SUM_FACTOR = 100  # a sum of numbers may have this many times the terms of a sum of formulas
_ATTEMPTS, _ATTEMPTS_WITH_INTEGRAL = 6, 2  # to get all digits, each with four times the bits of the last
_NESTED = "the error of nested integrals is taken from the change between two rules"
_INVERTED = "the error of a numerical inversion is taken from the change between its last sums"


class JumpError(ZeroDivisionError):
    """The limits from the two sides differ."""


def evaluate(program: Program, point: Mapping[sp.Expr, Number], bits: int, doubts: set[str] | None = None) -> Number:
    """Return the value of `program` at `point`. Raise ZeroDivisionError at an exact pole.

    The result is proved unless something is added to `doubts`.
    """
    with ctx.workprec(bits):
        values = _Values(dict(point), set() if doubts is None else doubts)
        is_long = len(program.parts) > _EXACT_PARTS
        for name, definition in program.parts:
            value = values.of(definition)
            if is_long and isinstance(value, fmpq) and value.height_bits() > _LONG_FRACTION * bits:
                value = arb(value)  # in a long program the fractions would grow to millions of digits
            values.known[name] = value
        return values.of(program.result)


def diverges(integral: Quadrature, point: Mapping[sp.Expr, Number]) -> bool:
    """Tell whether `integral` is proved to diverge at `point`."""
    with ctx.workprec(64), suppress(ArithmeticError, NotApplicableError):
        return quadrature.diverges(integral, _Values(dict(point), set()))
    return False


class _Values:
    """The values of subexpressions at one point."""

    def __init__(self, known: dict[sp.Expr, Number], doubts: set[str]) -> None:
        self.known, self.doubts, self.bits = known, doubts, ctx.prec

    def of(self, expr: sp.Basic) -> Number:
        if expr.is_Rational:
            return rational(expr)
        if expr.is_Add:
            return sum(map(self.of, expr.args[1:]), self.of(expr.args[0]))
        if expr.is_Mul:
            return math.prod(map(self.of, expr.args[1:]), start=self.of(expr.args[0]))
        if (value := self.known.get(expr)) is None:
            value = self.known[expr] = self._computed(expr)
        return value

    def _computed(self, expr: sp.Basic) -> Number:
        if expr.is_Float:
            return rational(sp.Rational(str(expr)))
        if isinstance(expr, Ball):
            self.doubts.update(expr.doubts)
            return acb(expr.as_arb())
        if expr.is_Pow:
            return power(self.of(expr.base), self.of(expr.exp))
        if expr.func in UNARY:
            return UNARY[expr.func](acb(self.of(expr.args[0])))
        if rule := RULES.get(expr.func):
            return rule(*map(self.of, expr.args))
        if isinstance(expr, sp.Piecewise):
            return self._first_case(expr)
        if isinstance(expr, sp.Rel):
            return satisfies(expr.rel_op, sign(self.of(expr.lhs) - self.of(expr.rhs)))
        if isinstance(expr, sp.Sum | sp.Product):
            return self._repeated(expr)
        if isinstance(expr, sp.RootSum):
            return self._over_roots(expr)
        if isinstance(expr, Hyper):
            return self._series(expr)
        if isinstance(expr, poisson.PoissonSum):
            return self._poisson_sum(expr)
        if isinstance(expr, Root):
            return self._root(expr)
        if isinstance(expr, Quadrature):
            return self._integral(expr)
        if isinstance(expr, DelayedInversion):
            with suppress(delays.NoSeriesError):
                return self._by_delays(expr)
        if isinstance(expr, Inversion):
            return self._by_fourier_series(expr)
        if expr in (sp.zoo, sp.nan, sp.oo, -sp.oo):
            raise ZeroDivisionError("the value is not finite")
        raise NotApplicableError(f"cannot evaluate {expr.func.__name__ if expr.args else expr} as a number")

    def _first_case(self, expr: sp.Piecewise) -> Number:
        for branch, condition in expr.args:
            if self.of(condition):
                return self.of(branch)
        raise ZeroDivisionError("no case applies")

    def _series(self, expr: Hyper) -> acb:
        upper, lower = ([self.of(a) for a in side] for side in expr.args[:2])
        z = self.of(expr.args[2])
        if (len(upper), len(lower)) == (2, 1):
            return hypergeometric(upper[0], upper[1], lower[0], z)
        return acb(z).hypgeom(list(map(acb, upper)), list(map(acb, lower)))

    def _poisson_sum(self, expr: poisson.PoissonSum) -> acb:
        mean, factors = self.of(expr.args[0]), [[*map(self.of, factor)] for factor in expr.args[1]]
        if any(not acb(x).imag.is_zero() for x in (mean, *(x for x, _, _ in factors))):
            raise NotApplicableError("cannot evaluate a Poisson sum at complex values")
        return acb(poisson.value(acb(mean).real, [(acb(x).real, _integer(m), kind == 1) for x, m, kind in factors]))

    def _root(self, expr: Root) -> acb:
        phi, slope = (self._function(f, expr.variable) for f in (expr.body, expr.body.diff(expr.variable)))
        return analysis.convex_root(phi, slope, acb(self.of(expr.args[2])))

    def _inside(self, variable: sp.Symbol, value: Number, expr: sp.Expr) -> Number:
        named = {key: known for key, known in self.known.items() if key.is_Symbol}
        return _Values({**named, variable: value}, self.doubts).of(expr)

    def _function(self, body: sp.Expr, variable: sp.Symbol) -> analysis.Function:
        return lambda x: acb(self._inside(variable, x, body))

    def at(self, expr: sp.Expr, variable: sp.Symbol, value: Number) -> Number:
        if ctx.prec > self.bits and not expr.has(Binding):  # near a singular end, the constants need more bits too
            return _Values._inside(self, variable, value, expr)
        return _Varying(self, {variable: value}).of(expr)

    def on_ball(self, expr: sp.Expr, variable: sp.Symbol, ball: acb, analytic: bool) -> acb:
        try:
            return acb((_Analytic if analytic else _Enclosing)(self, {variable: ball}).of(expr))
        except ArithmeticError:
            return acb("nan")

    def _integral(self, expr: Quadrature) -> acb:
        if any(expr.variable in inner.free_symbols for inner in expr.body.atoms(Quadrature)):
            with suppress(NotApplicableError):
                value = self._in_floats(expr)
                self.doubts.add(_NESTED)
                return value
        return quadrature.integral(expr, self, min(max(ctx.prec - 48, 16), _INTEGRAL_BITS))

    def _by_delays(self, expr: DelayedInversion) -> acb:
        x, values = self.of(expr.args[2]), {name: self.of(name) for name in _free(expr.body) - {expr.variable}}
        if not all(isinstance(value, fmpq) for value in values.values()):
            raise delays.NoSeriesError("the parameters are not rational")
        transform = expr.body.xreplace({name: sympy_rational(value) for name, value in values.items()})
        series, side = delays.series_of(transform, expr.variable), expr.args[4]

        def limit(from_right: bool) -> acb:
            return series.value(x, from_right, lambda constant: acb(_Values({}, self.doubts).of(constant)))

        if side != 0 or not isinstance(x, fmpq) or x == 0 or x not in series.delays(x):
            return limit(side >= 0)
        left, right = limit(False), limit(True)
        if not left.overlaps(right):
            raise JumpError("the function jumps here")
        return left.union(right)

    def _by_fourier_series(self, expr: Inversion) -> acb:
        if not (x := acb(self.of(expr.args[2]))).real > 0:
            raise ZeroDivisionError("an inversion needs a positive argument")
        if (least := math.ceil(float(acb(self.of(expr.args[3])).real))) > limits.INVERSION_TERMS:
            raise LimitError(
                f"the jumps are so regular that an inversion this far out needs {least:,} terms, and the limit is "
                f"{limits.INVERSION_TERMS:,}. Try simulate."
            )
        self.doubts.add(_INVERTED)
        if not expr.body.has(Quadrature, Inversion):
            transform, bits = self._function(expr.body, expr.variable), ctx.prec
            if expr.body.has(Ball):  # no precision makes these narrower
                bits = max(min(bits, transform(acb(1, 3) / x).rel_accuracy_bits()), _ESTIMATED_BITS)
            else:
                transform = analysis.with_enough_bits(transform)
            return analysis.inverse_laplace_at(transform, x, least, bits * 3 // 5, _INVERSION_TERMS)

        def in_doubles(s: acb) -> acb:
            return _Values(self.known | {expr.variable: s}, self.doubts)._in_floats(expr.body, long=False)

        return analysis.inverse_laplace_at(in_doubles, x, least, _ESTIMATED_BITS, _INVERSION_TERMS // 16)

    def _in_floats(self, expr: sp.Expr, long: bool = True) -> acb:
        """Evaluate nested integrals in floating point, since balls would take minutes."""
        import numpy as np

        from symasip.algebra.certified import arrays

        given = {symbol: acb(self.of(symbol)) for symbol in expr.free_symbols}
        real = all(ball.imag.is_zero() for ball in given.values())
        point: dict[sp.Basic, Any] = {}
        kinds: tuple[Any, Any] = (np.longdouble, np.clongdouble) if long else (np.float64, np.complex128)
        real_kind, complex_kind = kinds
        for symbol, ball in given.items():
            x, y = (real_kind(part.mid().str(25, radius=False)) for part in (ball.real, ball.imag))
            point[symbol] = x if real else x + 1j * y, float(ball.rad()) + np.hypot(x, y) * np.finfo(x).eps
        try:
            (value,), (error,) = arrays.evaluate(Program(expr), point, 1, real_kind if real else complex_kind)
        except arrays.NoArrayError:
            raise NotApplicableError("cannot evaluate these nested integrals in good time") from None
        if not np.isfinite(value + error):
            return acb("nan")
        x, y = (arb(fmpq(*part.as_integer_ratio()), float(error)) for part in (value.real, value.imag))
        return acb(x) if real else acb(x, y)

    def _repeated(self, expr: sp.Sum | sp.Product) -> Number:
        *inner, (index, low, high) = expr.limits
        if high.is_infinite:
            raise NotApplicableError("cannot evaluate an infinite sum that has no closed form")
        body = expr.func(expr.function, *inner) if inner else expr.function
        span = range(_integer(self.of(low)), _integer(self.of(high)) + 1)
        most = _SUM_FACTOR * limits.SUM_TERMS
        if len(span) > most:
            raise LimitError(f"a sum of {len(span):,} terms is beyond the limit of {most:,}")
        terms = (self._inside(index, fmpq(k), body) for k in span)
        return sum(terms, fmpq(0)) if isinstance(expr, sp.Sum) else math.prod(terms, start=fmpq(1))

    def _over_roots(self, expr: sp.RootSum) -> Number:
        polynomial = acb_poly([acb(self.of(c)) for c in reversed(expr.poly.all_coeffs())])
        try:
            roots = polynomial.roots(tol=arb(2) ** (-ctx.prec // 2), maxprec=4 * ctx.prec)
        except ValueError as error:
            raise ImpreciseError("the roots could not be told apart") from error
        return sum(self._inside(expr.fun.variables[0], root, expr.fun.expr) for root in roots)


_free = functools.lru_cache(maxsize=4096)(lambda expr: frozenset(expr.free_symbols))


class _Varying(_Values):
    """The values where some variables are given as well. What is free of those is left to the `outer` values."""

    def __init__(self, outer: _Values, variables: dict[sp.Expr, Number]) -> None:
        named = {key: known for key, known in outer.known.items() if key.is_Symbol}
        super().__init__(named | variables, outer.doubts)
        self.outer, self.variables = outer, variables

    def of(self, expr: sp.Basic) -> Number:
        return self.outer.of(expr) if _free(expr).isdisjoint(self.variables) else super().of(expr)

    def _inside(self, variable: sp.Symbol, value: Number, expr: sp.Expr) -> Number:
        return type(self)(self.outer, {**self.variables, variable: value}).of(expr)


class _Enclosing(_Varying):
    """The values on a stretch of the real line, on which a comparison may go both ways."""

    def _computed(self, expr: sp.Basic) -> Number:
        if isinstance(expr, sp.Abs | sp.Max | sp.Min) and not all(acb(self.of(a)).imag.contains(0) for a in expr.args):
            raise NotApplicableError(f"cannot integrate {expr.func.__name__} of a complex number")
        try:
            return super()._computed(expr)
        except ImpreciseError:
            if not isinstance(expr, sp.Piecewise) or expr.args[-1].cond is not sp.true:
                raise
            return functools.reduce(acb.union, (acb(self.of(case.expr)) for case in expr.args))


class _Analytic(_Varying):
    """The values on a complex ball, continued from the real line. Raises ImpreciseError at a cut or a kink."""

    def _computed(self, expr: sp.Basic) -> Number:
        if isinstance(expr, sp.Rel):
            return satisfies(expr.rel_op, sign(acb(self.of(expr.lhs) - self.of(expr.rhs)).real))
        if isinstance(expr, sp.Abs):
            return (x := self.of(expr.args[0])) * sign(acb(x).real)
        if expr.func in _ANALYTIC_PIECES:
            first, *others = (acb(self.of(arg)) for arg in expr.args)
            rule = functools.partial(_ANALYTIC_PIECES[expr.func], analytic=True)
            return functools.reduce(rule, others, first) if others else rule(first)
        for argument in _beside_cuts(expr):
            if not _free(argument).isdisjoint(self.variables):
                x = acb(self.of(argument))
                if not x.real > 0 and x.imag.contains(0):
                    raise ImpreciseError("the ball meets a cut")
        return super()._computed(expr)


_ANALYTIC_PIECES = {sp.Max: acb.real_max, sp.Min: acb.real_min, sp.floor: acb.real_floor, sp.ceiling: acb.real_ceil}
_WITHOUT_CUTS = (sp.exp, sp.sin, sp.cos, sp.erf, sp.erfc, sp.gamma, sp.factorial, sp.binomial)
_COMPOUND = (sp.Piecewise, sp.And, sp.Or, sp.Not, sp.Sum, sp.Product)


@functools.lru_cache(maxsize=4096)
def _beside_cuts(expr: sp.Basic) -> tuple[sp.Expr, ...]:
    """Return formulas such that `expr` is meromorphic in its arguments where none of them is on the negative axis."""
    if isinstance(expr, _WITHOUT_CUTS + _COMPOUND) or (isinstance(expr, sp.RootSum) and expr.poly.domain.is_Numerical):
        return ()
    if expr.is_Pow:
        return () if expr.exp.is_Integer else (expr.base,)
    if isinstance(expr, sp.besseli) and expr.args[0].is_Integer:
        return ()
    if isinstance(expr, sp.log | sp.besseli | sp.expint | sp.uppergamma):
        return (expr.args[-1],)
    if isinstance(expr, hyp2f1) or (isinstance(expr, sp.polylog) and expr.args[0].is_number):
        return (1 - expr.args[-1],)
    if isinstance(expr, sp.asin):
        return 1 - expr.args[0], 1 + expr.args[0]
    raise NotApplicableError(f"it is not known where {expr.func.__name__} is analytic")


def _integer(value: Number) -> int:
    if isinstance(value, fmpq) and value.q == 1:
        return int(value.p)
    raise InputError("the limits of a sum or product must be whole numbers")


@dataclass(frozen=True)
class Digits:
    """A value as decimal text, or None if no digit is known, and what the text rests on."""

    text: str | None
    accuracy: Accuracy


def digits_of(program: Program, digits: int, point: Mapping[sp.Expr, Number] | None = None) -> Digits:
    """Return the real value of `program`, correctly rounded to at most `digits` significant digits.

    Fewer digits come back where no more can be had.

    >>> digits_of(Program(sp.exp(-100) + 1 - sp.cos(1)), 8).text
    '0.45969769'
    """
    is_numerical = any(formula.has(Quadrature, Inversion) for formula in program.formulas)
    text, doubts = None, set[str]()
    has_integral = any(formula.has(Quadrature) for formula in program.formulas)
    for attempt in range(_ATTEMPTS_WITH_INTEGRAL if has_integral else _ATTEMPTS):
        if attempt and is_numerical and doubts - set(Accuracy.of(program.formulas).doubts):
            break  # more precision hardly helps a rule
        try:
            value = evaluate(program, point or {}, (4 * digits + 64) * 4**attempt, doubts)
        except ImpreciseError:
            continue
        if isinstance(value, fmpq):
            text = fraction_string(value, digits)
            break
        if not value.imag.contains(0):
            text = None
            break
        if value.is_finite():
            text = ball_string(value.real, digits)
            if ball_string(value.real, digits, fewest=digits):
                break
        if has_integral and not value.rad() < arb(2) ** (-3 * digits):
            break  # the integrator has run out of evaluations, and nothing has merely cancelled
    accuracy = Accuracy.of(program.formulas)
    return Digits(text, accuracy & Accuracy.enclosed(doubts) if is_numerical else accuracy)


def decimal_string(program: Program, digits: int, point: Mapping[sp.Expr, Number] | None = None) -> str | None:
    return digits_of(program, digits, point).text
