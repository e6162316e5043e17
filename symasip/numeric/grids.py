"""The values over which a sweep runs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp

from symasip.algebra.rational.fractions import rational, sympy_rational
from symasip.language.names import canonical
from symasip.language.reading import Value, read_parameter_formula
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, located

Over: TypeAlias = str | Sequence[str] | Mapping[str, str | Iterable[Value]]
_FORMS = "write NAME=FIRST:LAST:COUNT, NAME=FIRST:LAST:COUNT:log, NAME=1..10 or NAME=1,2,5"
_LOG_DIGITS = 12


@dataclass(frozen=True)
class Axis:
    name: str
    values: tuple[sp.Rational, ...]
    logarithmic: bool = False


def read_axes(over: Over) -> list[Axis]:
    """Read one or two ranges.

    >>> read_axes("lambda=0.5:2:4")[0].values
    (1/2, 1, 3/2, 2)
    """
    if isinstance(over, Mapping):
        pairs = list(over.items())
    else:
        pairs = [
            (text.partition("=")[0], text.partition("=")[2]) for text in ([over] if isinstance(over, str) else over)
        ]
    if not 1 <= len(pairs) <= 2:
        raise InputError(f"a sweep runs over one or two names, not {len(pairs)}")
    axes = []
    for name, values in pairs:
        with located(f"the range of {name}"):
            axes.append(_axis(canonical(str(name)), values))
    if len({axis.name for axis in axes}) < len(axes):
        raise InputError(f"{axes[0].name} has two ranges")
    _check_count(len(axes[0].values) * (len(axes[1].values) if len(axes) > 1 else 1))
    return axes


def _check_count(count: int) -> None:
    if count > limits.SWEEP_POINTS:
        raise LimitError(f"{count:,} points is beyond the limit of {limits.SWEEP_POINTS:,}. For more, use lambdify.")


def _number(value: Value) -> sp.Rational:
    number = read_parameter_formula(value)
    if not number.is_Rational:
        raise InputError(f"'{value}' is not a decimal or a fraction; {_FORMS}")
    return number


def _axis(name: str, given: str | Iterable[Value]) -> Axis:
    if not name or (isinstance(given, str) and not given.strip()) or not isinstance(given, Iterable):
        raise InputError(f"it is empty; {_FORMS}")
    if isinstance(given, str) and ":" in given:
        return _spaced(name, [piece.strip() for piece in given.split(":")])
    if isinstance(given, str) and ".." in given:
        first, last = map(_number, given.split("..", 1))
        if not (first.is_Integer and last.is_Integer):
            raise InputError(f"FIRST..LAST takes whole numbers; {_FORMS}")
        _check_count(int(last - first + 1))
        given = range(int(first), int(last) + 1)
    values = tuple(map(_number, given.split(",") if isinstance(given, str) else given))
    if not values:
        raise InputError("it is empty")
    return Axis(name, values)


def _spaced(name: str, pieces: list[str]) -> Axis:
    if len(pieces) < 3 or pieces[3:] not in ([], ["log"]):
        raise InputError(f"it cannot be read; {_FORMS}")
    first, last, count = map(_number, pieces[:3])
    if not count.is_Integer or count < 1:
        raise InputError(f"it is empty: the number of points must be a positive whole number, not {pieces[2]}")
    if first > last or (first == last) != (count == 1):
        raise InputError("it is empty: the first value must be below the last, with two points or more")
    _check_count(int(count))
    gaps = max(int(count) - 1, 1)
    if len(pieces) == 3:
        start, step = rational(first), rational(last - first) / gaps
        return Axis(name, tuple(sympy_rational(start + i * step) for i in range(count)))
    if first <= 0:
        raise InputError("a logarithmic range must start above 0")
    least, ratio = float(first), float(last / first)
    values = (least * ratio ** (i / gaps) for i in range(count))
    return Axis(name, tuple(sp.Rational(f"{value:.{_LOG_DIGITS}g}") for value in values), logarithmic=True)
