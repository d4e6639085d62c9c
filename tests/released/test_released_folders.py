"""What a release stored opens whole, and can be extended. Commit c5aa7d5 stored the folders of format 1."""

import json
import shutil
import sys
from pathlib import Path

import format_2
import format_3
import pandas as pd
import polars as pl
import pytest

import edgepad
from edgepad.algorithms.choosing import find_algorithms
from edgepad.experiments.campaign.jobs import replay_command
from edgepad.experiments.storage import store

DATA = Path(__file__).parents[1] / "data"
TINY = {"network.cells": 2, "network.users_per_cell": 2, "network.subchannels": 3}
EXACT_LIMIT = {"solver.drawn_limit": False}


def run(folder, **options):
    return edgepad.run("loaded", folder, placement="inline", **options)


def assert_whole(folder):
    """Every stored value is read as it is in the files."""
    results = edgepad.Results(folder)
    for table in ("results", "traces", "users"):
        stored = pd.read_parquet(folder / table).sort_values(["point", "drop", "algorithm"], kind="stable")
        pd.testing.assert_frame_equal(results.to_pandas(table)[stored.columns], stored.reset_index(drop=True))


def assert_same_numbers(old, fresh, names):
    for table in ("results", "traces", "users"):
        both = (results.to_pandas(table) for results in (old, fresh))
        stored, made = (rows[rows.algorithm.isin(names)].reset_index(drop=True) for rows in both)
        known = stored.notna()
        if table == "results":  # a drop at rest was called converged, whether or not it served its users
            known.loc[made.outcome == "stalled", ["converged", "outcome"]] = False
        pd.testing.assert_frame_equal(stored.where(known), made.where(known), rtol=1e-6, check_dtype=False)


@pytest.mark.slow
@pytest.mark.parametrize("own_part_bytes", [store._OWN_PART_BYTES, 1], ids=["gathered", "encoded"])
def test_a_folder_of_format_1_opens_whole_and_continues_once_its_revised_algorithms_are_redone(
    tmp_path, monkeypatch, own_part_bytes
):
    monkeypatch.setattr(store, "_OWN_PART_BYTES", own_part_bytes)
    assert_whole(folder := shutil.copytree(DATA / "format-1", tmp_path / "old"))
    options = {"drops": 3, "seed": 3, "algorithms": "jpad,cpad,bound", "trace": True, "per_user": True}
    options |= {"settings": {"network.cells": 2, "network.users_per_cell": 2, "solver.max_rounds": 3}}
    options |= {"sweep": {"server.rate_bps": [4e6, float("inf")]}}
    assert "different installations" not in edgepad.report(folder).read_text()
    with pytest.raises(edgepad.InputError, match="--redo jpad,cpad discards"):
        run(folder, **options)
    with pytest.warns(UserWarning, match="different installations"):
        extended = run(folder, redo="jpad,cpad", **options).to_pandas()
    pd.testing.assert_frame_equal(extended, run(tmp_path / "fresh", **options).to_pandas(), rtol=1e-6)
    for table in ("results", "traces", "users", "maps"):
        assert len({tuple(pd.read_parquet(path)) for path in (folder / table).iterdir()}) == 1


@pytest.mark.parametrize("name", ["FromFile", "FromPython"])
def test_a_campaign_of_a_users_policy_is_extended_and_the_policy_not_taken_for_edited(tmp_path, monkeypatch, name):
    if name == "FromPython" and sys.version_info[:2] != (3, 11):
        pytest.skip("an object's fingerprint is of its bytecode, and the stored one is Python 3.11's")
    monkeypatch.syspath_prepend(DATA)
    from own_policies import FromPython

    policy = FromPython(0.02) if name == "FromPython" else f"{DATA / 'own_policies.py'}:FromFile"
    options = {"drops": 3, "algorithms": [policy]}
    with pytest.warns(UserWarning, match="different installations"):
        extended = run(shutil.copytree(DATA / "format-1-policies", tmp_path / "old"), settings=TINY, **options)
    fresh = run(tmp_path / "fresh", settings=TINY | EXACT_LIMIT, **options).to_pandas()
    assert extended.table().num_rows == 7
    ours, columns = extended.to_pandas().query("algorithm == @name"), ["total_power_w", "rounds", "settling_rounds"]
    pd.testing.assert_frame_equal(ours[columns].reset_index(drop=True), fresh[columns], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*different installations")
@pytest.mark.parametrize("name", ["3gpp", "episodes"])
def test_a_folder_of_format_2_opens_whole_and_continues_with_the_same_numbers(tmp_path, name):
    assert_whole(folder := shutil.copytree(DATA / "format-2" / name, tmp_path / "old"))
    old, fresh = edgepad.Results(folder), format_2.run(name, tmp_path / "fresh", more=EXACT_LIMIT)
    names = set(old.table()["algorithm"].to_pylist())
    assert_same_numbers(old, fresh, unrevised := names & {"jpad-printed", "cpad-printed", "bound", "Learned"})
    assert edgepad.report(folder).is_file()
    extended = format_2.run(name, folder, drops=3, redo=sorted(names - unrevised))
    assert extended.table().num_rows == fresh.table().num_rows * 3 // 2
    assert len(pl.read_parquet(folder / "results")) == extended.table().num_rows


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*different installations", "ignore:.*Doppler")
def test_a_folder_of_format_3_opens_whole_and_continues_with_the_same_numbers(tmp_path):
    assert_whole(folder := shutil.copytree(DATA / "format-3", tmp_path / "old"))
    assert edgepad.Results(folder).to_pandas().handovers.sum() > 0
    assert edgepad.report(folder).is_file()
    extended, fresh = (format_3.run(where, drops=3) for where in (folder, tmp_path / "fresh"))
    assert extended.table().num_rows == 9
    assert_same_numbers(extended, fresh, {"cpad", "priced-x2", "fpc"})


@pytest.mark.filterwarnings("ignore:.*different installations")
def test_an_older_folder_keeps_its_exact_round_limit_and_its_replays_name_it(tmp_path):
    folder = shutil.copytree(DATA / "format-1-policies", tmp_path / "old")
    for drops in (12, 24):
        rows = run(folder, drops=drops, algorithms="cpad-printed", settings=TINY).to_pandas()
    assert set(rows.query("algorithm == 'cpad-printed' and outcome in ('cycling', 'out-of-rounds')").rounds) == {31}
    (algorithm,) = find_algorithms("cpad-printed")
    assert "solver.drawn_limit=false" in replay_command(edgepad.Results(folder).scenario(), 0, algorithm)


@pytest.mark.filterwarnings("ignore:.*different installations")
@pytest.mark.parametrize("links", [{"quantiser_bits": 2}, {"delay_rounds": 1}, {"loss": 0.1, "impaired": "access"}])
def test_rows_that_were_settled_for_free_over_poor_links_are_joined_by_no_new_ones(tmp_path, links):
    folder = shutil.copytree(DATA / "format-1-policies", tmp_path / "old")
    stored = json.loads((folder / "manifest.json").read_text())
    stored["scenario"]["links"] |= links
    (folder / "manifest.json").write_text(json.dumps(stored))
    options = {"algorithms": f"{DATA / 'own_policies.py'}:FromFile", "settings": TINY | {"links": links}}
    assert run(folder, drops=2, **options).table().num_rows == 6
    if "impaired" not in links:
        with pytest.raises(edgepad.InputError, match=r"settled FromFile for free.*--redo FromFile"):
            run(folder, drops=3, **options)
        run(folder, drops=2, redo="FromFile", **options)
    assert run(folder, drops=3, **options).table().num_rows == 7


@pytest.mark.filterwarnings("ignore:.*different installations")
def test_older_traces_take_in_the_messages_between_stations(tmp_path):
    folder = shutil.copytree(DATA / "format-1", tmp_path / "old")
    before = pd.read_parquet(folder / "traces")
    options = {
        "drops": 2,
        "seed": 3,
        "sweep": {"server.rate_bps": [4e6, float("inf")]},
        "trace": True,
        "per_user": True,
    }
    options["settings"] = {"network.cells": 2, "network.users_per_cell": 2, "solver.max_rounds": 3}
    results = run(folder, algorithms="priced-x2", **options)
    after = pl.read_parquet(folder / "traces").to_pandas()
    pd.testing.assert_frame_equal(after[before.columns][: len(before)], before)
    billed = results.to_pandas().query("algorithm == 'priced-x2'").backhaul_bytes.sum()
    assert after.station_to_station_bytes.sum() == billed > 0
    assert "share of cells at rest" in edgepad.report(folder).read_text()
