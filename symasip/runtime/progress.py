"""Progress of long work. The library reports it; only the command line shows it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def announce(message: str) -> None:
    """Tell the listener, if there is one, what is being done now."""
    if listener := _listener.get():
        listener(message)


def track(items: Sequence[T], work: str) -> Iterator[T]:
    """Yield `items`, announcing how far the work has come."""
    for done, item in enumerate(items, start=1):
        announce(f"{work} {done} of {len(items)}")
        yield item


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Send the announcements made inside the block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
