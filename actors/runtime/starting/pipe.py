"""Objects between a parent and its child, over a socket.

They are pickled straight into it and out of it. `multiprocessing.Connection` would copy each batch of rows three more
times, and after an interrupted message it would take the rest for the next one.
"""

import pickle
import socket
from multiprocessing.connection import wait
from typing import Any


class _Stream:
    """A file for pickle that never reads ahead, so that the socket alone tells whether a message waits."""

    def __init__(self, end: socket.socket) -> None:
        self._end, self.write = end, end.sendall

    def readinto(self, buffer: memoryview) -> int:
        rest = buffer
        while rest:
            if not (count := self._end.recv_into(rest)):
                raise EOFError
            rest = rest[count:]
        return len(buffer)

    def read(self, size: int, /) -> bytes:
        self.readinto(buffer := memoryview(bytearray(size)))
        return bytes(buffer)

    def readline(self) -> bytes:
        raise EOFError  # pickle demands this method, and calls it only on what is no pickle of ours


class Pipe:
    """It raises EOFError or OSError once the other end has gone, or a message was cut short, as by Ctrl-C."""

    def __init__(self, end: socket.socket) -> None:
        self._end, self._stream, self._torn = end, _Stream(end), False
        end.setblocking(True)  # whatever default timeout the user's program has set

    def _begin(self) -> None:
        if self._torn:
            raise EOFError
        self._torn = True

    def send(self, value: object) -> None:
        self._begin()
        pickle.dump(value, self._stream, protocol=4)
        self._torn = False

    def receive(self) -> Any:
        self._begin()
        value = pickle.load(self._stream)
        self._torn = False
        return value

    def has_news(self, timeout_s: float) -> bool:
        return bool(wait([self._end], timeout_s))

    def close(self) -> None:
        self._end.close()
