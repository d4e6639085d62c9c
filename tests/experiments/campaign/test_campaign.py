"""Resuming, extending, sharding and merging campaigns, and what their folders hold."""

import errno
import json
import shutil

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from shorthand import command_here

import edgepad
from edgepad.experiments.campaign import jobs
from edgepad.experiments.storage import store
from edgepad.experiments.storage.parts import parts

FULL = {"drops": 12, "algorithms": "jpad,cpad", "sweep": {"task.bits": [2000, 3000]}, "trace": True, "per_user": True}


def run(folder, scenario="paper", **options):
    return edgepad.run(scenario, folder, **{"placement": "inline"} | options)


def assert_same(first, second):
    for name in ("table", "traces", "users"):
        assert getattr(first, name)().equals(getattr(second, name)())


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(tmp_path_factory.mktemp("whole"), **FULL)


@pytest.fixture
def solved(monkeypatch):
    """The (point, drop, algorithm) of everything that is computed."""
    keys, solve = [], jobs._solve

    def counting(team, job, watch, batch, algorithms):
        if job.point >= 0:  # not the warm-up
            keys.extend((job.point, drop, algorithm.name) for drop in batch.drops for algorithm in algorithms)
        return solve(team, job, watch, batch, algorithms)

    monkeypatch.setattr(jobs, "_solve", counting)
    return keys


def test_pyarrow_and_pandas_open_the_results_as_they_are(whole):
    fixed = {"point", "drop", "algorithm", "task.bits", "total_power_w", "all_local_power_w", "local_share", "rounds"}
    assert fixed | {"converged", "feasible"} <= set(pq.read_table(whole.folder / "results").column_names)
    assert len(pd.read_parquet(whole.folder / "results")) == 48
    manifest = json.loads((whole.folder / "manifest.json").read_text())
    assert (manifest["format_version"], manifest["seed"], manifest["scenario"]["network"]["cells"]) == (3, 0, 7)
    assert manifest["versions"][0]["numpy"] == np.__version__


def test_per_user_records_add_up_to_the_rows(whole):
    users, rows = whole.users().to_pandas(), whole.table().to_pandas()
    by_row = users.groupby(["point", "drop", "algorithm"])
    np.testing.assert_allclose(by_row["power_w"].sum(), rows["total_power_w"])
    np.testing.assert_allclose(1 - by_row["offload"].mean(), rows["local_share"])
    assert (users["delay_s"] / users["deadline_s"]).between(0.98, 1 + 1e-8).all()
    assert users["distance_m"].between(0, 500).all()
    np.testing.assert_array_equal(users[["x_m", "y_m"]][:35], edgepad.draw("paper", 0).user_xy_m)


def test_more_drops_algorithms_and_sweep_values_do_only_what_is_missing(tmp_path, whole, solved):
    run(tmp_path, **FULL | {"drops": 5, "algorithms": "cpad", "sweep": {"task.bits": [2e3]}})
    run(tmp_path, **FULL | {"drops": 8, "algorithms": "jpad", "sweep": {"task.bits": [3000, 2000]}})
    assert_same(run(tmp_path, **FULL), whole)
    run(tmp_path, **FULL)
    assert len(solved) == len(set(solved)) == 48


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"seed": 1}, "seed is 0 there, 1 here"),
        ({"settings": {"network.cells": 3}}, "network.cells is 7 there, 3 here"),
        ({"scenario": "loaded"}, "server.rate_bps is 120000 there, inf here"),
        ({"sweep": {"task.deadline_s": [0.1]}}, "task.bits is swept there, 2000 here"),
        ({"shard": "1/2"}, "the shard is 0/1 there, 1/2 here"),
    ],
)
def test_another_campaigns_folder_is_refused_and_untouched(whole, change, difference):
    before = {path: path.read_bytes() for path in whole.folder.rglob("*.*") if path.name != ".lock"}
    with pytest.raises(edgepad.InputError, match=difference):
        run(whole.folder, **FULL | change)
    assert {path: path.read_bytes() for path in whole.folder.rglob("*.*") if path.name != ".lock"} == before


def test_infinite_and_text_values_can_be_swept_and_resumed(tmp_path, solved):
    sweep = {"server.rate_bps": [1e5, float("inf")], "solver.assignment": ["turns", "best-user"]}
    for drops in (1, 2):
        rows = run(tmp_path, drops=drops, algorithms="cpad", sweep=sweep).table()
    assert rows["server.rate_bps"].to_pylist() == [1e5] * 4 + [float("inf")] * 4
    assert len(solved) == 8


@pytest.mark.parametrize("failing_write", range(1, 15))
@pytest.mark.parametrize("failures", [1, 1000])
def test_a_full_disk_at_any_write_leaves_a_folder_that_resumes(tmp_path, whole, monkeypatch, failing_write, failures):
    write_table, writes = pq.write_table, []

    def filling(table, file, **options):
        writes.append(file)
        if failing_write <= len(writes) < failing_write + failures:
            file.write(b"PAR1 torn")
            raise OSError(errno.ENOSPC, "no space")
        write_table(table, file, **options)

    monkeypatch.setattr(store, "_PART_BYTES", 80_000)
    monkeypatch.setattr(store, "_LONGEST_FLUSH_S", 0)
    with monkeypatch.context() as full:
        full.setattr(pq, "write_table", filling)
        with pytest.raises(edgepad.RunError, match=r"No space left on device. Make room"):
            run(tmp_path, **FULL, batch_size=4)
    assert edgepad.Results(tmp_path).missing > 0 or failing_write <= 4  # the tables' empty parts
    assert_same(run(tmp_path, **FULL), whole)


@pytest.mark.parametrize("first", [0, 1])
def test_merged_shards_equal_the_unsharded_run(tmp_path, whole, first):
    shards = [run(tmp_path / str(index), **FULL, shard=f"{index}/3").folder for index in range(first, first + 3)]
    assert edgepad.merge(shards[:2], tmp_path / "all").missing == 16
    merged = edgepad.merge([*shards, shards[0]], tmp_path / "all")
    assert merged.missing == 0
    assert_same(merged, whole)


def test_a_merge_that_lacks_a_shard_says_so_and_run_completes_it(tmp_path, whole):
    reordered = FULL | {"sweep": {"task.bits": [3000, 2000]}}
    shards = [run(tmp_path / "a", **FULL, shard="0/3").folder, run(tmp_path / "b", **reordered, shard="2/3").folder]
    done = command_here("merge", *shards, "--out", tmp_path / "all")
    assert (done.returncode, "32 rows, 16 still missing" in done.stdout) == (1, True)
    assert_same(run(tmp_path / "all", **FULL), whole)


def test_different_campaigns_are_not_merged(tmp_path, whole):
    with pytest.raises(edgepad.InputError, match="seed is 0 there, 4 here"):
        edgepad.merge([whole.folder, run(tmp_path / "other", **FULL, seed=4).folder], tmp_path / "all")
    assert not (tmp_path / "all").exists()


def test_a_damaged_part_or_a_newer_format_is_named(tmp_path, whole):
    shutil.copytree(whole.folder, tmp_path, dirs_exist_ok=True)
    part = parts(tmp_path, "results")[1]
    part.write_bytes(part.read_bytes()[:100])
    with pytest.raises(edgepad.InputError, match=r"part-0000001.parquet cannot be read.*Move it out"):
        run(tmp_path, **FULL)
    part.unlink()
    assert_same(run(tmp_path, **FULL), whole)
    manifest = tmp_path / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"format_version": 3', '"format_version": 4'))
    with pytest.raises(edgepad.InputError, match="has format 4"):
        edgepad.Results(tmp_path)


def test_a_list_of_points_is_those_points_and_a_key_left_out_keeps_its_value(tmp_path):
    points = [{"task.bits": "1k", "network.cells": 1}, {"network.cells": 2, "task.bits": 3000}, {"task.bits": 500}]
    options = {"drops": 2, "algorithms": "local", "placement": "inline"}
    rows = (results := edgepad.run("paper", tmp_path, sweep=points, **options)).to_pandas("summary")
    assert rows[["task.bits", "network.cells"]].to_numpy().tolist() == [[1000, 1], [3000, 2], [500, 7]]
    alone = edgepad.run("paper", settings=points[1], **options).to_pandas("summary")
    assert rows.total_power_w[1] == alone.total_power_w[0]
    assert results.plot().axes


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        (["task.bits"], "no dict of lists and no list of dicts"),
        ("task.bits=1,2", "no dict of lists and no list of dicts"),
        ([{"solver.max_rounds": 3}, {"task.bits": 1}], "lacks solver.max_rounds"),
        ([{"task.bits": 1}] * 20_001, "20,001 points"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_other_sweeps_are_refused(sweep, message):
    with pytest.raises(edgepad.InputError, match=message):
        edgepad.run("paper", sweep=sweep)


def test_long_planning_counts_its_points(monkeypatch, capsys):
    ticks = iter(range(10**6))
    monkeypatch.setattr("edgepad.support.phases.time", type("Clock", (), {"monotonic": lambda: next(ticks)}))
    edgepad.run("paper", drops=1, algorithms="local", sweep={"task.bits": "1..4"}, placement="inline", progress=True)
    assert "planning points 1 of 4" in capsys.readouterr().err
