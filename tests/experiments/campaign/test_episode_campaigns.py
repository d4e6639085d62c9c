"""Campaigns of episodes: what is stored, summarised, reported and refused."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from scipy import stats
from shorthand import command_here

import edgepad
from edgepad.experiments.storage.row_index import RowIndex

SHORT = {"time.duration_s": 0.05, "task.deadline_s": 0.02, "task.bits": 6e4, "local.power_w": 0.5}
SMALL = SHORT | {"network.cells": 3, "network.users_per_cell": 3, "network.subchannels": 8}
KEY = ["point", "drop", "algorithm"]


def run(out=None, changes=None, **options):
    given = {"drops": 6, "algorithms": "cpad,priced", "placement": "inline", "settings": SMALL | (changes or {})}
    return edgepad.run("loaded", out, **given | options)


def test_rows_traces_and_tasks_tell_one_story():
    results = run(changes={"time.guard": 0.02, "server.downlink_delay_s": 0.001}, trace=True, per_user=True)
    rows, slots, tasks = results.to_pandas().set_index(KEY), results.to_pandas("traces"), results.to_pandas("users")
    by_task, by_slot = tasks.groupby(KEY), slots.groupby(KEY)
    assert (rows.outcome == "episode").all()
    assert (rows.rounds == by_slot.size()).all()
    np.testing.assert_allclose(by_slot.time_s.max(), 0.05)
    np.testing.assert_allclose(rows.total_power_w, by_slot.total_power_w.mean())
    assert rows.tasks.tolist() == by_task.size().tolist() == by_slot.tasks.sum().tolist()
    np.testing.assert_allclose(rows.missed_share, by_task.missed.mean())
    np.testing.assert_allclose(rows.missed_share * rows.tasks, by_slot.missed.sum())
    np.testing.assert_allclose(rows.local_share, 1 - by_task.offload.mean())
    done, missed, local = tasks[tasks.offload & ~tasks.missed], tasks[tasks.missed], tasks[~tasks.offload]
    assert min(map(len, (done, missed, local))) > 0
    upload_s = done.finished_s - done.decided_s - 0.001
    np.testing.assert_allclose(done.rate_bps * upload_s, done.bits)
    np.testing.assert_allclose(done.energy_j, (done.tx_power_w / 0.4 + 0.1) * upload_s)
    assert (done.delay_s <= done.deadline_s + 1e-12).all()
    assert missed.finished_s.isna().all()
    assert (missed.delivered_bits < missed.bits).all()
    np.testing.assert_allclose(local.delay_s, local.deadline_s)


def test_intervals_are_over_episodes_and_misses_stand_beside_power():
    results = run(changes={"time.guard": 0.02, "time.activity": 0.5}, drops=40)
    cpad, priced = (own.reset_index() for _, own in results.to_pandas().groupby("algorithm"))
    missed, other = ((own.missed_share * own.tasks).fillna(0) for own in (cpad, priced))
    summary, (difference,) = results.summary().to_pylist()[0], results.differences().to_pylist()
    for row, name, counts in (
        (summary, "missed_share", missed),
        (difference, "missed_share_difference", other - missed),
    ):
        share = counts.sum() / cpad.tasks.sum()
        half_width = stats.t.ppf(0.975, 39) * stats.sem(counts - share * cpad.tasks) / cpad.tasks.mean()
        assert (row[name], row[f"{name}_ci95"]) == pytest.approx((share, half_width))
    assert summary["tasks"] == pytest.approx(cpad.tasks.mean())
    assert "missed, %" in str(results)
    assert "missed, points" in str(results)
    assert results.plot("missed_share").axes[0].get_xlabel() == "Missed tasks (%)"


def test_episodes_without_a_task_have_no_share_and_spoil_no_mean(tmp_path):
    results = run(tmp_path, {"time.activity": 0.02}, drops=20, per_user=True)
    rows = results.to_pandas()
    assert 0 < (rows.tasks == 0).sum() == rows.missed_share.isna().sum() < len(rows)
    assert results.summary()["local_share"].null_count == results.summary()["missed_share"].null_count == 0
    assert "missed" in str(run(tmp_path / "none", {"time.activity": 1e-6}, drops=2, per_user=True))
    assert edgepad.report(tmp_path / "none").exists()


def test_resuming_shards_and_a_precision_target_give_the_same_rows(tmp_path):
    options = {"algorithms": "cpad", "trace": True, "per_user": True}
    whole = run(tmp_path / "whole", drops=None, precision="3%", **options)
    (summary,) = whole.summary().to_pylist()
    assert summary["drops"] > 100
    assert summary["total_power_w_ci95"] <= 0.03 * summary["total_power_w"]
    run(tmp_path / "0", drops=5, shard="0/2", batch_size=2, **options)
    for shard in "01":
        run(tmp_path / shard, drops=summary["drops"], shard=f"{shard}/2", **options)
    merged = edgepad.merge([tmp_path / "0", tmp_path / "1"], tmp_path / "merged")
    assert all(getattr(merged, name)().equals(getattr(whole, name)()) for name in ("table", "traces", "users"))
    assert pq.read_table(tmp_path / "merged" / "timelines").equals(pq.read_table(tmp_path / "whole" / "timelines"))


@pytest.mark.slow
def test_the_report_shows_misses_against_power_speed_and_delay_and_a_timeline(tmp_path):
    with pytest.warns(UserWarning, match="not nearly constant"):
        run(tmp_path, drops=3, sweep={"time.speed_kmh": [3, 90], "links.delay_rounds": [0, 2]})
    page = edgepad.report(tmp_path).read_text()
    wanted = {"power-against-misses", "misses-by-speed", "misses-by-delay", "differences-in-misses", "timeline"}
    assert wanted <= {path.stem for path in (tmp_path / "figures").glob("*.pdf")}
    assert all(text in page for text in ("missed tasks (%)", "missed tasks (points)", "not nearly constant"))


def test_a_sweep_from_zero_sets_snapshots_beside_episodes():
    changes = {key: value for key, value in SMALL.items() if key != "time.duration_s"}
    mixed = run(settings=changes | {"time.speed_kmh": 9}, sweep={"time.duration_s": [0, 0.05]}).to_pandas()
    alone = run(settings=changes).to_pandas()
    assert mixed.tasks.notna().tolist() == [False] * 12 + [True] * 12
    assert mixed.total_power_w[:12].tolist() == alone.total_power_w.tolist()


def test_a_folder_of_format_1_reads_the_new_columns_as_null_and_gains_them_with_new_rows(tmp_path):
    old = shutil.copytree(Path(__file__).parents[2] / "data" / "format-1", tmp_path / "old")
    changes = {"network.cells": 2, "network.users_per_cell": 2, "solver.max_rounds": 3}
    with pytest.warns(UserWarning, match="different installations"):
        results = run(old, drops=3, seed=3, algorithms="local", settings=changes, sweep={"server.rate_bps": [4e6]})
    rows = results.to_pandas()
    assert rows.settling_bytes.notna().tolist() == rows.missed_share.notna().tolist() == list(rows.algorithm == "local")
    for table in ("results", "traces", "users", "maps"):
        assert len({pq.read_schema(path) for path in (old / table).iterdir()}) == 1
    pd.testing.assert_frame_equal(edgepad.merge([old], tmp_path / "merged").to_pandas(), results.to_pandas())


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"time.slot_s": 0.019}, {}, "longer than the shortest deadline, 0.018 s"),
        ({"time.duration_s": 1e-4}, {}, "less than one slot"),
        ({"time.duration_s": 1e9}, {}, "Give a longer time.slot_s"),
        ({"time.duration_s": 9e5}, {"trace": True}, "more and shorter episodes"),
        ({"time.guard": 1}, {}, "below 1"),
        ({"time.activity": 0}, {}, "time.activity"),
        ({"time.speed_kmh": "3 knots"}, {}, "km/h"),
        ({}, {"settings": {"time.speed_kmh": 30}}, "would do nothing, as time.duration_s is not set"),
        *[({}, {"algorithms": f"cpad,{name}"}, f"{name} solves the whole network") for name in ("bound", "exact")],
    ],
)
def test_bad_input_is_refused_before_the_folder_is_made(tmp_path, changes, options, message):
    with pytest.raises(edgepad.InputError, match=message):
        run(tmp_path / "out", changes, **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"propagation.carrier_hz": 6e10}, r"0.17 Doppler periods. Set time.slot_s below 0.0006"),
        ({"time.slot_s": 0.01}, "go local before any round"),
        ({"time.duration_s": 0.01}, "mostly warm-up"),
        ({"time.duration_s": 0, "time.guard": 0.2}, "time.guard does nothing in a snapshot"),
        ({"propagation.fading": "none", "time.speed_kmh": 9}, "does nothing, as propagation.fading is none"),
        ({"time.mobility": "none", "time.handover_gap_s": 0}, "gap_s does nothing, as time.mobility is none"),
        ({"solver.max_rounds": 5}, "does nothing in an episode"),
    ],
)
def test_doubtful_input_runs_with_a_warning(changes, message):
    with pytest.warns(UserWarning, match=message):
        assert run(changes=changes, drops=1).failed == 0


def test_a_failed_episode_is_replayed_and_studies_of_snapshots_refuse(tmp_path):
    (policy := tmp_path / "late.py").write_text(
        "import edgepad\nclass Late(edgepad.Policy):\n"
        "    def decide(self, cell):\n        return 0 * cell.gain * (1 // (cell.round != 100))\n"
    )
    with pytest.warns(UserWarning, match="failed"):
        (replay,) = run(tmp_path / "out", drops=1, algorithms=f"{policy}:Late").table()["replay"].to_pylist()
    with pytest.raises(ZeroDivisionError):
        command_here(*replay.split()[1:])
    refused = command_here("convergence", "loaded", "--set", "time.duration_s=1", "--out", tmp_path / "study")
    assert "the loop never stops" in refused.stderr


def test_a_precision_target_waits_for_the_misses_and_none_seen_is_shown_as_a_limit():
    settings = {"network.cells": 1, "network.users_per_cell": 2, "time.duration_s": 0.1, "time.slot_s": 0.02}
    settings |= {"time.speed_kmh": 0, "task.spread": 0}
    results = edgepad.run("paper", algorithms="local", settings=settings, precision="1%", placement="inline")
    (row,) = results.summary().to_pylist()
    assert (row["total_power_w_ci95"] < 1e-9, row["missed_share"]) == (True, 0)
    assert 299 <= row["drops"] < 340
    assert "0 (< 0.9" in str(results)


def test_a_precision_target_counts_the_tasks_that_were_missed(tmp_path):
    tasks = run(tmp_path, {"time.guard": 0}, algorithms="cpad", per_user=True).to_pandas("users").groupby("drop")
    samples = RowIndex(tmp_path, with_totals=True).samples(0, "cpad", 6)
    assert tasks.missed.sum().max() > 1
    assert (samples.tasks.tolist(), samples.missed.tolist()) == (tasks.size().tolist(), tasks.missed.sum().tolist())


def test_workers_store_the_same_tables_as_the_calling_process(shared_ray):
    here, there = (run(placement=where, trace=True, per_user=True) for where in ("inline", "worker"))
    for table in ("results", "traces", "users"):
        pd.testing.assert_frame_equal(here.to_pandas(table), there.to_pandas(table), check_exact=True)
