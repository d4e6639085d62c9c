"""When parts begin, what is repaired, and what a folder without rows accepts."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

import edgepad
from edgepad.cli import app
from edgepad.experiments.campaign.scheduler import Scheduler
from edgepad.experiments.storage import store
from edgepad.experiments.storage.parts import parts, read_part
from edgepad.experiments.storage.repair import vacate

OLD = Path(__file__).parents[2] / "data" / "format-1"


def run(folder, scenario="paper", **options):
    return edgepad.run(scenario, folder, **{"placement": "inline", "drops": 3, "algorithms": "local"} | options)


def test_parts_last_a_tenth_of_the_run_from_2_to_15_seconds(tmp_path, monkeypatch):
    row, clock = run(tmp_path / "one", drops=1).table(), SimpleNamespace(now_s=0)
    monkeypatch.setattr(store, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    with store.Store(tmp_path / "long", {}) as opened:
        for clock.now_s in range(1, 901):
            opened.add({"results": row})
            opened.flush_if_due()
    seconds = [read_part(path).num_rows for path in parts(tmp_path / "long", "results")]
    assert seconds[:13] == [0, *[2] * 10, 3, 3]
    assert (sum(seconds), seconds[-4:-1], len(seconds)) == (900, [15] * 3, 79)


def test_the_summary_is_the_same_to_the_last_bit_however_the_parts_are_cut(tmp_path, monkeypatch):
    whole = run(tmp_path / "whole", drops=60, algorithms="cpad").summary()
    monkeypatch.setattr(store, "_LONGEST_FLUSH_S", 0)
    cut = run(tmp_path / "cut", drops=60, algorithms="cpad", batch_size=1)
    assert cut.summary().equals(whole)
    assert whole["local_share"][0].as_py() == np.mean(cut.table()["local_share"].to_numpy())


def test_what_a_crash_left_in_a_folder_of_an_earlier_release_is_repaired(tmp_path):
    folder = shutil.copytree(OLD, tmp_path / "old")
    (last,) = parts(folder, "results")
    pq.write_table(read_part(last).filter(pc.field("drop") == 0), last)
    shutil.copy(folder / "users" / last.name, folder / "users" / "part-0000001.parquet")
    for draft in (f"results/.{last.name}.partial", f"maps/.{last.name}.partial", ".part-0000009.parquet.partial"):
        (folder / draft).write_bytes(b"PAR1")
    (folder / ".part-0000000.parquet.folder.partial").mkdir()
    store.Store(folder, {"server.rate_bps": 4e6})
    assert list(folder.rglob("*.partial")) == []
    for table in ("users", "traces"):
        kept = getattr(edgepad.Results(OLD), table)().filter(pc.field("drop") == 0)
        assert getattr(edgepad.Results(folder), table)().equals(kept)


@pytest.fixture
def rowless(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Scheduler, "run", interrupt)
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path / "out", drops=99, algorithms="jpad", sweep={"task.bits": [1e3]}, trace=True)
    assert pq.read_table(tmp_path / "out" / "traces").num_rows == 0
    return tmp_path / "out"


@pytest.mark.parametrize(
    "change",
    [{"scenario": "loaded"}, {"seed": 1}, {"shard": "0/2"}, {"sweep": {"task.bits": [2e3]}}, {"per_user": True}],
)
def test_a_folder_without_rows_takes_any_campaign(rowless, tmp_path, change):
    again, fresh = run(rowless, **change), run(tmp_path / "fresh", **change)
    assert again.missing == 0
    assert pq.read_table(rowless / "results").equals(pq.read_table(fresh.folder / "results"))
    assert {path.name for path in rowless.iterdir()} == {path.name for path in fresh.folder.iterdir()}
    assert (rowless / "manifest.json").read_text() == (fresh.folder / "manifest.json").read_text()


def test_a_folder_without_rows_takes_a_merge(rowless, tmp_path):
    shard = run(tmp_path / "shard", seed=5)
    assert edgepad.merge([shard.folder], rowless).table().equals(shard.table())


def test_a_folder_without_rows_takes_a_convergence_study(rowless):
    words = "convergence paper --drops 1 --algorithms local --placement inline --sweep links.loss=0 --out"
    assert CliRunner().invoke(app, [*words.split(), str(rowless)]).exit_code == 0
    assert edgepad.Results(rowless).scenario().solver.max_rounds == 300


def test_only_a_campaign_without_rows_makes_way_for_a_study(rowless, tmp_path):
    assert vacate(rowless)
    assert [path.name for path in rowless.iterdir()] == [".lock"]
    assert not vacate(run(tmp_path / "full").folder)


def test_another_programs_manifest_is_not_written_over(tmp_path):
    (tmp_path / "manifest.json").write_text("{}")
    with pytest.raises(edgepad.InputError, match="not as edgepad wrote it"):
        run(tmp_path)
    assert (tmp_path / "manifest.json").read_text() == "{}"
