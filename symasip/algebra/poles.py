"""Partial fractions, and the inverse transforms that they give."""

from dataclasses import dataclass
from math import comb

import sympy as sp
from flint import fmpq_mpoly

from symasip.algebra.forms import tidy, to_sympy
from symasip.algebra.fractions import ONE, ZERO, Field, Fraction, Scalar, coefficients, is_zero, total
from symasip.runtime.errors import NotApplicableError

ROOT = sp.Symbol("xi_0")  # the variable of a sum over the roots of a polynomial


@dataclass(frozen=True)
class Mode:
    """The function coefficient * t^power * exp(-rate * t).

    With `roots`, a polynomial in ROOT, it is the sum of that function over its roots.
    """

    coefficient: sp.Expr
    power: int
    rate: sp.Expr
    roots: sp.Expr | None = None

    def summed(self, term: sp.Expr) -> sp.Expr:
        """Return `term`, a formula in this mode's coefficient and rate, summed over the roots."""
        if self.roots is None:
            return term
        return sp.RootSum._new(sp.PurePoly(self.roots, ROOT), sp.Lambda(ROOT, term), False)


def principal_parts(value: Fraction, variable: sp.Symbol) -> list[tuple[Scalar, list[Scalar]]]:
    """Return each pole p that a linear factor gives, with the coefficients of 1/(x - p), 1/(x - p)^2, ..."""
    field = value.field
    position = field.generators.index(variable)
    dense = {i: _dense(field, field.factors[i], position) for i in value.powers}
    fixed = field.fraction(field.unit, {i: p for i, p in value.powers.items() if len(dense[i]) == 1})
    numerator = _dense(field, value.rest, position)
    found = []
    for index, power in value.powers.items():
        if power > 0 or len(dense[index]) != 2:
            continue
        order, (constant, slope) = -power, dense[index]
        pole = -constant / slope
        series = _shifted(numerator, pole, order)
        for other, exponent in value.powers.items():
            if other != index and len(dense[other]) > 1:
                series = _times_power(series, _shifted(dense[other], pole, order), exponent)
        found.append((pole, [fixed * c / slope**order for c in reversed(series)]))
    return found


def _dense(field: Field, polynomial: fmpq_mpoly, position: int) -> list[Scalar]:
    groups = coefficients(polynomial, [position])
    return [field.fraction(groups[d,], {}) if (d,) in groups else ZERO for d in range(max(groups)[0] + 1)]


def _shifted(polynomial: list[Scalar], point: Scalar, count: int) -> list[Scalar]:
    """Return the first `count` Taylor coefficients at `point`, by repeated synthetic division."""
    taylor = []
    for _ in range(count):
        carry, quotient = ZERO, []
        for coefficient in reversed(polynomial):
            carry = carry * point + coefficient
            quotient.append(carry)
        taylor.append(carry.factored() if isinstance(carry, Fraction) and len(carry.rest) < 30 else carry)
        polynomial = quotient[-2::-1]
    return taylor


def _times_power(series: list[Scalar], base: list[Scalar], exponent: int) -> list[Scalar]:
    """Multiply two truncated series, the second raised to `exponent` by Miller's recurrence."""
    power = [base[0] ** exponent]
    for m in range(1, len(series)):
        terms = [(k * (exponent + 1) - m) * base[k] * power[m - k] for k in range(1, m + 1) if not is_zero(base[k])]
        power.append(total(terms) / (m * base[0]))
    return [total([series[k] * power[m - k] for k in range(m + 1)]) for m in range(len(series))]


def _curved_factors(value: Fraction, variable: sp.Symbol) -> dict[int, int]:
    position = value.field.generators.index(variable)
    return {i: -p for i, p in value.powers.items() if p < 0 and value.field.factors[i].degrees()[position] > 1}


def inverse_laplace(value: Scalar, variable: sp.Symbol) -> list[Mode]:
    """Return the function of time whose Laplace transform is `value`, which vanishes at infinity."""
    if isinstance(value, Fraction):
        value = value.reduced()
    if not isinstance(value, Fraction):
        return []
    modes = [
        Mode(to_sympy(coefficient) / sp.factorial(power), power, to_sympy(-pole))
        for pole, part in principal_parts(value, variable)
        for power, coefficient in enumerate(part)
        if not is_zero(coefficient)
    ]
    field = value.field
    for index, order in _curved_factors(value, variable).items():
        if order > 1:
            raise NotApplicableError("the transform has a repeated irrational pole")
        factor = Fraction(field, field.unit, {index: 1})
        position = field.generators.index(variable)
        slope = field.fraction(field.factors[index].derivative(position), {})
        residue = to_sympy(value * factor / slope)
        dense = [to_sympy(c) for c in _dense(field, field.factors[index], position)]
        if len(dense) == 3 and not (gap := tidy(dense[1] ** 2 - 4 * dense[0] * dense[2])).is_negative:
            for sign in (1, -1):
                root = (-dense[1] + sign * sp.sqrt(gap)) / (2 * dense[2])
                modes.append(Mode(tidy(residue.xreplace({variable: root})), 0, tidy(-root)))
        else:
            polynomial = sp.Add(*(c * ROOT**d for d, c in enumerate(dense)))
            modes.append(Mode(residue.xreplace({variable: ROOT}), 0, -ROOT, polynomial))
    return modes


def taylor_terms(value: Scalar, variable: sp.Symbol, index: sp.Symbol) -> list[tuple[Scalar, sp.Expr]]:
    """Return pairs (c, f) such that the coefficient of variable^index in `value` is the sum of c * f.

    Each c is free of `variable`. The function `value` must be bounded at infinity.
    """
    if isinstance(value, Fraction):
        value = value.reduced()
    if not isinstance(value, Fraction):
        return [(value, sp.KroneckerDelta(index, 0))]
    if _curved_factors(value, variable):
        raise NotApplicableError("the poles of the generating function are not rational in the parameters")
    terms = []
    for pole, part in principal_parts(value, variable):
        ratio = to_sympy(ONE / pole)
        for order, coefficient in enumerate(part, start=1):
            if not is_zero(coefficient):
                ways = sp.binomial(index + order - 1, order - 1)
                ways = sp.expand_func(ways) if order <= 6 else ways
                terms.append((coefficient / (-pole) ** order, ways * ratio**index))
    if not is_zero(level := _at_infinity(value, variable)):
        terms.append((level, sp.KroneckerDelta(index, 0)))
    return terms


def _at_infinity(value: Fraction, variable: sp.Symbol) -> Scalar:
    field, position = value.field, value.field.generators.index(variable)
    degree, leading = 0, ONE
    for polynomial, power in [(value.rest, 1), *((field.factors[i], p) for i, p in value.powers.items())]:
        dense = _dense(field, polynomial, position)
        degree, leading = degree + power * (len(dense) - 1), leading * dense[-1] ** power
    if degree > 0:
        raise NotApplicableError("the generating function is not a proper rational function")
    return leading if degree == 0 else ZERO


def falling_weights(power: int) -> list[int]:
    """Return the c_a for which x^power is the sum of c_a * binomial(x, a)."""
    return [sum((-1) ** (a - i) * comb(a, i) * i**power for i in range(a + 1)) for a in range(power + 1)]
