"""Compiling a hot loop: on first use, once, and with the machine code kept on disk."""

import functools
from collections.abc import Callable
from typing import Any


@functools.cache
def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return `function` compiled by Numba. It releases the GIL, and divides by zero as NumPy does."""
    import numba

    options = {"nogil": True, "error_model": "numpy"}
    try:
        compiled: Callable[..., Any] = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder for the cache can be written
        compiled = numba.njit(**options)(function)
    return compiled
