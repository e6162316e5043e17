"""Poisson streams and their minimum at one time.

Hypotheses: the function is made of polynomials, powers and events in the counts A_i(t) and S(t), at one time t.

Equation: the counts are independent Poisson variables, and S(t) is the least. The outcomes are split by the first
stream that has that count, and E(A f(A)) = E(A) E(f(A + 1)) removes the polynomials. Two counts with the means x and y
differ by m with probability exp(-x - y) (y/x)^(m/2) I_m(2 sqrt(x y)).

Source: Alexander, Premachandra and Kimura (2009); Skellam (1946) for the difference.

>>> from symasip import Synchronization, derive
>>> derive(Synchronization([1, 1]), "E(S(1))", method="summation", digits=6).decimal
'0.476222'
"""

import functools

import sympy as sp

from symasip.algebra.identities import by_two_bessels
from symasip.algebra.rational.forms import size, tidy
from symasip.algebra.signs import is_nonnegative
from symasip.algebra.special.poisson import PoissonSum
from symasip.dynamics.thresholds import with_indicators, written_out
from symasip.families.synchronization.model import Synchronization
from symasip.families.synchronization.poisson_means import by_least, independent, of_least
from symasip.language.printing import plain
from symasip.language.prose import Written
from symasip.language.queries import STEADY, Indicator, RandomVariable
from symasip.runtime import limits
from symasip.runtime.errors import NotApplicableError, UndefinedError
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem
from symasip.solvers.theorems import Theorem

SKELLAM = Theorem("Skellam's law of the difference of two Poisson counts", "Skellam, 1946")

_FAR = 60  # a threshold beyond this gets a name
_REWRITTEN_SIZE = 3_000  # a longer formula is left as it is


def _far_thresholds(function: sp.Expr, variables: list[sp.Symbol]) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]:
    """Give a name to the one large number that single counts are compared with, so that it is not counted up to."""
    function = with_indicators(function, variables)
    sides = {i: (i.args[0].lhs - i.args[0].rhs).as_coeff_Add() for i in function.atoms(Indicator)}
    far = {i: c for i, (c, rest) in sides.items() if c.is_Integer and abs(c) > _FAR and (rest * -sp.sign(c)).is_Symbol}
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
    model, variables = problem.model_as(Synchronization), sorted(function.atoms(RandomVariable), key=plain)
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
            return written_out(function.xreplace(dict.fromkeys([*counts, least], sp.S.Zero) | far))
        problem.step("At one time the counts are independent Poisson variables.")
        split = functools.partial(by_least, counts=counts, means=means, least=least)
        if not function.has(*counts):
            value = of_least(function, least, means, split)
        elif has_least or any(len(event.free_symbols & {*counts}) > 1 for event in function.atoms(Indicator)):
            value = split(function)
        else:
            value = independent(function, counts, means)
        _explain(problem, value)
        return _put(value, far) if far else _shortest(value)

    return solve


def _shortest(value: sp.Expr) -> sp.Expr:
    """Use the recurrence of the Bessel functions where that shortens the formula."""
    if size(value) > _REWRITTEN_SIZE or any(f.args[0].is_Integer for f in value.atoms(sp.factorial)):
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
        problem.cite(SKELLAM)
        problem.step(
            "The difference of two counts has Skellam's law, whose terms are modified Bessel functions. At equal "
            "rates it is symmetric, which gives the chance that one stream leads."
        )


STREAMS = Method(
    "summation", "the counts are independent, and are summed by the stream that has the least", _plan_streams
)
