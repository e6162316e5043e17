"""Each operation with a running bound on its absolute error.

The same functions serve NumPy arrays and, compiled, single numbers. `u` is the unit of rounding and
`tiny` what an underflow can lose. An overflow makes the bound infinite or not a number.
"""

from typing import Any

import numpy as np

Bounded = tuple[Any, Any]


def magnitude(x: Any) -> Any:
    """Return |x|. The kernels take |re| + |im| instead, which is quicker and at most 1.5 times as large."""
    return np.abs(x)


def reciprocal(x: Any) -> Any:
    return 1 / x


def plus(a: Any, ea: Any, b: Any, eb: Any, u: Any) -> Bounded:
    r = a + b
    return r, ea + eb + u * magnitude(r)


def times(a: Any, ea: Any, b: Any, eb: Any, u: Any, tiny: Any) -> Bounded:
    r = a * b
    return r, magnitude(a) * eb + (magnitude(b) + eb) * ea + u * magnitude(r) + tiny


def _relative(a: Any, ea: Any) -> Any:
    """Bound the relative error of 1/a, which is infinite once `a` may be zero."""
    return ea / np.maximum(0.7 * magnitude(a) - ea, 0.0)


def inverse(a: Any, ea: Any, u: Any, tiny: Any) -> Bounded:
    r = reciprocal(a)
    shift = ea * magnitude(r)
    return r, magnitude(r) * (shift / np.maximum(1 - shift, 0.0) + 2 * u) + tiny


def exponential(a: Any, ea: Any, u: Any, tiny: Any) -> Bounded:
    r = np.exp(a)
    return r, (magnitude(r) + tiny) * (ea / np.maximum(1 - ea, 0.0) + 2 * u) + tiny


def logarithm(a: Any, ea: Any, u: Any) -> Bounded:
    r = np.log(a)
    return r, _relative(a, ea) + 2 * u * magnitude(r)


def root(a: Any, ea: Any, u: Any) -> Bounded:
    r = np.sqrt(a)
    return r, magnitude(r) * (_relative(a, ea) + u)


def power(a: Any, ea: Any, b: Any, eb: Any, u: Any, tiny: Any) -> Bounded:
    r = a**b
    spread = magnitude(b) * (_relative(a, ea) + u) + eb * (np.abs(np.log(magnitude(a))) + 4)
    return r, (magnitude(r) + tiny) * (spread / np.maximum(1 - spread, 0.0) + 2 * u) + tiny
