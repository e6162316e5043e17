"""The two loops that run a tape on many points. They are compiled once, whatever the formula.

Each instruction runs over a block of points, so that it is decoded rarely and vectorises.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload, register_jitable

from symasip.algebra.certified import bounds
from symasip.algebra.certified.bounds import exponential, inverse, logarithm, plus, power, root, times
from symasip.numeric.tape import ADD, EXP, FMA, INV, LOG, MUL, SQRT, SUB

_NEAR_OVERFLOW = 1e300

for _rule in (bounds._relative, plus, times, inverse, exponential, logarithm, root, power):
    register_jitable(error_model="numpy", forceinline=True)(_rule)


@overload(bounds.magnitude, jit_options={"forceinline": True})
def _magnitude(x: Any) -> Any:
    def of_complex(x: Any) -> Any:
        return abs(x.real) + abs(x.imag)

    def of_real(x: Any) -> Any:
        return abs(x)

    return of_complex if isinstance(x, types.Complex) else of_real


@overload(bounds.reciprocal, jit_options={"forceinline": True, "error_model": "numpy"})
def _reciprocal(x: Any) -> Any:
    def of_complex(x: Any) -> Any:  # Numba's own division raises at zero, and does not vectorise
        scale = 1 / (abs(x.real) + abs(x.imag))
        real, imaginary = x.real * scale, x.imag * scale
        factor = scale / (real * real + imaginary * imaginary)
        return complex(real * factor, -imaginary * factor)

    def of_real(x: Any) -> Any:
        return 1 / x

    return of_complex if isinstance(x, types.Complex) else of_real


def underflow_bound(code: Any, low: Any, high: Any, output: int, tiny: float) -> float:
    """Bound what underflow can cost a benign tape whose first registers lie between `low` and `high`.

    The bound is infinite unless all values are provably non-negative and finite. Then no digits
    cancel, and the relative error is a few units of rounding for each level of the formula.
    """
    lost = np.full(len(low), tiny)
    for row in range(len(code)):
        op, d, a, b, c = code[row, 0], code[row, 1], code[row, 2], code[row, 3], code[row, 4]
        if op == ADD:
            low[d], high[d], lost[d] = low[a] + low[b], high[a] + high[b], lost[a] + lost[b]
        elif op == SUB:
            low[d], high[d], lost[d] = low[a] - high[b], high[a] - low[b], tiny
        elif op == INV:
            low[d], high[d] = 1 / high[a], 1 / low[a]
            lost[d] = lost[a] * high[d] * high[d] + tiny
        else:
            low[d], high[d] = low[a] * low[b], high[a] * high[b]
            lost[d] = lost[a] * high[b] + lost[b] * high[a] + tiny
            if op == FMA:
                low[d], high[d], lost[d] = low[d] + low[c], high[d] + high[c], lost[d] + lost[c]
        if not (low[d] >= 0 and high[d] < _NEAR_OVERFLOW):
            return np.inf
    return float(lost[output])


def run_benign(code: Any, inputs: Any, x: Any, block: Any, output: Any, result: Any) -> None:
    """Run a benign tape. `x` holds the registers, each of `block` numbers, with the constants in place."""
    for start in range(np.uint64(0), np.uint64(len(result)), block):
        count = min(block, np.uint64(len(result)) - np.uint64(start))
        for row in range(len(inputs)):
            for i in range(count):
                x[np.uint64(row) * block + i] = inputs[row, np.uint64(start) + i]
        for row in range(len(code)):
            op = code[row, 0]
            d, a, b, c = code[row, 1] * block, code[row, 2] * block, code[row, 3] * block, code[row, 4] * block
            if op == FMA:
                for i in range(count):
                    x[d + i] = x[a + i] * x[b + i] + x[c + i]
            elif op == MUL:
                for i in range(count):
                    x[d + i] = x[a + i] * x[b + i]
            elif op == ADD:
                for i in range(count):
                    x[d + i] = x[a + i] + x[b + i]
            elif op == INV:
                for i in range(count):
                    x[d + i] = 1.0 / x[a + i]
            else:
                for i in range(count):
                    x[d + i] = x[a + i] - x[b + i]
        for i in range(count):
            result[np.uint64(start) + i] = x[output * block + i]


def run_bounded(
    code: Any, inputs: Any, x: Any, e: Any, block: Any, output: Any, result: Any, error: Any, u: float, tiny: float
) -> None:
    """Run a tape, real or complex, with the bound on each register's error in `e`."""
    for start in range(np.uint64(0), np.uint64(len(result)), block):
        count = min(block, np.uint64(len(result)) - np.uint64(start))
        for row in range(len(inputs)):
            for i in range(count):
                x[np.uint64(row) * block + i] = inputs[row, np.uint64(start) + i]
        for row in range(len(code)):
            op = code[row, 0]
            d, a, b, c = code[row, 1] * block, code[row, 2] * block, code[row, 3] * block, code[row, 4] * block
            if op == FMA:
                for i in range(count):
                    term, bound = times(x[a + i], e[a + i], x[b + i], e[b + i], u, tiny)
                    x[d + i], e[d + i] = plus(term, bound, x[c + i], e[c + i], u)
            elif op == MUL:
                for i in range(count):
                    x[d + i], e[d + i] = times(x[a + i], e[a + i], x[b + i], e[b + i], u, tiny)
            elif op <= SUB:
                sign = 1.0 if op == ADD else -1.0
                for i in range(count):
                    x[d + i], e[d + i] = plus(x[a + i], e[a + i], sign * x[b + i], e[b + i], u)
            elif op == INV:
                for i in range(count):
                    x[d + i], e[d + i] = inverse(x[a + i], e[a + i], u, tiny)
            else:
                for i in range(count):
                    if op == EXP:
                        x[d + i], e[d + i] = exponential(x[a + i], e[a + i], u, tiny)
                    elif op == LOG:
                        x[d + i], e[d + i] = logarithm(x[a + i], e[a + i], u)
                    elif op == SQRT:
                        x[d + i], e[d + i] = root(x[a + i], e[a + i], u)
                    else:
                        x[d + i], e[d + i] = power(x[a + i], e[a + i], x[b + i], e[b + i], u, tiny)
        for i in range(count):
            result[np.uint64(start) + i], error[np.uint64(start) + i] = x[output * block + i], e[output * block + i]
