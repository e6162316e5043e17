"""Roots, integrals and inverse Laplace transforms of functions on balls, at the working precision.

A root is certified. The error of the tanh-sinh rule or of an inversion is an estimate, with a margin.
"""

import functools
from collections.abc import Callable

from flint import acb, arb, ctx, fmpq, fmpz

Function = Callable[[acb], acb]
MARGIN = 10  # times the difference between two rules
_MOST_DOUBLINGS = 5_000  # to get above a root


def convex_root(phi: Function, slope: Function, u: acb) -> acb:
    """Return the largest real x with phi(x) = u, or for u off the axis, the x in the right half-plane."""
    real, x = u.imag.is_zero(), acb(1)
    if not u.is_finite() or not (real or u.real >= 0):
        return acb("nan")
    for _ in range(_MOST_DOUBLINGS):
        if phi(x).real > abs(u):
            break
        x *= 2
    path = [u] if real else [abs(u) + (u - abs(u)) * fmpq(k, 8) for k in range(9)]
    for target in path:
        for _ in range(200 + ctx.prec):
            gap, rise = phi(x) - target, slope(x)
            if not gap.is_finite() or rise.contains(0):
                return acb("nan")
            step = gap / rise
            while not real and (x - step.mid()).real < 0:
                step /= 2
            if step.contains(0) or abs(step) < abs(x) * arb(2) ** (-ctx.prec if target is path[-1] else -8):
                break
            x = (x - step).mid()
    gap = phi(x) - u
    reach = 4 * abs(gap / slope(x)).upper() + abs(x).upper() * arb(2) ** (4 - ctx.prec)
    around = x + acb(arb(0, reach), arb(0, 0 if real else reach))
    enclosed = x - gap / slope(around)  # Newton's step on a ball: if it stays inside, it holds a root
    return enclosed if enclosed.is_finite() and around.contains(enclosed) else acb("nan")


@functools.lru_cache(maxsize=32)
def _nodes(level: int, bits: int) -> tuple[tuple[arb, arb], ...]:
    """Return the distances from an end, and the weights, that the tanh-sinh rule adds at a step of 2^-level."""
    nodes: list[tuple[arb, arb]] = []
    k = 1
    while not nodes or nodes[-1][0] > arb(2) ** -bits:
        t = arb(fmpq(k, 2**level))
        gap = 1 / (1 + (arb.pi() * t.sinh()).exp())
        nodes.append((gap.mid(), arb.pi() * t.cosh() * gap * (1 - gap)))
        k += 2 if level else 1
    return tuple(nodes)


def integral(f: Function, bits: int) -> acb:
    """Return the integral of `f` from 0 to 1, to about `bits` bits, by the tanh-sinh rule."""
    total, before, cut = f(acb(fmpq(1, 2))) * arb.pi() / 4, acb("nan"), arb(0)
    for level in range(max(bits.bit_length() + 2, 9)):
        for side in (0, 1):
            for gap, weight in _nodes(level, 16 * bits):
                with ctx.workprec(ctx.prec + int(-gap.log().mid().floor().unique_fmpz()) * 3 // 2):
                    term = f(acb(1 - gap if side else gap)) * weight
                total += term
                if gap < arb(2) ** -bits and abs(term) <= abs(total).upper() * arb(2) ** (-bits - 8 - level):
                    break
            else:
                cut = cut.max(abs(term).upper())  # the terms have not died out at this end
        value = total / 2**level
        if not value.is_finite():
            return value
        error = MARGIN * (abs(value.mid() - before).upper() + cut) if level else arb(1)
        if level > 2 and error <= abs(value).upper() * arb(2) ** -bits + 2 * MARGIN * value.rad():
            break
        before = value.mid()
    return _widened(value, error)


def with_enough_bits(f: Function) -> Function:
    """Return `f` at the middle of its argument, at a higher precision where a special function loses many bits."""

    def careful(x: acb) -> acb:
        wanted = ctx.prec
        for factor in (1, 2, 4, 8):
            with ctx.workprec(factor * wanted):
                value = f(x.mid())
            if value.is_finite() and value.rel_accuracy_bits() > wanted - 24:
                break
        return value

    return careful


def inverse_laplace_at(transform: Function, x: acb, least: int, bits: int, most: int) -> acb:
    """Return at `x` the function with this transform, by Euler's summation of the Fourier series.

    The series is that of Abate and Whitt (1995). Its terms are doubled until the last sums agree. At a jump the series
    settles on the middle, but its conjugate series does not settle at all, so that must agree too.
    """
    damping = arb(2).log() * bits
    terms: list[acb] = []

    def summed(count: int) -> acb:
        value, tail = sum(terms[: count + 1], acb(0)), fmpz(2) ** count
        for k in range(1, count + 1):
            tail -= fmpz.bin_uiui(count, k - 1)
            value += terms[count + k] * fmpq(tail, fmpz(2) ** count)
        return value * (damping / 2).exp() / x.real

    count = 24
    while True:
        for k in range(len(terms), 2 * count + 1):
            terms.append((-1) ** k * transform(acb(damping / 2, arb.pi() * k) / x) / (1 if k else 2))
        value = summed(count)
        if not value.is_finite():
            return value
        aliased = arb(2) ** -bits * abs(value.real).upper().max(1)
        change = max(abs(value.mid() - summed(count * k // 8).mid()).upper() for k in (4, 5, 7))
        if count >= least and (change <= aliased + value.rad() or count >= most):
            return _widened(acb(value.real), MARGIN * (change + aliased))
        count *= 2


def _widened(value: acb, error: arb) -> acb:
    return value + acb(arb(0, error), arb(0, 0 if value.imag.is_zero() else error))
