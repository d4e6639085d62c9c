import pickle
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from edgepad.actors.runtime.starting.pipe import Pipe


@contextmanager
def pipes():
    here, there = socket.socketpair()
    with here, there:
        yield Pipe(here), Pipe(there)


class Interrupting:
    def __reduce__(self):
        return interrupt, ()


def interrupt():
    raise KeyboardInterrupt


@given(st.lists(st.integers(0, 300_000), max_size=5))
@example([0, 1, 2**16 - 1, 2**16, 5_000_000, 3])
def test_messages_of_any_size_arrive_whole_and_each_is_announced(sizes):
    messages = [(size, np.random.default_rng(size).bytes(size)) for size in sizes]
    with ThreadPoolExecutor(1) as thread, pipes() as (sender, receiver):
        thread.map(sender.send, messages)
        for message in messages:
            assert receiver.has_news(30)
            assert receiver.receive() == message
        assert not receiver.has_news(0)


@pytest.mark.parametrize("sent_bytes", [0, 1, 20, 70_000])
def test_a_sender_that_dies_in_a_message_ends_the_pipe(sent_bytes):
    here, there = socket.socketpair()
    with here:
        with there:
            there.sendall(pickle.dumps(bytes(100_000), protocol=4)[:sent_bytes])
        with pytest.raises(EOFError):
            Pipe(here).receive()


def test_the_rest_of_an_interrupted_message_is_not_taken_for_the_next():
    with pipes() as (sender, receiver):
        sender.send([Interrupting(), bytes(70_000)])
        with pytest.raises(KeyboardInterrupt):
            receiver.receive()
        with pytest.raises(EOFError):
            receiver.send("close")
        with pytest.raises(EOFError):
            receiver.receive()
