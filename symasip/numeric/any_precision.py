"""One value to any precision, in balls, with the limit where the formula is 0/0."""

import math
import numbers
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any

import mpmath
import sympy as sp
from flint import acb, arb, ctx, fmpq

from symasip.algebra.certified import balls
from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.certified.decimals import ball_string
from symasip.algebra.program import Program
from symasip.algebra.special.functions import is_estimated
from symasip.language.reading import read_parameter_formula

_JUMPS = (sp.Piecewise, sp.KroneckerDelta, sp.floor, sp.ceiling, sp.sign, sp.Heaviside)
FROM_NEARBY = "where the formula has no value, its limit is taken from two nearby points"
TAKEN_AS_ZERO = "a value that is smaller than 1e-300 and cannot be told from 0 is taken as 0"
Point = Mapping[sp.Expr, balls.Number]
_FEWEST_BITS = 20
_GUARD_BITS = 12
_ATTEMPTS = 7  # each at three times the precision of the one before
_MOST_INFINITE = 2  # attempts that may give an infinite ball before the point counts as singular
_INPUT_BITS = 40_000  # of an input that is not rational
_BELOW_DOUBLES = 1100  # 2^-1100 is less than any double
BITS_PER_DIGIT = 3.33


def exactly(value: Any) -> balls.Number:
    """Return a number as it is: a double as its binary value, and a text or a decimal as its decimal one."""
    if isinstance(value, sp.Float):
        value = sp.Rational(value)
    if isinstance(value, str | Decimal | sp.Basic):
        formula = read_parameter_formula(value)
        return balls.evaluate(Program(formula), {}, _INPUT_BITS)
    if isinstance(value, mpmath.mpf):
        sign, mantissa, exponent, _ = value._mpf_
        return fmpq(int(mantissa) * (-1) ** sign) * fmpq(2) ** int(exponent)
    if isinstance(value, numbers.Real):
        ratio = value if isinstance(value, numbers.Rational) else Fraction(float(value))
        return fmpq(int(ratio.numerator), int(ratio.denominator))
    real, imaginary = exactly(value.real), exactly(value.imag)
    with ctx.workprec(_INPUT_BITS):
        return acb(real, imaginary) if imaginary != 0 else real


def refined(program: Program, point: Point, bits: int, doubts: set[str]) -> acb | None:
    """Return the value to `bits` bits, or to as many as the formula has. If it is not finite at `point`, None."""
    is_inexact = is_estimated(program.formulas) or any(formula.has(Ball) for formula in program.formulas)
    if is_inexact:  # more precision hardly helps, so the digits that the value has must do
        value = None
        for precision in (2 * bits + 64, 6 * bits + 200):
            with suppress(ArithmeticError), ctx.workprec(precision):
                value = acb(balls.evaluate(program, point, precision, doubts))
                if value.is_finite() and value.rel_accuracy_bits() >= min(bits, _FEWEST_BITS):
                    return value
        return value if value is not None and value.is_finite() and not value.contains(0) else None
    precision, infinite = bits + 64, 0
    for _ in range(_ATTEMPTS):
        with suppress(balls.ImpreciseError), ctx.workprec(precision):
            try:
                value = acb(balls.evaluate(program, point, precision, doubts))
            except ZeroDivisionError:
                return None
            if value.is_finite() and value.rel_accuracy_bits() >= bits:
                return value
            if value.is_finite() and value.contains(0) and value.rad() < arb(2) ** -(_BELOW_DOUBLES + 2 * bits):
                doubts.add(TAKEN_AS_ZERO)
                return acb(0)
            if not value.is_finite():
                infinite += 1
            if infinite > _MOST_INFINITE:
                return None
        precision *= 3
    return None


def at_jumps(program: Program) -> set[sp.Symbol]:
    """Return the symbols in which `program` may not be continuous."""
    return {s for formula in program.formulas for kink in formula.atoms(*_JUMPS) for s in _sensitive(kink)}


def _sensitive(kink: sp.Expr) -> set[sp.Symbol]:
    deciding = [case.cond for case in kink.args] if isinstance(kink, sp.Piecewise) else kink.args
    return set().union(*(part.free_symbols for part in deciding))


def limit_at(program: Program, point: Point, bits: int, doubts: set[str]) -> acb:
    """Return the limit at `point`. At a pole it is infinite, and where no limit is found, not a number.

    It is taken from two nearby points, one very much nearer than the other, that must agree.
    A symbol on which a jump depends is not moved.
    """
    doubts.add(FROM_NEARBY)
    near, jumps = [], at_jumps(program)
    for distance in (2 * bits + 64, 4 * bits + 128):
        moved = {}
        for i, (symbol, x) in enumerate(point.items()):
            fixed = symbol.is_integer or symbol in jumps
            step = 0 if fixed else fmpq(i * i + 3 * i + 2, i + 5 + i % 3) / 2**distance
            with ctx.workprec(8 * bits + 1_000):
                moved[symbol] = x * (1 - step) if x != 0 else x + step
        near.append(refined(program, moved, bits + 8, doubts))
    first, second = near
    if first is None or second is None:
        return acb(arb("nan"))
    with ctx.workprec(bits + 64):
        if first.overlaps(second) or abs(first - second) <= abs(second) * arb(2) ** -bits:
            return second
        if abs(second) < abs(first) * arb(2) ** -bits:
            return acb(0)
    if abs(second) > 4 * abs(first):
        return acb(arb("+inf" if second.real > 0 else "-inf"))
    return acb(arb("nan"))


def to_float(value: acb, complex_: bool) -> complex | float:
    if complex_:
        return complex(float(value.real.mid()), float(value.imag.mid()))
    return float(value.real.mid()) if value.imag.contains(0) else math.nan


def known_digits(value: acb, digits: int) -> int:
    """Return how many of the first `digits` digits of `value` are known."""
    if not value.is_finite() or value.is_zero() or value.rel_accuracy_bits() >= BITS_PER_DIGIT * digits + _GUARD_BITS:
        return digits
    if not value.imag.contains(0):
        return max(min(digits, int(value.rel_accuracy_bits() / BITS_PER_DIGIT) - 1), 0)
    text = ball_string(value.real, digits)
    return 0 if text is None else len(Decimal(text).as_tuple().digits)


def to_sympy_float(value: acb, digits: int, complex_: bool) -> sp.Expr:
    """Return a SymPy number with the digits that are known. Unlike one of mpmath's, it prints them by itself."""
    if not (digits := known_digits(value, digits)):
        return sp.nan

    def converted(part: arb) -> sp.Expr:
        if not part.is_finite():
            return sp.sympify(float(part.mid()))
        return sp.Float(ball_string(part.mid(), digits) or "0", digits)

    if complex_:
        return converted(value.real) + sp.I * converted(value.imag)
    return converted(value.real) if value.imag.contains(0) else sp.nan
