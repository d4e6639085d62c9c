"""Runs that record what the base stations knew and did in each round, and plain NumPy to judge them by."""

import dataclasses
from typing import NamedTuple

import numpy as np
from shorthand import batch_of

import edgepad
from edgepad.actors.placements.host import Host
from edgepad.actors.protocol.outcome import Records
from edgepad.actors.protocol.solving import BatchSolver
from edgepad.algorithms.choosing import find_algorithms

PAPERS = ("jpad", "cpad")
PLAIN = {"solver.hysteresis": 0, "solver.drawn_limit": False}  # the loop that never rests, for 30 turns
STABLE = {"solver.hysteresis": 0.02, "solver.max_rounds": 300}
EVERYTHING = Records(trace=True, powers=True)


class Watched(NamedTuple):
    """One drop. The first axis of each array is the round, from round 1."""

    instance: edgepad.Instance
    history: object
    due: np.ndarray  # [round, cell]
    heard_w: np.ndarray  # [round, cell, subchannel], the interference that stations acted on
    power_w: np.ndarray  # [round, user, subchannel], as sent after the round

    @property
    def true_w(self):
        """[round, cell, subchannel], after the round."""
        return interference_w(self.instance, self.power_w)

    @property
    def moved(self):
        """[round, cell]: whether the round changed any power."""
        by_user = np.diff(self.power_w, axis=0, prepend=0).any(axis=2)
        return by_user @ (self.instance.serving_cell[:, None] == np.arange(self.due.shape[1]))


def interference_w(instance, power_w):
    foreign = instance.serving_cell[:, None] != np.arange(instance.gain.shape[1])
    return np.einsum("...un,ucn,uc->...cn", power_w, instance.gain.astype(float), foreign.astype(float))


def rate_shares(instance, power_w):
    """[..., user]: the rate achieved over the rate needed."""
    cell = instance.serving_cell
    impairment_w = instance.noise_w + interference_w(instance, power_w)[..., cell, :]
    sinr = power_w * instance.gain[np.arange(len(cell)), cell] / impairment_w
    return instance.bandwidth_hz * np.log2(1 + sinr).sum(axis=-1) / (instance.bits / instance.deadline_s)


def watch(name, settings, *, seed=0, preset="loaded"):
    """The plain loop, on a drop whose users can all be served."""
    settings = PLAIN | settings
    batch, policy = batch_of(preset, settings, seed=seed), (record := find_algorithms(name)[0]).make()
    instance, scenario = edgepad.draw(preset, 0, seed=seed, settings=settings), batch.source.scenario
    cell = instance.serving_cell
    index_in_cell, due, heard_w, power_w = np.arange(len(cell)) - np.searchsorted(cell, cell), [], [], []
    decide = policy.decide

    def recording(cells):
        due.append(cells.due[0].copy())
        heard_w.append(cells.demand.impairment_w[0] - instance.noise_w)
        decide(cells)
        power_w.append(cells.plan.power_w[0, cell] * (cells.plan.owner[0, cell] == index_in_cell[:, None]))

    policy.decide = recording
    solver = BatchSolver(Host(), batch, scenario)
    history = solver.solve(dataclasses.replace(record, make=lambda: policy), EVERYTHING).history
    return Watched(instance, history, np.array(due), np.array(heard_w), np.array(power_w))


def _by_field(value):
    """NumPy takes NaN for equal to itself, but not within a record."""
    if isinstance(value, tuple):
        return [_by_field(part) for part in value]
    fields = isinstance(value, np.ndarray) and value.dtype.names
    return {name: value[name] for name in fields} if fields else value


def assert_identical(ours, theirs):
    """Two outcomes, to the last bit, traces included."""
    np.testing.assert_equal(vars(ours.history), vars(theirs.history))
    if theirs.episodes:
        np.testing.assert_equal(*(_by_field(dataclasses.astuple(outcome.episodes)) for outcome in (ours, theirs)))
    else:
        np.testing.assert_equal(tuple(ours.allocation), tuple(theirs.allocation))
    np.testing.assert_array_equal(ours.total_power_w, theirs.total_power_w)
