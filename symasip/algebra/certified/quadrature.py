"""Definite integrals in balls.

The range is cut at the kinks. Arb's integrator, which is rigorous and can miss no peak, takes each piece. Where a piece
is infinite or the integrand is not analytic at an end, `ends` encloses the last stretch, and the rest is integrated
in the logarithm of the distance from that end. Only where that fails is a rule used whose error is an estimate.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Protocol

import sympy as sp
from flint import acb, arb, ctx, fmpq

from symasip.algebra.certified import analysis
from symasip.algebra.certified.ends import DivergenceError, End, NoExpansionError, Number
from symasip.algebra.special.functions import Quadrature, bound_variable
from symasip.runtime.errors import NotApplicableError

BY_RULE = "the error of an integral is taken from the change between two rules"
AT_AN_END = "near an end of its range, the error of an integral is taken from the change between two rules"
_ELEMENTARY = (sp.Add, sp.Mul, sp.Pow, sp.exp, sp.log, sp.sin, sp.cos, sp.erf, sp.erfc)
_KINKS = (sp.Abs, sp.Max, sp.Min, sp.floor, sp.ceiling, sp.Piecewise)
_NEAREST = 1 << 13  # an end is approached to within 2 to the minus this
_RULE_REACH = 20  # the same, where a rule takes the rest
_PROBED = 256  # the same, where only divergence is looked for
_SHALLOW = 32  # the same, up to which the expansion at an end has many terms
_MANY_TERMS, _FEW_TERMS = 8, 4
_ENOUGH_BITS = 40  # an enclosure with fewer gives way to the rule, if special functions make its balls wide
_MOST_STEPS = 200  # of a floor or a ceiling, at each of which the range is cut


class Values(Protocol):
    """Evaluates formulas in balls, at given values of the other symbols."""

    doubts: set[str]

    def of(self, expr: sp.Basic) -> Number: ...

    def at(self, expr: sp.Expr, variable: sp.Symbol, value: Number) -> Number: ...

    def on_ball(self, expr: sp.Expr, variable: sp.Symbol, ball: acb, analytic: bool) -> acb:
        """Return a ball that holds all values. If `analytic`, it is not finite unless `expr` is analytic there."""


def integral(expr: Quadrature, values: Values, bits: int) -> acb:
    """Return the integral to about `bits` bits. Raise ZeroDivisionError if it is proved to diverge."""
    t = bound_variable("t", [expr])
    low, high = expr.args[2:]
    if not all(end.is_infinite or acb(values.of(end)).imag.is_zero() for end in (low, high)):
        unit = expr.on_unit_interval()
        return integral(unit, values, bits)
    total = acb(0)
    for start, stop in itertools.pairwise(_cuts(expr, values)):
        for end, other, side in ((start, stop, 1), (stop, start, -1)):
            total += side * _half(_from_end(expr, end, other, t), t, values, bits)
    return total


def diverges(expr: Quadrature, values: Values) -> bool:
    """Tell whether the integral is proved to diverge at an end or a corner. Nothing is integrated."""
    t = bound_variable("t", [expr])
    for start, stop in itertools.pairwise(_cuts(expr, values)):
        for end, other in ((start, stop), (stop, start)):
            try:
                End(t, fmpq(1, 2**_PROBED), _FEW_TERMS, values.at).integral(_from_end(expr, end, other, t))
            except DivergenceError:
                return True
            except (NoExpansionError, NotApplicableError, ArithmeticError):
                continue
    return False


def _from_end(expr: Quadrature, end: sp.Expr, other: sp.Expr, t: sp.Symbol) -> sp.Expr:
    """Return the integrand that, for t from 0 to 1, gives the integral from `end` to a point on the way to `other`.

    That point is the same from both sides: the middle, or at 1 from the finite end, or 0.
    """
    if end.is_infinite:
        place = sp.sign(end) * (1 / t - 1) if other.is_infinite else other + sp.sign(end) / t
    else:
        place = end + t * (sp.sign(other) if other.is_infinite else (other - end) / 2)
    body = expr.at(place)
    if not end.is_infinite and not end.is_Rational:  # 2 - x^2 must be seen to vanish at sqrt(2)
        sums = (power.base for power in body.atoms(sp.Pow) if not (power.exp.is_Integer and power.exp > 0))
        body = body.xreplace({base: sp.expand(base) for base in sums if _vanishes_at_zero(base, t)})
    return body * place.diff(t)


def _vanishes_at_zero(formula: sp.Expr, t: sp.Symbol) -> bool:
    return bool(formula.has(t) and formula.is_polynomial(t) and sp.expand(formula.xreplace({t: sp.S.Zero})) == 0)


def _cuts(expr: Quadrature, values: Values) -> list[sp.Expr]:
    """Return the two ends, and in order between them the points at which the integrand is known not to be smooth."""

    def place(point: sp.Expr) -> arb:
        return arb(float(point)) if point.is_infinite else acb(values.of(point)).real

    low, high = expr.args[2:]
    first, last = place(low), place(high)
    inside: dict[sp.Expr, arb] = {}
    for point in _corners(expr.body, expr.variable, first, last, place):
        with suppress(ArithmeticError):
            at = place(point)
            if (first < at < last or last < at < first) and not any(at.overlaps(seen) for seen in inside.values()):
                inside[point] = at
    return [low, *sorted(inside, key=lambda point: inside[point].mid(), reverse=bool(last < first)), high]


def _corners(body: sp.Expr, x: sp.Symbol, first: arb, last: arb, place: Callable[[sp.Expr], arb]) -> Iterator[sp.Expr]:
    for part in _varying(body, x):
        if isinstance(part, sp.Max | sp.Min | sp.Rel):
            gaps = [a - b for a, b in itertools.combinations(part.args, 2)]
        elif isinstance(part, sp.Abs | sp.log | sp.floor | sp.ceiling) or (part.is_Pow and not part.exp.is_positive):
            gaps = [part.args[0]]
        else:
            gaps = [part.base] if part.is_Pow and not part.exp.is_Integer else []
        for gap in gaps:
            if x not in gap.free_symbols or (slope := gap.diff(x)).has(x) or slope == 0:
                continue
            start, levels = gap.xreplace({x: sp.S.Zero}), range(1)
            if isinstance(part, sp.floor | sp.ceiling):
                least, most = sorted(float(place(start) + place(slope) * end) for end in (first, last))
                levels = range(int(least) - 1, int(most) + 2) if most - least < _MOST_STEPS else range(0)
            yield from ((level - start) / slope for level in levels)


def _varying(body: sp.Expr, x: sp.Symbol) -> list[sp.Basic]:
    return [part for part in dict.fromkeys(sp.preorder_traversal(body)) if part.args and part.has(x)]


def _half(body: sp.Expr, t: sp.Symbol, values: Values, bits: int) -> acb:
    """Return the integral from 0 to 1 of a function that may be singular at 0."""

    def f(point: acb) -> acb:
        try:
            return acb(values.at(body, t, point))
        except ArithmeticError:
            return acb("nan")

    special = [part for part in _varying(body, t) if isinstance(part, sp.Expr)]
    if all(isinstance(part, _ELEMENTARY + _KINKS) for part in special):
        return _enclosure(body, t, values, bits, f, 60 * bits + 20_000)
    doubts = set(values.doubts)
    with suppress(NotApplicableError):
        enclosed = _enclosure(body, t, values, bits, f, 25 * bits)
        if enclosed.is_finite() and enclosed.rel_accuracy_bits() >= min(bits - 8, _ENOUGH_BITS):
            return enclosed
    values.doubts.intersection_update(doubts)
    values.doubts.add(BY_RULE)
    return analysis.integral(f, bits) if _dies_out(f) else acb("nan")


def _enclosure(body: sp.Expr, t: sp.Symbol, values: Values, bits: int, f: analysis.Function, most: int) -> acb:
    def on_ball(ball: acb, analytic: bool) -> acb:
        return values.on_ball(body, t, ball, analytic)

    def in_logarithm(u: acb, analytic: bool) -> acb:
        ball = (-u).exp()
        return on_ball(ball, analytic) * ball

    samples = [abs(y).mid() * x for x in (fmpq(k, 61) for k in (1, 7, 19, 37, 59)) if (y := f(acb(x))).is_finite()]
    tolerance = max(samples, default=arb(0)) * arb(2) ** -bits
    near = arb(0, 2.0**-_RULE_REACH)
    if on_ball(acb(near, near), True).is_finite():
        return _by_arb(on_ball, arb(1), bits, tolerance, most)
    if (found := _last_stretch(body, t, values, tolerance)) is not None:
        reached, end = found
    elif _dies_out(f):
        values.doubts.add(AT_AN_END)
        reached, end = _RULE_REACH, analysis.integral(lambda x: f(x / 2**_RULE_REACH), bits) / 2**_RULE_REACH
    else:
        return acb("nan")
    with ctx.workprec(ctx.prec + 2 * min(reached, 4 * bits)):
        return end + _by_arb(in_logarithm, reached * arb(2).log(), bits, tolerance, most)


def _last_stretch(body: sp.Expr, t: sp.Symbol, values: Values, tolerance: arb) -> tuple[int, acb] | None:
    """Return a k for which the integral from 0 to 2^-k is enclosed, to `tolerance` if that can be had, and its ball."""
    found, depth = None, 8
    while depth <= _NEAREST:
        with suppress(NoExpansionError, NotApplicableError):
            terms = _MANY_TERMS if depth <= _SHALLOW else _FEW_TERMS
            found = depth, End(t, fmpq(1, 2**depth), terms, values.at).integral(body)
            if found[1].rad() <= tolerance.max(abs(found[1]).upper() * arb(2) ** (8 - ctx.prec)):
                break
        depth *= 2
    return found


def _by_arb(f: Callable[[acb, bool], acb], stop: arb, bits: int, tolerance: arb, most: int) -> acb:
    try:
        return acb.integral(f, 0, stop, rel_tol=arb(2) ** -bits, abs_tol=tolerance, eval_limit=most, use_heap=True)
    except SystemError as error:  # Arb's loop wraps what its integrand raises, such as an expired time limit
        cause: BaseException = error
        while isinstance(cause, SystemError) and cause.__cause__:
            cause = cause.__cause__
        raise cause from None


def _dies_out(f: analysis.Function) -> bool:
    """Tell whether t f(t) falls like a power of t. If not, the integral may diverge, however small that end looks."""
    with ctx.workprec(ctx.prec + 1_200):
        near, nearer = (abs(f(acb(fmpq(1, 2**k)))) / 2**k for k in (256, 512))
    return bool(nearer.is_finite() and nearer.upper() <= near.upper() / 2**6)
