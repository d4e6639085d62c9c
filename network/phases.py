"""What the program is busy with. Any layer may say so, and whoever shows progress listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

COMPILING = "compiling (only the first time)"
SOLVING = "solving"

_listeners: ContextVar[tuple[Callable[[str], object], ...]] = ContextVar("phase_listeners", default=())


def announce(phase: str) -> None:
    """It holds until the next one. It may end in a count, as in "starting actors 12 of 43"."""
    for listener in _listeners.get():
        listener(phase)


@contextmanager
def listening(listener: Callable[[str], object], *, alone: bool = False) -> Iterator[None]:
    """Hear this thread's announcements, beside the listeners so far or `alone`."""
    outside = _listeners.set((listener,) if alone else (*_listeners.get(), listener))
    try:
        yield
    finally:
        _listeners.reset(outside)
