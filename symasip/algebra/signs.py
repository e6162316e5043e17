"""Proofs of sign, on the ranges of the symbols.

A symbol carries its range in its SymPy assumptions: positive, non-negative, or, with
neither, the interval [0, 1] of a generating function's argument.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import sympy as sp
from flint import fmpq_mpoly, fmpq_poly

from symasip.algebra.certified import balls
from symasip.algebra.program import Program
from symasip.algebra.rational.fractions import Field, Fraction, TooLargeError, factored
from symasip.runtime.errors import NotApplicableError

Signs = frozenset[int]
ANY, POSITIVE, NONNEGATIVE = frozenset({-1, 0, 1}), frozenset({1}), frozenset({0, 1})
_BUDGET = 20_000  # terms of a polynomial
_PRECISIONS = (128, 2048)  # bits, at which the sign of a number is tried
_MOST_CONDITIONS = 6  # that are tried as the first
_FURTHER_CONDITIONS = 3  # that are used together with one
_MOST_SOLVED = 6  # symbols, for which one condition is solved
_MOST_BOUNDED = 6  # generators in [0, 1], each of which doubles the corners to look at
_POLYA_STEPS = 6
_POLYA_TERMS = 500  # a longer polynomial is not multiplied further


class _Range(NamedTuple):
    """What is known of a generator that is not negative."""

    may_be_zero: bool
    is_at_most_one: bool
    may_be_one: bool


def in_unit_interval(symbol: sp.Expr) -> bool:
    return bool(symbol.is_Symbol and symbol.is_nonnegative is None and not symbol.is_real)


def possible_signs(expr: sp.Expr) -> Signs:
    """Return a set that contains the sign of `expr` wherever it is defined.

    >>> mu, z = sp.Symbol("mu", positive=True), sp.Symbol("z")
    >>> sorted(possible_signs(mu + 3 * (1 - z))), sorted(possible_signs(mu - z))
    ([1], [-1, 0, 1])
    """
    if expr.is_Rational:
        return frozenset({int(sp.sign(expr))})
    if not expr.free_symbols:
        for bits in _PRECISIONS:
            with suppress(ArithmeticError, NotApplicableError):
                return frozenset({balls.sign(balls.evaluate(Program(expr), {}, bits))})
        return ANY
    with suppress(TooLargeError, ZeroDivisionError):
        return _rational_signs(expr)
    return ANY


def is_positive(expr: sp.Expr) -> bool:
    return possible_signs(expr) == POSITIVE


def is_nonnegative(expr: sp.Expr) -> bool:
    return possible_signs(expr) <= NONNEGATIVE


def signs_given(expr: sp.Expr, conditions: Iterable[sp.Basic]) -> Signs:
    """Bound the sign of `expr` where `conditions` hold. Each a > b is written as a = b + gap, in all ways that fit.

    >>> a, b, c = sp.symbols("a b c", positive=True)
    >>> sorted(signs_given(c - a, [a + b < c]))
    [1]
    """
    if expr.has(sp.nan, sp.zoo):
        return ANY
    signs = possible_signs(expr)
    inequalities = [c for c in conditions if isinstance(c, sp.Gt | sp.Ge | sp.Lt | sp.Le)]
    margins = [(c.gts - c.lts, isinstance(c, sp.Gt | sp.Lt)) for c in inequalities]
    margins = [(margin, strict) for margin, strict in margins if margin.free_symbols & expr.free_symbols]
    for position, (margin, strict) in enumerate(margins[:_MOST_CONDITIONS]):
        if len(signs) <= 1:
            break
        further = margins[position + 1 :][:_FURTHER_CONDITIONS]
        others = [(sp.Gt if s else sp.Ge)(m, 0, evaluate=False) for m, s in further]
        gap = sp.Dummy(positive=True) if strict else sp.Dummy(nonnegative=True)
        for cover in _parametrised(margin, gap):
            found = (signs_given(expr.xreplace(c), [other.xreplace(c) for other in others]) for c in cover)
            signs &= frozenset().union(*found)
            if len(signs) <= 1:
                break
    return signs


def _parametrised(margin: sp.Expr, gap: sp.Symbol) -> Iterator[list[dict[sp.Symbol, sp.Expr]]]:
    """Yield lists of substitutions for one symbol, each of which covers all points at which `margin` is positive."""
    above, below = margin.as_numer_denom()
    if not is_positive(below):
        return
    symbols = sorted((s for s in above.free_symbols if s.is_nonnegative and not s.is_integer), key=str)
    for symbol in symbols[:_MOST_SOLVED]:
        if any(cases.has(symbol) for cases in above.atoms(sp.Piecewise)):  # the slope would not show a jump
            continue
        slope, rest = above.diff(symbol), above.xreplace({symbol: sp.S.Zero})
        if slope.has(symbol):
            continue
        if is_positive(slope) and is_nonnegative(-rest):
            yield [{symbol: gap - rest / slope}]
        elif is_positive(-slope):
            below_the_bound = {symbol: -rest / slope / (1 + gap)}
            yield [below_the_bound] if symbol.is_positive else [below_the_bound, {symbol: sp.S.Zero}]


def _times(first: Signs, second: Signs) -> Signs:
    return frozenset(a * b for a in first for b in second)


def _rational_signs(expr: sp.Expr) -> Signs:
    field = Field.of([expr], _BUDGET)
    value = factored(field(expr))
    if not isinstance(value, Fraction):
        return frozenset({balls.sign(value)})
    signs = frozenset({balls.sign(value.rest.leading_coefficient())})
    for index, power in value.powers.items():
        factor = _polynomial_signs(field, field.factors[index])
        if power < 0:
            factor -= {0}
        signs = _times(signs, factor if power % 2 else frozenset(map(abs, factor)))
    return signs


def _range(generator: sp.Expr) -> _Range | None:
    """Return None unless `generator` is known not to be negative."""
    if in_unit_interval(generator) or isinstance(generator, sp.KroneckerDelta):
        return _Range(may_be_zero=True, is_at_most_one=True, may_be_one=True)
    if isinstance(generator, sp.exp):
        exponent = possible_signs(generator.exp)
        if exponent != ANY or generator.exp.is_real:
            return _Range(may_be_zero=False, is_at_most_one=1 not in exponent, may_be_one=0 in exponent)
    if generator.is_Pow and (base := possible_signs(generator.base)) <= NONNEGATIVE:
        small = is_nonnegative(1 - generator.base) and is_nonnegative(generator.exp)
        return _Range(may_be_zero=0 in base, is_at_most_one=small, may_be_one=True)
    if generator.is_nonnegative:
        return _Range(may_be_zero=not generator.is_positive, is_at_most_one=False, may_be_one=True)
    return None


def _polynomial_signs(field: Field, polynomial: fmpq_mpoly) -> Signs:
    """Bound the sign by those of the coefficients, in the Bernstein basis for bounded generators."""
    used = [i for i, degree in enumerate(polynomial.degrees()) if degree > 0]
    if all(not field.generators[i].free_symbols for i in used):
        return possible_signs(_as_number(field, polynomial, used))
    ranges = {}
    for i in used:
        generator = field.generators[i]
        if isinstance(generator, sp.exp) and is_nonnegative(generator.exp):  # its reciprocal lies in [0, 1]
            generator, polynomial = 1 / generator, _reversed(field, polynomial, i)
        if (found := _range(generator)) is None:
            return ANY
        ranges[i] = found
    bounded = [i for i in used if ranges[i].is_at_most_one]
    if len(bounded) > _MOST_BOUNDED:
        return ANY
    mapped = polynomial
    for i in bounded:
        mapped = _unbounded(field, mapped, i)
    sign = _one_sign(field, mapped, used)
    if not sign:
        return ANY
    return frozenset({0, sign} if _may_vanish_on_a_face(polynomial, mapped, ranges) else {sign})


def _may_vanish_on_a_face(polynomial: fmpq_mpoly, mapped: fmpq_mpoly, ranges: dict[int, _Range]) -> bool:
    """Look where a generator is 0 or 1. Those faces are limits of the inside, so only a zero can be new there.

    If the coefficients of `mapped` have one sign, then a zero on a face shows at one of its corners.
    """
    corners, vanishing = [polynomial], {}
    for i, known in ranges.items():
        if known.is_at_most_one:
            ends = [end for end, is_reached in ((0, known.may_be_zero), (1, known.may_be_one)) if is_reached]
            if ends:
                corners = [corner.subs({i: end}) for corner in corners for end in ends]
        elif known.may_be_zero:
            vanishing[i] = 0
    has_faces = any(known.is_at_most_one or known.may_be_zero for known in ranges.values())
    if has_faces and len({c > 0 for c in mapped.coeffs()}) > 1:
        return True
    return any((corner.subs(vanishing) if vanishing else corner).is_zero() for corner in corners)


def _as_number(field: Field, polynomial: fmpq_mpoly, used: list[int]) -> sp.Expr:
    terms = (
        sp.Rational(int(c.p), int(c.q)) * sp.Mul(*(field.generators[i] ** int(m[i]) for i in used))
        for m, c in polynomial.terms()
    )
    return sp.Add(*terms)


def _reversed(field: Field, polynomial: fmpq_mpoly, position: int) -> fmpq_mpoly:
    """Replace x by 1/x, and clear the denominator."""
    degree = polynomial.degrees()[position]
    return field.ring.from_dict(
        {(*m[:position], degree - m[position], *m[position + 1 :]): c for m, c in polynomial.terms()}
    )


def _unbounded(field: Field, polynomial: fmpq_mpoly, position: int) -> fmpq_mpoly:
    """Replace x in [0, 1] by x/(1 + x), and clear the denominator."""
    degree, x = int(polynomial.degrees()[position]), field.ring.gen(position)
    result = field.ring.constant(0)
    for monomial, coefficient in polynomial.terms():
        weight = field.power(1 + x, degree - int(monomial[position])) if monomial[position] < degree else field.unit
        result += field.product(field.ring.from_dict({monomial: coefficient}), weight)
    return result


def _one_sign(field: Field, polynomial: fmpq_mpoly, used: list[int]) -> int:
    """Return the sign that `polynomial` provably has when all variables are positive, else 0."""
    if len(used) == 1:
        dense = fmpq_poly([0])
        for monomial, coefficient in polynomial.terms():
            dense += fmpq_poly([0, 1]) ** int(monomial[used[0]]) * coefficient
        if all(root.imag != 0 or root.real <= 0 for root, _ in dense.complex_roots()):
            return balls.sign(dense(1))
        return 0
    spread = sum((field.ring.gen(i) for i in used), field.unit)
    homogeneous = len({sum(monomial) for monomial in polynomial.monoms()}) == 1
    for _ in range(_POLYA_STEPS):  # Pólya: a positive form times a power of its variables' sum shows it
        signs = {balls.sign(c) for c in polynomial.coeffs()}
        if len(signs) == 1:
            return signs.pop()
        if len(polynomial) > _POLYA_TERMS:
            break
        polynomial = field.product(polynomial, spread - 1 if homogeneous else spread)
    return 0
