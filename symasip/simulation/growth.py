"""How a formula grows when some of its inputs are of a large size x, and the others stay as they are."""

import math
from collections.abc import Container, Sequence
from typing import NamedTuple

from symasip.simulation.formulas import Tree


class Growth(NamedTuple):
    """At most x^degree, logarithms aside. A `sign` other than 0 says that this order is reached, with that sign."""

    degree: float
    sign: int = 0


_BOUNDED, _TRUE, _ZERO = Growth(0), Growth(0, 1), Growth(-math.inf)
_SIDES: dict[str, tuple[int, ...]] = {
    "Unequality": (1, -1),
    "GreaterThan": (1,),
    "StrictGreaterThan": (1,),
    "LessThan": (-1,),
    "StrictLessThan": (-1,),
}
_COMPARISONS = (*_SIDES, "Equality", "KroneckerDelta")


def growth(tree: Tree | str, large: Container[object]) -> Growth:
    """Return the growth of `tree`. What is surely 0 or false in the end has the degree minus infinity."""
    if isinstance(tree, str):  # the index of a sum
        return _BOUNDED
    if not isinstance(tree, tuple):
        return Growth(0, 1 if tree > 0 else -1) if tree else _ZERO
    name, *arguments = tree
    if name == "input":
        return Growth(1, 1) if arguments[0] in large else _BOUNDED
    parts = [growth(argument, large) for argument in arguments]
    if name in _COMPARISONS:
        gap = _sum([parts[0], Growth(parts[1].degree, -parts[1].sign)])
        if gap.degree <= 0 or not gap.sign or math.inf in map(_size, arguments):
            return _BOUNDED
        return _TRUE if gap.sign in _SIDES.get(name, ()) else _ZERO
    match name:
        case "Add":
            return _sum(parts)
        case "Mul" | "And":
            degree = sum(part.degree for part in parts)  # NaN if one factor explodes as another vanishes
            return Growth(math.inf if math.isnan(degree) else degree, math.prod(part.sign for part in parts))
        case "Or":
            return _TRUE if _TRUE in parts else _sum(parts)
        case "Not":
            return {_TRUE: _ZERO, _ZERO: _TRUE}.get(parts[0], _BOUNDED)
        case "Min" | "Max":
            losing = 1 if name == "Min" else -1
            return _sum([p for p in parts if p.degree <= 0 or p.sign != losing] or [min(parts)], exact=False)
        case "Pow" | "binomial" if isinstance(arguments[1], float):
            return _power(parts[0], arguments[1])
        case "Pow" if isinstance(arguments[0], float):
            return _exponential(arguments[0], parts[1])
        case "exp":
            return _exponential(math.e, parts[0])
        case "Abs":
            return Growth(parts[0].degree, abs(parts[0].sign))
        case "floor" | "ceiling" if parts[0].degree > 0:
            return parts[0]
        case "log" if parts[0].degree < math.inf:
            return _BOUNDED
        case "sin" | "cos" | "sign":
            return _BOUNDED
        case "Piecewise":
            return _cases(parts)
    return Growth(math.inf) if any(part.degree > 0 for part in parts) else _BOUNDED


def _size(tree: Tree) -> float:
    return abs(tree) if isinstance(tree, float) else 0.0


def _sum(parts: Sequence[Growth], exact: bool = True) -> Growth:
    """Without `exact`, the result is one of the parts, and its sign is kept only if it is large."""
    degree = max(part.degree for part in parts)
    signs = {part.sign for part in parts if part.degree == degree}
    return Growth(degree, signs.pop() if len(signs) == 1 and (exact or degree > 0) else 0)


def _power(base: Growth, exponent: float) -> Growth:
    if not exponent or (exponent < 0 and not base.sign):
        return _BOUNDED
    return Growth(base.degree * exponent, 1 if base.sign and exponent % 2 == 0 else base.sign)


def _exponential(base: float, exponent: Growth) -> Growth:
    if exponent.degree <= 0 or abs(base) == 1:
        return Growth(0, 1 if base > 0 else 0)
    if exponent.sign == (1 if abs(base) < 1 else -1):
        return _ZERO
    is_reached = exponent.sign != 0 and base > 0 and exponent.degree >= 1
    return Growth(math.inf, 1 if is_reached else 0)


def _cases(parts: Sequence[Growth]) -> Growth:
    possible: list[Growth] = []
    for value, applies in zip(parts[::2], parts[1::2], strict=True):
        if applies != _ZERO:
            possible.append(value)
        if applies == _TRUE:
            break
    return possible[0] if len(possible) == 1 else Growth(max((value.degree for value in possible), default=0))
