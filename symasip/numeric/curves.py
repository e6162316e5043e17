"""The values of one query over a grid: derived once where that works, and else point by point."""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import sympy as sp

from symasip.algebra.fractions import rational
from symasip.algebra.program import Program
from symasip.language.printing import plain
from symasip.language.reading import read_query
from symasip.language.scope import SizeNeededError
from symasip.models.setting import Setting
from symasip.numeric.careful import to_sympy_float, value_at
from symasip.numeric.compiled import Compiled
from symasip.numeric.evaluator import Evaluator
from symasip.numeric.floats import Array
from symasip.numeric.grids import Axis
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, NotApplicableError, UnstableError, located
from symasip.runtime.jobs import Workers
from symasip.solvers.derivation import ADVICE, Derivation, derived

Point = dict[str, sp.Expr]
FLOAT_DIGITS = 11  # of a compiled value, all of which are right
_CAREFUL_WORK = 2_000_000  # points times the size of the formula
_TASK_POINTS = 500
_GAP = "nan"  # where the model is unstable


@dataclass(frozen=True)
class Column:
    """A query to evaluate over a grid, under a heading of the user's or else its own."""

    setting: Setting
    query: str
    method: str | None = None
    label: str = ""


@dataclass(frozen=True)
class Curve:
    """The values of a query, as text, at the grid's points with the last axis running fastest."""

    column: Column
    query: sp.Expr
    values: list[str]
    exact: bool = True

    @property
    def heading(self) -> str:
        return self.column.label or plain(self.query) + (f" by {self.column.method}" if self.column.method else "")


def grid(axes: Sequence[Axis]) -> list[Point]:
    names = [axis.name for axis in axes]
    return [dict(zip(names, values, strict=True)) for values in itertools.product(*(axis.values for axis in axes))]


def place(point: Point) -> str:
    return "at " + ", ".join(f"{name} = {plain(value)}" for name, value in point.items())


def curve(column: Column, axes: Sequence[Axis], workers: Workers, seconds: float) -> Curve:
    setting, query, method = column.setting, column.query, column.method
    first = {axis.name: axis.values[0] for axis in axes}
    general = None
    with suppress(NotApplicableError, LimitError, SizeNeededError), limits.time_limit(seconds / 4, "the derivation"):
        general = derived(setting, read_query(query, setting.scope), method)
    if general and not any(f.has(sp.Indexed, sp.Sum, sp.Product) for f in general.program.formulas[-10:]):
        unstable, outside = (_fail(own, axes) for own in (general.stability, _ranges(general)))
        if not outside.any():
            return Curve(column, general.query, _evaluated(general, axes, unstable, workers), general.exact)
    tasks = [(setting, query, method, point, seconds) for point in grid(axes)]
    values, exact = zip(*workers.map(_derived_at, tasks, "deriving at point"), strict=True)
    try:
        formula = read_query(query, setting.scope).formulas[0]
    except SizeNeededError:
        formula = read_query(query, setting.with_values(first).scope).formulas[0]
    return Curve(column, formula, list(values), all(exact))


def _ranges(result: Derivation) -> list[sp.Basic]:
    """Return the conditions of the formula beyond which the quantity may have another."""
    return [c for c in result.requirements if c not in (*result.stability, *result.setting.model.conditions())]


def _fail(conditions: Sequence[sp.Basic], axes: Sequence[Axis]) -> Array:
    """Return for each point whether one of `conditions` fails there."""
    columns = dict(zip((axis.name for axis in axes), _columns(axes), strict=True))
    failing = np.zeros(math.prod(len(axis.values) for axis in axes), bool)
    for condition in conditions:
        if set(map(str, symbols := tuple(condition.free_symbols))) <= columns.keys():
            test = Evaluator(Program(sp.Piecewise((1, condition), (0, True))), symbols)
            failing |= test.floats([columns[symbol.name] for symbol in symbols], len(failing), np.float64) == 0
    return failing


def _columns(axes: Sequence[Axis]) -> list[Array]:
    return [a.ravel() for a in np.meshgrid(*(np.array(axis.values, dtype=float) for axis in axes), indexing="ij")]


def _derived_at(setting: Setting, query: str, method: str | None, point: Point, seconds: float) -> tuple[str, bool]:
    with located(place(point)), limits.time_limit(seconds, "the derivation", ADVICE):
        setting = setting.with_values(point)
        try:
            result = derived(setting, read_query(query, setting.scope), method)
        except UnstableError:
            return _GAP, True
        _check_numeric(result, ())
        if result.decimal is None:
            raise NotApplicableError(f"{plain(result.query)} has no value that can be printed")
        return result.decimal, result.exact


def _check_numeric(result: Derivation, swept: Sequence[str]) -> None:
    if unset := sorted({str(symbol) for symbol in result.program.free_symbols} - set(swept)):
        raise InputError(f"{plain(result.query)} depends on {', '.join(unset)}; give each a value with --set")


def _evaluated(result: Derivation, axes: Sequence[Axis], gaps: Array, workers: Workers) -> list[str]:
    _check_numeric(result, [axis.name for axis in axes])
    function, digits = Compiled(result, None), result.setting.digits
    given = {a.name: column[~gaps] for a, column in zip(axes, _columns(axes), strict=True) if function.accepts(a.name)}
    floats = np.broadcast_to(function(**given), (~gaps).sum())  # this also refuses values outside the conditions
    if floats.size * result.program.size > _CAREFUL_WORK:
        values = (f"{value:.{min(digits, FLOAT_DIGITS)}g}" for value in floats)
        return [_GAP if gap else next(values) for gap in gaps]
    points = list(itertools.compress(grid(axes), ~gaps))
    tasks = [(result.program, points[i : i + _TASK_POINTS], digits) for i in range(0, len(points), _TASK_POINTS)]
    texts = itertools.chain(*workers.map(_carefully, tasks, "evaluating block"))
    return [_GAP if gap else next(texts) for gap in gaps]


def _carefully(program: Program, points: list[Point], digits: int) -> list[str]:
    """Evaluate at the exact points, so that all of `digits` are right."""
    values = []
    for point in points:
        exact = {symbol: rational(point[symbol.name]) for symbol in sorted(program.free_symbols, key=str)}
        value = to_sympy_float(value_at(program, exact, math.ceil(3.33 * digits) + 40), digits, complex_=False)
        values.append(sp.sstr(value, full_prec=False).removesuffix(".0").replace("oo", "inf"))
    return values
