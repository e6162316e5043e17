"""Sums over k of products of Poisson probabilities and tails at k, with certified values at any size."""

import math
from collections.abc import Iterable, Sequence

import sympy as sp
from flint import arb, ctx

from symasip.algebra.special.functions import Opaque, bound_variable
from symasip.runtime.errors import LimitError

Factor = tuple[sp.Expr, sp.Expr, sp.Expr]  # a mean, an offset m, and 1 for P(A >= k + m) or 0 for P(A = k + m)
_LARGEST_MEAN = 1e9
_WRITTEN_TAIL = 12  # the most probabilities through which a tail is written
_WRITTEN_FACTORIAL = 30  # from here on, a factorial is not multiplied out


def mass(mean: sp.Expr, count: sp.Expr) -> sp.Expr:
    return sp.S.Zero if count.is_negative else sp.exp(-mean) * mean**count / sp.factorial(count)


def tail(mean: sp.Expr, count: sp.Expr) -> sp.Expr:
    """Return the chance of at least `count`, which if symbolic must not be negative."""
    if count.is_Integer and count <= _WRITTEN_TAIL:
        return 1 - sp.Add(*(mass(mean, sp.Integer(k)) for k in range(count)))
    if count.is_positive:
        return 1 - sp.uppergamma(count, mean, evaluate=False) / factorial(count - 1)
    return tail(mean, count + 1) + mass(mean, count)


def factorial(count: sp.Expr) -> sp.Expr:
    return sp.factorial(count, evaluate=bool(not count.is_Integer or count < _WRITTEN_FACTORIAL))


class PoissonSum(Opaque):
    """(x, factors): the mean, over a Poisson variable k of mean x, of the product of the factors."""

    is_extended_nonnegative = True

    def __new__(cls, mean: sp.Expr, factors: Iterable[Sequence[sp.Expr]]) -> sp.Expr:
        factors = sorted((sp.Tuple(*factor) for factor in factors), key=sp.default_sort_key)
        if mean == 0 or not factors:
            return sp.Mul(*((tail if kind else mass)(x, offset) for x, offset, kind in factors))
        return sp.Expr.__new__(cls, mean, sp.Tuple(*factors))

    def _eval_is_finite(self) -> bool:
        return True

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        mean, factors = self.args
        change = mean.diff(symbol) * (PoissonSum(mean, ((x, m + 1, kind) for x, m, kind in factors)) - self)
        for i, (x, m, kind) in enumerate(factors):
            lower = PoissonSum(mean, [*factors[:i], (x, m - 1, 0), *factors[i + 1 :]])
            change += x.diff(symbol) * (lower if kind else lower - self)
        return change

    def written_out(self) -> sp.Sum:
        """Return the same in SymPy's own functions."""
        k = sp.Dummy(bound_variable("k", self.args).name, integer=True, nonnegative=True, dummy_index=1)
        mean, factors = self.args
        terms = (
            mass(x, k + m) if not kind else tail(x, k + m if m.is_nonnegative else sp.Max(k + m, 0))
            for x, m, kind in factors
        )
        return sp.Sum(mass(mean, k) * sp.Mul(*terms), (k, 0, sp.oo))


def _mass(mean: arb, count: int) -> arb:
    return arb(0) if count < 0 else (count * mean.log() - mean - arb(count + 1).lgamma()).exp()


def _tail(mean: arb, count: int) -> arb:
    return chances(mean, count)[1]


def chances(mean: arb, count: int) -> tuple[arb, arb]:
    """Return P(A < count) and P(A >= count), by summing on the side where the terms fall."""
    if count <= 0:
        return arb(0), arb(1)
    upward = count > mean.mid()
    k = count if upward else count - 1
    term, total, small = _mass(mean, k), arb(0), arb(2) ** -ctx.prec
    while True:
        for _ in range(64):
            total += term
            term, k = (term * mean / (k + 1), k + 1) if upward else (term * k / mean, k - 1)
        ratio = mean / (k + 1) if upward else max(k, 0) / mean
        if not (term > small * total):
            total += arb(0, (abs(term) / (1 - ratio)).upper())
            return (1 - total, total) if upward else (total, 1 - total)


def _peak(factors: list[tuple[float, int, bool]], first: int) -> int:
    """Return about where the terms are largest, from the ratio of one to the one before."""
    low, high = first, first + 2 + int(max(mean - offset for mean, offset, _ in factors) + abs(first))
    while high - low > 1:
        k = (low + high) // 2
        logs = ((math.log(mean / max(k + offset, 1e-9)), kind) for mean, offset, kind in factors)
        low, high = (k, high) if sum(min(rise, 0) if kind else rise for rise, kind in logs) > 0 else (low, k)
    return low


def value(mean: arb, others: Sequence[tuple[arb, int, bool]]) -> arb:
    """Return a PoissonSum. Its terms are log-concave, so a geometric series bounds each side of a window."""
    factors = [(mean, 0, False), *others]
    if any(x.is_zero() for x, _, _ in factors):
        return _finite_sum(factors)
    if not all(x > 0 for x, _, _ in factors):
        return arb("nan")
    if not all(x < _LARGEST_MEAN for x, _, _ in factors):
        raise LimitError(f"a Poisson sum is evaluated for means up to {_LARGEST_MEAN:g}")
    first = max(-offset for _, offset, kind in factors if not kind)
    peak = _peak([(max(float(x), 1e-300), offset, kind) for x, offset, kind in factors], first)
    reach = int(math.sqrt(1.4 * ctx.prec * (peak + 1)) + ctx.prec / 2)
    low, high = max(peak - reach, first), peak + reach
    terms = _terms_downwards(factors, high, low)
    ends = [(terms[0], terms[1])]  # the last term of the window on each side that has more, and its neighbour
    if low > first:
        ends.append((terms[-1], terms[-2]))
    total = sum(terms, arb(0))
    for end, inner in ends:
        if not (ratio := end / inner) < 1:
            return arb("nan")
        total += arb(0, (end / (1 - ratio)).upper())
    return total


def _finite_sum(factors: Sequence[tuple[arb, int, bool]]) -> arb:
    """Return the sum where some mean is 0, so that the terms end."""

    def chance(mean: arb, count: int, is_tail: bool) -> arb:
        if not mean.is_zero():
            return _tail(mean, count) if is_tail else _mass(mean, count)
        is_sure = count <= 0 if is_tail else count == 0
        return arb(1) if is_sure else arb(0)

    last = min(-offset for x, offset, _ in factors if x.is_zero())
    terms = (math.prod(chance(x, k + offset, kind) for x, offset, kind in factors) for k in range(last + 1))
    return sum(terms, arb(0))


def _terms_downwards(factors: Sequence[tuple[arb, int, bool]], high: int, low: int) -> list[arb]:
    """Return the terms from k = `high` down to `low`. That way a tail only gains, and nothing cancels."""
    masses = [_mass(x, high + offset) for x, offset, _ in factors]
    tails = [_tail(x, high + offset) if kind else None for x, offset, kind in factors]
    terms: list[arb] = []
    for k in range(high, low - 1, -1):
        terms.append(math.prod(m if t is None else t for m, t in zip(masses, tails, strict=True)))
        masses = [m * max(k + offset, 0) / x for m, (x, offset, _) in zip(masses, factors, strict=True)]
        tails = [None if t is None else t + m for t, m in zip(tails, masses, strict=True)]
    return terms
