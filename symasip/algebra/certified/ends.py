"""An integrand near an end of its range, where it may be singular, as a sum of terms B t^a exp(-c/t).

For each t in (0, reach] the function equals such a sum, with a number of its ball in the place of each B. The sum can
be integrated term by term, and its first term may prove that the integral diverges. An infinite end is at t = 1/x.
"""

import functools
from collections.abc import Callable
from fractions import Fraction
from typing import Any, TypeAlias

import sympy as sp
from flint import acb, arb, fmpq, fmpq_poly

from symasip.algebra.certified.accuracy import Ball

Number: TypeAlias = Any  # an fmpq or an acb
Scale = tuple[Fraction, Fraction]  # c and a; of two terms, that with the larger scale is the smaller near 0
Terms = dict[Scale, Number]
_ONE: Scale = (Fraction(0), Fraction(0))
_INVERSE: Scale = (Fraction(0), Fraction(-1))
_LOGARITHM = Fraction(1, 64)  # a logarithm is bounded by this power
_FALL = 16  # exp(-1/sqrt(t)) is bounded by this power
_MULTIPLIED_OUT = 8  # the highest whole power that is taken as a product
_X = sp.Dummy()


class NoExpansionError(Exception):
    """The function has no such sum on this stretch, or none was found."""


class DivergenceError(ZeroDivisionError):
    """The integral is proved to diverge."""


def _exact(x: Fraction) -> fmpq:
    return fmpq(x.numerator, x.denominator)


def _below(x: arb) -> Fraction:
    """Return a short fraction that is not above `x`."""
    if not abs(x) < 2**40:
        raise NoExpansionError
    return Fraction(int((x.lower() * 1024).floor().unique_fmpz()), 1024)


def _up_to(x: arb) -> acb:
    """Return a ball that holds all from 0 to `x`."""
    return acb(arb(0).union(x))


@functools.lru_cache(maxsize=512)
def _derivative(function: sp.Expr, order: int) -> sp.Expr:
    return _derivative(function, order - 1).diff(_X) / order if order else function


class End:
    """Expands formulas in `t`, to `order` terms. `value` evaluates a formula, with one more symbol given."""

    def __init__(
        self, t: sp.Symbol, reach: fmpq, order: int, value: Callable[[sp.Expr, sp.Symbol, Number], Number]
    ) -> None:
        self.t, self.reach, self.order, self.value = t, arb(reach), order, value
        self.of = functools.cache(self._of)

    def integral(self, integrand: sp.Expr) -> acb:
        """Return the integral from 0 to the reach. Raise DivergenceError if it is proved to diverge."""
        terms, total = self.of(integrand), acb(0)
        for (c, a), coefficient in sorted(terms.items()):
            if c > 0:
                total += coefficient * self._span((c, a)) * self.reach
            elif c == 0 and a > -1:
                total += coefficient * self.reach ** _exact(a + 1) / _exact(a + 1)
            elif self._leading(terms)[1].contains(0):
                raise NoExpansionError
            else:
                raise DivergenceError("the integral diverges at an end of its range")
        return total

    def _span(self, scale: Scale) -> acb:
        """Return a ball that holds t^a exp(-c/t) on the whole stretch, for a scale that stays bounded."""
        if scale == _ONE:
            return acb(1)
        c, a = map(_exact, scale)
        peak = self.reach if a >= 0 or self.reach <= c / -a else arb(c / -a)
        return _up_to(peak**a * (-c / peak).exp())

    def _leading(self, terms: Terms) -> tuple[Scale, acb]:
        """Return the first scale, and a ball that holds the function over it."""
        first = min(terms, default=_ONE)
        return first, sum((b * self._span(_minus(scale, first)) for scale, b in terms.items()), acb(0))

    def _range(self, terms: Terms) -> acb:
        first, ball = self._leading(terms)
        if first < _ONE:
            raise NoExpansionError
        return ball * self._span(first)

    def _sign(self, terms: Terms) -> int:
        if not terms:
            return 0
        ball = self._leading(terms)[1]
        if not ball.imag.is_zero() or ball.real.contains(0):
            raise NoExpansionError
        return 1 if ball.real > 0 else -1

    def _tidy(self, terms: Terms) -> Terms:
        """Drop the terms that are 0, and fold those beyond the order into the last that is kept."""
        kept = sorted((scale, b) for scale, b in terms.items() if not acb(b).is_zero())
        if not all(acb(b).is_finite() for _, b in kept):
            raise NoExpansionError
        if len(kept) > self.order:
            kept[self.order - 1 :] = [self._leading(dict(kept[self.order - 1 :]))]
        return dict(kept)

    def _plus(self, first: Terms, second: Terms) -> Terms:
        return self._tidy({scale: first.get(scale, 0) + second.get(scale, 0) for scale in {*first, *second}})

    def _times(self, first: Terms, second: Terms) -> Terms:
        product: Terms = {}
        for (c, a), x in first.items():
            for (d, b), y in second.items():
                product[c + d, a + b] = product.get((c + d, a + b), 0) + x * y
        return self._tidy(product)

    def _of(self, expr: sp.Expr) -> Terms:
        if expr == self.t:
            return {(Fraction(0), Fraction(1)): fmpq(1)}
        if self.t not in expr.free_symbols:
            return self._tidy({_ONE: self.value(expr, _X, fmpq(0))})
        if expr.is_Add or expr.is_Mul:
            return functools.reduce(self._plus if expr.is_Add else self._times, map(self.of, expr.args))
        if expr.is_Pow and self.t not in expr.exp.free_symbols:
            return self._power(self.of(expr.base), expr.exp)
        if expr.is_Pow:
            return self._exponential(self._times(self.of(expr.exp), self._logarithm(self.of(expr.base))))
        if isinstance(expr, sp.exp):
            return self._exponential(self.of(expr.args[0]))
        if isinstance(expr, sp.log):
            return self._logarithm(self.of(expr.args[0]))
        if isinstance(expr, sp.Abs | sp.Max | sp.Min | sp.Piecewise):
            return self.of(self._branch(expr))
        if isinstance(expr, sp.RootSum) and all(c.is_Rational for c in expr.poly.all_coeffs()):
            return functools.reduce(self._plus, map(self.of, _terms_over_roots(expr)))
        varying = [arg for arg in expr.args if self.t in arg.free_symbols]
        if len(varying) != 1 or not isinstance(expr, sp.Function):
            raise NoExpansionError
        (argument,) = varying
        function = expr.func(*(_X if arg == argument else arg for arg in expr.args))
        if min(self.of(argument), default=_ONE) < _ONE:
            return self._far_out(function, argument)
        if isinstance(expr, sp.floor | sp.ceiling):
            return self._rounded(function, self.of(argument))
        return self._taylor(function, self.of(argument))

    def _rounded(self, function: sp.Expr, argument: Terms) -> Terms:
        """Apply a floor or a ceiling to a bounded argument, which may start at a whole number."""
        point, centre = self._range(argument), argument.get(_ONE, fmpq(0))
        if isinstance(centre, fmpq) and centre.q == 1 and abs(point - centre) < 1:
            point = centre + fmpq(self._sign(self._plus(argument, {_ONE: -centre})), 2)
        return self._tidy({_ONE: self.value(function, _X, point)})

    def _branch(self, expr: sp.Expr) -> sp.Expr:
        """Return the formula that a function with kinks follows on the whole stretch."""
        if isinstance(expr, sp.Abs):
            return self._sign(self.of(expr.args[0])) * expr.args[0]
        if isinstance(expr, sp.Piecewise):
            signs = {c: c.func(self._sign(self.of(c.lhs - c.rhs)), 0) for c in expr.atoms(sp.Rel) if c.has(self.t)}
            return expr.xreplace(signs)
        best, side = expr.args[0], 1 if isinstance(expr, sp.Max) else -1
        for other in expr.args[1:]:
            if self._sign(self.of(other - best)) == side:
                best = other
        return best

    def _taylor(self, function: sp.Expr, argument: Terms) -> Terms:
        """Apply a function of _X to a bounded argument, with Lagrange's remainder."""
        centre, whole = argument.get(_ONE, fmpq(0)), self._range(argument)
        rest = {scale: b for scale, b in argument.items() if scale != _ONE}
        if not whole.imag.is_zero() and not isinstance(function, sp.exp | sp.sin | sp.cos) and not whole.real > 0:
            raise NoExpansionError  # the argument may cross a cut
        is_elementary = function.is_Pow or isinstance(function, sp.exp | sp.log | sp.sin | sp.cos | sp.erf | sp.erfc)
        last = self.order - 1 if rest and is_elementary else 0
        total: Terms = {}
        power: Terms = {_ONE: fmpq(1)}
        for k in range(last + 1):
            try:
                coefficient = self.value(_derivative(function, k), _X, whole if k == last and rest else centre)
            except ArithmeticError:
                raise NoExpansionError from None
            is_at_centre = last > 0 or not rest
            if k == 0 and is_at_centre and isinstance(centre, fmpq):  # exp(0) must be exactly 1, so that it can cancel
                known = function.xreplace({_X: sp.Rational(int(centre.p), int(centre.q))})
                coefficient = fmpq(known.p, known.q) if known.is_Rational else coefficient
            total = self._plus(total, self._times({_ONE: coefficient}, power))
            power = self._times(power, rest)
        return total

    def _factored(self, terms: Terms) -> tuple[Scale, Terms]:
        """Return the first scale, and the function over it, which must keep away from 0."""
        first, ball = self._leading(terms)
        if ball.contains(0):
            raise NoExpansionError
        return first, {_minus(scale, first): b for scale, b in terms.items()}

    def _power(self, base: Terms, exponent: sp.Expr) -> Terms:
        p = self.value(exponent, _X, fmpq(0))
        if isinstance(p, fmpq) and p.q == 1 and 0 < p <= _MULTIPLIED_OUT:
            return functools.reduce(self._times, [base] * int(p.p))
        (c, a), unit = self._factored(base)
        if isinstance(p, fmpq):
            ratio = Fraction(int(p.p), int(p.q))
            scale: Terms = {(c * ratio, a * ratio): fmpq(1)}
        elif (c, a) == _ONE:
            scale = {_ONE: fmpq(1)}
        else:  # the real parts are rounded down, and what is left is at most 1 in modulus
            left = arb(0, 1)
            lower = tuple(_below((p * _exact(x)).real) for x in (c, a))
            scale = {(lower[0], lower[1]): _up_to(arb(1)) if p.imag.is_zero() else acb(left, left)}
        if not (isinstance(p, fmpq) and p.q == 1) or self._range(unit).real > 0:
            return self._times(scale, self._taylor(_X**exponent, unit))
        turned = self._taylor(_X**exponent, self._times({_ONE: fmpq(-1)}, unit))
        return self._times(self._times(scale, {_ONE: fmpq(-1) ** int(p.p)}), turned)

    def _logarithm(self, argument: Terms) -> Terms:
        (c, a), unit = self._factored(argument)
        bound = _up_to(1 / (arb(1).exp() * _exact(_LOGARITHM)))  # on t^_LOGARITHM * |log t|
        scale = {_INVERSE: -_exact(c), (Fraction(0), -_LOGARITHM): -_exact(a) * bound}
        return self._plus(scale, self._taylor(sp.log(_X), unit))

    def _exponential(self, argument: Terms) -> Terms:
        large = {scale: b for scale, b in argument.items() if scale < _ONE}
        factor = self._taylor(sp.exp(_X), {scale: b for scale, b in argument.items() if scale not in large})
        if not large:
            return factor
        (c, a), ball = self._leading(large)
        if len(large) == 1 and (c, a) == _INVERSE and isinstance(slope := large[c, a], fmpq):
            return self._times({(-Fraction(int(slope.p), int(slope.q)), Fraction(0)): fmpq(1)}, factor)
        modulus = _up_to(arb(1)) if ball.imag.is_zero() else acb(arb(0, 1), arb(0, 1))
        if ball.real < 0 and (c, a) <= _INVERSE:
            least = -ball.real.upper() / self._span((-c, -a - 1)).real.upper()
            return self._times({(_below(least.min(arb(1000))), Fraction(0)): modulus}, factor)
        if ball.real < 0:  # exp(-y) <= (k/(e y))^k for y = |ball| t^a
            k = _exact(_FALL / -a)
            height = (k / (arb(1).exp() * -ball.real.upper())) ** k
            return self._times({(Fraction(0), Fraction(_FALL)): modulus * height}, factor)
        if (c, a) >= _INVERSE:
            most = ball.real.upper().max(0) * self._span((c, a + 1)).real.upper()
            return self._times({(_below(-most), Fraction(0)): modulus}, factor)
        raise NoExpansionError

    def _far_out(self, function: sp.Expr, argument: sp.Expr) -> Terms:
        """Bound a function at a real argument that grows without bound."""
        sign, unit = self._sign(self.of(argument)), {_ONE: acb(arb(0, 1))}
        if isinstance(function, sp.sin | sp.cos):
            return unit
        if isinstance(function, sp.floor | sp.ceiling):
            return self._plus(self.of(argument), unit)
        if isinstance(function, sp.erf | sp.erfc):  # 0 < erfc(x) < exp(-x^2) for x > 0
            limit, tail = function.xreplace({_X: sign * sp.oo}), self.of(sp.exp(-(argument**2)))
            return self._plus({_ONE: fmpq(int(limit))}, self._times(unit, tail))
        if isinstance(function, sp.besseli) and function.args[0].is_nonnegative and sign > 0:
            return self._times({_ONE: _up_to(arb(1))}, self.of(sp.exp(argument)))
        if isinstance(function, sp.expint) and function.args[0].is_nonnegative and sign > 0:
            return self._times({_ONE: _up_to(arb(1))}, self.of(sp.exp(-argument) / argument))
        raise NoExpansionError


def _terms_over_roots(expr: sp.RootSum) -> list[sp.Expr]:
    (root,), terms = expr.fun.variables, []
    for zero, count in fmpq_poly([fmpq(c.p, c.q) for c in reversed(expr.poly.all_coeffs())]).complex_roots():
        value = Ball.around(zero.real, ())
        if not zero.imag.is_zero():
            value += sp.I * Ball.around(zero.imag, ())
        terms.append(count * expr.fun.expr.xreplace({root: value}))
    return terms


def _minus(first: Scale, second: Scale) -> Scale:
    return first[0] - second[0], first[1] - second[1]
