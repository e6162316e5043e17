"""From a rational function to the SymPy form that an author would print."""

from collections.abc import Iterator
from contextlib import suppress

import sympy as sp
from flint import fmpq, fmpq_mpoly

from symasip.algebra.rational.fractions import (
    Field,
    Fraction,
    Scalar,
    TooLargeError,
    coefficients,
    generators_of,
    sympy_rational,
)

TIDY_TERMS = 1_500  # the budget of a field whose only purpose is a shorter form
_TRY_FORMS = 120  # terms; a longer formula is written down in the first form that comes
_TRY_VARIABLES = 14  # and so is one with more variables
_GROUPINGS = 3  # variables, by each of which a fraction is tried as a sum
_COLLECTED_TERMS = 12  # a longer polynomial is left expanded
_COLLECTED_VARIABLES = 6  # in each of which a polynomial is tried collected
_MOST_SURDS = 2  # square roots, in a number whose denominator is made rational


def size(expr: sp.Basic) -> int:
    """Return the number of symbols and numbers that `expr` prints. Signs and reciprocals are free."""
    if not expr.args:
        return 0 if expr is sp.S.NegativeOne else 1
    if expr.is_Add:
        return sum(max(size(term), 1) for term in expr.args)
    return sum(map(size, expr.args))


def tidy(expr: sp.Expr) -> sp.Expr:
    """Return the shortest form found for `expr`, treating all but its rational structure as opaque.

    >>> a, b = sp.symbols("a b", positive=True)
    >>> tidy((a**2 - b**2) / (a - b) - b)
    a
    """
    if expr.is_Atom:
        return expr
    if (
        expr.is_number
        and (generators := generators_of([expr]))
        and len(generators) <= _MOST_SURDS
        and all(map(_is_surd, generators))
    ):
        return min(_rationalised(expr), expr, key=size)
    with suppress(TooLargeError, ZeroDivisionError):
        value = Field.of([expr], TIDY_TERMS)(expr)
        if may_be_within(value, size(expr)):
            return min(to_sympy(value), expr, key=size)
    return expr


def _is_surd(expr: sp.Expr) -> bool:
    return bool(expr.is_Pow and expr.base.is_Integer and expr.exp is sp.S.Half)


def _rationalised(expr: sp.Expr) -> sp.Expr:
    """Write a number made of square roots as a sum of their multiples."""
    if not expr.args or _is_surd(expr):
        return expr
    value = sp.expand(expr.func(*map(_rationalised, expr.args)), deep=False)
    if value.is_Pow or (value.is_Mul and any(factor.is_Pow and factor.base.is_Add for factor in value.args)):
        value = sp.radsimp(value)
    return sp.expand(value)


def may_be_within(value: Scalar, length: int) -> bool:
    """Tell whether writing `value` down has a chance to give at most about `length` symbols."""
    if not isinstance(value, Fraction):
        return True
    value = value.reduced()
    if not isinstance(value, Fraction) or _is_small(value.rest):
        return True
    return value.terms() * max(len(_variables(value.rest)) // 2, 1) <= length


def _is_small(polynomial: fmpq_mpoly) -> bool:
    return len(polynomial) <= _TRY_FORMS and len(_variables(polynomial)) <= _TRY_VARIABLES


def as_it_stands(value: Scalar) -> sp.Expr:
    """Write `value` in lowest terms, with no search for a short form."""
    if isinstance(value, Fraction):
        value = value.reduced()
    return _as_product(value, collect=False) if isinstance(value, Fraction) else sympy_rational(value)


def to_sympy(value: Scalar, depth: int = 2) -> sp.Expr:
    """Write `value` factored or as a short sum, whichever is shorter. Sums nest up to `depth` deep."""
    if isinstance(value, Fraction):
        value = value.reduced()
    if not isinstance(value, Fraction):
        return sympy_rational(value)
    if not _is_small(value.rest):
        opaque = _opaque(value.field, value.rest)
        return _as_sum(value, opaque, depth) if opaque else _as_product(value)
    whole = value.factored()
    return min(_forms(whole, depth), key=size) if isinstance(whole, Fraction) else sympy_rational(whole)


def _forms(value: Fraction, depth: int) -> Iterator[sp.Expr]:
    field = value.field
    yield _as_product(value)
    above = [i for i, power in value.powers.items() if power == 1 and len(field.factors[i]) > 1]
    if not above or depth <= 0:
        return
    longest = max(above, key=lambda i: len(field.factors[i]))
    inner = field.factors[longest]
    used, opaque = _variables(inner), _opaque(field, inner)
    others = {i: power for i, power in value.powers.items() if i != longest}
    below = {i: power for i, power in others.items() if power < 0}
    if not below and not opaque:
        return
    in_sums = {v for i in below if len(field.factors[i]) > 1 for v in _variables(field.factors[i])}
    groupings = []
    if opaque:
        groupings = [opaque]
    elif depth > 1:
        groupings = [[i] for i in used if i not in in_sums][:_GROUPINGS]
    if not in_sums and not opaque:
        groupings.append(used)
    outside = _as_product(Fraction(field, value.rest, {i: p for i, p in others.items() if p > 0}))
    for positions in groupings:
        yield _as_sum(Fraction(field, inner * value.rest, others), positions, depth)
        if outside != 1 and not (len(positions) == 1 and outside.has(field.generators[positions[0]])):
            yield _times(outside, _as_sum(Fraction(field, inner, below), positions, depth))


def _times(*factors: sp.Expr) -> sp.Expr:
    """Multiply, without SymPy's habit of spreading a number over a sum."""
    constants, others = zip(*(factor.as_coeff_Mul() for factor in factors), strict=True)
    constant, rest = sp.Mul(*constants), sp.Mul(*others)
    return sp.Mul(constant, rest, evaluate=False) if rest.is_Add and abs(constant) != 1 else constant * rest


def _variables(polynomial: fmpq_mpoly) -> list[int]:
    return [i for i, degree in enumerate(polynomial.degrees()) if degree > 0]


def _opaque(field: Field, polynomial: fmpq_mpoly) -> list[int]:
    return [i for i in _variables(polynomial) if not field.generators[i].is_Symbol]


def _as_sum(value: Fraction, positions: list[int], depth: int) -> sp.Expr:
    """Write `value` with one term for each monomial in the generators at `positions`."""
    field, terms = value.field, []
    for exponents, coefficient in coefficients(value.rest, positions).items():
        monomial = sp.Mul(*(field.generators[p] ** e for p, e in zip(positions, exponents, strict=True)))
        terms.append(
            _times(_merge_exponentials(monomial), to_sympy(field.fraction(coefficient, value.powers), depth - 1))
        )
    return sp.Add(*terms)


def _merge_exponentials(monomial: sp.Expr) -> sp.Expr:
    factors = sp.Mul.make_args(monomial)
    exponents = [factor.exp for factor in factors if isinstance(factor, sp.exp)]
    if len(exponents) < 2:
        return monomial
    return sp.exp(tidy(sp.Add(*exponents))) * sp.Mul(*(f for f in factors if not isinstance(f, sp.exp)))


def _as_product(value: Fraction, collect: bool = True) -> sp.Expr:
    field = value.field
    sign, factors = 1, []
    for polynomial, power in [(value.rest, 1), *((field.factors[i], p) for i, p in value.powers.items())]:
        if _looks_negative(field, polynomial):
            polynomial, sign = -polynomial, sign * (-1) ** (power % 2)
        factors.append((polynomial, power))
    factors.sort(key=lambda pair: pair[1] < 0)
    for position, (polynomial, power) in enumerate(factors):  # a difference can take in a minus sign
        if sign < 0 and power % 2 and any(c < 0 for c in polynomial.coeffs()) and not _has_argument(field, polynomial):
            sign, factors[position] = 1, (-polynomial, power)
    return _times(sp.Integer(sign), *(_polynomial(field, p, collect) ** power for p, power in factors))


def _has_argument(field: Field, polynomial: fmpq_mpoly) -> bool:
    return any(field.generators[i].is_Symbol and not field.generators[i].is_nonnegative for i in _variables(polynomial))


def _looks_negative(field: Field, polynomial: fmpq_mpoly) -> bool:
    """Tell the sign at a typical point, so that 1 - z and mu + lambda*(1 - z) come out as such."""
    if len(polynomial) == 1:
        return polynomial.leading_coefficient() < 0
    point = [
        fmpq(1000 - i % 100, 1000) if generator.is_Symbol and generator.is_nonnegative else fmpq(1, 50 + i)
        for i, generator in enumerate(field.generators)
    ]
    return polynomial(*point) < 0


def _polynomial(field: Field, polynomial: fmpq_mpoly, collect: bool) -> sp.Expr:
    """Write a polynomial expanded, or collected in one variable where that is shorter."""
    if (key := (polynomial.str(), collect)) in field.written:
        return field.written[key]
    terms = [
        sp.Mul(sympy_rational(c), *(g ** int(e) for g, e in zip(field.generators, monomial, strict=False) if e))
        for monomial, c in polynomial.terms()
    ]
    best = sp.Add(*terms)
    if collect and 2 < len(terms) <= _COLLECTED_TERMS:
        shortest = min(
            (_collected(field, polynomial, position) for position in _variables(polynomial)[:_COLLECTED_VARIABLES]),
            key=size,
        )
        # lambda*(1 - z) + mu is no shorter than its expansion, but it is how the factor arose.
        if size(shortest) <= size(best) * (1 if _has_argument(field, polynomial) else 0.8):
            best = shortest
    return field.written.setdefault(key, best)


def _collected(field: Field, polynomial: fmpq_mpoly, position: int) -> sp.Expr:
    terms = []
    for (exponent,), coefficient in coefficients(polynomial, [position]).items():
        part = field.fraction(coefficient, {})
        written = as_it_stands(part.factored() if exponent and isinstance(part, Fraction) else part)
        terms.append(_times(field.generators[position] ** exponent, written))
    return sp.Add(*terms)
