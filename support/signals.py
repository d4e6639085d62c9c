"""Signals: stopping in good order, and holding them back while something must not be cut in two."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_received: list[int] = []  # within `interrupting`
_raised: list[BaseException] = []  # by the caller's handlers, within `orderly_signals`
_watched: set[int] = set()  # the signals of those handlers


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Deliver the signals afterwards, to the handlers that were there before: `ray.init` installs its own."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in {signal.SIGINT, signal.SIGTERM, *_watched}
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        for number in dict.fromkeys(received):
            signal.raise_signal(number)


def raise_if_stopped() -> None:
    """Raise a signal's interrupt, unless it is being handled. One can get lost: Numba turns it into a SystemError."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    if (_received or _raised) and on_main_thread and not isinstance(sys.exception(), KeyboardInterrupt):
        raise KeyboardInterrupt  # the one exception that Ray's blocking calls let through


@contextmanager
def interrupting(*numbers: int) -> Iterator[list[int]]:
    """In this block these signals raise KeyboardInterrupt, and are added to the list that it gives."""

    def stop(number: int, _frame: object) -> None:
        _received.append(number)
        raise_if_stopped()

    handlers = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield _received
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _received.clear()


@contextmanager
def orderly_signals() -> Iterator[None]:
    """For a call from Python, and also as its decorator: a signal that ends the program first unwinds this block."""
    if threading.current_thread() is not threading.main_thread() or _watched:
        yield
        return
    with _callers_handlers_watched(), _orderly_sigterm():
        yield


@contextmanager
def _callers_handlers_watched() -> Iterator[None]:
    """What one raises travels as a KeyboardInterrupt, lest it pass for the fault of a drop, of a file or of Ray."""

    def watching(handler: Callable[..., Any]) -> Callable[[int, object], None]:
        def handle(number: int, frame: object) -> None:
            try:
                handler(number, frame)
            except BaseException as error:
                _raised.append(error)
            raise_if_stopped()

        return handle

    own = {number: handler for number in signal.valid_signals() if callable(handler := signal.getsignal(number))}
    watchers = {number: watching(handler) for number, handler in own.items()}
    try:
        _watched.update(own)
        for number, watcher in watchers.items():
            signal.signal(number, watcher)
        yield
    finally:
        for number, handler in own.items():
            if signal.getsignal(number) is watchers[number]:  # else it has installed another
                signal.signal(number, handler)
        _watched.clear()
        if _raised:
            error = _raised[0]
            _raised.clear()
            raise error from None


@contextmanager
def _orderly_sigterm() -> Iterator[None]:
    """Where SIGTERM would kill the process at once."""
    if signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    with interrupting(signal.SIGTERM) as received:
        try:
            yield
        finally:
            if received:
                for stream in (sys.stdout, sys.stderr):
                    with suppress(AttributeError, OSError, ValueError):
                        stream.flush()
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
                signal.raise_signal(signal.SIGTERM)
                sys.exit(128 + signal.SIGTERM)  # a container's first process survives that
