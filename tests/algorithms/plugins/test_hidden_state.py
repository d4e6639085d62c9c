"""A policy's fingerprint sees into whatever it holds, or else equals no other."""

import collections
import functools
import logging
import pathlib
import re
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
import scipy.interpolate

import edgepad
from edgepad.algorithms.choosing import find_algorithms
from edgepad.algorithms.plugins.fingerprint import describe
from edgepad.algorithms.record import short_hash


class Holding(edgepad.Policy):
    def __init__(self, held):
        self.held = held

    def decide(self, cell):
        return np.zeros(cell.gain.shape)


class Tensor:
    """As PyTorch's: it belongs to a library, and its pickle differs from run to run."""

    __module__ = "numpy"

    def __init__(self, value):
        self._value, self.__dlpack__ = value, None

    def tolist(self):
        return [self._value]

    def __reduce__(self):
        return Tensor, (id(self),)


class Slotted:
    __slots__ = ("value",)

    def __init__(self, value):
        self.value = value


def calling(value):
    return type("Helper", (), {"__call__": lambda self: value, "__module__": __name__})()


HOLDERS = {
    "frame": lambda value: pd.DataFrame({"power_w": [0.1, value], "name": ["a", "b"]}),
    "labels": lambda value: pd.Series([0.1], index=[f"cell {value}"]),
    "tensor": Tensor,
    "arguments": lambda value: functools.partial(max, value),
    "keywords": lambda value: functools.partial(round, ndigits=value),
    "function": lambda value: functools.partial(lambda: value),
    "method": lambda value: {"a": value}.get,
    "spline": lambda value: scipy.interpolate.CubicSpline([0, 1, 2], [0, value, 0]),
    "queue": lambda value: collections.deque([value]),
    "default": lambda value: collections.defaultdict(lambda: value),
    "generator": np.random.default_rng,
    "path": lambda value: pathlib.Path(f"weights-{value}"),
    "pattern": lambda value: re.compile(f"a{value}"),
    "slots": Slotted,
    "call": calling,
}


def mark(held):
    return find_algorithms([Holding(held)])[0].fingerprint


@pytest.mark.parametrize("kind", HOLDERS)
def test_it_changes_with_the_contents_alone(kind):
    held = [HOLDERS[kind](value) for value in (1, 1, 2)]
    assert mark(held[0]) == mark(held[1]) != mark(held[2])


def test_it_is_the_same_in_another_process():
    script = "from test_hidden_state import *; print([mark(make(1)) for make in HOLDERS.values()])"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=pathlib.Path(__file__).parent, capture_output=True, text=True
    )
    assert done.stdout.strip() == str([mark(make(1)) for make in HOLDERS.values()]), done.stderr


@pytest.mark.parametrize("held", [0.1, {"a": [np.ones(3), np.log]}, threading.Lock(), sys.stderr, Holding(1)], ids=type)
def test_a_policy_that_hides_nothing_keeps_the_fingerprint_that_folders_hold(held):
    assert mark(held) == short_hash(describe(Holding(held)))


def test_what_cannot_be_compared_is_said_at_once_and_never_resumed(tmp_path):
    policy = Holding([logging.getLogger("a"), (value for value in range(3))])
    options = {"algorithms": policy, "settings": {"network.cells": 1}, "placement": "inline"}
    with pytest.warns(UserWarning, match="cannot be resumed: the policy Holding holds a generator"):
        edgepad.run("paper", tmp_path, drops=1, **options)
    with pytest.raises(edgepad.InputError, match=r"may have been edited, since it holds a generator.*--redo Holding"):
        edgepad.run("paper", tmp_path, drops=2, **options)


def test_unless_its_holder_stands_in_for_it():
    class Opened:
        def __init__(self, name):
            self.name, self.values = name, (value for value in range(3))

        def __getstate__(self):
            return self.name

    assert mark(Opened("a")) == mark(Opened("a")) != mark(Opened("b"))
