"""A function of counts: its values at states, and its weights on the Taylor coefficients of their PGF."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import sympy as sp

from symasip.algebra.rational.forms import tidy
from symasip.dynamics.thresholds import Piece, separated, taylor_terms, written_out
from symasip.dynamics.transitions import State, as_formula, state_function
from symasip.language.printing import plain
from symasip.language.queries import STEADY, Passing, RandomVariable
from symasip.runtime.errors import DivergenceError, NotApplicableError, UndefinedError
from symasip.solvers.problem import in_unit_disc

Orders = tuple[int, ...]
Point = tuple[sp.Expr, ...]
Taylor = dict[tuple[Point, Orders], sp.Expr]  # the weight of each product of binomial(x, a) z^(x - a)


def steady(function: sp.Expr) -> sp.Expr:
    """Return `function` if it is one of the state in steady state, and else refuse."""
    for variable in sorted(function.atoms(RandomVariable), key=plain):
        if isinstance(variable, Passing) or variable.time is not STEADY:
            raise NotApplicableError(f"{plain(variable)} is not a variable in steady state")
    return function


def at_one_time(function: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return the one time at which `function` looks at the state, and the function of the state."""
    variables = function.atoms(RandomVariable)
    times = {variable.time for variable in variables}
    if len(times) > 1 or any(isinstance(variable, Passing) for variable in variables):
        raise NotApplicableError("the query must be about the state at one time")
    return times.pop(), function.xreplace({variable: RandomVariable(*variable.args[:2]) for variable in variables})


def values_at(function: sp.Expr, variables: Sequence[sp.Expr], states: Iterable[State]) -> list[sp.Expr]:
    at = state_function(function, variables)
    values = []
    for state in states:
        if (value := as_formula(at(state))).has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            where = ", ".join(f"{plain(variable)} = {x}" for variable, x in zip(variables, state, strict=True))
            raise UndefinedError(f"{plain(function)} has no value at {where}, so its mean does not exist")
        values.append(written_out(value))
    return values


def pieces_of(function: sp.Expr, counts: Sequence[sp.Expr]) -> list[tuple[sp.Expr, list[Piece]]]:
    """Write `function` as a sum of products of one piece for each of `counts`, which run from 0."""
    names = [sp.Dummy(real=True) for _ in counts]
    terms = separated(function.xreplace(dict(zip(counts, names, strict=True))), names)
    return [(written_out(weight), [pieces[name] for name in names]) for weight, pieces in terms]


def in_taylor(function: sp.Expr, counts: Sequence[sp.Expr], bounded: bool = True) -> Taylor:
    """Write `function` through the Taylor coefficients of the joint PGF; if `bounded`, within the unit disc."""
    weights: Taylor = {}
    for weight, pieces in pieces_of(function, counts):
        for choice in itertools.product(*map(taylor_terms, pieces)):
            key = tuple(z for _, z, _ in choice), tuple(a for _, _, a in choice)
            weights[key] = weights.get(key, 0) + weight * math.prod(c for c, _, _ in choice)
    weights = {key: weight for key, weight in weights.items() if tidy(weight) != 0}
    if bounded and not all(in_unit_disc(z) for point, _ in weights for z in point):
        raise NotApplicableError("the generating function is derived for arguments up to 1")
    return weights


def summed(weights: Taylor, coefficient: Callable[[Point, Orders], sp.Expr]) -> sp.Expr:
    return sp.Add(*(weight * coefficient(*key) for key, weight in weights.items()))


def has_opposites(points: Iterable[sp.Expr]) -> bool:
    """Tell whether some z^x comes with (-z)^x. They cancel if x is always odd, or always even."""
    outside = {z for z in points if not in_unit_disc(z)}
    return any(-z in outside for z in outside)


@contextmanager
def doubting_divergence(may_cancel: bool) -> Iterator[None]:
    """A term whose mean diverges says nothing of the function's, if the terms `may_cancel`."""
    try:
        yield
    except DivergenceError:
        if may_cancel:
            raise NotApplicableError("the function is split into terms, and one of those has no mean") from None
        raise
