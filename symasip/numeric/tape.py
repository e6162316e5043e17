"""A program as a list of elementary instructions on a few reused registers."""

from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

import numpy as np
import numpy.typing as npt
import sympy as sp

from symasip.algebra.program import Program
from symasip.language.order import is_negative
from symasip.runtime.limits import without_collection

# The compiled kernels know the operations up to POW, and the quickest of them those up to INV.
ADD, SUB, MUL, FMA, INV, EXP, LOG, SQRT, POW = range(9)
ABS, MAX, MIN, LESS, EQUAL, CHOOSE, FLOOR, SIN, COS, GAMMA, BESSELI = range(9, 20)
_DIRECT = {sp.exp: EXP, sp.log: LOG, sp.Abs: ABS, sp.floor: FLOOR, sp.sin: SIN, sp.cos: COS, sp.besseli: BESSELI}
_MOST_FACTORS = 200  # of a binomial coefficient that is multiplied out


class NoTapeError(Exception):
    """The formula has a part, such as a sum of symbolic length, that is not a fixed list of instructions."""


@dataclass(frozen=True)
class Tape:
    """The registers start with the inputs and then the constants. A row of `code` is (op, out, a, b, c)."""

    inputs: int
    constants: tuple[sp.Expr, ...]
    exact: npt.NDArray[np.bool_]  # whether each constant is a double as it stands
    code: npt.NDArray[np.uint32]
    registers: int
    output: int
    highest: int  # the highest operation used
    benign: bool  # whether it only adds, multiplies and divides, apart from differences of exact inputs


@without_collection()
def record(program: Program, inputs: tuple[sp.Symbol, ...]) -> Tape:
    """Return the tape of `program`. Equal subexpressions are computed once."""
    recorder = _Recorder(inputs)
    for name, definition in program.parts:
        recorder.slots[name] = recorder.of(definition)
    return recorder.allocated(recorder.of(program.result))


class _Recorder:
    """Numbers the inputs and constants from -1 down, and the instructions from 0 up."""

    def __init__(self, inputs: tuple[sp.Symbol, ...]) -> None:
        self.inputs = len(inputs)
        self.slots: dict[sp.Basic, int] = {symbol: -1 - i for i, symbol in enumerate(inputs)}
        self.constants: list[sp.Expr] = []
        self.code: dict[tuple[int, int, int, int], int] = {}

    def emit(self, op: int, a: int, b: int = -1, c: int = -1) -> int:
        return self.code.setdefault((op, a, b, c), len(self.code))

    def of(self, expr: sp.Basic) -> int:
        if expr.is_Add:
            return self._sum(expr)
        if expr.is_Mul:
            return self._product(expr.args)
        if (slot := self.slots.get(expr)) is None:
            slot = self.slots[expr] = self._other(expr)
        return slot

    def _product(self, factors: tuple[sp.Expr, ...]) -> int:
        return reduce(lambda a, b: self.emit(MUL, a, b), sorted(map(self.of, factors)))

    def _sum(self, expr: sp.Add) -> int:
        plain, products, negative = [], [], []
        for term in expr.args:
            if is_negative(term):
                negative.append(self.of(-term))
            elif not term.is_Mul:
                plain.append(self.of(term))
            else:
                products.append((self.of(term.args[0]), self._product(term.args[1:])))
        plain.sort(reverse=True)  # so that sums of the same rates share their beginnings
        if not plain:
            plain = [self.emit(MUL, *products.pop()) if products else self.of(sp.S.Zero)]
        total = reduce(lambda a, b: self.emit(ADD, a, b), plain)
        for a, b in products:
            total = self.emit(FMA, a, b, total)
        return reduce(lambda a, b: self.emit(SUB, a, b), negative, total)

    def _power(self, base: int, exponent: int) -> int:
        if exponent < 0:
            return self.emit(INV, self._power(base, -exponent))
        if exponent == 1:
            return base
        half = self._power(base, exponent // 2)
        square = self.emit(MUL, half, half)
        return self.emit(MUL, square, base) if exponent % 2 else square

    def _other(self, expr: sp.Basic) -> int:
        if expr.is_Rational or expr.is_NumberSymbol or expr in (sp.true, sp.false):
            self.constants.append(expr if isinstance(expr, sp.Expr) else sp.Integer(bool(expr)))
            return -self.inputs - len(self.constants)
        if expr.is_Pow:
            base, exponent = self.of(expr.base), expr.exp
            if exponent.is_Rational and exponent.q <= 2:
                return self._power(base if exponent.q == 1 else self.emit(SQRT, base), exponent.p)
            return self.emit(POW, base, self.of(exponent))
        if expr.func in _DIRECT:
            return self.emit(_DIRECT[expr.func], *map(self.of, expr.args))
        if isinstance(expr, sp.Max | sp.Or | sp.Min | sp.And):
            op = MAX if isinstance(expr, sp.Max | sp.Or) else MIN
            return reduce(lambda a, b: self.emit(op, a, b), map(self.of, expr.args))
        if isinstance(expr, sp.Piecewise) and expr.args[-1].cond is sp.true:
            *cases, last = expr.args
            return reduce(
                lambda rest, c: self.emit(CHOOSE, self.of(c.cond), self.of(c.expr), rest),
                cases[::-1],
                self.of(last.expr),
            )
        if isinstance(expr, sp.Eq | sp.KroneckerDelta):
            return self.emit(EQUAL, *map(self.of, expr.args))
        if isinstance(expr, sp.Lt | sp.Gt):
            return self.emit(LESS, self.of(expr.lts), self.of(expr.gts))
        if isinstance(expr, sp.Rel | sp.Not):
            opposite = expr.negated if isinstance(expr, sp.Rel) else expr.args[0]
            return self.emit(EQUAL, self.of(opposite), self.of(sp.S.Zero))
        if isinstance(expr, sp.factorial):
            return self.emit(GAMMA, self.of(expr.args[0] + 1))
        if isinstance(expr, sp.binomial):
            top, bottom = expr.args
            if bottom.is_Integer and bottom <= _MOST_FACTORS:
                return self._product(tuple((top - i) / (i + 1) for i in range(bottom)))
            return self.of(sp.factorial(top) / (sp.factorial(bottom) * sp.factorial(top - bottom)))
        raise NoTapeError

    def allocated(self, output: int) -> Tape:
        """Give each instruction a register, and take it back after its last use."""
        fixed = max(self.inputs + len(self.constants), 1)
        last_use = {slot: i for i, (_, *operands) in enumerate(self.code) for slot in operands}
        last_use[output] = -1
        homes: list[int] = []
        free: list[int] = []
        registers, rows = fixed, []
        for i, (op, a, b, c) in enumerate(self.code):
            if free:  # the operands are freed only below, so none of them is overwritten
                homes.append(free.pop())
            else:
                homes.append(registers)
                registers += 1
            rows.append((op, homes[i], *[homes[slot] if slot >= 0 else -1 - slot for slot in (a, b, c)]))
            free += [homes[slot] for slot in {a, b, c} if slot >= 0 and last_use[slot] == i]
        exact = np.array([_is_double(constant) for constant in self.constants], dtype=np.bool_)
        given = [*(True for _ in range(self.inputs)), *exact]  # whether each fixed register is free of rounding
        highest = max((row[0] for row in rows), default=ADD)
        differences = (slot for op, a, b, _ in self.code if op == SUB for slot in (a, b))
        return Tape(
            self.inputs,
            tuple(self.constants),
            exact,
            np.array(rows, dtype=np.uint32).reshape(-1, 5),
            registers,
            homes[output] if output >= 0 else -1 - output,
            highest,
            benign=highest <= INV and all(slot < 0 and given[-1 - slot] for slot in differences),
        )


def _is_double(number: sp.Expr) -> bool:
    small = number.is_Rational and max(abs(number.p), number.q) < 2**1000
    return bool(small and Fraction(number.p / number.q) == Fraction(number.p, number.q))
