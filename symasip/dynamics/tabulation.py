"""A formula at many states at once: exactly where it is whole, and else in balls at the working precision."""

import functools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, arb, ctx, fmpq

from symasip.algebra.certified import balls
from symasip.algebra.matrices.graphs import Array, zeros
from symasip.algebra.program import Program
from symasip.dynamics.thresholds import written_out
from symasip.dynamics.transitions import state_function
from symasip.language.queries import Indicator
from symasip.runtime.errors import NotApplicableError

_EXACT_BITS = 52
_EXACT = 2**_EXACT_BITS  # whole numbers below this are doubles
_OPERATIONS: dict[Any, Any] = {
    sp.Add: np.add,
    sp.Mul: np.multiply,
    sp.Max: np.maximum,
    sp.Min: np.minimum,
    sp.And: np.minimum,
    sp.Or: np.maximum,
    sp.Eq: np.equal,
    sp.Ne: np.not_equal,
    sp.Lt: np.less,
    sp.Le: np.less_equal,
    sp.Gt: np.greater,
    sp.Ge: np.greater_equal,
}
_MOST_INDEX = 2**62  # a box with fewer states can number them in 64 bits


def ball_of(value: Any) -> arb:
    """Return a value of a state function with nearly all bits right, or NaN if it is no real number."""
    if isinstance(value, bool | int | fmpq):
        return arb(value)
    if value in (sp.true, sp.false):
        return arb(int(bool(value)))
    ball = arb("nan")
    for bits in (ctx.prec + 32, 8 * ctx.prec, 64 * ctx.prec):
        with suppress(ArithmeticError):
            found = balls.evaluate(Program(written_out(value)), {}, bits)
            if isinstance(found, acb) and not found.imag.contains(0):
                return arb("nan")
            ball = found.real if isinstance(found, acb) else arb(found)
            if ball.rel_accuracy_bits() >= ctx.prec - 8:
                break
    return ball


def _whole(value: Any) -> float:
    """Return a value of a state function as a whole number, or NaN if it is none. A huge one is cut down."""
    if isinstance(value, sp.Basic):
        if value in (sp.true, sp.false):
            return float(bool(value))
        if not value.is_Integer:
            return math.nan
    elif isinstance(value, fmpq) and value.q != 1:
        return math.nan
    return float(max(min(int(value), _EXACT), -_EXACT))


def are_small(numbers: Array) -> bool:
    """Tell whether doubles hold these whole numbers, and the differences between them."""
    return bool(numbers.min(initial=0) > -_EXACT and numbers.max(initial=0) < _EXACT)


def _by_arithmetic(expr: sp.Basic, variables: Sequence[sp.Expr], states: Array) -> Array | None:
    """Return `expr` in doubles, if all its parts are whole numbers that doubles hold."""
    if expr in variables:
        column = states[:, variables.index(expr)]
        return column.astype(float) if are_small(column) else None
    if expr in (sp.true, sp.false) or (expr.is_Integer and abs(expr) < _EXACT):
        return np.full(len(states), _whole(expr))
    if isinstance(expr, Indicator):
        return _by_arithmetic(expr.args[0], variables, states)
    if expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp < _EXACT_BITS:
        operation, args = np.multiply, [expr.base] * int(expr.exp)
    elif expr.func in _OPERATIONS:
        operation, args = _OPERATIONS[expr.func], expr.args
    else:
        return None
    found = _by_arithmetic(args[0], variables, states)
    for arg in args[1:]:
        if found is None or (other := _by_arithmetic(arg, variables, states)) is None:
            return None
        found = operation(found, other).astype(float)
        if np.abs(found).max(initial=0) >= _EXACT:
            return None
    return found


def _distinct(expr: sp.Basic, variables: Sequence[sp.Expr], states: Array) -> tuple[list[list[int]], Array]:
    """Return states that stand for all as far as the variables of `expr` go, and which of them stands for each."""
    used = [i for i, variable in enumerate(variables) if expr.has(variable)]
    if not used or not len(states):
        return states[:1].tolist(), np.zeros(len(states), int)
    if states.dtype == object:
        return states.tolist(), np.arange(len(states))
    columns = states[:, used] - states[:, used].min(axis=0)
    if math.prod(shape := (columns.max(axis=0) + 1).tolist()) < _MOST_INDEX:
        _, first, which = np.unique(np.ravel_multi_index(columns.T, shape), return_index=True, return_inverse=True)
    else:
        _, first, which = np.unique(columns, axis=0, return_index=True, return_inverse=True)
    return states[first].tolist(), which.ravel()


def whole_numbers(expr: sp.Basic, variables: Sequence[sp.Expr], states: Array) -> Array:
    """Return a truth or a whole number at each state, as a double. It is NaN where `expr` is neither."""
    if (found := _by_arithmetic(expr, variables, states)) is not None:
        return found
    if isinstance(expr, sp.And | sp.Or):
        found = functools.reduce(_OPERATIONS[expr.func], (whole_numbers(arg, variables, states) for arg in expr.args))
        if not np.isnan(found).any():
            return found
    function, (distinct, which) = state_function(expr, variables), _distinct(expr, variables, states)
    return np.array([_whole(function(state)) for state in distinct])[which]


def _ball_function(expr: sp.Expr, variables: Sequence[sp.Expr]) -> Callable[[Sequence[int]], arb]:
    """Return `expr` as a function of a state. SymPy is slow, so it gets only the values that balls leave unclear."""
    exactly, program = state_function(expr, variables), Program(expr)
    is_irrational = expr.has(sp.exp, sp.log, sp.sin, sp.cos, sp.erf, sp.erfc, sp.pi) or any(
        power.exp.is_number and not power.exp.is_Integer for power in expr.atoms(sp.Pow)
    )

    def value(state: Sequence[int]) -> arb:
        if is_irrational:
            with suppress(ArithmeticError, NotApplicableError):
                point = dict(zip(variables, map(fmpq, state), strict=True))
                found = balls.evaluate(program, point, ctx.prec + 32)
                if isinstance(found, fmpq):
                    return arb(found)
                if found.imag.is_zero() and found.real.rel_accuracy_bits() >= ctx.prec:
                    return found.real
        return ball_of(exactly(state))

    return value


def in_balls(expr: sp.Expr, variables: Sequence[sp.Expr], states: Array) -> Array:
    """Return `expr` at each state. It is NaN where it is no real number."""
    if (found := _by_arithmetic(expr, variables, states)) is not None:
        numbers, which = np.unique(found, return_inverse=True)
        return np.array([arb(number) for number in numbers.tolist()], object)[which]
    if expr.is_Mul and (sum(map(expr.has, variables)) > 1 or expr.has(Indicator)):
        events = [factor for factor in expr.args if isinstance(factor, Indicator)]
        occurs = np.ones(len(states), bool)
        for event in events:  # one that does not occur makes the product 0, whatever the other factors
            occurs &= whole_numbers(event.args[0], variables, states) != 0
        product = zeros(len(states))
        product[occurs] = math.prod(in_balls(factor, variables, states[occurs]) for factor in expr.args)
        return product
    function, (distinct, which) = _ball_function(expr, variables), _distinct(expr, variables, states)
    return np.array([function(state) for state in distinct], object)[which]
