"""Partial fractions, and the inverse transforms that they give."""

from dataclasses import dataclass
from math import comb

import sympy as sp
from flint import fmpq_mpoly

from symasip.algebra import taylor
from symasip.algebra.rational.forms import tidy, to_sympy
from symasip.algebra.rational.fractions import ONE, ZERO, Field, Fraction, Scalar, coefficients, is_zero, total
from symasip.runtime.errors import NotApplicableError

ROOT = sp.Symbol("xi_0")  # the variable of a sum over the roots of a polynomial
_FACTORED_BELOW = 30  # terms, of a coefficient at a pole
_EXPANDED_ORDER = 6  # of a pole; beyond it, a binomial coefficient is not written as a polynomial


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
        return over_roots(self.roots, term)


def over_roots(polynomial: sp.Expr | None, term: sp.Expr) -> sp.Expr:
    if polynomial is None or term == 0:
        return term
    return sp.RootSum._new(sp.PurePoly(polynomial, ROOT), sp.Lambda(ROOT, term), False)


def principal_parts(value: Fraction, variable: sp.Symbol) -> list[tuple[Scalar, list[Scalar]]]:
    """Return each pole p that a linear factor gives, with the coefficients of 1/(x - p), 1/(x - p)^2, ..."""
    position = value.field.generators.index(variable)
    dense = {i: _dense(value.field, value.field.factors[i], position) for i in value.powers}
    poles = {i: -dense[i][0] / dense[i][1] for i, power in value.powers.items() if power < 0 and len(dense[i]) == 2}
    return [(pole, _principal_part(value, position, dense, i, pole)) for i, pole in poles.items()]


def _principal_part(
    value: Fraction, position: int, dense: dict[int, list[Scalar]], index: int, pole: Scalar
) -> list[Scalar]:
    """Expand at `pole`, a simple root of the factor `index`. It may be the variable itself, standing for any root."""
    field, order = value.field, -value.powers[index]
    fixed = field.fraction(field.unit, {i: p for i, p in value.powers.items() if len(dense[i]) == 1})
    series = _shifted(_dense(field, value.rest, position), pole, order)
    for other, exponent in value.powers.items():
        if len(dense[other]) > 1:
            skip = 1 if other == index else 0  # the factor that vanishes is divided by x - pole
            series = _times_power(series, _shifted(dense[other], pole, order + skip)[skip:], exponent)
    return [fixed * coefficient for coefficient in reversed(series)]


def dense_coefficients(field: Field, polynomial: fmpq_mpoly, variable: sp.Symbol) -> list[Scalar]:
    """Return the coefficients of `polynomial` in `variable`, from the constant up."""
    return _dense(field, polynomial, field.generators.index(variable))


def residue(value: Fraction, variable: sp.Symbol, index: int) -> Scalar:
    """Return the residue at a root of the factor `index` of the denominator, as a function of that root."""
    position = value.field.generators.index(variable)
    dense = {i: _dense(value.field, value.field.factors[i], position) for i in value.powers}
    pole = -dense[index][0] / dense[index][1] if len(dense[index]) == 2 else value.field(variable)
    return _principal_part(value, position, dense, index, pole)[0]


def _dense(field: Field, polynomial: fmpq_mpoly, position: int) -> list[Scalar]:
    groups = coefficients(polynomial, [position])
    return [field.fraction(groups[d,], {}) if (d,) in groups else ZERO for d in range(max(groups)[0] + 1)]


def _shifted(polynomial: list[Scalar], point: Scalar, count: int) -> list[Scalar]:
    """Return the first `count` Taylor coefficients at `point`, by repeated synthetic division."""
    shifted = []
    for _ in range(count):
        carry, quotient = ZERO, []
        for coefficient in reversed(polynomial):
            carry = carry * point + coefficient
            quotient.append(carry)
        shifted.append(carry.factored() if isinstance(carry, Fraction) and len(carry.rest) < _FACTORED_BELOW else carry)
        polynomial = quotient[-2::-1]
    return shifted


def _times_power(series: list[Scalar], base: list[Scalar], exponent: int) -> list[Scalar]:
    """Multiply two truncated series, the second raised to `exponent`."""
    raised = taylor.power(base.__getitem__, exponent, lambda coefficient: coefficient, add=total)
    power = [raised(k) for k in range(len(series))]
    return [taylor.product(series.__getitem__, power.__getitem__, k, add=total) for k in range(len(series))]


def _irrational_parts(value: Fraction, variable: sp.Symbol) -> list[tuple[list[sp.Expr], list[Scalar]]]:
    """Return the coefficients of each denominator of degree two or more, and the principal part at its roots."""
    field, position = value.field, value.field.generators.index(variable)
    dense = {i: _dense(field, field.factors[i], position) for i in value.powers}
    return [
        ([to_sympy(c) for c in dense[i]], _principal_part(value, position, dense, i, field(variable)))
        for i, power in value.powers.items()
        if power < 0 and len(dense[i]) > 2
    ]


def _in_root(dense: list[sp.Expr]) -> sp.Expr:
    return sp.Add(*(c * ROOT**d for d, c in enumerate(dense)))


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
    for factor, part in _irrational_parts(value, variable):
        residues = [(power, to_sympy(c) / sp.factorial(power)) for power, c in enumerate(part) if not is_zero(c)]
        if len(factor) == 3 and not (gap := tidy(factor[1] ** 2 - 4 * factor[0] * factor[2])).is_negative:
            for sign in (1, -1):
                root = (-factor[1] + sign * sp.sqrt(gap)) / (2 * factor[2])
                modes += [Mode(tidy(c.xreplace({variable: root})), power, tidy(-root)) for power, c in residues]
        else:
            modes += [Mode(c.xreplace({variable: ROOT}), power, -ROOT, _in_root(factor)) for power, c in residues]
    return modes


def taylor_terms(value: Scalar, variable: sp.Symbol, index: sp.Symbol) -> list[tuple[Scalar, sp.Expr, sp.Expr | None]]:
    """Return triples (c, f, None) such that the coefficient of variable^index in `value` is the sum of c * f.

    For irrational poles the third entry is their polynomial in ROOT; then f is in ROOT, and in c the
    variable stands for it. The function `value` must be bounded at infinity.
    """
    if isinstance(value, Fraction):
        value = value.reduced()
    if not isinstance(value, Fraction):
        return [(value, sp.KroneckerDelta(index, 0), None)]
    poles = [(pole, part, None) for pole, part in principal_parts(value, variable)]
    poles += [(value.field(variable), part, _in_root(factor)) for factor, part in _irrational_parts(value, variable)]
    terms: list[tuple[Scalar, sp.Expr, sp.Expr | None]] = []
    for pole, part, roots in poles:
        ratio = to_sympy(ONE / pole).xreplace({variable: ROOT})
        for order, coefficient in enumerate(part, start=1):
            if not is_zero(coefficient):
                ways = sp.binomial(index + order - 1, order - 1)
                ways = sp.expand_func(ways) if order <= _EXPANDED_ORDER else ways
                terms.append((coefficient / (-pole) ** order, ways * ratio**index, roots))
    if not is_zero(level := _at_infinity(value, variable)):
        terms.append((level, sp.KroneckerDelta(index, 0), None))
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
