"""Poisson streams and their minimum at one time.

The outcomes are split by the first stream that has the least count, k. Each other stream then lies some way above
k, and the function is a sum of products, one piece for k and one for each of those distances.
"""

import functools
import itertools
from collections.abc import Callable, Iterator

import sympy as sp

from symasip.algebra.identities import by_two_bessels
from symasip.algebra.rational.forms import size, tidy
from symasip.algebra.rational.poles import falling_weights
from symasip.algebra.signs import is_nonnegative, possible_signs
from symasip.algebra.special import poisson
from symasip.algebra.special.poisson import Factor, PoissonSum
from symasip.dynamics.thresholds import Piece, separated, with_indicators, written_out
from symasip.families.synchronization.model import Synchronization
from symasip.language.printing import plain
from symasip.language.prose import Written
from symasip.language.queries import STEADY, Indicator, RandomVariable
from symasip.runtime import limits
from symasip.runtime.errors import NotApplicableError, UndefinedError
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem

_K = sp.Dummy("k", real=True)
_NEAR = 12  # a count up to this is written out
_ONE, _ZERO = sp.S.One, sp.S.Zero


def synchronization_of(problem: Problem) -> Synchronization:
    assert isinstance(problem.model, Synchronization)
    return problem.model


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
    return leads + sp.Add(*between) * (1 if gap < 1 else -1)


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


def _by_least(function: sp.Expr, counts: list[sp.Symbol], means: list[sp.Expr], least: sp.Symbol) -> sp.Expr:
    terms = []
    for i, first in enumerate(counts):
        others = [j for j in range(len(counts)) if j != i]
        moved = {least: first} | {counts[j]: first + int(j < i) + counts[j] for j in others}
        order = [first, *(counts[j] for j in others)]
        for weight, pieces in separated(function.xreplace(moved), order):
            options = [list(_above(means[j], int(j < i), pieces[counts[j]])) for j in others]
            for choice in itertools.product(*options):
                polynomials, bases, factors = zip(*choice, strict=True)
                mean = _over_least(means[i], pieces[first], sp.Mul(*polynomials), sp.Mul(*bases), list(factors))
                terms.append(written_out(weight) * mean)
    return sp.Add(*terms)


def _of_least(function: sp.Expr, least: sp.Symbol, means: list[sp.Expr], smooth: Callable[..., sp.Expr]) -> sp.Expr:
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


def _far_thresholds(function: sp.Expr, variables: list[sp.Symbol]) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]:
    """Give a name to the one large number that single counts are compared with, so that it is not counted up to."""
    function = with_indicators(function, variables)
    sides = {i: (i.args[0].lhs - i.args[0].rhs).as_coeff_Add() for i in function.atoms(Indicator)}
    far = {i: c for i, (c, rest) in sides.items() if c.is_Integer and abs(c) > 60 and (rest * -sp.sign(c)).is_Symbol}
    if len({abs(c) for c in far.values()}) != 1:
        return function, {}
    name = sp.Dummy(integer=True, positive=True)
    named = {i: Indicator(i.args[0].func(sides[i][1] + sp.sign(c) * name, 0)) for i, c in far.items()}
    return function.xreplace(named), {name: abs(next(iter(far.values())))}


def _put(expr: sp.Basic, values: dict[sp.Symbol, sp.Expr]) -> sp.Basic:
    """Put in large counts, and keep SymPy from writing out their factorials and gamma functions."""
    if not expr.has(*values) or expr in values:
        return values.get(expr, expr)
    args = [_put(arg, values) for arg in expr.args]
    if expr.is_Pow and args[1].is_Integer and abs(args[1]) > limits.SUM_TERMS:
        return sp.exp(args[1] * sp.log(args[0]), evaluate=False)
    return expr.func(*args, evaluate=False) if isinstance(expr, sp.factorial | sp.uppergamma) else expr.func(*args)


def _plan_streams(problem: Problem, function: sp.Expr) -> Plan:
    model, variables = synchronization_of(problem), sorted(function.atoms(RandomVariable), key=plain)
    if any(variable.name == "N" for variable in variables):
        raise NotApplicableError("N has no exact formula; --method mm1 gives its limit, and simulate N(t)")
    time, *others = {variable.time for variable in variables}
    if time is STEADY or STEADY in others:
        raise UndefinedError("the counts grow for ever, so they have no steady state. Give a time, as in S(t)")
    if others or not all(variable.args[1].is_Integer for variable in variables):
        raise NotApplicableError("the query must be about numbered streams at one time")
    least, has_least = sp.Dummy(real=True), any(variable.name == "S" for variable in variables)
    used = [k for k in range(len(model.rates)) if has_least or RandomVariable("A", k + 1, time) in variables]
    counts, means = [sp.Dummy(real=True) for _ in used], [model.rates[k] * time for k in used]
    names = {RandomVariable("A", k + 1, time): count for k, count in zip(used, counts, strict=True)}
    names[RandomVariable("S", time=time)] = least
    function, far = _far_thresholds(function.xreplace(names), [*counts, least])

    def solve() -> sp.Expr:
        if not is_nonnegative(time):
            problem.require(sp.Ge(time, 0))
        if time == 0:
            return written_out(function.xreplace(dict.fromkeys([*counts, least], _ZERO) | far))
        problem.step("At one time the counts are independent Poisson variables.")
        by_least = functools.partial(_by_least, counts=counts, means=means, least=least)
        if not function.has(*counts):
            value = _of_least(function, least, means, by_least)
        elif has_least or any(len(event.free_symbols & {*counts}) > 1 for event in function.atoms(Indicator)):
            value = by_least(function)
        else:
            terms = separated(function, counts)
            value = sp.Add(
                *(written_out(w) * sp.Mul(*map(_alone, means, map(p.__getitem__, counts))) for w, p in terms)
            )
        _explain(problem, value)
        return _put(value, far) if far else _shortest(value)

    return solve


def _shortest(value: sp.Expr) -> sp.Expr:
    """Use the recurrence of the Bessel functions where that shortens the formula."""
    if size(value) > 3_000 or any(f.args[0].is_Integer for f in value.atoms(sp.factorial)):
        return value
    reduced = value.xreplace({part: by_two_bessels(part) for part in value.atoms(sp.besseli)})
    return min(map(tidy, (reduced, value)), key=size)


def _explain(problem: Problem, value: sp.Expr) -> None:
    if value.has(PoissonSum, sp.besseli):
        problem.step(
            "Split the outcomes by the first stream with the least count. For a Poisson variable of mean {}, "
            "{}, so a polynomial in the counts only shifts the comparisons between them.",
            *(sp.Symbol("x"), Written("E(A*f(A)) = x*E(f(A + 1))", r"\mathbb{E}[A f(A)] = x\,\mathbb{E}[f(A + 1)]")),
        )
    if value.has(sp.besseli):
        problem.step(
            "The difference of two counts has Skellam's law, whose terms are modified Bessel functions. At equal "
            "rates it is symmetric, which gives the chance that one stream leads."
        )


STREAMS = Method(
    "summation", "the counts are independent, and are summed by the stream that has the least", _plan_streams
)
