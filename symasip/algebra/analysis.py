"""Roots, integrals and inverse Laplace transforms of functions on balls, at the working precision.

A root is certified. The error of an integral or an inversion is an estimate, with a margin.
"""

import functools
from collections.abc import Callable, Sequence

from flint import acb, arb, ctx, fmpq, fmpz

Function = Callable[[acb], acb]
_END_BITS = 20
MARGIN = 10  # times the difference between two rules


def convex_root(phi: Function, slope: Function, u: acb) -> acb:
    """Return the largest real x with phi(x) = u, or for u off the axis, the x in the right half-plane."""
    real, x = u.imag.is_zero(), acb(1)
    if not u.is_finite() or not (real or u.real >= 0):
        return acb("nan")
    for _ in range(5_000):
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
                with ctx.workprec(ctx.prec + side * int(-gap.log().mid().floor().unique_fmpz()) * 3 // 2):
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


def certified_integral(f: Function, bases: Sequence[Function], bits: int) -> acb:
    """Return the same for an elementary `f`, which is analytic unless one of `bases` is on the negative axis.

    All but the very ends is enclosed by Arb, which can miss no peak. Only the ends, which may be singular, rest on
    the rule.
    """

    def checked(t: acb, analytic: bool) -> acb:
        cut = analytic and any(not (b := base(t)).real > 0 and b.imag.contains(0) for base in bases)
        return acb("nan") if cut else f(t)

    end, rough = fmpq(1, 2**_END_BITS), integral(f, 20)
    if not rough.is_finite():
        return rough
    tolerance = arb(2) ** -bits
    absolute, most = tolerance * abs(rough).mid(), 60 * bits + 20_000
    try:
        middle = acb.integral(checked, end, 1 - end, rel_tol=tolerance, abs_tol=absolute, eval_limit=most)
    except SystemError as error:  # Arb's loop wraps what its integrand raises, such as an expired time limit
        cause: BaseException = error
        while isinstance(cause, SystemError) and cause.__cause__:
            cause = cause.__cause__
        raise cause from None
    ends = integral(lambda t: f(t * end), bits) + integral(lambda t: f(1 - (1 - t) * end), bits)
    return middle + ends * end


def inverse_laplace_at(transform: Function, x: acb, least: int, bits: int, most: int) -> acb:
    """Return at `x` the function with this transform, by Euler's summation of the Fourier series.

    The series is that of Abate and Whitt (1995). Its terms are doubled until two sums agree.
    """
    damping = arb(2).log() * bits
    terms: list[arb] = []
    count, before = 12, None
    while True:
        for k in range(len(terms), 2 * count + 1):
            terms.append((-1) ** k * transform(acb(damping / 2, arb.pi() * k) / x).real / (1 if k else 2))
        value, tail = sum(terms[: count + 1], arb(0)), fmpz(2) ** count
        for k in range(1, count + 1):
            tail -= fmpz.bin_uiui(count, k - 1)
            value += terms[count + k] * fmpq(tail, fmpz(2) ** count)
        value *= (damping / 2).exp() / x.real
        aliased = arb(2) ** -bits * abs(value).upper().max(1)
        if before is not None:
            change = abs(value.mid() - before).upper()
            if not value.is_finite() or (count >= least and (change <= aliased + value.rad() or count >= most)):
                return _widened(acb(value), MARGIN * (change + aliased))
        count, before = 2 * count, value.mid()


def _widened(value: acb, error: arb) -> acb:
    return value + acb(arb(0, error), arb(0, 0 if value.imag.is_zero() else error))
