"""What a release stored opens whole, and can be extended. Commit c5aa7d5 stored the folders of format 1."""

import shutil
import sys
from pathlib import Path

import format_2
import pandas as pd
import pytest

import edgepad

DATA = Path(__file__).parents[1] / "data"


def run(folder, **options):
    return edgepad.run("loaded", folder, placement="inline", **options)


def test_a_folder_of_format_1_opens_whole_and_continues_with_the_same_numbers(tmp_path):
    shutil.copytree(DATA / "format-1", tmp_path / "old")
    options = {"drops": 2, "seed": 3, "algorithms": "jpad,cpad,bound", "trace": True, "per_user": True}
    options |= {"settings": {"network.cells": 2, "network.users_per_cell": 2, "solver.max_rounds": 3}}
    options |= {"sweep": {"server.rate_bps": [4e6, float("inf")]}}
    old, fresh = edgepad.Results(tmp_path / "old"), run(tmp_path / "fresh", **options)
    for name in ("table", "traces", "users"):
        stored = getattr(old, name)().to_pandas()
        pd.testing.assert_frame_equal(stored, getattr(fresh, name)().to_pandas()[stored.columns], rtol=1e-6)
    assert "different installations" not in edgepad.report(tmp_path / "old").read_text()
    with pytest.warns(UserWarning, match="different installations"):
        assert run(tmp_path / "old", **options | {"drops": 3}).table().num_rows == 18


@pytest.mark.parametrize("name", ["FromFile", "FromPython"])
def test_a_campaign_of_a_users_policy_is_extended_and_the_policy_not_taken_for_edited(tmp_path, monkeypatch, name):
    if name == "FromPython" and sys.version_info[:2] != (3, 11):
        pytest.skip("an object's fingerprint is of its bytecode, and the stored one is Python 3.11's")
    monkeypatch.syspath_prepend(DATA)
    from own_policies import FromPython

    policy = FromPython(0.02) if name == "FromPython" else f"{DATA / 'own_policies.py'}:FromFile"
    options = {"drops": 3, "algorithms": ["cpad", policy]}
    options["settings"] = {"network.cells": 2, "network.users_per_cell": 2, "network.subchannels": 3}
    with pytest.warns(UserWarning, match="different installations"):
        extended = run(shutil.copytree(DATA / "format-1-policies", tmp_path / "old"), **options).table().to_pandas()
    fresh = run(tmp_path / "fresh", **options).table().to_pandas()
    assert len(extended) == 8
    ours = extended[extended.algorithm.isin(["cpad", name])].reset_index(drop=True)
    pd.testing.assert_frame_equal(ours, fresh, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*different installations")
@pytest.mark.parametrize("name", ["3gpp", "episodes"])
def test_a_folder_of_format_2_opens_whole_and_continues_with_the_same_numbers(tmp_path, name):
    old = edgepad.Results(shutil.copytree(DATA / "format-2" / name, tmp_path / "old"))
    fresh = format_2.run(name, tmp_path / "fresh")
    for table in ("results", "traces", "users"):
        stored = old.to_pandas(table)
        pd.testing.assert_frame_equal(stored, fresh.to_pandas(table)[stored.columns], rtol=1e-6)
    assert edgepad.report(tmp_path / "old").is_file()
    assert format_2.run(name, tmp_path / "old", drops=3).table().num_rows == fresh.table().num_rows * 3 // 2
