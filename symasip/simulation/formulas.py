"""Formulas as plain trees that evaluate on arrays of samples.

A tree is data, so every worker does the same operations in the same order. All values are floats: counts
cannot wrap around, and 0^0 is 1. A truth is 1 or 0, or NaN where what it compares has no value.
"""

import functools
import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from symasip.language.printing import plain
from symasip.language.queries import Indicator
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, NotApplicableError

Tree: TypeAlias = float | tuple[Any, ...]  # a number, or an operation's name and its arguments
Values: TypeAlias = Any  # a float, or an array with an entry for each sample

ROUNDING = 2e-15  # the relative error allowed to a number that is not whole, so that X/10 <= 3/10 holds at X = 3


def number(expr: sp.Expr) -> float:
    """Return a constant as a float, infinite if it is too large."""
    if expr in (sp.zoo, sp.nan):
        return math.nan
    if expr.is_Rational and abs(expr.p) < expr.q:  # evalf is slow on a fraction such as 2^-5000
        return float(expr.p / expr.q)
    if (value := complex(expr.evalf(20))).imag:
        raise InputError(f"a simulation needs real numbers, and {value:.3g} is complex")
    return value.real


def tree_of(expr: sp.Basic, inputs: Mapping[sp.Basic, Hashable]) -> Tree:
    """Return the tree of `expr`, which reads each of `inputs` under the key given for it."""
    if expr in inputs:
        return ("input", inputs[expr])
    if expr is sp.true or expr is sp.false:
        return float(bool(expr))
    if isinstance(expr, sp.Sum | sp.Product):
        *inner, (index, low, high) = expr.limits
        if low.is_infinite or high.is_infinite:
            raise NotApplicableError(f"a simulation cannot take the infinitely many terms of {plain(expr)}")
        body = tree_of(expr.func(expr.function, *inner) if inner else expr.function, {**inputs, index: index.name})
        return (type(expr).__name__, index.name, body, tree_of(low, inputs), tree_of(high, inputs))
    if expr.is_number and not expr.has(sp.Sum, sp.Product):
        return number(expr)
    if isinstance(expr, Indicator):
        return tree_of(expr.args[0], inputs)
    name, arguments = type(expr).__name__, expr.args
    if isinstance(expr, sp.Piecewise):
        arguments = [part for case in expr.args for part in case.args]
    elif expr.is_Mul and expr.has(Indicator):
        events = [factor.args[0] for factor in expr.args if isinstance(factor, Indicator)]
        if events:
            rest = sp.Mul(*(factor for factor in expr.args if not isinstance(factor, Indicator)))
            return ("Piecewise", tree_of(rest, inputs), ("And", *(tree_of(e, inputs) for e in events)), 0.0, 1.0)
    if name not in _OPERATIONS | _COMPARISONS | _STEPS:
        raise NotApplicableError(f"a simulation cannot evaluate {plain(expr)}: it needs a function that is specified")
    return (name, *(tree_of(argument, inputs) for argument in arguments))


def evaluate(tree: Tree, inputs: Mapping[Any, Values]) -> Values:
    """Return the value of `tree`: infinite or NaN where it has none."""
    with np.errstate(all="ignore"):
        return _value(tree, inputs)


def _value(tree: Tree, inputs: Mapping[Any, Values]) -> Values:
    if not isinstance(tree, tuple):
        return np.float64(tree)
    name, *arguments = tree
    if name == "input":
        return inputs[arguments[0]]
    if name in ("Sum", "Product"):
        return _repeated(name, inputs, *arguments)
    if name in _COMPARISONS:
        (a, a_error), (b, b_error) = (_with_error(argument, inputs) for argument in arguments)
        holds = _COMPARISONS[name](_snapped(a, b, a_error + b_error), b)
        return np.where(np.isnan(a) | np.isnan(b), np.nan, holds)
    if name in _STEPS:
        x, error = _with_error(arguments[0], inputs)
        return _STEPS[name](_snapped(x, np.rint(x), error))
    operands = (_value(argument, inputs) for argument in arguments)
    return functools.reduce(_OPERATIONS[name], operands) if name in _FOLDS else _OPERATIONS[name](*operands)


def _repeated(name: str, inputs: Mapping[Any, Values], index: str, body: Tree, low: Tree, high: Tree) -> Values:
    """Return a sum or product whose limits may differ from sample to sample."""
    first, last = np.broadcast_arrays(_value(low, inputs), _value(high, inputs))
    defined = np.isfinite(first + last) & (first == np.rint(first)) & (last == np.rint(last))
    combine, result = (np.add, np.zeros(first.shape)) if name == "Sum" else (np.multiply, np.ones(first.shape))
    span = range(int(first[defined].min()), int(last[defined].max()) + 1) if defined.any() else range(0)
    if span.stop - span.start > limits.SUM_TERMS:
        raise LimitError(f"a sum or product over {index} has more terms than the limit of {limits.SUM_TERMS:,}")
    for k in span:
        term = _value(body, {**inputs, index: np.float64(k)})
        result = np.where((first <= k) & (k <= last), combine(result, term), result)
    return np.where(defined, result, np.nan)


def _with_error(tree: Tree, inputs: Mapping[Any, Values]) -> tuple[Values, Values]:
    """Return a value, and how far rounding may have moved it. Terms that cancel leave their errors behind."""
    name, *arguments = tree if isinstance(tree, tuple) else ("number",)
    if name in ("Add", "Mul", "Abs", "Min", "Max"):
        (value, error), *others = (_with_error(argument, inputs) for argument in arguments)
        for other, own in others:
            combined = _FOLDS[name](value, other)
            if name == "Add":
                error = error + own
            elif name == "Mul":
                error = error * np.abs(other) + own * np.abs(value)
            else:
                error = np.where(combined == value, error, own)
            value = combined
        value = np.abs(value) if name == "Abs" else value
    else:
        value, error = _value(tree, inputs), 0.0
    is_exact = (value == np.rint(value)) & (np.abs(value) < 2**53)
    return value, np.maximum(error, np.where(is_exact, 0, ROUNDING * np.abs(value)))


def _snapped(x: Values, mark: Values, error: Values) -> Values:
    """Return `mark` where `x` may be that but for its `error`, and elsewhere `x`."""
    return np.where((np.abs(x - mark) <= error) & np.isfinite(error), mark, x)


def _cases(*parts: Values) -> Values:
    result: Values = np.nan
    for value, applies in zip(parts[-2::-2], parts[::-2], strict=True):
        result = np.where(applies == 1, value, np.where(applies == 0, result, np.nan))
    return result


def _special(name: str, *arguments: Values) -> Values:
    import scipy.special

    return getattr(scipy.special, name)(*arguments)


def _binomial(n: Values, k: Values) -> Values:
    whole = k == np.rint(k)
    upper = np.where(whole & (n < 0), (-1.0) ** k * _special("binom", k - n - 1, k), _special("binom", n, k))
    return np.where(whole & (k < 0), 0.0, np.where(whole & (n == np.rint(n)), np.rint(upper), upper))


def _polylog(order: Values, x: Values) -> Values:
    import mpmath

    @functools.cache
    def at(s: float, z: float) -> float:
        if not (math.isfinite(s) and -math.inf < z <= 1) or (z == 1 and s <= 1):
            return math.nan
        return float(mpmath.polylog(s, z).real)

    return np.vectorize(at, otypes=[float])(order, x)


_FOLDS: dict[str, Callable[..., Values]] = {
    "Add": np.add,
    "Mul": np.multiply,
    "Min": np.minimum,
    "Max": np.maximum,
    "And": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
    "Or": lambda a, b: np.where((a == 1) | (b == 1), 1.0, a + b),
}
_OPERATIONS: dict[str, Callable[..., Values]] = {
    **_FOLDS,
    **{name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "sinh", "cosh")},
    "Pow": np.power,
    "Abs": np.abs,
    "factorial": lambda x: _special("gamma", x + 1),
    "gamma": functools.partial(_special, "gamma"),
    "besseli": functools.partial(_special, "iv"),
    "binomial": _binomial,
    "polylog": _polylog,
    "Piecewise": _cases,
    "ITE": lambda test, yes, no: _cases(yes, test, no, 1.0),
    "Not": lambda truth: 1 - truth,
}
_STEPS: dict[str, Callable[..., Values]] = {"floor": np.floor, "ceiling": np.ceil, "sign": np.sign}
_COMPARISONS: dict[str, Callable[..., Values]] = {
    "KroneckerDelta": np.equal,
    "Equality": np.equal,
    "Unequality": np.not_equal,
    "LessThan": np.less_equal,
    "StrictLessThan": np.less,
    "GreaterThan": np.greater_equal,
    "StrictGreaterThan": np.greater,
}
