"""The cells of a table: a formula's values as text, with no digit that is not known."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import sympy as sp

from symasip.algebra.certified.accuracy import Accuracy
from symasip.algebra.program import Program
from symasip.algebra.rational.fractions import rational
from symasip.numeric.any_precision import BITS_PER_DIGIT, at_jumps, known_digits, to_sympy_float
from symasip.numeric.evaluator import Evaluator
from symasip.numeric.floats import Array
from symasip.runtime.threads import exclusive

Point = dict[str, sp.Expr]
FLOAT_DIGITS = 11  # the most that a compiled value shows
_NUDGE = 2.0**-30  # relative; the change in a value shows how much the rounding of an input matters
_ROUNDING = 2.0**-51  # of an input, with a margin of 4
_NEAR_UNDERFLOW = 1e-280  # a smaller value may have lost digits on its way


class Cell(NamedTuple):
    """A value with `digits` known digits. Its `text` leaves out the zeros at their end."""

    text: str
    digits: int


GAP = Cell("nan", 0)


def carefully(program: Program, points: Sequence[Point], digits: int) -> tuple[list[Cell], Accuracy]:
    """Evaluate at the exact points, to all of `digits` that the formula has."""
    evaluator = Evaluator(program, tuple(sorted(program.free_symbols, key=str)))
    cells = []
    with exclusive():
        for point in points:
            exact = {symbol: rational(point[symbol.name]) for symbol in evaluator.symbols}
            value = evaluator.at(exact, math.ceil(BITS_PER_DIGIT * digits) + 40)
            text = sp.sstr(to_sympy_float(value, digits, complex_=False), full_prec=False)
            cells.append(Cell(text.removesuffix(".0").replace("oo", "inf"), known_digits(value, digits)))
    return cells, evaluator.accuracy


def quickly(
    program: Program, columns: Mapping[str, Array], rounded: Sequence[str], count: int, digits: int
) -> tuple[list[Cell], Accuracy]:
    """Evaluate in floating point. The columns named in `rounded` hold numbers that are no doubles."""
    evaluator = Evaluator(program, tuple(sorted(program.free_symbols, key=str)))

    def evaluated(nudged: str = "", factor: float = 1.0) -> Array:
        inputs = [columns[s.name] * factor if s.name == nudged else columns[s.name] for s in evaluator.symbols]
        return evaluator.floats(inputs, count, np.float64)

    values = evaluated()
    accuracy, errors = evaluator.accuracy, evaluator.findings.error * np.abs(values)
    errors += np.where(np.abs(values) < _NEAR_UNDERFLOW, np.inf, 0)
    with np.errstate(invalid="ignore"):
        for symbol in (symbol for symbol in evaluator.symbols if symbol.name in rounded):
            for side in (-1, 1) if symbol in at_jumps(program) else (-1,):
                errors += np.abs(evaluated(symbol.name, 1 + side * _NUDGE) - values) * (_ROUNDING / _NUDGE)
    return [
        _cell(value, error, digits) for value, error in zip(values.tolist(), errors.tolist(), strict=True)
    ], accuracy


def _cell(value: float, error: float, digits: int) -> Cell:
    if not math.isfinite(value + error):
        return GAP
    for kept in range(digits, 0, -1):
        if (text := f"{value - error:.{kept}g}") == f"{value + error:.{kept}g}":
            return Cell(text, kept)
    return GAP


def relative_error(approximation: Cell, exact: Cell) -> Cell:
    """Return up to three digits of the relative error, as far as both values are known."""
    a, b = Decimal(approximation.text), Decimal(exact.text)
    if not (a.is_finite() and b.is_finite() and b):
        return GAP
    known = min(approximation.digits, exact.digits)
    if a == b:
        return Cell("0", 3) if known >= FLOAT_DIGITS else GAP
    error, noise = abs((a - b) / b), Decimal(10) ** (1 - known) * max(abs(a / b), Decimal(1))
    kept = min(3, (error / noise).adjusted())
    return Cell(f"{error:.{kept}g}", kept) if kept > 0 else GAP
