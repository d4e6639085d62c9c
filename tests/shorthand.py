"""Shorthand that many tests share."""

import io
import os
import re
import subprocess
import sys
import time
import warnings
from contextlib import redirect_stderr, redirect_stdout
from unittest import mock

import numpy as np
import pytest

import edgepad
from edgepad import cli
from edgepad.actors.placements.host import Host
from edgepad.actors.protocol.outcome import Records
from edgepad.actors.protocol.solving import BatchSolver
from edgepad.actors.schedules import Rules
from edgepad.algorithms.choosing import find_algorithms
from edgepad.algorithms.record import Algorithm
from edgepad.experiments.execution.sources import drops_of
from edgepad.network.drops.given_drops import GivenDrops

EDGEPAD = [sys.executable, "-m", "edgepad"]


def command(*words, **options):
    """Run the command line in a process of its own."""
    return subprocess.run([*EDGEPAD, *map(str, words)], capture_output=True, text=True, timeout=300, **options)


def command_here(*words, env=None):
    """As `command`, but in this process, which saves a second or two. An error with a traceback is raised."""
    words, output, errors = ["edgepad", *map(str, words)], io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", words),
        mock.patch.dict(os.environ, env or {}),
        warnings.catch_warnings(),
        redirect_stdout(output),
        redirect_stderr(errors),
        pytest.raises(SystemExit) as ending,
    ):
        cli.main()
    return subprocess.CompletedProcess(words, ending.value.code, output.getvalue(), errors.getvalue())


def without_progress(errors):
    """The lines of standard error that do not begin with the time."""
    return [line for line in errors.splitlines() if not re.match(r"\d+:\d\d:\d\d ", line)]


def batch_of(preset, settings=None, drops=1, seed=0):
    (batch,) = drops_of(edgepad.load_scenario(preset, settings), seed).batches(np.arange(drops))
    return batch


def all_fading(batch):
    """Of a dense network's links, by user and cell."""
    return batch.fading(*np.indices((len(batch.serving_cell), len(batch.cells))).reshape(2, -1))


def outcome_of(preset, algorithm, settings=None, drops=1, seed=0, records=None):
    """One batch, solved in this process without storing anything."""
    batch = batch_of(preset, settings, drops, seed)
    scenario = batch.source.scenario
    solver = BatchSolver(Host(), batch, scenario)
    record = algorithm if isinstance(algorithm, Algorithm) else find_algorithms(algorithm)[0]
    return solver.solve(record, records or Records(powers=True))


def wait_until(condition, timeout_s=120):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.15)
    return value


def begun(instance, name):
    """The region of one algorithm on an instance, before its first round."""
    (algorithm,), host, (batch,) = (
        find_algorithms(name),
        Host(),
        GivenDrops.of(instance).batches(np.array([instance.drop])),
    )
    host.load(batch)
    host.begin(Rules.of(algorithm, edgepad.load_scenario(), batch.source), algorithm.make)
    return host.region
