"""Rational functions on FLINT, with their denominators kept factored.

The denominators of queueing formulas are products of a few small factors. Keeping them as
such makes the common denominator of a sum a matter of exponents, with no gcd to compute.
Constants are plain `fmpq`, so the same code runs on numbers at full speed.
"""

from collections.abc import Iterable, Mapping
from typing import Protocol

import sympy as sp
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from symasip.runtime.errors import LimitError
from symasip.runtime.work import spend

ZERO, ONE = fmpq(0), fmpq(1)
_HIGHEST_DEGREE = 20_000  # of a polynomial that is factored
_HIGHEST_EXPONENT = 1_000_000
_PRODUCTS_PER_TERM = 300  # of two terms, in one multiplication, for each term of the budget
_MANY_FACTORS, _SHIFTED_DEGREE, _SHIFT = 12, 60, 101  # the degrees at which a polynomial is moved, and how far
_PRODUCTS_PER_STEP, _STEPS_TO_FACTOR = 100, 50  # of two terms; for each term
_FACTOR_AT_ONCE = 12  # terms; larger polynomials are factored only when they must be


class Scalar(Protocol):
    """A number of any arithmetic: an `fmpq`, a `Fraction`, a ball, or a named part. Test it with `is_zero`.

    The kind may change in an operation: a `Fraction` over itself is an `fmpq`.
    """

    def __add__(self, other: "Scalar | int", /) -> "Scalar": ...
    def __radd__(self, other: "Scalar | int", /) -> "Scalar": ...
    def __sub__(self, other: "Scalar | int", /) -> "Scalar": ...
    def __rsub__(self, other: "Scalar | int", /) -> "Scalar": ...
    def __mul__(self, other: "Scalar | int", /) -> "Scalar": ...
    def __rmul__(self, other: "Scalar | int", /) -> "Scalar": ...
    def __truediv__(self, other: "Scalar | int", /) -> "Scalar": ...
    def __rtruediv__(self, other: "Scalar | int", /) -> "Scalar": ...
    def __pow__(self, exponent: int, /) -> "Scalar": ...
    def __neg__(self) -> "Scalar": ...


class TooLargeError(LimitError):
    """A polynomial outgrew the budget of its field."""


def rational(number: sp.Rational) -> fmpq:
    return fmpq(number.p, number.q)


def sympy_rational(number: fmpq) -> sp.Rational:
    return sp.Rational.from_coprime_ints(int(number.p), int(number.q))


def generators_of(exprs: Iterable[sp.Expr]) -> set[sp.Expr]:
    """Return the symbols and the non-rational subexpressions in which `exprs` are rational."""
    found: set[sp.Expr] = set()
    seen: set[int] = set()
    stack = list(exprs)
    while stack:
        expr = stack.pop()
        if expr.is_Rational or id(expr) in seen:
            continue
        seen.add(id(expr))
        if expr.is_Add or expr.is_Mul:
            stack.extend(expr.args)
        elif expr.is_Pow and expr.exp.is_Integer:
            stack.append(expr.base)
        else:
            found.add(expr)
    return found


class Field:
    """The rational functions in some generators, with a budget of terms for each polynomial."""

    def __init__(self, generators: Iterable[sp.Expr], budget: int = 100_000) -> None:
        self.generators = sorted(generators, key=sp.default_sort_key)
        self.budget = budget
        self.ring = fmpq_mpoly_ctx.get(("x", max(len(self.generators), 1)), "lex")
        self.unit = self.ring.constant(1)
        self.factors: list[fmpq_mpoly] = []  # irreducible; a Fraction refers to them by index
        self.written: dict[tuple[str, bool], sp.Expr] = {}  # the SymPy forms of polynomials, once found
        self._index: dict[str, int] = {}
        self._known: dict[sp.Expr, Scalar] = {
            generator: Fraction(self, self.unit, {self._intern(variable): 1})
            for generator, variable in zip(self.generators, self.ring.gens(), strict=False)
        }

    @classmethod
    def of(cls, exprs: Iterable[sp.Expr], budget: int = 100_000) -> "Field":
        """Return the smallest field that holds all of `exprs`."""
        return cls(generators_of(exprs), budget)

    def __call__(self, expr: sp.Expr) -> Scalar:
        """Return `expr` as an element. Raise ZeroDivisionError if it divides by zero."""
        if expr.is_Rational:
            return rational(expr)
        if (value := self._known.get(expr)) is None:
            if expr.is_Add:
                value = total([self(term) for term in expr.args])
                if isinstance(value, Fraction) and len(value.rest) <= _FACTOR_AT_ONCE:
                    value = value.factored()
            elif expr.is_Mul:
                value = ONE
                for factor in expr.args:
                    value = value * self(factor)
            else:
                value = self(expr.base) ** int(expr.exp)
            self._known[expr] = value
        return value

    def define(self, name: sp.Symbol, value: Scalar) -> None:
        """Let `name`, which is no generator, stand for `value` from now on."""
        self._known[name] = value

    def fraction(self, rest: fmpq_mpoly, powers: Mapping[int, int]) -> Scalar:
        """Return `rest` times the given powers of known factors."""
        if rest.is_zero():
            return ZERO
        if not powers and rest.is_constant():
            return rest.leading_coefficient()
        return Fraction(self, rest, powers)

    def split(self, polynomial: fmpq_mpoly) -> tuple[fmpq, dict[int, int]]:
        """Factor `polynomial` into a constant and powers of irreducible factors."""
        if len(polynomial) > 1 and polynomial.total_degree() > _HIGHEST_DEGREE:  # FLINT would abort the process
            raise self._too_large()
        spend(_STEPS_TO_FACTOR * len(polynomial))
        constant, factors = _factors(polynomial)
        return constant, {self._intern(factor): int(power) for factor, power in factors}

    def product(self, left: fmpq_mpoly, right: fmpq_mpoly) -> fmpq_mpoly:
        products = len(left) * len(right)
        if products > _PRODUCTS_PER_TERM * self.budget:
            raise self._too_large()
        if products > _PRODUCTS_PER_STEP:
            spend(products // _PRODUCTS_PER_STEP)
        result = left * right
        if len(result) > self.budget:
            raise self._too_large()
        return result

    def power(self, base: fmpq_mpoly, exponent: int) -> fmpq_mpoly:
        if exponent == 1 or len(base) == 1:
            return base**exponent
        half = self.power(base, exponent // 2)
        square = self.product(half, half)
        return self.product(square, base) if exponent % 2 else square

    def _intern(self, factor: fmpq_mpoly) -> int:
        index = self._index.setdefault(str(factor), len(self.factors))
        if index == len(self.factors):
            self.factors.append(factor)
        return index

    def _too_large(self) -> TooLargeError:
        return TooLargeError(
            f"the formula needs a polynomial of more than {self.budget:,} terms, which is the limit. "
            "Give some parameters a value with --set, or take fewer sites."
        )


class Fraction:
    """A polynomial `rest` times integer powers of irreducible factors. Never zero."""

    __slots__ = ("field", "powers", "rest")

    def __init__(self, field: Field, rest: fmpq_mpoly, powers: Mapping[int, int]) -> None:
        self.field, self.rest, self.powers = field, rest, powers

    def __mul__(self, other: Scalar | int) -> Scalar:
        if not isinstance(other, Fraction):
            return self.field.fraction(self.rest * other, self.powers)
        return self.field.fraction(self.field.product(self.rest, other.rest), _merged(self.powers, other.powers))

    def __add__(self, other: Scalar | int) -> Scalar:
        field = self.field
        if not isinstance(other, Fraction):
            if other == 0:
                return self
            other = Fraction(field, field.unit * other, {})
        left, right = self.rest, other.rest
        common: dict[int, int] = {}
        may_cancel = []
        for index in {**self.powers, **other.powers}:
            mine, theirs = self.powers.get(index, 0), other.powers.get(index, 0)
            if mine > theirs:
                left = field.product(left, field.power(field.factors[index], mine - theirs))
            elif theirs > mine:
                right = field.product(right, field.power(field.factors[index], theirs - mine))
            elif mine < 0:
                may_cancel.append(index)
            if least := min(mine, theirs):
                common[index] = least
        return self._cancelled(left + right, common, may_cancel)

    def _cancelled(self, rest: fmpq_mpoly, powers: dict[int, int], candidates: Iterable[int]) -> Scalar:
        if not rest.is_zero():
            for index in candidates:
                while index in powers and not rest.is_constant():
                    quotient, remainder = divmod(rest, self.field.factors[index])
                    if not remainder.is_zero():
                        break
                    rest, powers = quotient, _merged(powers, {index: 1})
        return self.field.fraction(rest, powers)

    def __pow__(self, exponent: int) -> Scalar:
        if exponent == 0:
            return ONE
        if abs(exponent) > _HIGHEST_EXPONENT:
            raise self.field._too_large()
        if exponent > 0:
            powers = {index: power * exponent for index, power in self.powers.items()}
            return Fraction(self.field, self.field.power(self.rest, exponent), powers)
        whole = self.factored()
        if not isinstance(whole, Fraction):
            return whole**exponent
        constant = whole.rest.leading_coefficient() ** exponent
        return Fraction(self.field, self.field.unit * constant, {i: p * exponent for i, p in whole.powers.items()})

    def __neg__(self) -> Scalar:
        return Fraction(self.field, -self.rest, self.powers)

    def __sub__(self, other: Scalar | int) -> Scalar:
        return self + -other

    def __rsub__(self, other: Scalar | int) -> Scalar:
        return -self + other

    def __truediv__(self, other: Scalar | int) -> Scalar:
        return self * (other**-1 if isinstance(other, Fraction) else ONE / other)

    def __rtruediv__(self, other: Scalar | int) -> Scalar:
        return self**-1 * other

    __radd__, __rmul__ = __add__, __mul__

    def factored(self) -> Scalar:
        """Return the same value with a constant `rest`, and so in lowest terms."""
        if self.rest.is_constant():
            return self
        constant, powers = self.field.split(self.rest)
        return self.field.fraction(self.field.unit * constant, _merged(self.powers, powers))

    def reduced(self) -> Scalar:
        """Return the same value in lowest terms, without factoring `rest`."""
        below = [index for index, power in self.powers.items() if power < 0]
        return self._cancelled(self.rest, dict(self.powers), below)

    def terms(self) -> int:
        """Return the number of terms that it takes to write the value down."""
        return len(self.rest) + sum(len(self.field.factors[index]) for index in self.powers)


def _merged(first: Mapping[int, int], second: Mapping[int, int]) -> dict[int, int]:
    merged = dict(first)
    for index, power in second.items():
        if both := merged.get(index, 0) + power:
            merged[index] = both
        else:
            del merged[index]
    return merged


def _factors(polynomial: fmpq_mpoly) -> tuple[fmpq, list[tuple[fmpq_mpoly, int]]]:
    """Factor `polynomial`, and move it away from the origin first if it has two variables and a high degree.

    FLINT factors it at a small value of one variable, and may try each subset of the factors found there. With a rate
    of 0 a chain's determinant splits into many, and the search, which no time limit can stop, runs for many minutes.
    """
    degrees = [degree for degree in polynomial.degrees() if degree > 0]
    if len(degrees) != 2 or not _MANY_FACTORS <= max(degrees) <= _SHIFTED_DEGREE:
        return polynomial.factor()
    variables = polynomial.context().gens()
    constant, factors = polynomial.compose(*(x + _SHIFT for x in variables)).factor()
    return constant, [(factor.compose(*(x - _SHIFT for x in variables)), power) for factor, power in factors]


def factored(value: Scalar) -> Scalar:
    """Return `value` as a constant times powers of irreducible factors."""
    return value.factored() if isinstance(value, Fraction) else value


def is_zero(value: Scalar) -> bool:
    return not isinstance(value, Fraction) and value == 0


def total(values: list[Scalar]) -> Scalar:
    """Add `values` in pairs, which keeps the partial sums small."""
    while len(values) > 1:
        values = [sum(values[i + 1 : i + 2], values[i]) for i in range(0, len(values), 2)]
    return values[0] if values else ZERO


def coefficients(polynomial: fmpq_mpoly, positions: Iterable[int]) -> dict[tuple[int, ...], fmpq_mpoly]:
    """Group `polynomial` by its exponents in the generators at `positions`."""
    positions = list(positions)
    groups: dict[tuple[int, ...], dict[tuple[int, ...], fmpq]] = {}
    for monomial, coefficient in polynomial.terms():
        others = list(monomial)
        for position in positions:
            others[position] = 0
        groups.setdefault(tuple(int(monomial[p]) for p in positions), {})[tuple(others)] = coefficient
    return {key: polynomial.context().from_dict(terms) for key, terms in groups.items()}
