"""Formulas in whole numbers as Python functions, for exact evaluation at many states."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy as sp
from flint import fmpq

from symasip.algebra.rational.fractions import rational

Exact = Callable[[Sequence[int]], Any]  # returns an int, an fmpq or a truth value
_RELATIONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_OF_ALL: dict[Any, Callable[[list[Any]], Any]] = {
    sp.Add: sum,
    sp.Mul: math.prod,
    sp.Max: max,
    sp.Min: min,
    sp.And: all,
    sp.Or: any,
    sp.Not: lambda values: not values[0],
    sp.Abs: lambda values: abs(values[0]),
    sp.KroneckerDelta: lambda values: int(values[0] == values[1]),
    sp.floor: lambda values: int(fmpq(values[0]).floor()),
    sp.ceiling: lambda values: int(fmpq(values[0]).ceil()),
}


class NotRationalError(Exception):
    """The formula may take a value that is not a rational number."""


def exact_function(expr: sp.Basic, positions: Mapping[sp.Basic, int]) -> Exact:
    """Return `expr` as a function of a state, in which each variable has its position.

    >>> x, y = sp.symbols("x y")
    >>> exact_function(sp.Max(x, y) / (1 + x), {x: 0, y: 1})((1, 5))
    5/2
    """
    if expr in positions:
        return operator.itemgetter(positions[expr])
    if expr.is_Rational or expr in (sp.true, sp.false):
        constant = _constant(expr)
        return lambda state: constant
    if isinstance(expr, sp.Piecewise):
        cases = [(exact_function(case.cond, positions), exact_function(case.expr, positions)) for case in expr.args]
        if expr.args[-1].cond is sp.true:
            return lambda state: next(value(state) for applies, value in cases if applies(state))
    if not (expr.func in _OF_ALL or expr.is_Pow or isinstance(expr, sp.Rel)):
        raise NotRationalError
    args = [exact_function(arg, positions) for arg in expr.args]
    if isinstance(expr, sp.Rel) or (expr.is_Add and len(args) == 2):
        (first, second), both = args, operator.add if expr.is_Add else _RELATIONS[expr.rel_op]
        return lambda state: both(first(state), second(state))
    combine = _power if expr.is_Pow else _OF_ALL[expr.func]
    return lambda state: combine([arg(state) for arg in args])


def _constant(expr: sp.Basic) -> bool | int | fmpq:
    if not expr.is_Rational:
        return bool(expr)
    return expr.p if expr.q == 1 else rational(expr)


def _power(values: list[Any]) -> Any:
    base, exponent = values
    if fmpq(exponent).q != 1:
        raise NotRationalError
    return (base if exponent >= 0 else fmpq(base)) ** int(exponent)
