"""Inverse Laplace transforms of rational functions of s and of delays exp(-d s).

Far to the right such a transform is a series of terms R(s) exp(-d s), each with a rational R. A term inverts to
r(t - d) from t = d on, where r is the sum of the residues of R(s) exp(s t), and to 0 before. So at any t the inverse
is a finite sum, and it is right at its kinks and jumps too.
"""

import functools
import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp
from flint import acb, acb_poly, arb, ctx, fmpq, fmpq_mpoly, fmpq_poly

from symasip.algebra import taylor
from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.rational.forms import to_sympy
from symasip.algebra.rational.fractions import ZERO, Field, Fraction, Scalar, coefficients, generators_of, rational
from symasip.algebra.rational.poles import dense_coefficients, inverse_laplace
from symasip.algebra.special.functions import Quadrature
from symasip.runtime.errors import NotApplicableError

Constant = Callable[[sp.Expr], acb]
_BUDGET = 5_000
_MOST_WORK = 2_000_000  # delays times the terms of the Laurent series at all poles
_PRODUCT_WORK = 30  # a term costs this much more with several poles, where whole series are multiplied
_MOST_DELAYS = 5_000
_PRECISIONS = 4  # that are tried, each twice the last


class NoSeriesError(NotApplicableError):
    """The transform has no series in its delays, or too many terms of it matter."""


def delay_of(generator: sp.Expr, s: sp.Symbol) -> sp.Expr | None:
    """Return d if `generator` is a constant times exp(-d s)."""
    if not isinstance(generator, sp.exp) or (slope := generator.args[0].diff(s)).has(s):
        return None
    return -slope


def has_only_delays(transform: sp.Expr, s: sp.Symbol) -> bool:
    """Tell whether `transform` is rational in s and in at least one delay."""
    others = [g for g in generators_of([transform]) if g != s and g.has(s)]
    return bool(others) and all(delay_of(g, s) is not None for g in others) and not transform.has(Ball, Quadrature)


def common_unit(transform: sp.Expr, s: sp.Symbol) -> sp.Expr:
    """Return a positive amount of which all delays of `transform` are rational multiples, or else 1."""
    found = (delay_of(g, s) for g in generators_of([transform]) if g != s and g.has(s))
    units = {delay.as_coeff_Mul(rational=True)[1] for delay in found if delay is not None}
    return units.pop() if len(units) == 1 and all(unit.is_positive for unit in units) else sp.S.One


@dataclass(frozen=True)
class _Term:
    """The function of u = t - `delay` that is the sum of polynomial(u) exp(pole u) over the poles."""

    delay: fmpq
    polynomials: list[acb_poly]


class DelaySeries:
    """The transform as the sum of above[d] exp(-d s) over `leading` plus the sum of below[d] exp(-d s)."""

    def __init__(self, transform: sp.Expr, s: sp.Symbol) -> None:
        marks, delays = {}, {}
        for generator in generators_of([transform]):
            if generator != s and generator.has(s):
                if (delay := delay_of(generator, s)) is None or not delay.is_Rational:
                    raise NoSeriesError("the delays are not rational numbers")
                delays[mark := sp.Dummy()] = rational(delay)
                marks[generator] = mark * generator.xreplace({s: sp.S.Zero})
        marked = transform.xreplace(marks)
        self.s, self.field = s, Field.of([marked, s, *delays], _BUDGET)
        value = self.field(marked)
        if isinstance(value, Fraction):
            value = value.reduced()
        if not isinstance(value, Fraction):
            raise NoSeriesError("the transform is constant")
        numerator, denominator = value.rest, self.field.unit
        for index, power in value.powers.items():
            if power > 0:
                numerator = numerator * self.field.factors[index] ** power
            else:
                denominator = denominator * self.field.factors[index] ** -power
        above, below = self._by_delay(numerator, delays), self._by_delay(denominator, delays)
        first = min(below)
        self.leading = below.pop(first)
        self.above = {delay - first: part for delay, part in above.items()}
        self.below = {delay - first: part for delay, part in below.items()}
        if any(len(self._dense(part)) > len(self._dense(self.leading)) for part in self.below.values()):
            raise NoSeriesError("the series in the delays does not converge")
        self._terms: dict[int, tuple[list[acb], list[_Term]]] = {}  # by precision

    def _by_delay(self, polynomial: fmpq_mpoly, delays: dict[sp.Symbol, fmpq]) -> dict[fmpq, fmpq_mpoly]:
        parts: dict[fmpq, fmpq_mpoly] = {}
        for powers, part in coefficients(polynomial, map(self.field.generators.index, delays)).items():
            delay = sum((power * d for power, d in zip(powers, delays.values(), strict=True)), ZERO)
            parts[delay] = parts.get(delay, 0) + part
        return {delay: part for delay, part in parts.items() if not part.is_zero()}

    def _dense(self, polynomial: fmpq_mpoly) -> list[Scalar]:
        return dense_coefficients(self.field, polynomial, self.s)

    def delays(self, until: fmpq, most: int = _MOST_DELAYS) -> dict[fmpq, int]:
        """Return the delays up to `until` in order, each with the power of `leading` that its term is divided by."""
        depths, waiting = dict.fromkeys(self.above, 1), sorted(self.above)
        found: dict[fmpq, int] = {}
        while waiting and waiting[0] <= until:
            delay = heapq.heappop(waiting)
            found[delay] = depths[delay]
            if len(found) > most:
                raise NoSeriesError(f"more than {most:,} terms of the series in the delays matter")
            for later in (delay + step for step in self.below):
                if later not in depths:
                    heapq.heappush(waiting, later)
                depths[later] = max(depths.get(later, 0), depths[delay] + 1)
        return found

    def formula(self, t: sp.Rational, closed: bool, most: int) -> sp.Expr:
        """Return the inverse at t from at most `most` terms. Unless `closed`, it is the limit from the left."""
        field, value = self.field, sp.S.Zero
        terms: dict[fmpq, Scalar] = {}
        for delay in self.delays(rational(t), most):
            term = field.fraction(self.above[delay], {}) if delay in self.above else ZERO
            for step, part in self.below.items():
                term = term - field.fraction(part, {}) * terms.get(delay - step, ZERO)
            terms[delay] = term / field.fraction(self.leading, {})
            since = t - sp.Rational(int(delay.p), int(delay.q))
            if since > 0 or closed:
                modes = inverse_laplace(terms[delay], self.s)
                value += sp.Add(*(m.summed(m.coefficient * since**m.power * sp.exp(-m.rate * since)) for m in modes))
        return value

    def value(self, t: fmpq | acb, closed: bool, constant: Constant) -> acb:
        """Return the same in a ball, whose radius is below the unit of the working precision if that can be had."""
        wanted = ctx.prec
        delays = self.delays(t) if isinstance(t, fmpq) else self._delays_before(t)
        passed = {delay for delay in delays if closed or not isinstance(t, fmpq) or delay < t}
        # A power of 2: with few precisions, nearby points share their terms.
        bits = 1 << (wanted + 2 * max(delays.values(), default=0)).bit_length()
        for _ in range(_PRECISIONS):
            with ctx.workprec(bits):
                poles, terms = self._inverted(delays, constant)
                total = acb(0)
                for term in terms:
                    if term.delay in passed:
                        u = acb(t - term.delay)
                        total += sum(p(u) * (pole * u).exp() for pole, p in zip(poles, term.polynomials, strict=True))
            if total.rad() < arb(2) ** -wanted or not isinstance(t, fmpq):
                break
            bits *= 2
        return acb(total.real)

    def _delays_before(self, t: acb) -> dict[fmpq, int]:
        mantissa, exponent = t.real.upper().man_exp()
        delays = self.delays(mantissa * fmpq(2) ** int(exponent))
        if not t.imag.is_zero() or not all(t.real > delay for delay in delays):
            raise NoSeriesError("the point cannot be told from a delay")
        return delays

    def _inverted(self, delays: dict[fmpq, int], constant: Constant) -> tuple[list[acb], list[_Term]]:
        """Return the poles, and the inverses of at least the terms at `delays`."""
        if ctx.prec not in self._terms or len(self._terms[ctx.prec][1]) < len(delays):
            poles = self._poles(constant)
            work = len(delays) * max(delays.values(), default=0) * sum(order for _, order in poles)
            if work * (_PRODUCT_WORK if len(poles) > 1 else 1) > _MOST_WORK:
                raise NoSeriesError("too many terms of the series in the delays matter")
            residues = [self._residues(pole, order, delays, constant) for pole, order in poles]
            terms = [_Term(delay, [own[delay] for own in residues]) for delay in delays]
            self._terms[ctx.prec] = [pole for pole, _ in poles], terms
        return self._terms[ctx.prec]

    def _poles(self, constant: Constant) -> list[tuple[acb, int]]:
        """Return the zeros of `leading`, with their orders."""
        poles = []
        for factor, order in self.leading.factor()[1]:
            dense = self._dense(factor)
            if all(isinstance(c, fmpq) for c in dense):
                zeros = [zero for zero, _ in fmpq_poly(dense).complex_roots()]
            else:
                try:
                    zeros = acb_poly([constant(to_sympy(c)) for c in dense]).roots(
                        arb(2) ** (32 - ctx.prec), 4 * ctx.prec
                    )
                except ValueError:
                    raise NoSeriesError("the poles could not be told apart") from None
            poles += [(zero, int(order)) for zero in zeros]
        return poles

    def _residues(self, pole: acb, order: int, delays: dict[fmpq, int], constant: Constant) -> dict[fmpq, acb_poly]:
        """Return for each term R the polynomial p for which the residue of R(s) exp(s u) at `pole` is p(u) exp(pole u).

        A term is held as the Taylor series of R(pole + h) h^(order * depth).
        """
        length = order * max(delays.values(), default=0)

        def local(polynomial: fmpq_mpoly) -> acb_poly:
            shifted = acb_poly()
            for c in reversed(self._dense(polynomial)):
                shifted = shifted * acb_poly([pole, 1]) + constant(to_sympy(c))
            return shifted

        inverse = _reciprocal(local(self.leading).right_shift(order), length)
        below = {step: local(part) for step, part in self.below.items()}
        factorials = [1 / acb(math.factorial(k)) for k in range(length)]
        series: dict[fmpq, acb_poly] = {}
        residues = {}
        for delay, depth in delays.items():
            term = local(self.above[delay]).left_shift(order * (depth - 1)) if delay in self.above else acb_poly()
            for step, part in below.items():
                if delay - step in series:
                    term -= (part * series[delay - step]).left_shift(order * (depth - 1 - delays[delay - step]))
            series[delay] = term = (term.truncate(length) * inverse).truncate(length)
            top = order * depth - 1
            residues[delay] = acb_poly([term[top - k] * factorials[k] for k in range(top + 1)])
        return residues


def _sum_of_balls(terms: list[acb]) -> acb:
    return sum(terms, acb(0))


def _reciprocal(polynomial: acb_poly, length: int) -> acb_poly:
    """Return the first `length` Taylor coefficients of 1/polynomial."""
    degree, one = polynomial.degree(), acb_poly([1])
    inverse = taylor.quotient(one.__getitem__, polynomial.__getitem__, acb, degree=degree, add=_sum_of_balls)
    return acb_poly([inverse(k) for k in range(length if degree > 0 else 1)])


@functools.lru_cache(maxsize=16)
def series_of(transform: sp.Expr, s: sp.Symbol) -> DelaySeries:
    return DelaySeries(transform, s)
