"""Episodes, against closed forms and a replay that shares no code with the roles."""

import functools
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize_scalar
from shorthand import all_fading, batch_of, outcome_of

import edgepad
from edgepad.actors.episodes.task import DONE, LOCAL, MISSED
from edgepad.actors.placements.host import Host
from edgepad.actors.protocol.outcome import Records
from edgepad.actors.protocol.region import Region
from edgepad.actors.protocol.solving import BatchSolver
from edgepad.algorithms.choosing import find_algorithms
from edgepad.network.drops.clock import Clock

ALL = Records(trace=True, users=True)
SHORT = {"time.duration_s": 0.06, "task.deadline_s": 0.02, "task.bits": 6e4, "local.power_w": 0.5}
SMALL = SHORT | {"network.cells": 3, "network.users_per_cell": [3, 2, 3], "network.subchannels": 8}
ALGORITHMS = [
    "jpad",
    "cpad",
    "jpad-printed",
    "cpad-printed",
    "priced",
    "priced-x2",
    "game",
    "equal-power",
    "all-offload",
    "random",
]


def gains_by_slot(batch):
    """[slot, user, cell, subchannel] of the first drop."""
    links, clock = all_fading(batch), batch.source.clock
    gain = np.array([links.at(clock.doppler_periods(slot))[0] for slot in range(clock.slots + 1)], float)
    return gain.reshape(len(gain), -1, len(batch.cells), batch.source.subchannels)


def watched(monkeypatch, algorithm, changes):
    """The outcome of drop 0, and the radiated powers [slot from 1, user, subchannel] that the stations reported."""
    sent, collect, batch = [], Region.collect, batch_of("loaded", changes)
    index = batch.users_of(batch.cells) - batch.first_user[batch.serving_cell]

    def spy(region, report, *others):
        owner, power_w = report.owner[0, batch.serving_cell], report.power_w[0, batch.serving_cell]
        sent.append(power_w * (owner == index[:, None]))
        return collect(region, report, *others)

    with monkeypatch.context() as patch:
        patch.setattr(Region, "collect", spy)
        return outcome_of("loaded", algorithm, changes, records=ALL), np.array(sent)


@pytest.mark.parametrize("algorithm", ["cpad-printed", "cpad", "jpad", "priced"])
@pytest.mark.parametrize(("guard", "downlink_s"), [(0.1, 0), (0, 0), (0.25, 0.003)])
def test_a_lone_user_on_a_still_channel_sends_at_one_water_level(algorithm, guard, downlink_s):
    changes = SHORT | {"network.cells": 1, "network.users_per_cell": 1, "network.subchannels": 6, "local.power_w": 5}
    changes |= {} if "printed" in algorithm else {"radio.circuit_power_w": 0}  # with nothing to gain by hurrying
    changes |= {"task.bits": 5e3, "time.speed_kmh": 0, "time.guard": guard, "server.downlink_delay_s": downlink_s}
    drop = edgepad.draw("loaded", 0, settings=changes)
    floors_w = drop.noise_w / drop.gain[0, 0].astype(float)
    tasks = outcome_of("loaded", algorithm, changes, records=ALL).episodes.task_rows
    assert len(tasks) >= 2
    for task in tasks:
        busy_s = task["start_s"] + (1 - guard) * task["deadline_s"] - downlink_s - task["decided_s"]
        needed = task["bits"] / busy_s / drop.bandwidth_hz
        level_w = brentq(lambda w, needed=needed: np.log2(np.maximum(w / floors_w, 1)).sum() - needed, 0, 1, xtol=1e-18)
        power_w = np.maximum(level_w - floors_w, 0).sum() / drop.amplifier_efficiency + drop.circuit_power_w
        assert task["phase"] == DONE
        assert 0 <= task["decided_s"] - task["start_s"] < 1e-3
        assert task["ended_s"] - task["decided_s"] == pytest.approx(busy_s, rel=1e-6)
        assert task["energy_j"] == pytest.approx(power_w * busy_s, rel=1e-6)
        assert task["radiated_j"] == pytest.approx(np.maximum(level_w - floors_w, 0).sum() * busy_s, rel=1e-5)


@pytest.mark.parametrize("algorithm", ["cpad", "jpad", "priced", "all-offload"])
@pytest.mark.parametrize(("local_w", "cap_dbm"), [(5, 23), (5, -5), (0.09, 23)])
def test_a_lone_user_hurries_at_the_least_energy_even_if_computing_takes_less_than_its_circuit(
    algorithm, local_w, cap_dbm
):
    changes = SHORT | {"network.cells": 1, "network.users_per_cell": 1, "network.subchannels": 6, "task.bits": 5e3}
    changes |= {"time.speed_kmh": 0, "local.power_w": local_w, "radio.max_tx_power_dbm": cap_dbm, "task.spread": 0}
    changes |= {"network.cell_radius_m": 200}
    drop = edgepad.draw("loaded", 0, settings=changes)
    floors_w = drop.noise_w / drop.gain[0, 0].astype(float)

    def joules_a_bit(sent_w):
        level_w = brentq(lambda w: np.maximum(w - floors_w, 0).sum() - sent_w, 0, 1, xtol=1e-18)
        rate_bps = drop.bandwidth_hz * np.log2(np.maximum(level_w / floors_w, 1)).sum()
        return (sent_w / drop.amplifier_efficiency + drop.circuit_power_w) / rate_bps

    least = minimize_scalar(joules_a_bit, bounds=(1e-9, drop.max_tx_power_w), options={"xatol": 1e-11}).fun
    tasks = outcome_of("loaded", algorithm, changes, records=ALL).episodes.task_rows
    assert (tasks["phase"] == DONE).all()
    np.testing.assert_allclose(tasks["energy_j"], least * tasks["bits"], rtol=1e-5)


def test_cpads_users_lose_no_task_to_an_offer_that_is_older_than_it():
    late = SMALL | {"links.delay_rounds": 1, "links.impaired": "access", "network.subchannels": 25}
    cpad, jpad = (outcome_of("loaded", name, late, 8).episodes for name in ("cpad", "jpad"))
    assert cpad.local.sum() <= 1.1 * jpad.local.sum() < 0.3 * jpad.tasks.sum()


@pytest.mark.parametrize(
    ("algorithm", "changes"),
    [
        ("cpad", {"time.speed_kmh": 40}),
        ("priced", {"time.speed_kmh": 40, "time.guard": 0, "time.activity": 0.7, "server.downlink_delay_s": 0.0015}),
        ("cpad", {"links.delay_rounds": 1, "links.jitter_rounds": 1, "links.loss": 0.2, "links.noise_db": 2}),
    ],
)
def test_bits_and_energy_match_a_replay_slot_by_slot(monkeypatch, algorithm, changes):
    changes = SMALL | changes
    outcome, sent_w = watched(monkeypatch, algorithm, changes | {"time.duration_s": 0.2})
    batch = batch_of("loaded", changes | {"time.duration_s": 0.2})
    gain, radio, cell = gains_by_slot(batch)[1:], batch.source.radio, batch.serving_cell
    first_s, edge_s = -0.066, changes.get("server.downlink_delay_s", 0)  # three of the longest deadlines
    rows, slots_j, phases = outcome.episodes.task_rows, np.zeros(len(sent_w)), []
    for user, task in zip(rows["user"], rows, strict=True):
        due_s, left_bits, spent_j = task["start_s"] + task["deadline_s"], task["bits"], np.zeros(len(sent_w))
        for slot, power_w in enumerate(sent_w):
            from_s, to_s = max(first_s + slot / 1e3, task["decided_s"]), first_s + (slot + 1) / 1e3
            if task["phase"] == LOCAL:
                local_w = 0.5 * (task["bits"] / (due_s - task["decided_s"]) / 3e6) ** 3
                spent_j[slot] = local_w * max(0, min(to_s, due_s) - from_s)
            elif (open_s := min(to_s, due_s - edge_s) - from_s) > 1e-12 and left_bits > 1e-6 * task["bits"]:
                heard_w = (power_w * gain[slot, :, cell[user]])[cell != cell[user]].sum(axis=0) + radio.noise_w
                rate_bps = (
                    radio.bandwidth_hz * np.log2(1 + power_w[user] * gain[slot, user, cell[user]] / heard_w).sum()
                )
                busy_s = min(open_s, left_bits / rate_bps) if rate_bps else open_s
                left_bits -= rate_bps * busy_s
                spent_j[slot] = busy_s * (power_w[user].sum() / radio.amplifier_efficiency + radio.circuit_power_w)
            elif task["start_s"] <= first_s + slot / 1e3 < due_s:
                assert not power_w[user].any()
        phases.append(LOCAL if task["phase"] == LOCAL else MISSED if left_bits > 1e-6 * task["bits"] else DONE)
        assert task["energy_j"] == pytest.approx(spent_j.sum(), rel=1e-6)
        assert task["left_bits"] == pytest.approx(left_bits, abs=1e-6 * task["bits"])
        slots_j += spent_j
    assert set(phases) == {LOCAL, DONE, MISSED}
    assert phases == rows["phase"].tolist()
    episodes, trace = outcome.episodes, outcome.history.trace
    assert (episodes.tasks, episodes.missed, episodes.local) == (len(phases), phases.count(MISSED), phases.count(LOCAL))
    np.testing.assert_allclose(trace["total_power_w"][:175], 1e3 * slots_j[66:241], rtol=1e-6)  # later tasks are open
    assert outcome.total_power_w[0] == pytest.approx(trace["total_power_w"].mean())


@pytest.mark.parametrize("algorithm", [*ALGORITHMS, "examples/my_policy.py:Stripes"])
def test_no_decision_depends_on_a_future_gain(monkeypatch, algorithm):
    changes, turning_slot, periods = SMALL | {"time.speed_kmh": 30}, 80, Clock.doppler_periods
    _, sent_w = watched(monkeypatch, algorithm, changes)
    monkeypatch.setattr(Clock, "doppler_periods", lambda clock, slot: periods(clock, slot) + 9 * (slot >= turning_slot))
    _, other_w = watched(monkeypatch, algorithm, changes)
    differing_slots = 1 + np.flatnonzero((sent_w != other_w).any(axis=(1, 2)))
    assert turning_slot < differing_slots[0] <= turning_slot + 3


@pytest.mark.parametrize(("impaired", "gain_age", "interference_age"), [("access", 3, 1), ("backhaul", 1, 3)])
def test_a_policy_sees_old_gains_nothing_to_save_and_much_to_lose(monkeypatch, impaired, gain_age, interference_age):
    seen = []

    class Spy(edgepad.Policy):
        def decide(self, cell):
            seen.extend([cell] * (cell.number == 0))
            return 0.01 * (np.arange(8) % len(cell.gain) == np.arange(len(cell.gain))[:, None])

    changes = SMALL | {"time.speed_kmh": 30, "time.activity": 0.6, "links.delay_rounds": 2, "links.impaired": impaired}
    outcome, sent_w = watched(monkeypatch, Spy, changes)
    gain, power_age = gains_by_slot(batch_of("loaded", changes)), 2 * interference_age - 1
    for cell in seen[6:]:
        np.testing.assert_array_equal(cell.gain, gain[cell.round - gain_age, :3, 0])
        heard_w = (sent_w[cell.round - 1 - power_age] * gain[cell.round - interference_age, :, 0])[3:].sum(axis=0)
        np.testing.assert_allclose(cell.interference_w, heard_w, rtol=1e-6, atol=1e-6 * cell.noise_w)
    rows = outcome.episodes.task_rows
    for user, task in zip(rows["user"][rows["user"] < 3], rows[rows["user"] < 3], strict=True):
        first = math.ceil((task["start_s"] + 0.066) * 1e3) + gain_age - 1
        waiting, uploading = seen[first], seen[first + gain_age]
        left_s = task["start_s"] + task["deadline_s"] - math.ceil(task["start_s"] * 1e3) / 1e3
        assert task["decided_s"] == pytest.approx(first / 1e3 - 0.066)
        assert waiting.rate_bps[user] == pytest.approx(task["bits"] / (left_s - 0.1 * task["deadline_s"]))
        assert waiting.local_power_w[user] == pytest.approx(0.5 * (task["bits"] / left_s / 3e6) ** 3)
        assert uploading.local_power_w[user] > 100 or task["ended_s"] < task["decided_s"] + 1e-3
    assert 0.3 < np.mean([cell.local_power_w == 0 for cell in seen]) < 0.9


@pytest.mark.parametrize("activity", [1, 0.3])
def test_local_computing_costs_the_activity_times_its_power_from_the_first_slot(activity):
    changes = SMALL | {"time.activity": activity, "task.spread": 0}
    outcome = outcome_of("loaded", "local", changes, drops=1000, records=Records(trace=True))
    np.testing.assert_allclose(outcome.total_power_w, outcome.all_local_power_w, rtol=1e-12)
    by_slot_w = outcome.history.trace["total_power_w"].reshape(60, -1).mean(axis=1)
    np.testing.assert_allclose(by_slot_w, 8 * 0.5 * activity, rtol=0.06 * (1 - activity) + 1e-9)
    assert outcome.episodes.tasks.mean() == pytest.approx(8 * 3 * activity, rel=0.03)
    by_slot = outcome.history.trace["tasks"].reshape(60, -1).sum(axis=1)
    assert by_slot.std() < 1.5 * by_slot.mean() ** 0.5  # the phases are random


def test_a_task_that_hears_nothing_goes_local_after_a_quarter_of_its_deadline():
    outcome = outcome_of("loaded", "cpad", SMALL | {"links.loss": 1, "task.spread": 0})
    assert outcome.episodes.local == outcome.episodes.tasks
    assert outcome.total_power_w == pytest.approx(outcome.all_local_power_w / 0.75**2)


def test_an_outage_counts_from_the_end_of_the_warm_up():
    outage = {"links.station_outage_rounds": 9, "links.outage_start_round": 5}
    trace = outcome_of("loaded", "cpad", SMALL | outage, records=ALL).history.trace
    assert trace["round"][trace["station_to_coordinator_messages"] < 3].tolist() == list(range(5, 14))


@pytest.mark.parametrize(
    ("power_w", "server_bps", "feasible"), [(0.02, 2e7, True), (0.3, 2e7, False), (0.02, 2e6, False)]
)
def test_the_check_sees_a_broken_cap_and_an_overloaded_server(power_w, server_bps, feasible):
    class Flat(edgepad.Policy):
        def decide(self, cell):
            return power_w * np.eye(*cell.gain.shape)

    assert outcome_of("loaded", Flat, SMALL | {"server.rate_bps": server_bps}).episodes.feasible == feasible


LONE_CELL = SMALL | {"network.cells": 1, "network.users_per_cell": 3, "network.cell_radius_m": 150}
LONE_CELL |= {"network.subchannels": 25, "time.duration_s": 0.3, "server.rate_bps": 7.5e6}


def test_a_server_is_overloaded_by_brief_uploads_that_never_overlap():
    class Bursts(edgepad.Policy):
        def decide(self, cell):
            power_w = np.zeros_like(cell.gain)
            power_w[cell.local_power_w.argmax()] = 0.0079  # on 25 subchannels, just within the cap
            return power_w

    outcome = outcome_of("loaded", Bursts, LONE_CELL | {"server.rate_bps": 4.5e6}, 4, records=ALL)
    rows = outcome.episodes.task_rows
    assert (np.bincount(rows["row"], rows["bits"] - rows["left_bits"]) > 1.2 * 0.3 * 4.5e6).all()
    assert not outcome.episodes.feasible.any()


@pytest.mark.parametrize("algorithm", ["cpad", "jpad", "jpad-printed", "priced"])
@pytest.mark.parametrize("changes", [{"time.speed_kmh": 30}, {"time.speed_kmh": 0, "links.delay_rounds": 1}], ids=str)
def test_a_full_server_neither_starves_its_uploads_nor_forgets_them(algorithm, changes):
    episodes = outcome_of("loaded", algorithm, LONE_CELL | {"time.guard": 0.2} | changes, 10, records=ALL).episodes
    assert episodes.feasible.all()
    assert 0.2 < episodes.local.sum() / episodes.tasks.sum() < 0.8
    assert episodes.missed.sum() == 0


@pytest.mark.parametrize("algorithm", ["cpad", "jpad-printed", "priced", "priced-x2", "game"])
@pytest.mark.parametrize("guard", [0, 0.1])
def test_no_task_enters_a_full_server_as_others_run_ahead_or_in_its_forerunners_place(algorithm, guard):
    changes = LONE_CELL | {
        "network.users_per_cell": 12,
        "task.bits": 600,
        "server.rate_bps": 1.5e5,
        "time.speed_kmh": 50,
    }
    episodes = outcome_of("loaded", algorithm, changes | {"time.guard": guard}, 2, records=ALL).episodes
    assert episodes.feasible.all()
    rows = episodes.task_rows
    for task in (rows[(rows["row"] == row) & (rows["phase"] != LOCAL)] for row in range(2)):
        at_s = task["decided_s"][:, None]
        holding = (task["decided_s"] <= at_s) & (at_s < task["start_s"] + task["deadline_s"])
        assert 1.2e5 < (holding @ (task["bits"] / task["deadline_s"])).max() <= 1.5e5


def test_a_guard_that_leaves_no_time_sends_tasks_local():
    episodes = outcome_of("loaded", "cpad", SMALL | {"time.guard": 0.6, "server.downlink_delay_s": 0.01}, 4).episodes
    assert episodes.missed.sum() == 0
    assert episodes.local.sum() > 0.9 * episodes.tasks.sum()


@functools.cache
def local_tasks(changes_as_json):
    return outcome_of("loaded", "local", SMALL | json.loads(changes_as_json), 3, records=ALL).episodes.task_rows


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@settings(max_examples=6)
@given(
    st.fixed_dictionaries(
        {
            "network.users_per_cell": st.sampled_from([[3, 0, 1], [6, 6, 2]]),
            "network.subchannels": st.sampled_from([1, 4, 12]),
            "server.rate_bps": st.sampled_from([0, 7e6, math.inf]),
            "server.downlink_delay_s": st.sampled_from([0, 0.004, 0.02]),
            "solver.hysteresis": st.sampled_from([0, 0.05]),
            "solver.schedule": st.sampled_from(["default", "random"]),
            "links.jitter_rounds": st.integers(0, 2),
            "time.speed_kmh": st.floats(0, 200),
            "time.guard": st.floats(0, 0.99),
            "time.activity": st.floats(0.1, 1),
        }
    )
)
def test_every_algorithm_keeps_the_constraints_on_the_same_tasks(algorithm, changes):
    outcome = outcome_of("loaded", algorithm, SMALL | changes, 3, records=ALL)
    tasks = outcome.episodes.task_rows
    assert outcome.episodes.feasible.all()
    assert np.isfinite(outcome.total_power_w).all()
    assert np.isin(tasks["phase"], (LOCAL, DONE, MISSED)).all()
    assert (tasks["decided_s"] <= tasks["start_s"] + tasks["deadline_s"] / 4).all()
    np.testing.assert_array_equal(tasks[["start_s", "bits"]], local_tasks(json.dumps(changes))[["start_s", "bits"]])


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_goes_on_offloading_and_delivers(algorithm):
    outcome = outcome_of("loaded", algorithm, SMALL | {"time.duration_s": 0.2, "network.subchannels": 25}, 8)
    episodes = outcome.episodes
    assert episodes.local.sum() / episodes.tasks.sum() < (0.7 if algorithm in ("random", "game") else 0.1)
    assert episodes.missed.sum() / episodes.tasks.sum() < 0.03


def test_the_printed_jpad_keeps_the_cap_when_it_rounds_s_up():
    (batch,) = batch_of("loaded", {"time.duration_s": 1, "time.guard": 0.3}, seed=2031).source.batches(
        np.array([17, 54])
    )
    solver = BatchSolver(Host(), batch, batch.source.scenario)
    assert solver.solve(find_algorithms("jpad-printed")[0], Records()).episodes.feasible.all()


@pytest.mark.slow
def test_priced_tracks_with_less_power_and_fewer_misses_than_cpad():
    cpad, priced = (outcome_of("loaded", name, {"time.duration_s": 0.3}, 12, seed=5) for name in ("cpad", "priced"))
    assert priced.total_power_w.mean() < 0.9 * cpad.total_power_w.mean()
    assert priced.episodes.missed.sum() <= min(cpad.episodes.missed.sum(), 0.01 * priced.episodes.tasks.sum())


def test_the_large_channel_ages_as_the_dense_one_does():
    changes = SHORT | {"network.cells": 19, "network.users_per_cell": 2, "network.subchannels": 8, "time.speed_kmh": 30}
    dense, whole, cut = (
        outcome_of("loaded", "cpad", changes | channel, 30).total_power_w
        for channel in ({}, *({"network.channel": "large", "network.near_cells": near} for near in (18, 12)))
    )
    np.testing.assert_array_equal(whole, dense)
    assert 0 < abs(cut.mean() / dense.mean() - 1) < 0.03
