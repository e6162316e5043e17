"""Running a tape in floating point, and telling which of its values are in doubt."""

import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from symasip.algebra.certified import bounds
from symasip.numeric import tape
from symasip.numeric.tape import Tape
from symasip.runtime.jobs import cores
from symasip.runtime.kernels import kernel
from symasip.runtime.threads import exclusive

Array = Any
TOLERANCE = 5e-13  # relative; a value whose bound is larger is computed again
NEGLIGIBLE = 1e-300  # absolute; a bound below this is always good enough
_WORTH_LOADING = 30_000_000  # points times instructions, for which the kernels repay their start-up
_WORTH_CALLING = 20_000
_LONG_TAPE, _LEAST_POINTS = 100, 1_000  # in NumPy, a longer tape costs as if it ran on at least this many points
_HARMLESS_LOSS = 1e-100  # from underflow; with more, a benign tape is run with its error bounds
_CHUNK = 1 << 14
_BLOCK = 128
_MEMORY = 1 << 22  # numbers held at once by one thread
_KERNELS = "symasip.numeric.kernels"


class Runner:
    def __init__(self, recorded: Tape) -> None:
        self.tape = recorded
        self._constants: dict[Any, Array] = {}
        self._work = 0

    def constants(self, real: Any) -> Array:
        if real not in self._constants:
            with exclusive(), mpmath.workprec(80), np.errstate(all="ignore"):
                parts = [mpmath.frexp(sp.N(c, 25)._to_mpmath(80)) for c in self.tape.constants]
                values = [np.ldexp(real(mpmath.nstr(m, 25)), max(min(e, 10**6), -(10**6))) for m, e in parts]
            self._constants[real] = np.array(values, dtype=real)
        return self._constants[real]

    def run(self, columns: Sequence[Array], count: int, dtype: Any) -> tuple[Array, Array]:
        """Return the values at `count` points, and which are doubtful. A column may be a single number."""
        values, doubtful = np.empty(count, dtype), np.empty(count, np.bool_)
        self.constants(np.finfo(dtype).dtype.type)  # here, since the threads below must not wait for a turn
        length = len(self.tape.code)
        work = length * (max(count, _LEAST_POINTS) if length > _LONG_TAPE else count)
        self._work += work
        worth = work > _WORTH_CALLING and (_KERNELS in sys.modules or self._work > _WORTH_LOADING)
        compiled = worth and self.tape.highest <= tape.POW and dtype in (np.float64, np.complex128)
        size = _CHUNK if compiled else max(min(_CHUNK, _MEMORY // self.tape.registers), 16)
        size = min(size, -(-count // cores())) if compiled and work > _WORTH_LOADING else size

        def run_chunk(start: int) -> None:
            span = slice(start, min(start + size, count))
            inputs = np.empty((len(columns), span.stop - start), dtype)
            for row, column in enumerate(columns):
                inputs[row] = column[span] if column.ndim else column
            with np.errstate(all="ignore"):
                values[span], error = self._compiled(inputs) if compiled else self._in_numpy(inputs)
                trusted = (error <= TOLERANCE * np.abs(values[span])) | (error < NEGLIGIBLE)
                doubtful[span] = ~(trusted & np.isfinite(values[span]))

        starts = range(0, count, max(size, 1))
        if len(starts) > 1:
            with ThreadPoolExecutor(cores()) as pool:
                list(pool.map(run_chunk, starts))
        elif count:
            run_chunk(0)
        return values, doubtful

    def _start(self, dtype: Any) -> tuple[Array, Array, Any, Any]:
        """Return the constants, their errors, the unit of rounding and the loss in an underflow."""
        limits = np.finfo(dtype)
        constants = self.constants(limits.dtype.type)
        unit, tiny = limits.eps * (2 if np.dtype(dtype).kind == "c" else 0.5), limits.tiny
        return constants, np.where(self.tape.exact, 0, unit * np.abs(constants) + tiny), unit, tiny

    def _compiled(self, inputs: Array) -> tuple[Array, Array]:
        from symasip.numeric import kernels

        recorded, count = self.tape, inputs.shape[1]
        constants, errors, unit, tiny = self._start(inputs.dtype)
        fixed = slice(recorded.inputs, recorded.inputs + len(constants))
        block = min(_BLOCK, count)
        x, result = _aligned(recorded.registers, block, inputs.dtype), np.empty(count, inputs.dtype)
        x[fixed] = constants[:, None]
        places = np.uint64(block), np.uint64(recorded.output)
        if recorded.benign and inputs.dtype == np.float64:
            low, high = np.zeros((2, recorded.registers))
            low[: recorded.inputs], high[: recorded.inputs] = inputs.min(axis=1), inputs.max(axis=1)
            low[fixed] = high[fixed] = constants
            lost = (
                kernel(kernels.underflow_bound)(recorded.code, low, high, recorded.output, tiny)
                if low.min() >= 0
                else np.inf
            )
            if lost < _HARMLESS_LOSS:
                kernel(kernels.run_benign)(recorded.code, inputs, x.ravel(), *places, result)
                return result, lost
        e, error = _aligned(recorded.registers, block, np.float64), np.empty(count)
        e[fixed] = errors[:, None]
        kernel(kernels.run_bounded)(recorded.code, inputs, x.ravel(), e.ravel(), *places, result, error, unit, tiny)
        return result, error

    def _in_numpy(self, inputs: Array) -> tuple[Array, Array]:
        constants, errors, unit, tiny = self._start(inputs.dtype)
        rows = inputs[:, 0] if inputs.shape[1] == 1 else inputs  # NumPy's scalars are quicker than its arrays
        registers: list[Any] = [(row, unit * 0) for row in rows]
        registers += zip(constants.astype(inputs.dtype), errors, strict=True)
        registers += [(None, None)] * (self.tape.registers - len(registers))
        for op, out, a, b, c in self.tape.code.tolist():
            registers[out] = _operation(op, registers[a], registers[b], registers[c], unit, tiny)
        value, error = registers[self.tape.output]
        return value, error


def _aligned(rows: int, columns: int, dtype: Any) -> Array:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(rows * columns + 8, dtype)
    skip = -memory.ctypes.data % 64 // memory.itemsize
    return memory[skip : skip + rows * columns].reshape(rows, columns)


def _operation(op: int, first: Any, second: Any, third: Any, u: Any, tiny: Any) -> bounds.Bounded:
    (a, ea), (b, eb), (c, ec) = first, second, third
    match op:
        case tape.ADD | tape.SUB:
            return bounds.plus(a, ea, b if op == tape.ADD else -b, eb, u)
        case tape.MUL:
            return bounds.times(a, ea, b, eb, u, tiny)
        case tape.FMA:
            return bounds.plus(*bounds.times(a, ea, b, eb, u, tiny), c, ec, u)
        case tape.INV:
            return bounds.inverse(a, ea, u, tiny)
        case tape.EXP:
            return bounds.exponential(a, ea, u, tiny)
        case tape.LOG:
            return bounds.logarithm(a, ea, u)
        case tape.SQRT:
            return bounds.root(a, ea, u)
        case tape.POW:
            return bounds.power(a, ea, b, eb, u, tiny)
        case tape.ABS:
            return np.abs(a) + 0 * a, ea + u * np.abs(a)
        case tape.MAX | tape.MIN:
            return (np.maximum if op == tape.MAX else np.minimum)(a, b), ea + eb
        case tape.CHOOSE:
            return np.where(a != 0, b, c), np.where(a != 0, eb, ec) + ea
        case tape.SIN | tape.COS:
            r = np.sin(a) if op == tape.SIN else np.cos(a)
            return r, ea * np.cosh(a.imag) + 2 * u * np.abs(r)
        case tape.GAMMA | tape.BESSELI:
            return _special(op, a, ea, b, eb, tiny)
    return _step(op, a, ea, b, eb, u)


def _step(op: int, a: Any, ea: Any, b: Any, eb: Any, u: Any) -> bounds.Bounded:
    """A comparison or a floor is exact, unless it is so close that it may have gone the other way."""
    if op == tape.FLOOR:
        r, gap, error = np.floor(a.real), a - np.round(a), ea
    else:
        gap, error = a - b, ea + eb
        r = gap == 0 if op == tape.EQUAL else gap.real < 0
    return (r + 0 * gap), np.where((error == 0) | (np.abs(gap) > error), 0 * u, np.inf)


def _special(op: int, a: Any, ea: Any, b: Any, eb: Any, tiny: Any) -> bounds.Bounded:
    from scipy import special

    if op == tape.GAMMA:
        r = special.gamma(a)
        return r, np.abs(r) * (1e-14 + 2 * ea * np.abs(special.digamma(a))) + tiny
    r = special.iv(a.real, b)
    doubt = np.where((b.real > 0) & (b.imag == 0) & (a.real >= 0), 1e-13, np.inf)  # elsewhere it oscillates
    return r, np.abs(r) * (doubt + 2 * eb * (1 + np.abs(a / b)) + 800 * ea) + tiny
