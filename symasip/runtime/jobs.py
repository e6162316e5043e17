"""Work that splits: in this process, in several, or on any executor. The result is the same."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from symasip.runtime.errors import InputError, LimitError
from symasip.runtime.progress import track
from symasip.runtime.threads import standing_aside

T = TypeVar("T")
_MOST_JOBS = 512
_MOST_ON_WINDOWS = 61  # it can wait for no more processes at once
_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.1


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Workers:
    """The options `jobs`, `scheduler` and `executor` of a command. At most one may be given."""

    jobs: int = 1
    scheduler: str | None = None
    executor: Executor | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.jobs, int) or not 1 <= self.jobs <= _MOST_JOBS:
            raise InputError(f"the number of jobs must be a whole number from 1 to {_MOST_JOBS}, not {self.jobs}")
        given = [self.jobs > 1, self.scheduler is not None, self.executor is not None]
        if given.count(True) > 1:
            raise InputError("give only one of jobs, scheduler and executor")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError("the executor must be a concurrent.futures executor")

    def map(self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], work: str) -> list[T]:
        """Return function(*task) for each task, in order. Both must pickle, and depend on nothing else."""
        with self._executor(len(tasks)) as executor:
            if executor is None:
                return [function(*task) for task in track(tasks, work)]
            futures: list[Future[T]] = []
            try:
                with standing_aside():
                    futures.extend(executor.submit(function, *task) for task in tasks)
                    return [_result(future) for future in track(futures, work)]
            except BrokenExecutor:
                raise LimitError(
                    "a worker process ended abruptly. It may have run out of memory; in a script, "
                    "call symasip under `if __name__ == '__main__':`."
                ) from None
            finally:
                for future in futures:
                    future.cancel()

    @contextmanager
    def _executor(self, tasks: int) -> Iterator[Executor | None]:
        if self.scheduler is not None:
            with _cluster(self.scheduler) as client:
                yield client.get_executor(pure=False)
        elif self.jobs > 1 and tasks > 1:
            count = min(self.jobs, tasks, _MOST_ON_WINDOWS if sys.platform == "win32" else _MOST_JOBS)
            pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _end_with_parent)
            try:
                with _orderly_termination():
                    yield pool
            except BaseException:
                for process in list((pool._processes or {}).values()):  # do not wait for work nobody wants
                    process.terminate()
                raise
            finally:
                pool.shutdown(cancel_futures=True)
        else:
            yield self.executor


def _result(future: "Future[T]") -> T:
    """Wait in short spells, between which a time limit can end the wait."""
    while isinstance(future, Future) and not future.done():
        wait([future], _POLL_SECONDS)
    return future.result()


def _end_with_parent() -> None:
    """Make this worker end as soon as the process that started it does, however that ends."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _orderly_termination() -> Iterator[None]:
    """Let SIGTERM unwind the block, unless the program handles that signal itself."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _cluster(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: in the checkout, pip install ".[distributed]"') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    try:
        client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
    except TimeoutError:
        client.close()
        raise InputError(f"the Dask scheduler at {address} has no workers") from None
    return client
