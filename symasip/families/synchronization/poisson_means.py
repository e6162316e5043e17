"""Means of functions of independent Poisson counts and of their minimum.

The outcomes are split by the first stream that has the least count, k. Each other stream then lies some way above
k, and the function is a sum of products, one piece for k and one for each of those distances.
"""

import itertools
from collections.abc import Callable, Iterator

import sympy as sp

from symasip.algebra.rational.forms import tidy
from symasip.algebra.rational.poles import falling_weights
from symasip.algebra.signs import is_nonnegative, possible_signs
from symasip.algebra.special import poisson
from symasip.algebra.special.poisson import Factor, PoissonSum
from symasip.dynamics.thresholds import Piece, separated, written_out
from symasip.runtime.errors import NotApplicableError

_K = sp.Dummy("k", real=True)
_NEAR = 12  # a count up to this is written out
_ONE, _ZERO = sp.S.One, sp.S.Zero


def _mass(mean: sp.Expr, count: sp.Expr) -> sp.Expr:
    if count.is_Integer and count > _NEAR:  # a power of this size is left to the arithmetic of balls
        return sp.exp(-mean) * sp.exp(count * sp.log(mean), evaluate=False) / poisson.factorial(count)
    return poisson.mass(mean, count)


def _alone(mean: sp.Expr, piece: Piece) -> sp.Expr:
    """Return the mean of a piece of one Poisson variable."""
    if piece.at is not None:
        return _mass(mean, piece.at)
    tilted, terms = mean * piece.base, []
    for r, weight in enumerate(falling_weights(piece.power)):
        within = _ONE
        if piece.last is not None:
            first = piece.last + 1 - r
            within -= poisson.tail(tilted, first if is_nonnegative(first) else sp.Max(first, 0))
        terms.append(weight * tilted**r / sp.factorial(r) * within)
    return sp.exp(tidy(tilted - mean)) * sp.Add(*terms)


def independent(function: sp.Expr, counts: list[sp.Symbol], means: list[sp.Expr]) -> sp.Expr:
    """Return the mean of a sum of products, each with one factor for each count."""
    terms = []
    for weight, pieces in separated(function, counts):
        factors = (_alone(mean, pieces[count]) for count, mean in zip(counts, means, strict=True))
        terms.append(written_out(weight) * sp.Mul(*factors))
    return sp.Add(*terms)


def _difference_at(x: sp.Expr, y: sp.Expr, gap: sp.Expr) -> sp.Expr:
    """Return P(Y - X = gap) for Poisson variables with these means."""
    order = sp.Abs(gap) if gap.is_number else gap
    return sp.exp(-x - y) * sp.sqrt(tidy(y / x)) ** gap * sp.besseli(order, 2 * sp.sqrt(x * y))


def _race(x: sp.Expr, factors: list[Factor]) -> sp.Expr:
    """Return a Poisson sum. With two streams, it is written through Bessel functions and one chance to lead."""
    if len(factors) != 1 or 0 in (x, factors[0][0]) or not is_nonnegative(x * factors[0][0]):
        return PoissonSum(x, factors)
    ((y, gap, is_tail),) = factors
    if not is_tail:
        return _difference_at(x, y, gap)
    if abs(gap) > _NEAR:
        return PoissonSum(x, factors)
    signs = possible_signs(tidy(x / y) - 1)
    if signs == {0}:
        leads = (1 - _difference_at(x, y, _ZERO)) / 2
    elif signs == {1} or (len(signs) > 1 and sp.default_sort_key(x) < sp.default_sort_key(y)):
        leads = PoissonSum(x, [(y, _ONE, _ONE)])  # the smaller chance, where that is known
    else:
        leads = 1 - _difference_at(x, y, _ZERO) - PoissonSum(y, [(x, _ONE, _ONE)])
    between = (_difference_at(x, y, sp.Integer(m)) for m in range(min(gap, 1), max(gap, 1)))
    return leads + sp.Add(*between) if gap < 1 else leads - sp.Add(*between)


def _above(mean: sp.Expr, least: int, piece: Piece) -> Iterator[tuple[sp.Expr, sp.Expr, Factor]]:
    """Yield the terms of the mean of a piece of A - k - least >= 0: a polynomial in k, a base to the k, a factor."""
    if piece.last is not None:
        raise NotApplicableError("a difference of two counts is compared with a symbol: give that a value")
    if piece.at is not None:
        yield _ONE, _ONE, (mean, least + piece.at, _ZERO)
        return
    tilted = mean * piece.base
    for power in range(piece.power + 1):
        rest = sp.binomial(piece.power, power) * (-_K - least) ** (piece.power - power)
        for r, weight in enumerate(falling_weights(power)):
            constant = weight * tilted**r / sp.factorial(r) * sp.exp(tidy(tilted - mean)) / piece.base**least
            yield rest * constant, 1 / piece.base, (tilted, sp.Integer(least - r), _ONE)


def _over_least(x: sp.Expr, own: Piece, polynomial: sp.Expr, base: sp.Expr, factors: list[Factor]) -> sp.Expr:
    """Return the mean over the least count."""

    def term(k: sp.Expr) -> sp.Expr:
        chances = (_tail(y, k + m) if is_tail else _mass(y, k + m) for y, m, is_tail in factors)
        return _mass(x, k) * polynomial.xreplace({_K: k}) * base**k * sp.Mul(*chances)

    if own.at is not None:
        return term(own.at)
    if own.last is not None:
        k = sp.Dummy("k", integer=True, nonnegative=True)
        return sp.Sum(term(k) * k**own.power * own.base**k, (k, 0, own.last))
    tilted, terms = x * tidy(base * own.base), []
    if not is_nonnegative(tilted) and tilted.free_symbols == x.free_symbols:
        raise NotApplicableError("the base of a power of the counts must not be negative")
    for (power,), coefficient in sp.Poly(polynomial * _K**own.power, _K).terms():
        for r, weight in enumerate(falling_weights(power)):
            if weight:
                race = _race(tilted, [(y, m + r, kind) for y, m, kind in factors])
                terms.append(coefficient * weight * tilted**r / sp.factorial(r) * race)
    return sp.exp(tidy(tilted - x)) * sp.Add(*terms)


def _tail(mean: sp.Expr, count: sp.Expr) -> sp.Expr:
    return poisson.tail(mean, count if count.is_Integer or is_nonnegative(count) else sp.Max(count, 0))


def by_least(function: sp.Expr, counts: list[sp.Symbol], means: list[sp.Expr], least: sp.Symbol) -> sp.Expr:
    """Return the mean of a function of the counts and of their minimum, `least`."""
    terms = []
    for i, first in enumerate(counts):
        others = [j for j in range(len(counts)) if j != i]
        leads = {j: 1 if j < i else 0 for j in others}  # a stream before the first with the least count is above it
        moved = {least: first} | {counts[j]: first + leads[j] + counts[j] for j in others}
        order = [first, *(counts[j] for j in others)]
        for weight, pieces in separated(function.xreplace(moved), order):
            options = [list(_above(means[j], leads[j], pieces[counts[j]])) for j in others]
            for choice in itertools.product(*options):
                polynomials, bases, factors = zip(*choice, strict=True)
                mean = _over_least(means[i], pieces[first], sp.Mul(*polynomials), sp.Mul(*bases), list(factors))
                terms.append(written_out(weight) * mean)
    return sp.Add(*terms)


def of_least(function: sp.Expr, least: sp.Symbol, means: list[sp.Expr], smooth: Callable[..., sp.Expr]) -> sp.Expr:
    """Return the mean of a function of the minimum alone, which is at least k just when all counts are."""

    def beyond(k: sp.Expr) -> sp.Expr:
        return sp.Mul(*(_tail(mean, k) for mean in means))

    terms = []
    for weight, pieces in separated(function, [least]):
        piece, weight = pieces[least], written_out(weight)
        if piece.at is not None:
            terms.append(weight * (beyond(piece.at) - beyond(piece.at + 1)))
        elif piece.last is None:
            terms.append(weight * smooth(least**piece.power * piece.base**least))
        elif piece == Piece(last=piece.last):
            terms.append(weight * (1 - beyond(piece.last + 1)))
        else:
            k = sp.Dummy("k", integer=True, nonnegative=True)
            terms.append(
                weight * sp.Sum(k**piece.power * piece.base**k * (beyond(k) - beyond(k + 1)), (k, 0, piece.last))
            )
    return sp.Add(*terms)
