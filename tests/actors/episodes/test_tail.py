"""A radio that stays awake after its last bit, against its energy worked out by hand."""

import numpy as np
import pytest
from scipy.optimize import brentq
from shorthand import outcome_of

import edgepad
from edgepad.actors.episodes.task import DONE, LOCAL
from edgepad.actors.protocol.outcome import Records

SHORT = {"time.duration_s": 0.1, "task.deadline_s": 0.02, "task.bits": 3e4, "local.power_w": 5}
LONE = SHORT | {"network.cells": 1, "network.users_per_cell": 1, "network.subchannels": 6, "time.speed_kmh": 0}
LONE |= {"time.slot_s": 2.5e-4, "network.cell_radius_m": 250}


def tasks_of(algorithm, settings):
    return outcome_of("loaded", algorithm, settings, records=Records(users=True)).episodes.task_rows


@pytest.mark.parametrize("tail_s", [0, 0.0003, 0.005, np.inf])
def test_circuit_power_runs_on_for_the_tail_and_at_most_to_the_deadline(tail_s):
    task = tasks_of("fpc", SHORT | {"radio.tail_s": tail_s, "server.downlink_delay_s": 0.002})
    task = task[task["phase"] != LOCAL]
    awake_s = np.minimum(task["ended_s"] + tail_s, task["start_s"] + task["deadline_s"]) - task["decided_s"]
    assert (task["phase"] == DONE).sum() > 50
    np.testing.assert_allclose(task["energy_j"], task["radiated_j"] / 0.4 + 0.1 * awake_s, rtol=1e-9)


@pytest.mark.parametrize("algorithm", ["cpad", "jpad", "priced", "priced-x2", "all-offload"])
@pytest.mark.parametrize(("tail_s", "hurries"), [(0.004, True), (0.0195, False), (np.inf, False)])
def test_a_lone_user_takes_the_least_energy_of_any_steady_rate(algorithm, tail_s, hurries):
    drop = edgepad.draw("loaded", 0, settings=LONE)
    floors_w = drop.noise_w / drop.gain[0, 0].astype(float)

    def least_w(rate_bps):
        level_w = brentq(lambda w: np.log2(np.maximum(w / floors_w, 1)).sum() - rate_bps / 2e5, 0, 1e9, xtol=1e-15)
        return np.maximum(level_w - floors_w, 0).sum()

    for task in tasks_of(algorithm, LONE | {"radio.tail_s": tail_s, "task.spread": 0}):
        left_s = task["start_s"] + task["deadline_s"] - task["decided_s"]
        busy_s = np.linspace(0.05, 1, 300) * (left_s - 0.1 * task["deadline_s"])
        radiated_w = np.array([least_w(task["bits"] / each_s) for each_s in busy_s])
        energy_j = np.where(radiated_w <= drop.max_tx_power_w, radiated_w / 0.4 * busy_s, np.inf)
        energy_j += 0.1 * np.minimum(busy_s + tail_s, left_s)
        assert task["energy_j"] == pytest.approx(energy_j.min(), rel=2e-3)
        assert (task["ended_s"] - task["decided_s"] < 0.9 * busy_s[-1]) == hurries


class SeesTheTail(edgepad.Policy):
    """Each fresh task has 18 of its 20 ms to send in, less up to a slot. It would be awake for the other 2 anyway."""

    def decide(self, cell):
        share = cell.tail_share[cell.local_power_w > 0]
        expected = (0.005, 3 / 17.5) if cell.in_episode else (np.inf, 1)
        if cell.tail_s != expected[0] or not np.allclose(share, expected[1], rtol=0.03):
            raise ValueError(f"{cell.tail_s}, {share}")
        return 0 * cell.gain


def test_a_policy_sees_the_tail_which_users_report_at_a_price():
    settings = SHORT | {"task.spread": 0, "time.duration_s": 0.04}
    with_tail = outcome_of("loaded", SeesTheTail, settings | {"radio.tail_s": 0.005}).history.traffic
    assert (with_tail - outcome_of("loaded", "local", settings).history.traffic).sum() == 8 * 35 * 40
    assert not outcome_of("loaded", SeesTheTail).allocation.offload.any()
