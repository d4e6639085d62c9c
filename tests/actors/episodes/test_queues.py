"""Queues at the phones and shared servers, against queueing theory."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from shorthand import outcome_of

import edgepad
from edgepad.actors.episodes.server import Jobs, SharedServers
from edgepad.actors.episodes.task import TASK, joined
from edgepad.actors.protocol.outcome import Records
from edgepad.algorithms.plugins import asking

SMALL = {"time.duration_s": 0.3, "task.deadline_s": 0.02, "task.bits": 2e4, "local.power_w": 0.5}
SMALL |= {"network.cells": 2, "network.users_per_cell": 3, "network.subchannels": 8, "task.spread": 0.3}
NONE = Jobs(*np.zeros((2, 0), int), *np.zeros((2, 0)))


def served(arrivals_s, bits, upload_time_s, slot_s):
    """The records that a server of 1 bit/s finishes, and its backlog after each slot."""
    jobs, server, done, backlog_bits = np.zeros(len(bits), TASK), SharedServers(1, range(1), 1.0), [], []
    jobs["start_s"], jobs["ended_s"], jobs["bits"], jobs["upload_time_s"] = arrivals_s, arrivals_s, bits, upload_time_s
    jobs["number"], slots = np.arange(len(bits)), int((arrivals_s.max() + min(bits.sum(), 500)) / slot_s) + 2
    for slot, new in enumerate(np.split(jobs, np.searchsorted(arrivals_s, slot_s * np.arange(1, slots)))):
        done.append(server.process(new, slot * slot_s, (slot + 1) * slot_s))
        backlog_bits.append(server.outlook(0.0, NONE)[0].item())
    return np.sort(joined(done), order="number"), np.array(backlog_bits)


@pytest.mark.parametrize("load", [0.3, 0.7])
@pytest.mark.parametrize("spread", [0, 0.9])
def test_with_poisson_arrivals_a_task_takes_its_own_time_over_one_less_the_load(load, spread):
    rng = np.random.default_rng(1)
    bits, arrivals_s = rng.uniform(1 - spread, 1 + spread, 40_000), rng.exponential(1 / load, 40_000).cumsum()
    done, backlog_bits = served(arrivals_s, bits, 1e9, 50)
    assert np.mean(1 + done["crowded_s"] / bits) == pytest.approx(1 / (1 - load), rel=0.04)
    assert backlog_bits.mean() == pytest.approx(load * np.mean(bits**2) / 2 / (1 - load), rel=0.15)  # Pollaczek


@given(st.integers(0, 1000), st.sampled_from([0.3, 1, 7]), st.sampled_from([0.5, 2, 100]))
def test_the_server_does_what_small_steps_do(seed, slot_s, upload_time_s):
    rng = np.random.default_rng(seed)
    bits, arrivals_s, step_s = rng.uniform(0.2, 1, 5), np.sort(rng.uniform(0, 2, 5)), 2e-3
    left_bits, finished_s, limit_s = bits.copy(), np.full(5, np.nan), arrivals_s + upload_time_s + bits
    for now_s in np.arange(0, 7, step_s):
        active = (arrivals_s <= now_s) & (left_bits > 0) & (now_s < limit_s)
        left_bits[active] -= step_s / max(active.sum(), 1)
        finished_s[active & (left_bits <= 0)] = now_s
    done = served(arrivals_s, bits, upload_time_s, slot_s)[0]
    found_s = np.full(5, np.nan)
    found_s[done["number"]] = done["ended_s"] + done["bits"] + done["crowded_s"]
    assert np.abs(np.fmin(found_s, limit_s) - np.fmin(finished_s, limit_s)).max() < 0.03


def run(algorithms, settings, drops=4):
    return edgepad.run(
        "loaded", algorithms=algorithms, settings=settings, drops=drops, per_user=True, placement="inline"
    )


class Eager(edgepad.Policy):
    """One subchannel for each user, at the cap."""

    def decide_cells(self, cells):
        return 0.19 * np.eye(*cells.gain.shape[1:]) * np.ones((len(cells.gain), 1, 1))


def test_a_whole_episode_has_that_delay_and_obeys_littles_law(monkeypatch):
    settings = {"network.cells": 1, "network.users_per_cell": 20, "network.subchannels": 20, "time.tasks_per_s": 2}
    settings |= {"task.bits": 100, "task.deadline_s": 0.3, "server.shared_bps": 1e4, "network.cell_radius_m": 100}
    settings |= {"time.duration_s": 1.5, "time.slot_s": 0.004, "server.downlink_delay_s": 0.003, "time.speed_kmh": 0}
    held, busy, process, make = [], [], SharedServers.process, asking.CellBatch

    def counted(servers, *slot):
        done = process(servers, *slot)
        held.append(len(servers._jobs))
        return done

    monkeypatch.setattr(SharedServers, "process", counted)
    monkeypatch.setattr(asking, "CellBatch", lambda **fields: busy.append(fields["backlog_bits"] > 0) or make(**fields))
    episodes = outcome_of("paper", Eager, settings, 100, records=Records(users=True)).episodes
    tasks = episodes.task_rows
    at_server_s = tasks["bits"] / 1e4 + tasks["crowded_s"]
    assert not episodes.missed.any()
    assert at_server_s.mean() == pytest.approx(0.01 / (1 - 0.4), rel=0.05)
    # Uploads end as slots begin, so a count as they end misses part of each stay's last slot.
    assert np.mean(held[100:]) / 100 == pytest.approx(len(tasks) / 150 * (at_server_s.mean() - 0.002), rel=0.04)
    assert np.mean([flags for flags in busy[100:] if len(flags) == 100]) == pytest.approx(0.4 - 40 * 0.002, abs=0.04)


@pytest.mark.parametrize("tasks_per_s", [20, 150])
def test_arrivals_are_poisson_the_same_for_all_and_served_first_come_first(tasks_per_s):
    results = run("local,cpad,fpc", SMALL | {"time.tasks_per_s": tasks_per_s, "server.shared_bps": 6e6}, 12)
    tasks, rows = results.users().to_pandas(), results.table().to_pandas()
    assert (
        tasks.groupby(["drop", "user", "task"]).agg(n=("bits", "size"), s=("start_s", "nunique")).eq([3, 1]).all().all()
    )
    assert rows.groupby("drop").all_local_power_w.nunique().eq(1).all()
    assert rows.all_local_power_w.mean() == pytest.approx(
        tasks.local_power_w.dot(tasks.deadline_s) / 36 / 0.3, rel=0.05
    )
    counts = tasks.query("algorithm == 'local'").groupby(["drop", "user"]).size()
    assert abs(counts.sum() - 72 * 0.3 * tasks_per_s) < 3 * np.sqrt(counts.sum())
    assert stats.chisquare(counts).pvalue > 0.01
    served_ = tasks[tasks.energy_j > 0].assign(free_s=lambda t: t.decided_s + t.sending_s + t.processing_s * ~t.offload)
    before_s = served_.groupby(["algorithm", "drop", "user"]).free_s.shift()
    assert not (served_.decided_s < before_s - 1e-12).any()
    assert (tasks.delay_s[~tasks.missed] <= tasks.deadline_s[~tasks.missed] * (1 + 1e-9)).all()
    assert rows.feasible.all()
    np.testing.assert_allclose((tasks.waiting_s + tasks.sending_s + tasks.processing_s), tasks.delay_s)
    means_s = {row["algorithm"]: row["mean_delay_s"] for row in results.summary().to_pylist()}
    assert means_s == pytest.approx(tasks.groupby("algorithm").delay_s.mean().to_dict())


def test_littles_law_holds_between_the_tasks_delays_and_a_count_of_those_at_the_phones():
    results = edgepad.run(
        "loaded",
        algorithms="cpad",
        settings=SMALL | {"time.tasks_per_s": 40, "time.duration_s": 1},
        drops=8,
        per_user=True,
        placement="inline",
    )
    tasks, moments_s = results.users().to_pandas(), np.linspace(0.05, 0.95, 500)[:, None]
    stay_s = tasks.waiting_s + tasks.sending_s + tasks.processing_s.fillna(0)
    inside = (tasks.start_s.to_numpy() <= moments_s) & (moments_s < (tasks.start_s + stay_s).to_numpy())
    assert inside.sum(axis=1).mean() / 48 == pytest.approx(40 * stay_s.mean(), rel=0.06)


def test_a_local_task_speeds_up_for_the_next_and_one_that_cannot_be_done_is_missed():
    tasks = run("local", SMALL | {"time.tasks_per_s": 80, "task.spread": 0}).users().to_pandas()
    tasks["next_s"] = tasks.groupby(["drop", "user"]).start_s.shift(-1)
    assert (tasks.missed == (tasks.waiting_s > 0.01)).all()
    assert 0.1 < tasks.missed.mean() < 0.5
    assert not tasks.energy_j[tasks.missed].any()
    task = tasks[~tasks.missed].dropna(subset="next_s")
    speed = 0.02 / (0.02 - task.waiting_s)
    calm_s = np.clip(task.next_s - task.decided_s, 0, 0.02 - task.waiting_s)
    rushed_s = (0.02 - speed * calm_s) / 2
    np.testing.assert_allclose(task.processing_s, calm_s + rushed_s, rtol=1e-9)
    np.testing.assert_allclose(task.energy_j, 0.5 * (calm_s * speed**3 + rushed_s * 8), rtol=1e-9)


def test_the_tail_runs_on_under_the_next_task_until_that_is_uploaded():
    settings = SMALL | {"time.tasks_per_s": 60, "radio.tail_s": 0.004, "network.cells": 1, "network.users_per_cell": 1}
    tasks = (
        run([Eager], settings | {"network.cell_radius_m": 100, "time.duration_s": 1, "task.spread": 0}, 1)
        .users()
        .to_pandas()[2:-2]
    )
    by_phones_j, tasks = tasks.energy_j.sum(), tasks[tasks.offload]
    ended_s = (tasks.decided_s + tasks.sending_s).to_numpy()
    awake_s = np.minimum.reduce([ended_s + 0.004, tasks.start_s + tasks.deadline_s, np.append(tasks.decided_s[1:], 9)])
    assert (awake_s < ended_s + 0.0039).any()
    by_hand_j = 0.1 * (awake_s - tasks.decided_s).sum() + 0.19 / 0.4 * tasks.sending_s.sum()
    assert by_phones_j == pytest.approx(by_hand_j, abs=0.1 * 0.008)


@pytest.mark.parametrize("algorithm", ["cpad", "priced"])
def test_stations_admit_by_the_backlog_so_a_slow_server_gives_local_tasks_and_few_misses(algorithm):
    settings = SMALL | {"network.users_per_cell": 6, "network.subchannels": 25, "task.spread": 0.1}
    quick, slow = (outcome_of("loaded", algorithm, settings | {"server.shared_bps": f}, 6).episodes for f in (1e8, 3e6))
    assert quick.local.sum() < 0.02 * quick.tasks.sum()
    assert 0.4 < slow.local.sum() / slow.tasks.sum() < 0.8
    assert slow.missed.sum() < 0.03 * slow.tasks.sum()


def test_overloaded_queues_give_misses_and_no_growing_memory():
    peaks_bytes, settings = [], SMALL | {"time.tasks_per_s": 2000, "server.shared_bps": 2e6}
    for duration_s in (0.02, 0.1, 0.4):  # the timeline of the first 0.08 s is kept
        tracemalloc.start()
        episodes = outcome_of("loaded", "cpad", settings | {"time.duration_s": duration_s}).episodes
        peaks_bytes.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert episodes.missed.sum() > 0.9 * episodes.tasks.sum() > 0.85 * 6 * 2000 * 0.4
    assert peaks_bytes[2] < peaks_bytes[1] + 150_000


@pytest.mark.parametrize("time", [{}, {"time.duration_s": 0.1}], ids=str)
def test_each_cell_may_have_a_server_of_its_own_rate(time):
    settings = {key: value for key, value in SMALL.items() if not key.startswith("time")} | time
    results = run("cpad", settings | {"server.rate_bps": [0, "1Gbps"]})
    assert results.users().to_pandas().groupby("cell").offload.mean().round().tolist() == [0, 1]
    with pytest.raises(edgepad.InputError, match="lists 3 rates for 2 cells"):
        run("cpad", settings | {"server.rate_bps": [0, 1, "inf"]})
    with pytest.raises(edgepad.InputError, match="of at least 0"):
        run("cpad", settings | {"server.rate_bps": [0, -1]})
