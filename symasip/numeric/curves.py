"""The values of one query over a grid: derived once where that works, and else point by point."""

import functools
import itertools
import math
import operator
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from symasip.algebra.certified.accuracy import Accuracy
from symasip.algebra.program import Program
from symasip.algebra.signs import in_unit_interval
from symasip.language.printing import plain
from symasip.language.queries import Query
from symasip.language.reading import read_query
from symasip.language.scope import SizeNeededError
from symasip.models.setting import Setting
from symasip.numeric.cells import FLOAT_DIGITS, GAP, Cell, Point, carefully, quickly
from symasip.numeric.compiled import AT_ZERO_RATE, Compiled
from symasip.numeric.evaluator import Evaluator
from symasip.numeric.floats import Array
from symasip.numeric.grids import Axis
from symasip.runtime import limits
from symasip.runtime.errors import (
    InputError,
    LimitError,
    NotApplicableError,
    SymasipError,
    UndefinedError,
    UnstableError,
    located,
)
from symasip.runtime.jobs import Workers
from symasip.solvers.derivation import ADVICE, Derivation, derived
from symasip.solvers.operations import holds_on_disc

SWEEP_ADVICE = "Take fewer points, or raise --time-limit."
_CAREFUL_WORK = 2_000_000  # points times the size of the formula
_TASK_POINTS = 500
_REDONE = 200  # compiled values that lack a digit; with more, only those that lack many are done again
_FEWEST_DIGITS = 6
_CONTINUED = "beyond the range of its argument the formula is continued, and the mean may not exist there"
_NEAR = 1e-14  # relative; a condition that changes this near to a point is decided exactly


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
    cells: list[Cell]
    exact: bool = True
    accuracy: Accuracy = field(default_factory=Accuracy)

    @property
    def values(self) -> list[str]:
        return [cell.text for cell in self.cells]

    @property
    def heading(self) -> str:
        return self.column.label or plain(self.query) + (f" by {self.column.method}" if self.column.method else "")


def grid(axes: Sequence[Axis]) -> list[Point]:
    names = [axis.name for axis in axes]
    return [dict(zip(names, values, strict=True)) for values in itertools.product(*(axis.values for axis in axes))]


def place(point: Point) -> str:
    return "at " + ", ".join(f"{name} = {plain(value)}" for name, value in point.items())


def curve(column: Column, axes: Sequence[Axis], workers: Workers, seconds: float) -> Curve:
    """Return the values of a query, all within the time limit. Where the model is unstable there is a gap."""
    with limits.time_limit(seconds, f"the sweep of {column.query}", SWEEP_ADVICE):
        setting, query, method = column.setting, column.query, column.method
        general = None
        with suppress(NotApplicableError, LimitError, SizeNeededError), limits.time_limit(seconds / 4, "a formula"):
            general = derived(setting, read_query(query, setting.scope), method).unrounded
        is_usable = general and not any(f.has(sp.Indexed, sp.Sum, sp.Product) for f in general.program.formulas[-10:])
        if general and is_usable and not _fail(_ranges(general), axes)[0].any():
            cells, accuracy = _evaluated(general, axes, workers)
            found = Curve(column, general.query, cells, general.exact, accuracy & general.known)
            found = _checked_beyond_range(found, general, axes, seconds)
            for axis in axes:
                if axis.name in map(str, general.setting.model.switches) and 0 in axis.values:
                    found = _redone_at_zero(found, axis, axes, workers, seconds)
            return found
        return _point_by_point(column, axes, workers, seconds)


def _redone_at_zero(found: Curve, axis: Axis, axes: Sequence[Axis], workers: Workers, seconds: float) -> Curve:
    """Take the values at the 0 of `axis` from the chain that lacks the moves with that rate."""
    column = replace(found.column, setting=found.column.setting.with_values({axis.name: sp.S.Zero}))
    others = [other for other in axes if other is not axis]
    try:
        special = (curve if others else _point_by_point)(column, others, workers, seconds)
    except SymasipError:
        return replace(found, accuracy=found.accuracy & Accuracy.enclosed([AT_ZERO_RATE]))
    cells = np.arange(len(found.cells)).reshape([len(each.values) for each in axes])
    redone = list(found.cells)
    for position in (position for position, value in enumerate(axis.values) if value == 0):
        for index, cell in zip(cells.take(position, axes.index(axis)).flat, special.cells, strict=True):
            redone[index] = cell
    return replace(found, cells=redone, accuracy=found.accuracy & special.accuracy)


def _checked_beyond_range(found: Curve, general: Derivation, axes: Sequence[Axis], seconds: float) -> Curve:
    """Leave a gap where a transform does not converge. Its formula goes on there, with values that mean nothing."""
    inside = set().union(*(query.free_symbols for query in general.query.atoms(Query)))
    arguments = {symbol.name: symbol for symbol in general.arguments if symbol in inside}
    outside = np.zeros(len(found.cells), bool)
    for axis, values in zip(axes, _columns(axes), strict=True):
        if (z := arguments.get(axis.name)) is not None and in_unit_interval(z):
            outside |= (values > 1) | (values < (-1 if holds_on_disc(general.query, z) else 0))
        elif z is not None:
            outside |= values < 0
    beyond = [index for index in np.flatnonzero(outside).tolist() if found.cells[index] != GAP]
    if len(beyond) > _REDONE:
        return replace(found, accuracy=found.accuracy & Accuracy(True, (_CONTINUED,)))
    cells, column, doubts = list(found.cells), found.column, set()
    for index in beyond:
        try:
            cell, _, accuracy = _derived_at(column.setting, column.query, column.method, _point(axes, index), seconds)
            if not accuracy.doubts:  # the formula took the argument's sign for granted, as in Abs(s)
                cells[index] = cell
        except UndefinedError:
            cells[index] = GAP
        except (NotApplicableError, InputError):
            doubts.add(_CONTINUED)
    return replace(found, cells=cells, accuracy=found.accuracy & Accuracy(bool(doubts), tuple(doubts)))


def _point_by_point(column: Column, axes: Sequence[Axis], workers: Workers, seconds: float) -> Curve:
    setting, query = column.setting, column.query
    tasks = [(setting, query, column.method, point, seconds) for point in grid(axes)]
    cells, exact, accuracies = zip(*workers.map(_derived_at, tasks, "deriving at point"), strict=True)
    try:
        formula = read_query(query, setting.scope).formulas[0]
    except SizeNeededError:
        first = {axis.name: axis.values[0] for axis in axes}
        formula = read_query(query, setting.with_values(first).scope).formulas[0]
    return Curve(column, formula, list(cells), all(exact), functools.reduce(operator.and_, accuracies))


def _ranges(result: Derivation) -> list[sp.Basic]:
    """Return the conditions of the formula beyond which the quantity may have another."""
    return [c for c in result.requirements if c not in (*result.stability, *result.setting.model.conditions())]


def _fail(conditions: Sequence[sp.Basic], axes: Sequence[Axis]) -> tuple[Array, Array]:
    """Return for each point whether one of `conditions` fails there, and whether doubles could not tell."""
    columns = dict(zip((axis.name for axis in axes), _columns(axes), strict=True))
    count = math.prod(len(axis.values) for axis in axes)
    failing, close = np.zeros((2, count), bool)
    for condition in conditions:
        symbols = tuple(condition.free_symbols)
        if not set(map(str, symbols)) <= columns.keys():
            continue
        test = Evaluator(Program(sp.Piecewise((1, condition), (0, True))), symbols)
        holds = test.floats([columns[symbol.name] for symbol in symbols], count, np.float64)
        unsure = np.zeros(count, bool)
        for moved, side in itertools.product((s for s in symbols if not s.is_integer), (-1, 1)):
            inputs = [columns[s.name] * (1 + side * _NEAR if s == moved else 1) for s in symbols]
            unsure |= test.floats(inputs, count, np.float64) != holds
        for index in np.flatnonzero(unsure).tolist():
            point = _point(axes, index)
            holds[index] = float(test.precisely([point[symbol.name] for symbol in symbols], 30).real)
        failing |= holds == 0
        close |= unsure
    return failing, close


def _point(axes: Sequence[Axis], index: int) -> Point:
    places = np.unravel_index(index, [len(axis.values) for axis in axes])
    return {axis.name: axis.values[place] for axis, place in zip(axes, places, strict=True)}


def _columns(axes: Sequence[Axis]) -> list[Array]:
    return [a.ravel() for a in np.meshgrid(*(np.array(axis.values, dtype=float) for axis in axes), indexing="ij")]


def _derived_at(
    setting: Setting, query: str, method: str | None, point: Point, seconds: float
) -> tuple[Cell, bool, Accuracy]:
    with located(place(point)), limits.time_limit(seconds, "the derivation", ADVICE):
        setting = setting.with_values(point)
        try:
            result = derived(setting, read_query(query, setting.scope), method)
        except UnstableError:
            return GAP, True, Accuracy()
        _check_numeric(result, ())
        if result.decimal is None:
            raise NotApplicableError(f"{plain(result.query)} has no value that can be printed")
        return Cell(result.decimal, result.digits), result.exact, result.known


def _check_numeric(result: Derivation, swept: Sequence[str]) -> None:
    if unset := sorted({str(symbol) for symbol in result.program.free_symbols} - set(swept)):
        raise InputError(f"{plain(result.query)} depends on {', '.join(unset)}; give each a value with --set")


def _evaluated(result: Derivation, axes: Sequence[Axis], workers: Workers) -> tuple[list[Cell], Accuracy]:
    _check_numeric(result, [axis.name for axis in axes])
    program, digits = result.program, result.setting.digits
    gaps, _ = _fail(result.stability, axes)
    failing, close = _fail(result.requirements, axes)
    borderline = close & ~failing & ~gaps
    clear = np.flatnonzero(~gaps & ~borderline)
    columns = {axis.name: column[clear] for axis, column in zip(axes, _columns(axes), strict=True)}
    function = Compiled(result, None)
    function.check(**{name: column for name, column in columns.items() if function.accepts(name)})
    cells, accuracy, left = [GAP] * len(gaps), Accuracy(), np.flatnonzero(~gaps).tolist()
    if len(clear) * program.size > _CAREFUL_WORK:
        digits = min(digits, FLOAT_DIGITS)
        rounded = [axis.name for axis in axes if not all(map(_is_double, axis.values))]
        found, accuracy = quickly(program, columns, rounded, len(clear), digits)
        for index, cell in zip(clear.tolist(), found, strict=True):
            cells[index] = cell
        short = [index for index in left if cells[index].digits < digits]
        left = short if len(short) <= _REDONE else [i for i in short if cells[i].digits < min(digits, _FEWEST_DIGITS)]
    blocks = [left[start : start + _TASK_POINTS] for start in range(0, len(left), _TASK_POINTS)]
    tasks = [(program, [_point(axes, index) for index in block], digits) for block in blocks]
    for block, (found, own) in zip(blocks, workers.map(carefully, tasks, "evaluating block"), strict=True):
        accuracy &= own
        for index, cell in zip(block, found, strict=True):
            cells[index] = cell
    return cells, accuracy


def _is_double(value: sp.Rational) -> bool:
    return bool(value.q.bit_count() == 1 and value.p.bit_length() <= sys.float_info.mant_dig)
