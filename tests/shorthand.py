"""Shorthand that many tests share."""

import re
import subprocess
import sys
import time

import numpy as np

import edgepad
from edgepad.actors.placements.host import Host
from edgepad.actors.protocol.outcome import Records
from edgepad.actors.protocol.solving import BatchSolver
from edgepad.algorithms.catalogue import find_algorithms
from edgepad.experiments.execution.sources import drops_of

EDGEPAD = [sys.executable, "-m", "edgepad"]


def command(*words, **options):
    """Run the command line in a process of its own."""
    return subprocess.run([*EDGEPAD, *map(str, words)], capture_output=True, text=True, timeout=300, **options)


def without_progress(errors):
    """The lines of standard error that do not begin with the time."""
    return [line for line in errors.splitlines() if not re.match(r"\d+:\d\d:\d\d ", line)]


def batch_of(preset, settings=None, drops=1, seed=0):
    (batch,) = drops_of(edgepad.load_scenario(preset, settings), seed).batches(np.arange(drops))
    return batch


def outcome_of(preset, algorithm, settings=None, drops=1, seed=0, records=None):
    """One batch, solved in this process without storing anything."""
    batch = batch_of(preset, settings, drops, seed)
    scenario = batch.source.scenario
    solver = BatchSolver(Host(), batch, scenario.solver, scenario.links)
    return solver.solve(find_algorithms(algorithm)[0], records or Records(powers=True))


def wait_until(condition, timeout_s=120):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return value
