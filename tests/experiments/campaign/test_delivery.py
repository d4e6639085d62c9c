"""Rows that a worker encodes are stored as those that the driver gathers, and a large cluster gets long jobs."""

import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import duckdb
import polars as pl
import pytest

import edgepad
from edgepad.experiments.campaign import scheduler
from edgepad.experiments.campaign.delivery import delivery_of
from edgepad.experiments.campaign.jobs import JobResult
from edgepad.experiments.campaign.planning import CampaignPlan
from edgepad.experiments.campaign.request import CampaignRequest
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.execution.patience import JOB_S, Pace, Timing, last_of_each_size
from edgepad.experiments.storage import store
from edgepad.experiments.storage.parts import parts, read_part
from edgepad.experiments.storage.row_index import RowIndex

FULL = {"drops": 12, "algorithms": "cpad,local", "sweep": {"task.bits": [2e3, 3e3]}, "trace": True, "per_user": True}


def run(folder, scenario="paper", **options):
    return edgepad.run(scenario, folder, **{"placement": "inline"} | options)


def same(one, other):
    return all(getattr(one, name)().equals(getattr(other, name)()) for name in ("table", "users", "traces", "summary"))


def test_encoded_and_gathered_parts_mix_and_hold_the_same_rows(tmp_path, monkeypatch):
    gathered = run(tmp_path / "gathered", **FULL)
    run(tmp_path / "mixed", **FULL | {"drops": 4})
    before = len(parts(tmp_path / "mixed", "results"))
    monkeypatch.setattr(store, "_OWN_PART_BYTES", 1)
    mixed = run(tmp_path / "mixed", **FULL, batch_size=2)
    assert [read_part(path).num_rows for path in parts(mixed.folder, "results")[before:]] == [4] * 8
    assert same(mixed, gathered)
    for table, rows in (("results", gathered.table()), ("users", gathered.users()), ("traces", gathered.traces())):
        files, expected = f"{mixed.folder / table}/*.parquet", pl.from_arrow(rows)
        for read in (pl.read_parquet(files), duckdb.read_parquet(files).pl()):
            assert read.sort("point", "drop", "algorithm", maintain_order=True).equals(expected)


def test_a_precision_target_stops_at_the_same_drop_with_encoded_parts(tmp_path, monkeypatch):
    options = {"scenario": "loaded", "algorithms": "cpad", "precision": "2%", "drops": 2000}
    gathered = run(tmp_path / "gathered", **options).table()
    monkeypatch.setattr(store, "_OWN_PART_BYTES", 1)
    assert 100 < gathered.num_rows < 2000
    assert run(tmp_path / "encoded", **options).table().equals(gathered)


def test_no_part_is_written_after_one_that_failed(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_OWN_PART_BYTES", 1)
    part = store.ready_to_store({"results": run(None, algorithms="local", drops=1).table()})
    opened, (gate, opener) = store.Store(tmp_path, {}), os.pipe()
    shutil.copy(tmp_path / "results/part-0000000.parquet", tmp_path / "results/part-0000001.parquet")  # another run's
    opened._writer.submit(os.read, gate, 1)  # holds the writer until both wait
    opened.add(part)
    opened.add(part)
    os.close(opener)
    with pytest.raises(edgepad.RunError, match="Another run has written"), opened:
        pass
    os.close(gate)
    assert len(parts(tmp_path, "results")) == 2


@pytest.mark.usefixtures("shared_ray")
def test_workers_encode_large_jobs_which_come_through_ray_whole(tmp_path):
    options = {"algorithms": "local", "drops": 4000, "per_user": True, "batch_size": 1000}
    on_ray, here = run(tmp_path / "ray", placement="worker", workers=2, **options), run(None, **options)
    assert [read_part(path).num_rows for path in parts(on_ray.folder, "results")] == [0, *[1000] * 4]
    assert (on_ray.table().equals(here.table()), on_ray.users().equals(here.users())) == (True, True)


def settled_job(folder: Path, teams: int, drop_s: float, timeout_s=None):
    """What a long campaign hands out, once its jobs have stopped growing."""
    plan = CampaignPlan(
        CampaignRequest("paper", algorithms="cpad", drops=2_000_000_000), Execution(timeout_s=timeout_s)
    )
    (backlog,) = plan.backlogs(plan.manifest, stored := RowIndex(folder))
    loop = scheduler.Scheduler([backlog], plan.execution, None, stored, None, print)
    for _ in range(8):
        job = loop._next_job(SimpleNamespace(teams=teams))
        sizes = [min(job.batch_drops, len(job.drops) - start) for start in range(0, len(job.drops), job.batch_drops)]
        timings = [Timing("cpad", size, size * drop_s) for size in sizes]
        backlog.timed(job, delivery_of(job, JobResult({}, len(job.drops) * drop_s, timings)))
    return job


@pytest.mark.parametrize(("teams", "seconds"), [(2, 1), (100, 4), (5000, 25)])
def test_jobs_grow_with_the_cluster_and_get_the_patience_for_it(tmp_path, teams, seconds):
    job = settled_job(tmp_path, teams, 2e-3)
    assert len(job.drops) * 2e-3 == pytest.approx(seconds, rel=0.01)
    assert seconds < job.patience.job_s < 40


def test_no_job_outgrows_a_users_timeout(tmp_path):
    assert len(settled_job(tmp_path, 5000, 2e-3, timeout_s=10).drops) * 2e-3 < 5


def test_long_batches_get_no_more_patience_on_a_large_cluster(tmp_path):
    assert settled_job(tmp_path, 5000, 30.0).patience.job_s == JOB_S


def test_the_last_timing_of_each_size_teaches_what_all_would():
    timings = [Timing("a", drops, seconds) for drops, seconds in [(90, 9), (9, 2), (90, 7), (2, 3), (9, 1), (90, 8)]]
    of_all, of_last = Pace(), Pace()
    for pace, given in ((of_all, timings), (of_last, last_of_each_size(timings))):
        for timing in given:
            pace.note(timing)
    assert (len(last_of_each_size(timings)), vars(of_last)) == (3, vars(of_all))
