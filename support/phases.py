"""What the program is busy with. Any layer may say so, and whoever shows progress listens."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

COMPILING = "compiling (only the first time)"
SOLVING = "solving"

Item = TypeVar("Item")


class Step(NamedTuple):
    """How far some solving is, as in "slot 200 of 12,300"."""

    share: float  # of the whole
    unit: str
    number: int
    last: int | None = None  # if it is known, so that the time left can be worked out

    def __str__(self) -> str:
        return f"{self.unit} {self.number:,}" + (f" of {self.last:,}" if self.last else "")


Follower = Callable[[Step], object]
_follower: ContextVar[Follower] = ContextVar("step_follower", default=lambda _: None)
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


def reached(step: Step) -> None:
    """Call it where the work could be given up, since the follower may raise."""
    _follower.get()(step)


@contextmanager
def following(follower: Follower) -> Iterator[Follower]:
    """Get this thread's steps, in place of the follower so far. Gives that one, to pass them on to."""
    before, outside = _follower.get(), _follower.set(follower)
    try:
        yield before
    finally:
        _follower.reset(outside)


def counted(items: Sequence[Item], phase: str) -> Iterator[Item]:
    """Announces how many are done, once they have taken long enough for that to matter."""
    next_s = time.monotonic() + 1
    for done, item in enumerate(items):
        if (now_s := time.monotonic()) > next_s:
            next_s = now_s + 0.25
            announce(f"{phase} {done:,} of {len(items):,}")
        yield item
