"""Truncated Laurent series with exact coefficients, and the expansion of a program into one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import sympy as sp

from symasip.algebra import taylor
from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.program import Program, symbols_in
from symasip.algebra.rational.forms import as_it_stands
from symasip.algebra.rational.fractions import Field
from symasip.algebra.signs import is_positive, possible_signs
from symasip.algebra.special.functions import Exponent, Root
from symasip.algebra.zeros import looks_zero
from symasip.runtime.errors import NotApplicableError

_ANALYTIC = (sp.exp, sp.log, sp.sin, sp.cos)


class TooShortError(Exception):
    """More terms are needed: all the known ones of a denominator vanish."""


class Slope(sp.Function):
    """The derivative, in the variable of the series, of its first argument; the second is the order."""


def _reduced(expr: sp.Expr) -> sp.Expr:
    return expr if expr.is_Atom else as_it_stands(Field.of([expr])(expr))


@dataclass(frozen=True)
class Truncated:
    """The sum of terms[i] * x^(low + i), up to an unknown remainder of order x^end."""

    terms: tuple[sp.Expr, ...]
    low: int = 0

    @property
    def end(self) -> int:
        return self.low + len(self.terms)

    def __getitem__(self, order: int) -> sp.Expr:
        return self.terms[order - self.low] if order >= self.low else sp.S.Zero

    def stripped(self) -> "Truncated":
        zeros = next((i for i, term in enumerate(self.terms) if term != 0), len(self.terms))
        return Truncated(self.terms[zeros:], self.low + zeros)

    def check_lowest_order(self) -> None:
        """Refuse a first term that is 0 for whole ranges of an argument, as that of P(X > k) is for k >= 1."""
        switches = self.terms[0].atoms(sp.Piecewise, sp.KroneckerDelta) if self.terms else ()
        if switches and 0 in possible_signs(self.terms[0]):
            names = sorted({str(symbol) for switch in switches for symbol in switch.free_symbols})
            raise NotApplicableError(f"the order of the first term depends on {', '.join(names)}: give it a value")

    def __add__(self, other: "Truncated") -> "Truncated":
        end = min(self.end, other.end)
        low = min(self.low, other.low, end)
        return Truncated(tuple(_reduced(self[k] + other[k]) for k in range(low, end)), low)

    def __mul__(self, other: "Truncated") -> "Truncated":
        first, second = self.stripped(), other.stripped()
        orders = range(min(len(first.terms), len(second.terms)))
        degree = max((i for i, term in enumerate(first.terms) if term != 0), default=0)
        terms = (taylor.product(first.terms.__getitem__, second.terms.__getitem__, k, degree=degree) for k in orders)
        return Truncated(tuple(map(_reduced, terms)), first.low + second.low)

    def power(self, exponent: sp.Expr) -> "Truncated":
        """Raise to a power. Refuse where the result may have no Laurent series."""
        base = self.stripped()
        if not base.terms:
            if exponent.is_Integer and exponent > 0:
                return Truncated((), base.low * int(exponent))
            raise TooShortError
        if not (base.low * exponent).is_Integer or not (exponent.is_Integer or is_positive(base.terms[0])):
            raise NotApplicableError("a part of the formula may have a branch point at 0, so no series is derived")
        if not exponent.is_positive and base.terms[0].has(Ball) and looks_zero(Program(base.terms[0])):
            raise NotApplicableError("the first term of a denominator is not exact, and may be 0")
        if not (exponent.is_Integer and exponent > 0):
            base.check_lowest_order()
        raised = taylor.power(base.terms.__getitem__, exponent, _reduced)
        return Truncated(tuple(map(raised, range(len(base.terms)))), int(base.low * exponent))

    def slope(self) -> "Truncated":
        return Truncated(tuple(term * (self.low + i) for i, term in enumerate(self.terms)), self.low - 1)

    def inside(self, function: Callable[[sp.Expr], sp.Expr]) -> "Truncated":
        """Apply a function that is analytic at the constant term."""
        if self.end <= 0:
            raise TooShortError
        x = sp.Dummy()
        shape, outer = function(x), []
        for k in range(self.end):
            outer.append(shape.xreplace({x: self[0]}) / sp.factorial(k))
            shape = shape.diff(x)
        if self.stripped().low < 0 or any(c.has(sp.zoo, sp.nan, sp.oo, -sp.oo) for c in outer):
            raise NotApplicableError("a part of the formula is singular at 0, so no power series is derived")
        rest = Truncated(tuple(self[k] for k in range(1, self.end)), 1)
        result = constant(sp.S.Zero, self.end)
        for coefficient in reversed(outer):
            result = result * rest + constant(coefficient, self.end)
        return result


def constant(value: sp.Expr, end: int) -> Truncated:
    return Truncated((value, *[sp.S.Zero] * (end - 1)))


def expanded(program: Program, variable: sp.Symbol, end: int, known: Mapping[sp.Symbol, Truncated]) -> Truncated:
    """Expand `program` in `variable`, with `end` terms at each leaf. Divisions may leave fewer."""
    series = {**known, variable: Truncated(constant(sp.S.One, end).terms, 1)}

    def expand(expr: sp.Expr) -> Truncated:
        if expr in series:
            return series[expr]
        if series.keys().isdisjoint(symbols_in(expr)) and not expr.has(Slope):
            return constant(expr, end)
        if expr.is_Add or expr.is_Mul:
            result, *others = map(expand, expr.args)
            for other in others:
                result = result + other if expr.is_Add else result * other
            return result
        if expr.is_Pow:
            fixed = series.keys().isdisjoint(expr.exp.free_symbols)
            return expand(expr.base).power(expr.exp) if fixed else expand(expr.exp * sp.log(expr.base)).inside(sp.exp)
        if isinstance(expr, Slope):
            result = expand(expr.args[0])
            for _ in range(expr.args[1]):
                result = result.slope()
            return result
        if isinstance(expr, _ANALYTIC):
            return expand(expr.args[0]).inside(expr.func)
        if isinstance(expr, sp.besseli) and expr.order.is_Integer:
            return expand(expr.argument).inside(lambda x: sp.besseli(expr.order, x))
        if isinstance(expr, Root) and series.keys().isdisjoint(expr.body.free_symbols):
            if (inner := expand(expr.args[2]))[0] != 0:
                return inner.inside(lambda u: Root(*expr.args[:2], u))
        elif isinstance(expr, Exponent) and len(expr.args[2]) == 1:
            return expand(expr.args[2][0]).inside(lambda x: Exponent(expr.name, expr.args[1], [x]))
        what = "an implicit root" if isinstance(expr, Root) else f"{expr.func.__name__}(...)"
        raise NotApplicableError(f"the formula has {what} that cannot be expanded in this parameter")

    for name, definition in program.parts:
        series[name] = expand(definition)
    return expand(program.result)
