"""Ctrl-C and SIGTERM: stopping in good order, and holding them back while something must not be cut in two."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_received: list[int] = []  # within `interrupting`


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Deliver the signals afterwards, to the handlers that were there before: `ray.init` installs its own."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if received:
            signal.raise_signal(received[0])


def raise_if_stopped() -> None:
    """Raise a signal's interrupt, unless it is being handled. One can get lost: Numba turns it into a SystemError."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    if _received and on_main_thread and not isinstance(sys.exception(), KeyboardInterrupt):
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
def orderly_sigterm() -> Iterator[None]:
    """Where SIGTERM would kill the process at once, it first unwinds this block. A caller's handler is left alone."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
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
