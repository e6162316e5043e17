"""Proofs of sign, on the ranges of the symbols.

A symbol carries its range in its SymPy assumptions: positive, non-negative, or, with
neither, the interval [0, 1] of a generating function's argument.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import sympy as sp
from flint import fmpq_mpoly, fmpq_poly

from symasip.algebra.certified import balls
from symasip.algebra.program import Program
from symasip.algebra.rational.fractions import Field, Fraction, TooLargeError
from symasip.runtime.errors import NotApplicableError

Signs = frozenset[int]
ANY, POSITIVE, NONNEGATIVE = frozenset({-1, 0, 1}), frozenset({1}), frozenset({0, 1})
_BUDGET = 20_000
_POLYA_STEPS = 6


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
        for bits in (128, 2048):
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
    margins = [(c.gts - c.lts, c.rel_op in "<>") for c in conditions if isinstance(c, sp.Gt | sp.Ge | sp.Lt | sp.Le)]
    margins = [(margin, strict) for margin, strict in margins if margin.free_symbols & expr.free_symbols]
    for position, (margin, strict) in enumerate(margins[:6]):
        if len(signs) > 1:
            others = [(sp.Gt if s else sp.Ge)(m, 0, evaluate=False) for m, s in margins[position + 1 : position + 4]]
            for change in _parametrised(margin, sp.Dummy(positive=True) if strict else sp.Dummy(nonnegative=True)):
                if len(signs) > 1:
                    found = (signs_given(expr.xreplace(c), [other.xreplace(c) for other in others]) for c in change)
                    signs &= frozenset().union(*found)
    return signs


def _parametrised(margin: sp.Expr, gap: sp.Symbol) -> Iterator[list[dict[sp.Symbol, sp.Expr]]]:
    """Yield lists of substitutions for one symbol, each of which covers all points at which `margin` is positive."""
    above, below = margin.as_numer_denom()
    if not is_positive(below):
        return
    for symbol in sorted((s for s in above.free_symbols if s.is_nonnegative and not s.is_integer), key=str)[:6]:
        slope, rest = above.diff(symbol), above.xreplace({symbol: sp.S.Zero})
        if not slope.has(symbol):
            if is_positive(slope) and is_nonnegative(-rest):
                yield [{symbol: gap - rest / slope}]
            elif is_positive(-slope):
                yield [{symbol: -rest / slope / (1 + gap)}, *[{symbol: sp.S.Zero}] * (not symbol.is_positive)]


def _times(first: Signs, second: Signs) -> Signs:
    return frozenset(a * b for a in first for b in second)


def _rational_signs(expr: sp.Expr) -> Signs:
    field = Field.of([expr], _BUDGET)
    value = field(expr)
    if isinstance(value, Fraction):
        value = value.factored()
    if not isinstance(value, Fraction):
        return frozenset({balls.sign(value)})
    signs = frozenset({balls.sign(value.rest.leading_coefficient())})
    for index, power in value.powers.items():
        factor = _polynomial_signs(field, field.factors[index])
        if power < 0:
            factor -= {0}
        signs = _times(signs, factor if power % 2 else frozenset(map(abs, factor)))
    return signs


def _range(generator: sp.Expr) -> tuple[bool, bool, bool] | None:
    """Tell whether a non-negative generator can be 0, is at most 1, and can be 1; else return None."""
    if in_unit_interval(generator):
        return True, True, True
    if isinstance(generator, sp.KroneckerDelta):
        return True, True, True
    if isinstance(generator, sp.exp):
        exponent = possible_signs(generator.exp)
        if exponent != ANY or generator.exp.is_real:
            return False, 1 not in exponent, 0 in exponent
    if generator.is_Pow and (base := possible_signs(generator.base)) <= NONNEGATIVE:
        small = is_nonnegative(1 - generator.base) and is_nonnegative(generator.exp)
        return 0 in base, small, True
    if generator.is_nonnegative:
        return not generator.is_positive, False, True
    return None


def _polynomial_signs(field: Field, polynomial: fmpq_mpoly) -> Signs:
    """Bound the sign by those of the coefficients, in the Bernstein basis for bounded generators."""
    used = [i for i, degree in enumerate(polynomial.degrees()) if degree > 0]
    if all(not field.generators[i].free_symbols for i in used):
        terms = (
            sp.Rational(int(c.p), int(c.q)) * sp.Mul(*(field.generators[i] ** int(m[i]) for i in used))
            for m, c in polynomial.terms()
        )
        return possible_signs(sp.Add(*terms))
    generators = list(field.generators)
    for i in used:  # an exponential above 1 is the reciprocal of one below
        if isinstance(generators[i], sp.exp) and is_nonnegative(generators[i].exp):
            degree, generators[i] = polynomial.degrees()[i], 1 / generators[i]
            polynomial = field.ring.from_dict({(*m[:i], degree - m[i], *m[i + 1 :]): c for m, c in polynomial.terms()})
    ranges = {i: found for i in used if (found := _range(generators[i]))}
    if len(ranges) < len(used):
        return ANY
    bounded = [i for i in used if ranges[i][1]]
    if len(bounded) > 6:
        return ANY
    mapped = polynomial
    for i in bounded:
        mapped = _unbounded(field, mapped, i)
    sign = _one_sign(field, mapped, used)
    if not sign:
        return ANY
    # The faces at which a generator is 0 or 1 are limits of the inside, so only a zero can be new there.
    corners = [polynomial]
    for i in bounded:
        ends = [end for end, reached in ((0, ranges[i][0]), (1, ranges[i][2])) if reached]
        corners = [corner.subs({i: end}) for corner in corners for end in ends] or corners
    vanishing = {i: 0 for i in used if ranges[i][0] and i not in bounded}
    mixed = len({c > 0 for c in mapped.coeffs()}) > 1 and bool(vanishing or bounded)
    touches = mixed or any((corner.subs(vanishing) if vanishing else corner).is_zero() for corner in corners)
    return frozenset({0, sign} if touches else {sign})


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
        if len(polynomial) > 500:
            break
        polynomial = field.product(polynomial, spread - 1 if homogeneous else spread)
    return 0
