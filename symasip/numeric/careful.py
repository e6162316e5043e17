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

from symasip.algebra import balls
from symasip.algebra.program import Program
from symasip.algebra.special import is_estimated
from symasip.language.reading import read_parameter_formula

_JUMPS = (sp.Piecewise, sp.KroneckerDelta, sp.floor, sp.ceiling, sp.sign, sp.Heaviside)
_FEWEST_BITS = 20
_ATTEMPTS = 7  # each at three times the precision of the one before


def exactly(value: Any) -> balls.Number:
    """Return a number as it is: a double as its binary value, and a text or a decimal as its decimal one."""
    if isinstance(value, sp.Float):
        value = sp.Rational(value)
    if isinstance(value, str | Decimal | sp.Basic):
        formula = read_parameter_formula(value)
        return balls.evaluate(Program(formula), {}, 40_000)
    if isinstance(value, mpmath.mpf):
        sign, mantissa, exponent, _ = value._mpf_
        return fmpq(int(mantissa) * (-1) ** sign) * fmpq(2) ** int(exponent)
    if isinstance(value, numbers.Real):
        ratio = value if isinstance(value, numbers.Rational) else Fraction(float(value))
        return fmpq(int(ratio.numerator), int(ratio.denominator))
    real, imaginary = exactly(value.real), exactly(value.imag)
    with ctx.workprec(40_000):
        return acb(real, imaginary) if imaginary != 0 else real


def _refined(program: Program, point: Mapping[sp.Expr, balls.Number], bits: int) -> acb | None:
    """Return the value to `bits` bits, or None if the formula is not finite at `point`."""
    precision = bits + 64
    infinite = 0
    if is_estimated(program.formulas):  # more precision hardly helps a rule, so the digits that it has must do
        for precision in (2 * bits + 64, 6 * bits + 200):
            with suppress(ArithmeticError), ctx.workprec(precision):
                value = acb(balls.evaluate(program, point, precision))
                if value.is_finite() and value.rel_accuracy_bits() >= min(bits, _FEWEST_BITS):
                    return value
        return None
    for _ in range(_ATTEMPTS):
        with suppress(balls.ImpreciseError), ctx.workprec(precision):
            try:
                value = acb(balls.evaluate(program, point, precision))
            except ZeroDivisionError:
                return None
            if value.is_finite() and value.rel_accuracy_bits() >= bits:
                return value
            if value.is_finite() and value.rad() < arb(2) ** -(1100 + 2 * bits):
                return acb(0)
            if (infinite := infinite + (not value.is_finite())) > 2:
                return None
        precision *= 3
    return None


def _sensitive(kink: sp.Expr) -> set[sp.Symbol]:
    deciding = [case.cond for case in kink.args] if isinstance(kink, sp.Piecewise) else kink.args
    return set().union(*(part.free_symbols for part in deciding))


def value_at(program: Program, point: Mapping[sp.Expr, balls.Number], bits: int) -> acb:
    """Return the value at `point`. At a pole it is infinite, and where no limit is found, not a number.

    A limit is taken from two nearby points, one very much nearer than the other, that must agree.
    A symbol on which a jump depends is not moved.
    """
    if (value := _refined(program, point, bits)) is not None:
        return value
    near = []
    jumps = {s for formula in program.formulas for kink in formula.atoms(*_JUMPS) for s in _sensitive(kink)}
    for distance in (2 * bits + 64, 4 * bits + 128):
        moved = {}
        for i, (symbol, x) in enumerate(point.items()):
            fixed = symbol.is_integer or symbol in jumps
            step = 0 if fixed else fmpq(i * i + 3 * i + 2, i + 5 + i % 3) / 2**distance
            with ctx.workprec(8 * bits + 1_000):
                moved[symbol] = x * (1 - step) if x != 0 else x + step
        near.append(_refined(program, moved, bits + 8))
    first, second = near
    if first is None or second is None:
        return acb(arb("nan"))
    with ctx.workprec(bits + 64):
        if abs(first - second) <= abs(second) * arb(2) ** -bits:
            return second
        if abs(second) < abs(first) * arb(2) ** -bits:
            return acb(0)
    return acb(arb("nan")) if not abs(second) > 4 * abs(first) else acb(arb("+inf" if second.real > 0 else "-inf"))


def to_float(value: acb, complex_: bool) -> complex | float:
    if complex_:
        return complex(float(value.real.mid()), float(value.imag.mid()))
    return float(value.real.mid()) if value.imag.contains(0) else math.nan


def to_sympy_float(value: acb, digits: int, complex_: bool) -> sp.Expr:
    """Return a SymPy number, which unlike one of mpmath's prints all of its digits by itself."""

    if value.is_finite() and not value.is_zero():
        digits = max(min(digits, int(value.rel_accuracy_bits() / 3.33) - 1), 1)

    def converted(part: arb) -> sp.Expr:
        if not part.is_finite():
            return sp.sympify(float(part.mid()))
        mantissa, exponent = part.mid().man_exp()
        return sp.Float(mpmath.mp.make_mpf(mpmath.libmp.from_man_exp(int(mantissa), int(exponent))), digits)

    if complex_:
        return converted(value.real) + sp.I * converted(value.imag)
    return converted(value.real) if value.imag.contains(0) else sp.nan
