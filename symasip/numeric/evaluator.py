"""A program on arrays: quickly everywhere, and again with more care at the doubtful points alone."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from symasip.algebra.calculus.limits import limit
from symasip.algebra.certified import arrays
from symasip.algebra.certified.accuracy import Accuracy
from symasip.algebra.program import Program
from symasip.algebra.rational.fractions import sympy_rational
from symasip.algebra.special.functions import is_estimated
from symasip.numeric import tape
from symasip.numeric.any_precision import at_jumps, exactly, limit_at, refined, to_float
from symasip.numeric.floats import TOLERANCE, Array, Runner
from symasip.runtime import limits
from symasip.runtime.errors import SymasipError
from symasip.runtime.progress import announce
from symasip.runtime.threads import exclusive

_MANY = 200  # doubtful points, from which a symbolic limit is quicker than a numeric one at each
_MANY_STEPS, _ONE_STEPS = 10 * limits.STEPS_PER_SECOND, limits.STEPS_PER_SECOND // 5  # for such a limit
IN_FLOATS = "the error of an integral in floating point is taken from the change between two rules"
_SHORT = 2_000  # symbols of a formula whose limit is worth deriving for one point
_LIMITS = 20  # the most that are derived at numbers
_ANNOUNCED = 1_000  # points between two reports of progress
_FEW = 3  # doubtful points that go straight to balls, without a try in long doubles
_BITS = 60  # of a ball that is rounded to a double
_LONG = np.finfo(np.longdouble).eps < np.finfo(np.float64).eps


@dataclass
class Findings:
    """What the values computed so far rest on, and the largest relative error among those in floating point."""

    doubts: set[str] = field(default_factory=set)
    error: float = TOLERANCE


class Evaluator:
    def __init__(self, program: Program, symbols: tuple[sp.Symbol, ...], findings: Findings | None = None) -> None:
        self.program, self.symbols, self.findings = program, symbols, findings or Findings()
        self._limits: dict[tuple[int, sp.Expr, int], Evaluator | None] = {}

    @property
    def accuracy(self) -> Accuracy:
        """The accuracy of the formula, and of the values computed from it so far."""
        if self.findings.doubts or is_estimated(self.program.formulas):
            return Accuracy.of(self.program.formulas) & Accuracy.enclosed(self.findings.doubts)
        return Accuracy.of(self.program.formulas)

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
            with exclusive():
                values, errors = arrays.evaluate(self.program, point, count, dtype)
        except arrays.NoArrayError:
            return np.empty(count, dtype), np.ones(count, np.bool_)
        if any(map(arrays.nesting, self.program.formulas)):
            self.findings.doubts.add(IN_FLOATS)
        return values, ~(errors <= TOLERANCE * np.abs(values)) | ~np.isfinite(values)

    def _again(self, columns: Sequence[Array], count: int, dtype: Any) -> Array:
        values, left = np.empty(count, dtype), np.arange(count)
        if count >= _MANY and (special := self._special_case(columns)):
            evaluator, among = special[0], np.broadcast_to(special[1], count)
            values[among] = evaluator.floats(_at(columns, among), int(among.sum()), dtype)
            values[~among] = self._again(_at(columns, ~among), int((~among).sum()), dtype)
            return values
        if _LONG and (not self.runner or self.runner.tape.highest < tape.GAMMA) and count > _FEW:
            run = self.runner.run if self.runner else self._with_roots_and_integrals
            longer, doubtful = run(columns, count, np.longdouble if dtype == np.float64 else np.clongdouble)
            with np.errstate(all="ignore"):
                values[:] = longer
            left = left[doubtful]
        known: dict[tuple[Any, ...], Any] = {}
        for done, index in enumerate(left):
            if (done + 1) % _ANNOUNCED == 0:
                announce(f"evaluating with care: {len(left) - done:,} points to go")
            if (point := tuple(column.item() for column in _at(columns, index))) not in known:
                value = self.precisely(point, _BITS)
                if value.is_finite():
                    self.findings.error = max(self.findings.error, 2.0 ** -min(value.rel_accuracy_bits(), _BITS))
                known[point] = to_float(value, dtype != np.float64)
            values[index] = known[point]
        return values

    def _special_case(self, columns: Sequence[Array]) -> "tuple[Evaluator, Array] | None":
        """Find two equal inputs, or one that is 0 or 1, at many points; return the formula's limit there."""
        free = [i for i, s in enumerate(self.symbols) if s in self.program.free_symbols and not s.is_integer]
        for i in free:
            others = [(self.symbols[j], columns[j]) for j in free if j < i]
            for point, column in [*others, (sp.S.One, 1), (sp.S.Zero, 0)]:
                among = np.asarray(columns[i] == column)
                if (among.sum() >= _MANY or among.all()) and (evaluator := self._limit(i, point, _MANY_STEPS)):
                    return evaluator, among
        return None

    def _limit(self, position: int, point: sp.Expr, steps: int) -> "Evaluator | None":
        key = position, point, steps
        if key not in self._limits:
            self._limits[key] = None
            with suppress(SymasipError, ZeroDivisionError), limits.work_limit(steps, "the limit"):
                if self.symbols[position] not in at_jumps(self.program):
                    special = limit(self.program, self.symbols[position], point).shortened()
                    self._limits[key] = Evaluator(special, self.symbols, self.findings)
        return self._limits[key]

    def precisely(self, point: Sequence[Any], bits: int) -> Any:
        """Return the value at one point as a ball, right to `bits` bits if the formula has that many."""
        with exclusive():
            return self.at({symbol: exactly(x) for symbol, x in zip(self.symbols, point, strict=True)}, bits)

    def at(self, point: Mapping[sp.Symbol, Any], bits: int) -> Any:
        """Return the value at exact numbers. Where it is 0/0, take the limit: by algebra if that is quick."""
        if (value := refined(self.program, point, bits, self.findings.doubts)) is not None:
            return value
        for position, target in self._approaches(point):
            if special := self._limit(position, target, _ONE_STEPS):
                if (value := special.at(point, bits)).is_finite():
                    return value
                break
        return limit_at(self.program, point, bits, self.findings.doubts)

    def _approaches(self, point: Mapping[sp.Symbol, Any]) -> Iterator[tuple[int, sp.Expr]]:
        """Yield the position of a symbol and what it may tend to at `point`: another symbol, or else its value."""
        if self.program.size > _SHORT:
            return
        free = [i for i, s in enumerate(self.symbols) if s in self.program.free_symbols and not s.is_integer]
        for j, i in itertools.combinations(free, 2):
            if point[self.symbols[i]] == point[self.symbols[j]]:
                yield i, self.symbols[j]
        numbers = [
            (i, sympy_rational(point[self.symbols[i]])) for i in free if isinstance(point[self.symbols[i]], fmpq)
        ]
        for i, number in sorted(numbers, key=lambda pair: pair[1] not in (0, 1)):
            if (i, number, _ONE_STEPS) in self._limits or len(self._limits) < _LIMITS:
                yield i, number


def _at(columns: Sequence[Array], index: Any) -> list[Array]:
    return [column[index] if column.ndim else column for column in columns]
