"""Every run stops on a policy that keeps state on self, and none on one that only keeps a cache there."""

import inspect
import threading
from typing import ClassVar

import numpy as np
import pytest
from shorthand import command_here

import edgepad

SMALL = {"network.cells": 2, "network.users_per_cell": 2, "network.subchannels": 4}
EPISODE = SMALL | {"time.duration_s": 0.02, "task.deadline_s": 0.02, "time.slot_s": 0.004, "local.power_w": 0.5}


def stripes(cell):
    return 0.01 * (np.arange(4) % 2 == np.arange(2)[:, None]) * (1 + 0.01 * np.minimum(cell.round, 20))


class Averaging(edgepad.Policy):
    """Right in a batch of one drop."""

    def decide(self, cell):
        if cell.round == 1:
            self.heard_w = getattr(self, "heard_w", {}) | {cell.number: 0}
        self.heard_w[cell.number] += cell.interference_w.sum()
        return stripes(cell) * (1 + self.heard_w[cell.number] / cell.noise_w / 1e6)


class FirstSeen(edgepad.Policy):
    shares: ClassVar = {}

    def __init__(self):
        self.shares.clear()

    def decide(self, cell):
        return stripes(cell) * self.shares.setdefault(cell.number, cell.gain / cell.gain.max())


class Switch(edgepad.Policy):
    on = False

    def decide(self, cell):
        self.on = not self.on
        return stripes(cell) * (1 + self.on)


class Late(edgepad.Policy):
    def decide(self, cell):
        self.boost = getattr(self, "boost", 1) + 0.01 * (cell.round == 12)
        return stripes(cell) * self.boost


class Sampling(edgepad.Policy):
    def __init__(self):
        self.random = np.random.default_rng(0)

    def decide(self, cell):
        return stripes(cell) * self.random.random()


class LastRound(edgepad.Policy):
    def decide_cells(self, cells):
        last_w, self.last_w = cells.interference_w if cells.round == 1 else self.last_w, cells.interference_w
        return stripes(cells) * (1 + np.tanh(last_w / cells.noise_w))[:, None]


class Caching(edgepad.Policy):
    """It also counts its calls, holds what cannot be copied, and fills a cache only in the first round."""

    def __init__(self):
        self.calls, self.lock, self.shares = 0, threading.Lock(), {}

    def decide(self, cell):
        with self.lock:
            self.calls += 1
        if cell.round == 1:
            self.shares[cell.gain.tobytes()] = cell.gain / cell.gain.max()
        cell.memory["turns"] = cell.memory.get("turns", 0) + 1
        return stripes(cell) * self.shares[cell.gain.tobytes()] * min(cell.memory["turns"], 3)


class LazyModel(edgepad.Policy):
    """Its last digits depend on the batch, as float32's do, and that is not the cache's doing."""

    def decide_cells(self, cells):
        self.weights = getattr(self, "weights", np.ones(4))
        return np.ones(cells.gain.shape) * stripes(cells) * self.weights * (1 + 1e-7 * len(cells.number))


@pytest.mark.parametrize("policy", [Averaging, FirstSeen, Switch, Late, Sampling, LastRound])
@pytest.mark.parametrize("settings", [SMALL, EPISODE], ids=["snapshot", "episode"])
def test_a_run_stops_with_the_remedy_and_stores_no_row_of_it(tmp_path, policy, settings):
    with pytest.raises(edgepad.InputError, match=rf"rows of {policy.__name__} .* changes self\.\w+.*use cell.memory"):
        edgepad.run("loaded", tmp_path, drops=4, algorithms=policy, settings=settings, placement="inline")
    assert edgepad.Results(tmp_path).table().num_rows == 0


def test_it_is_noticed_in_a_single_drop_too():
    with pytest.raises(edgepad.InputError, match=r"changes self\.heard_w"):
        edgepad.solve(edgepad.draw("loaded", 0, settings=SMALL), Averaging)


@pytest.mark.usefixtures("shared_ray")
def test_it_is_noticed_in_a_base_stations_actor():
    settings = SMALL | {"network.cells": 1}
    with pytest.raises(edgepad.InputError, match=r"changes self\.on"):
        edgepad.run("loaded", drops=2, algorithms=Switch, settings=settings, placement="node", workers=1)


def test_the_command_exits_with_two_and_one_line(tmp_path):
    flags = [f"--set={key}={value}" for key, value in SMALL.items()]
    source = "\n".join(["import edgepad, numpy as np", *map(inspect.getsource, (stripes, Switch))])
    (tmp_path / "own.py").write_text(source)
    flags += [f"--algorithms={tmp_path / 'own.py'}:Switch", "--drops=2", "--placement=inline"]
    done = command_here("run", "loaded", *flags, "--out", tmp_path / "out")
    assert done.returncode == 2
    assert "cell.memory" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("policy", [Caching, LazyModel])
def test_a_cache_passes(policy):
    assert edgepad.run("loaded", drops=4, algorithms=policy, settings=SMALL, placement="inline").failed == 0


def test_the_test_leaves_the_users_own_object_alone():
    rows = edgepad.run("loaded", drops=4, algorithms=(policy := Caching()), settings=SMALL, placement="inline").table()
    assert policy.calls == 2 * sum(rows["rounds"].to_pylist())
