"""The zero test behind a proof.

Exponentials, symbolic powers, logarithms and roots are rewritten in further variables, by
identities that hold on the symbols' ranges. A zero numerator in those variables is a proof.
"""

import itertools
import math
from collections.abc import Iterator

import sympy as sp

from symasip.algebra.program import Program, symbols_in
from symasip.algebra.rational.forms import as_it_stands
from symasip.algebra.rational.fractions import (
    Field,
    Fraction,
    Scalar,
    TooLargeError,
    coefficients,
    factored,
    generators_of,
    is_zero,
    sympy_rational,
    total,
)
from symasip.algebra.rational.radicals import in_radicals
from symasip.algebra.signs import is_nonnegative, is_positive, possible_signs
from symasip.algebra.special.functions import Exponent, Root

KINKS = (sp.Abs, sp.Max, sp.Min, sp.Piecewise, sp.KroneckerDelta, sp.floor, sp.ceiling)
_BUDGET = 60_000  # terms of a polynomial
_WHOLE_PARTS = 300  # the most that are written out, where a named part stands inside a function
_LONGEST_RESIDUAL = 2_000  # terms
_HIGHEST_BESSEL = 12  # the order up to which a Bessel function is written through those of the orders 0 and 1
_LONGEST_BINOMIAL = 200  # factors, of a binomial coefficient that is written as a polynomial
_FACTORIAL_SHIFTS = 30  # (n + k)! is written through n! for each k below this
_TRIAL_DIVISORS = 10_000  # the search for prime factors ends here


def residual(program: Program) -> sp.Expr | None:
    """Return a formula equal to `program` in which all that provably cancels has cancelled.

    It is 0 when the identity is proved, and None when the proof would be too large.

    >>> t = sp.Symbol("t", positive=True)
    >>> residual(Program(sp.sqrt(sp.exp(2*t) - 2 + sp.exp(-2*t)) - sp.exp(t) + sp.exp(-t)))
    0
    """
    reduced = _residual(program)
    if reduced is not None and (explicit := in_radicals(reduced)) != reduced and _residual(Program(explicit)) == 0:
        return sp.S.Zero
    return reduced


def _residual(program: Program) -> sp.Expr | None:
    names = {name for name, _ in program.parts}
    try:
        generators = generators_of(program.formulas)
        if any(not g.is_Symbol and symbols_in(g) & names for g in generators):
            if len(names) > _WHOLE_PARTS:
                return None
            program = Program(program.whole())
            generators = generators_of(program.formulas)
        rewriting = _Rewriting()
        images = rewriting.images([g for g in generators if not g.is_Symbol])
        if images:
            program = program.map(lambda formula: _replaced(formula, images))
        value = rewriting.reduced(program.as_fraction(_BUDGET))
    except (TooLargeError, ZeroDivisionError):
        return None
    if isinstance(value, Fraction) and len(value.rest) > _LONGEST_RESIDUAL:
        return None
    return rewriting.restored(as_it_stands(value))


def by_two_bessels(function: sp.Expr) -> sp.Expr:
    """Write a modified Bessel function of a small whole order through those of the orders 0 and 1."""
    if not isinstance(function, sp.besseli) or not function.order.is_Integer or abs(function.order) > _HIGHEST_BESSEL:
        return function
    x = function.args[1]
    lower, upper = sp.besseli(0, x), sp.besseli(1, x)
    for order in range(1, abs(function.args[0]) + 1):
        lower, upper = upper, sp.expand_mul(lower - 2 * order * upper / x, deep=False)
    return lower


def _factors(expr: sp.Expr) -> list[tuple[sp.Expr, int]]:
    """Split a rational function into primes and irreducible factors, with their exponents."""
    field, factors = Field.of([expr], _BUDGET), []
    value = factored(field(expr))
    if isinstance(value, Fraction):
        constant = sympy_rational(value.rest.leading_coefficient())
        for index, power in value.powers.items():
            factor = sp.expand(as_it_stands(Fraction(field, field.unit, {index: 1})))
            if not is_nonnegative(factor) and is_nonnegative(-factor):
                factor, constant = -factor, constant * (-1) ** (power % 2)
            factors.append((factor, power))
    else:
        constant = sympy_rational(value)
    primes = sp.factorrat(constant, limit=_TRIAL_DIVISORS)
    return [*((sp.Integer(prime), power) for prime, power in primes.items()), *factors]


def _log_of_factors(logarithm: sp.log) -> sp.Expr | None:
    """Write a logarithm as the sum of those of its factors, if all are positive."""
    if not is_positive(logarithm.args[0]):
        return None
    factors = _factors(logarithm.args[0])
    if not all(is_positive(factor) for factor, _ in factors):
        return None
    return sp.Add(*(power * sp.log(factor) for factor, power in factors))


def _binomial_as_polynomial(binomial: sp.binomial) -> sp.Expr | None:
    top, bottom = binomial.args
    if top.is_integer and top.is_nonnegative and not bottom.is_Integer:
        bottom = top - bottom
    if not (bottom.is_Integer and 0 <= bottom <= _LONGEST_BINOMIAL):
        return None
    return sp.Mul(*(top - i for i in range(bottom))) / sp.factorial(bottom)


def _without_shift(factorial: sp.factorial) -> sp.Expr:
    """Write (n + 2)! as n! (n + 1) (n + 2)."""
    shift, rest = factorial.args[0].as_coeff_Add()
    if shift.is_Integer and 0 < shift < _FACTORIAL_SHIFTS and rest.is_nonnegative and rest != 0:
        return sp.factorial(rest) * sp.Mul(*(rest + i + 1 for i in range(shift)))
    return factorial


class _Rewriting:
    """Writes non-rational generators as monomials in new variables."""

    def __init__(self) -> None:
        self._meaning: dict[sp.Symbol, sp.Expr] = {}
        self._roots: dict[sp.Symbol, tuple[int, sp.Expr]] = {}

    def images(self, generators: list[sp.Expr]) -> dict[sp.Expr, sp.Expr]:
        """Return each generator's form in the new variables."""
        simple = {g: self._simplified(g) for g in generators}
        split = {g: list(self._powers(g)) for g in generators_of(simple.values()) if not g.is_Symbol}
        # base^(c * m) for rational c becomes a power of one variable, base^(m / common denominator).
        steps: dict[tuple[sp.Expr, sp.Expr], int] = {}
        for base, monomial, c in itertools.chain(*split.values()):
            steps[base, monomial] = math.lcm(steps.get((base, monomial), 1), c.q)
        variables = {key: self._variable(*key, step) for key, step in steps.items()}
        leaves = {
            g: sp.Mul(*(variables[base, m] ** (c * steps[base, m]) for base, m, c in powers))
            for g, powers in split.items()
        }
        for variable, (degree, base) in self._roots.items():
            self._roots[variable] = degree, _replaced(base, leaves)
        return {g: _replaced(form, leaves) for g, form in simple.items()}

    def _variable(self, base: sp.Expr, monomial: sp.Expr, step: int) -> sp.Expr:
        if monomial == 1 and step == 1 and base is not sp.E:  # SymPy would merge the powers of e again
            return base
        variable = sp.Dummy(positive=base.is_positive)
        self._meaning[variable] = base ** (monomial / step)
        if monomial == 1 and step > 1 and base is not sp.E:
            self._roots[variable] = step, base
        return variable

    def _simplified(self, g: sp.Expr) -> sp.Expr:
        """Remove the kinks whose side is known, and take square factors out of roots."""
        if isinstance(g, sp.Abs):
            return self._absolute(g)
        if isinstance(g, sp.Max | sp.Min):
            return self._extreme(g)
        if isinstance(g, sp.log) and (expanded := _log_of_factors(g)) is not None:
            return expanded
        if isinstance(g, sp.binomial) and (polynomial := _binomial_as_polynomial(g)) is not None:
            return polynomial
        if g.is_Pow and g.exp.is_Rational and g.exp.q == 2:
            return self._square_root(g.base) ** g.exp.p
        if isinstance(g, sp.Sum | sp.Product) and len(g.limits) == 1:
            return self._split(g)
        if isinstance(g, sp.besseli):
            return by_two_bessels(sp.besseli(g.args[0], _exact(g.args[1])))
        if isinstance(g, sp.uppergamma):
            return sp.uppergamma(*map(_exact, g.args), evaluate=False)
        if isinstance(g, sp.factorial):
            return _without_shift(g)
        if isinstance(g, Root):
            return Root(_exact(g.body), g.variable, _exact(self._deep(g.args[2])))
        if isinstance(g, Exponent):
            return Exponent(g.name, g.args[1], [_exact(self._deep(x)) for x in g.args[2]])
        if isinstance(g, sp.Function) and not isinstance(g, (*KINKS, sp.exp)):
            return g.func(*map(_exact, g.args))
        return g

    def _absolute(self, g: sp.Abs) -> sp.Expr:
        inside = _exact(g.args[0])
        signs = possible_signs(inside)
        if -1 not in signs:
            return self._deep(inside)
        if 1 not in signs:
            return -self._deep(inside)
        return sp.Abs(inside)

    def _extreme(self, g: sp.Max | sp.Min) -> sp.Expr:
        side = 1 if isinstance(g, sp.Max) else -1
        for candidate in g.args:
            if all(is_nonnegative(side * (candidate - other)) for other in g.args):
                return self._deep(candidate)
        return self._deep(g.rewrite(sp.Abs)) if len(g.args) == 2 else g

    def _split(self, big: sp.Sum | sp.Product) -> sp.Expr:
        """Write a sum or a product through the simplest ones, with one name for the index, from 1."""
        ((index, low, high),) = big.limits
        if high.is_infinite or low.is_infinite:
            return big
        depth = len(big.function.atoms(sp.Sum, sp.Product))
        step = sp.Symbol(f"#{depth}", integer=True, positive=True)
        body, count = big.function.xreplace({index: step + low - 1}), high - low + 1
        if depth:
            body = body.replace(lambda e: isinstance(e, sp.Sum | sp.Product), lambda e: e.as_dummy())
        nonempty = count.is_nonnegative
        if isinstance(big, sp.Sum):
            terms = (term.as_independent(step, as_Add=False) for term in sp.Add.make_args(sp.expand_mul(_exact(body))))
            return sp.Add(*(c * (count if f == 1 and nonempty else sp.Sum(f, (step, 1, count))) for c, f in terms))
        return sp.Mul(
            *(
                (factor**count if nonempty and not factor.has(step) else sp.Product(factor, (step, 1, count))) ** power
                for factor, power in _factors(body)
            )
        )

    def _deep(self, expr: sp.Expr) -> sp.Expr:
        return _replaced(expr, {g: self._simplified(g) for g in generators_of([expr]) if not g.is_Symbol})

    def _square_root(self, radicand: sp.Expr) -> sp.Expr:
        inner = _Rewriting()
        images = inner.images([g for g in generators_of([radicand]) if not g.is_Symbol])
        outside, inside = sp.S.One, sp.S.One
        for factor, power in _factors(_replaced(radicand, images)):
            factor = inner.restored(factor)
            if factor == -1:
                inside *= -1
            elif is_nonnegative(factor):
                outside *= sp.Pow(factor, sp.Rational(power, 2))
            elif generators_of([factor]) & factor.atoms(sp.Pow, sp.log):  # it may not be real
                return sp.sqrt(radicand)
            else:
                outside *= self._simplified(sp.Abs(factor, evaluate=False)) ** (power // 2)
                inside *= factor ** (power % 2)
        return outside * sp.sqrt(inside)

    def _powers(self, g: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Rational]]:
        """Yield (base, m, c) such that `g` is the product of base^(c * m)."""
        if g is sp.E or isinstance(g, sp.exp):
            bases, exponent = [(sp.E, 1)], g.as_base_exp()[1]
        elif g.is_Pow:
            bases, exponent = [(g.base, 1)], g.exp
            if not exponent.is_Rational:
                factors = _factors(g.base)
                if exponent.is_integer or all(is_nonnegative(factor) for factor, _ in factors):
                    bases = factors
            elif g.base.is_Rational and g.base > 0:
                bases = _factors(g.base)
        else:
            yield g, sp.S.One, sp.S.One
            return
        for term in sp.Add.make_args(sp.expand(_exact(exponent))):
            c, monomial = term.as_coeff_Mul()
            for base, power in bases:
                yield base, monomial, c * power

    def reduced(self, value: Scalar) -> Scalar:
        """Reduce the numerator of `value` by the equations of the roots."""
        for variable, (degree, base) in self._roots.items():
            if not isinstance(value, Fraction) or variable not in value.field.generators:
                continue
            field = Field({*value.field.generators, *generators_of([base])}, _BUDGET)
            value = field(as_it_stands(value))
            if not isinstance(value, Fraction):
                continue
            numerator = value.rest
            for index, power in value.powers.items():
                if power > 0:
                    numerator = field.product(numerator, field.power(field.factors[index], power))
            below = field.fraction(field.unit, {i: p for i, p in value.powers.items() if p < 0})
            groups = coefficients(numerator, [field.generators.index(variable)])
            above = total(
                [
                    field.fraction(c, {}) * field(base) ** (e // degree) * field(variable) ** (e % degree)
                    for (e,), c in groups.items()
                ]
            )
            value = above if is_zero(above) else above * below
        return value

    def restored(self, expr: sp.Expr) -> sp.Expr:
        return expr.xreplace(self._meaning)


def _exact(expr: sp.Expr) -> sp.Expr:
    """Return a form of `expr` that depends only on its value as a rational function."""
    return as_it_stands(factored(Field.of([expr], _BUDGET)(expr)))


def _replaced(expr: sp.Expr, images: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    """Replace generators where they stand as such, and not inside other generators."""
    if expr.is_Add or expr.is_Mul:
        return expr.func(*(_replaced(arg, images) for arg in expr.args))
    if expr.is_Pow and expr.exp.is_Integer:
        return _replaced(expr.base, images) ** expr.exp
    return images.get(expr, expr)
