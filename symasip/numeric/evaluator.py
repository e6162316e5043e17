"""A program on arrays: quickly everywhere, and again with more care at the doubtful points alone."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symasip.algebra import arrays
from symasip.algebra.calculus import limit
from symasip.algebra.program import Program
from symasip.numeric import tape
from symasip.numeric.careful import exactly, to_float, value_at
from symasip.numeric.floats import TOLERANCE, Array, Runner
from symasip.runtime import limits
from symasip.runtime.errors import SymasipError
from symasip.runtime.progress import announce

_MANY = 200  # doubtful points, from which a symbolic limit is quicker than a numeric one at each
_LONG = np.finfo(np.longdouble).eps < np.finfo(np.float64).eps


class Evaluator:
    def __init__(self, program: Program, symbols: tuple[sp.Symbol, ...]) -> None:
        self.program, self.symbols = program, symbols
        self._limits: dict[tuple[int, sp.Expr], Evaluator | None] = {}

    @cached_property
    def runner(self) -> Runner | None:
        try:
            return Runner(tape.record(self.program, self.symbols))
        except tape.NoTapeError:
            return None

    def floats(self, columns: Sequence[Array], count: int, dtype: Any) -> Array:
        """Return the values at `count` points. A column is an array of that length, or a single number."""
        if self.runner is None:
            values, doubtful = self._with_roots_and_integrals(columns, count, dtype)
        else:
            values, doubtful = self.runner.run(columns, count, dtype)
        if len(again := np.flatnonzero(doubtful)):
            values[again] = self._again(_at(columns, again), len(again), dtype)
        return values

    def _with_roots_and_integrals(self, columns: Sequence[Array], count: int, dtype: Any) -> tuple[Array, Array]:
        point = {symbol: (column.astype(dtype), 0.0) for symbol, column in zip(self.symbols, columns, strict=True)}
        try:
            values, errors = arrays.evaluate(self.program, point, count, dtype)
        except arrays.NoArrayError:
            return np.empty(count, dtype), np.ones(count, np.bool_)
        return values, ~(errors <= TOLERANCE * np.abs(values)) | ~np.isfinite(values)

    def _again(self, columns: Sequence[Array], count: int, dtype: Any) -> Array:
        values, left = np.empty(count, dtype), np.arange(count)
        if count >= _MANY and (special := self._special_case(columns)):
            evaluator, among = special[0], np.broadcast_to(special[1], count)
            values[among] = evaluator.floats(_at(columns, among), int(among.sum()), dtype)
            values[~among] = self._again(_at(columns, ~among), int((~among).sum()), dtype)
            return values
        if _LONG and (not self.runner or self.runner.tape.highest < tape.GAMMA) and count > 3:
            run = self.runner.run if self.runner else self._with_roots_and_integrals
            longer, doubtful = run(columns, count, np.longdouble if dtype == np.float64 else np.clongdouble)
            with np.errstate(all="ignore"):
                values[:] = longer
            left = left[doubtful]
        known: dict[tuple[Any, ...], Any] = {}
        for done, index in enumerate(left):
            if done % 1_000 == 999:
                announce(f"evaluating with care: {len(left) - done:,} points to go")
            if (point := tuple(column.item() for column in _at(columns, index))) not in known:
                known[point] = to_float(self.precisely(point, 60), dtype != np.float64)
            values[index] = known[point]
        return values

    def _special_case(self, columns: Sequence[Array]) -> "tuple[Evaluator, Array] | None":
        """Find two equal inputs, or one that is 0 or 1, at many points; return the formula's limit there."""
        free = [i for i, s in enumerate(self.symbols) if s in self.program.free_symbols and not s.is_integer]
        for i in free:
            others = [(self.symbols[j], columns[j]) for j in free if j < i]
            for point, column in [*others, (sp.S.One, 1), (sp.S.Zero, 0)]:
                among = np.asarray(columns[i] == column)
                if (among.sum() >= _MANY or among.all()) and (evaluator := self._limit(i, point)):
                    return evaluator, among
        return None

    def _limit(self, position: int, point: sp.Expr) -> "Evaluator | None":
        if (position, point) not in self._limits:
            self._limits[position, point] = None
            with suppress(SymasipError, ZeroDivisionError), limits.time_limit(10, "the limit"):
                special = limit(self.program, self.symbols[position], point).shortened()
                self._limits[position, point] = Evaluator(special, self.symbols)
        return self._limits[position, point]

    def precisely(self, point: Sequence[Any], bits: int) -> Any:
        """Return the value at one point as a ball, right to `bits` bits."""
        exact = {symbol: exactly(x) for symbol, x in zip(self.symbols, point, strict=True)}
        return value_at(self.program, exact, bits)


def _at(columns: Sequence[Array], index: Any) -> list[Array]:
    return [column[index] if column.ndim else column for column in columns]
