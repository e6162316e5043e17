"""Threads: taking turns at the algebra, and waiting for native code in a way that can be interrupted."""

import atexit
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.2  # for a native call to end before the process leaves it behind
_turn = threading.RLock()
_helpers: list[threading.Thread] = []
_closing = threading.Event()


@contextmanager
def exclusive() -> Iterator[None]:
    """Keep other threads out of the algebra, and leave its precision as it was.

    FLINT and mpmath each have one working precision for the whole process, so two threads would change each other's.
    """
    with _turn:
        flint = sys.modules.get("flint")
        precision = flint.ctx.prec if flint and hasattr(flint, "ctx") else None
        try:
            yield
        finally:
            if flint and precision is not None:
                flint.ctx.prec = precision


@contextmanager
def standing_aside() -> Iterator[None]:
    """Give up this thread's turn while it waits for work that other threads may be doing."""
    lock: Any = _turn  # these are the methods by which a Condition releases a lock however deeply it is held
    state = lock._release_save() if lock._is_owned() else None
    try:
        yield
    finally:
        if state is not None:
            lock._acquire_restore(state)


def interruptibly(function: Callable[..., T], *arguments: Any) -> T:
    """Return function(*arguments), for a long native call that releases the GIL.

    The call runs on a thread of its own, so Ctrl-C and `time_limit` do not wait for it. If they end the wait, the call
    runs on unseen until it returns, so it must change nothing that is used afterwards.
    """
    results: list[T] = []
    errors: list[BaseException] = []
    busy, awaited = threading.Lock(), True

    def run() -> None:
        result = None
        try:
            result = function(*arguments)
            if awaited:
                results.append(result)
        except BaseException as error:
            errors.append(error)
        finally:
            busy.release()
        # SciPy frees a sparse factorisation only on the thread that made it, so this thread lets go of it last.
        while type(result).__name__ == "SuperLU" and not _closing.is_set():
            if sys.getrefcount(result) <= 2:  # this name, and the argument
                break
            time.sleep(_POLL_SECONDS)

    busy.acquire()
    helper = threading.Thread(target=run, daemon=True)
    try:
        _helpers[:] = [*(other for other in _helpers if other.is_alive()), helper]
        helper.start()
        while not busy.acquire(timeout=_POLL_SECONDS):
            pass
        if errors:
            raise errors.pop()
        return results[0]
    finally:
        awaited = False
        results.clear()


def _helpers_end_within(seconds: float | None) -> bool:
    """Tell the threads of `interruptibly` that the process is ending, and whether they have ended."""
    _closing.set()
    for helper in _helpers:
        if helper.is_alive():
            helper.join(seconds)
    return not any(helper.is_alive() for helper in _helpers)


def leave_helpers_behind(status: int) -> None:
    """End the process at once if a native call is still running, which Python's own exit would disturb."""
    if not _helpers_end_within(_GRACE_SECONDS):
        _end_process(status)


def _end_process(status: int) -> None:
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(status)


@atexit.register
def _wait_for_helpers() -> None:
    """Keep Python from freeing the memory that a native call is using. Ctrl-C ends the wait, and the process."""
    try:
        _helpers_end_within(None)
    except KeyboardInterrupt:
        _end_process(128 + signal.SIGINT)
