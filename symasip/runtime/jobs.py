"""Work that splits: in this process, in several, or on any executor. The result is the same."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from symasip.runtime.errors import InputError, LimitError
from symasip.runtime.progress import track

T = TypeVar("T")
_MOST_JOBS = 512
_CONNECT_SECONDS = 10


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
        if (self.jobs > 1) + (self.scheduler is not None) + (self.executor is not None) > 1:
            raise InputError("give only one of jobs, scheduler and executor")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError("the executor must be a concurrent.futures executor")

    def map(self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], work: str) -> list[T]:
        """Return function(*task) for each task, in order. Both must pickle, and depend on nothing else."""
        with self._executor(len(tasks)) as executor:
            if executor is None:
                return [function(*task) for task in track(tasks, work)]
            futures = [executor.submit(function, *task) for task in tasks]
            try:
                return [future.result() for future in track(futures, work)]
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
            pool = ProcessPoolExecutor(min(self.jobs, tasks), multiprocessing.get_context("spawn"))
            try:
                yield pool
            except BaseException:
                for process in list((pool._processes or {}).values()):  # do not wait for work nobody wants
                    process.terminate()
                raise
            finally:
                pool.shutdown(cancel_futures=True)
        else:
            yield self.executor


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
