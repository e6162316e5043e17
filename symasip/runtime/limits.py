"""The stated limits. docs/limits.md gives them to users."""

import _thread
import ctypes
import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from symasip.runtime.errors import InputError, LimitError

FILE_BYTES = 5_000_000
FORMULA_CHARACTERS = 200_000
NESTING = 60
NUMBER_DIGITS = 100_000
EXPONENT = 100_000
SITES = 5_000
SUM_TERMS = 10_000
UNKNOWNS = 400_000
STATES = 2_000
LISTED_STATES = 500_000  # found one by one
BOX_STATES = 1 << 21  # tried all at once
BOUNDARY_STATES = 20_000
TRUNCATED_STATES = 600_000
MACRO_TOKENS = 200_000
INPUT_DEPTH = 20
STREAMS = 50
MATCHING = 12  # types, and servers
INVERSION_TERMS = 5_000
PHASES = 1_500
RENEWAL_SITES = 60
LEAK_ORDER = 40  # of a moment
FUNCTIONALS = 6_000  # arguments at which a recursion needs a transform
SYMBOLIC_PHASES = 150
ORDER = 2_000
COEFFICIENTS = 2_000_000
SYMBOLIC_COEFFICIENTS = 5_000
SERIES_STATES = 2_000_000
DIGITS = 10_000
SWEEP_POINTS = 1_000_000
SECONDS = 120.0
_REPEAT_SECONDS = 0.5


@contextmanager
def without_collection() -> Iterator[None]:
    """Pause the garbage collector, which doubles the time to build a large structure that has no cycles."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class _Expired(BaseException):
    """Not an `Exception`, so that no library on the way swallows it."""


@contextmanager
def time_limit(seconds: float, work: str, advice: str = "") -> Iterator[None]:
    """Raise `LimitError` if the block takes longer than `seconds`.

    A second thread raises the exception in the calling thread. Unlike an alarm signal,
    this works off the main thread and on Windows. Python discards an exception that lands in a
    finaliser or in a callback of the garbage collector, so it is raised again until the block ends.
    """
    if not 0 < seconds < threading.TIMEOUT_MAX:
        raise InputError(f"the time limit must be a positive number of seconds, not {seconds}")
    thread = ctypes.c_ulong(threading.get_ident())
    expired = type("Expired", (_Expired,), {})  # limits nest: each catches only its own
    # Bare locks and a bare thread: `Event` and `Thread` are Python code, which an exception can leave half done.
    busy, raising = _thread.allocate_lock(), _thread.allocate_lock()
    running = True

    def watch() -> None:
        wait = seconds
        while running and not busy.acquire(timeout=wait):
            with raising:
                if running:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(expired))
            wait = _REPEAT_SECONDS

    try:
        with busy:
            try:
                _thread.start_new_thread(watch, ())
                yield
            finally:
                running = False
                with raising:  # an exception on its way still lands inside this block
                    pass
    except _Expired as signal:
        if not isinstance(signal, expired):
            raise
        raise LimitError(f"{work} did not finish within the limit of {seconds:g} s. {advice}".strip()) from None
    except RecursionError:
        raise LimitError(f"{work} is nested too deeply. {advice}".strip()) from None
