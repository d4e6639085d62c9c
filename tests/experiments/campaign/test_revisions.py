"""Rows of an algorithm whose numbers have changed never join its older rows."""

import dataclasses
import shutil

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import edgepad
from edgepad.algorithms.catalogue import CATALOGUE
from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.parts import parts

REMEDY = r"priced is revision 1 there, revision 3 here.*--redo priced"


def run(folder, drops=2, algorithms="cpad-printed,priced", effort="quick", **options):
    settings = {"network.cells": 2, "solver.max_rounds": 6, "solver.bound_effort": effort}
    return edgepad.run(
        "loaded", folder, drops=drops, algorithms=algorithms, settings=settings, placement="inline", **options
    )


@pytest.fixture
def old(tmp_path, monkeypatch):
    with monkeypatch.context() as before:
        before.setitem(CATALOGUE, "priced", dataclasses.replace(CATALOGUE["priced"], revision=1))
        run(tmp_path / "old")
    assert Manifest.read(tmp_path / "old").algorithms["priced"] == ""  # as format 1 has it
    return tmp_path / "old"


@pytest.mark.parametrize("options", [{"drops": 3}, {"drops": 3, "redo": "cpad-printed"}], ids=str)
def test_more_rows_are_refused_and_nothing_is_lost(old, options):
    with pytest.raises(edgepad.InputError, match=REMEDY):
        run(old, **options)
    assert edgepad.Results(old).table().num_rows == 4


def test_a_run_that_adds_none_of_its_rows_goes_on_and_they_stay_old(old):
    assert run(old).table().num_rows == run(old, redo="failed").table().num_rows == 4
    assert run(old, algorithms="cpad-printed,priced,local").table().num_rows == 6
    assert run(old, drops=3, algorithms="cpad-printed").table().num_rows == 7
    with pytest.raises(edgepad.InputError, match=REMEDY):
        run(old, drops=3)


def test_its_failed_rows_are_not_redone_beside_its_old_ones(old):
    for path in parts(old, "results"):
        rows = pq.read_table(path)
        pq.write_table(rows.set_column(rows.column_names.index("failed"), "failed", pc.equal(rows["drop"], 0)), path)
    with pytest.raises(edgepad.InputError, match=REMEDY):
        run(old, redo="failed")


def test_after_redo_the_campaign_can_grow(old):
    run(old, redo="priced")
    assert run(old, drops=3).table().num_rows == 6


def test_a_folder_that_asked_for_it_but_holds_no_row_of_it_takes_the_new_one(tmp_path):
    run(tmp_path, algorithms="cpad-printed")
    manifest = Manifest.read(tmp_path)
    manifest.algorithms["priced"] = ""
    manifest.write(tmp_path)
    assert run(tmp_path).table().num_rows == 4
    assert Manifest.read(tmp_path).algorithms["priced"] == "revision 3"


def test_shards_of_two_revisions_are_not_merged(old, tmp_path):
    new = shutil.copytree(old, tmp_path / "new")
    run(new, redo="priced")
    with pytest.raises(edgepad.InputError, match=REMEDY):
        edgepad.merge([old, new], tmp_path / "merged")


def test_a_campaign_changes_the_effort_of_its_bound_with_redo_and_keeps_its_other_rows(tmp_path):
    run(tmp_path, drops=1, algorithms="cpad-printed", effort="thorough")
    quick = (
        run(tmp_path, drops=1, algorithms="cpad-printed,bound").table().to_pandas().set_index("algorithm").total_power_w
    )
    with pytest.raises(edgepad.InputError, match=r"solver.bound_effort is .*quick.* there.*--redo bound"):
        run(tmp_path, drops=1, algorithms="bound", effort="thorough")
    redone = run(tmp_path, drops=1, algorithms="bound", effort="thorough", redo="bound")
    thorough = redone.table().to_pandas().set_index("algorithm").total_power_w
    assert quick["bound"] < thorough["bound"] < thorough["cpad-printed"] == quick["cpad-printed"]
    assert Manifest.read(tmp_path).scenario.solver.bound_effort == "thorough"


class Sized(edgepad.Policy):
    def __init__(self, power_w, users):
        self.power_w, self.users, self.name = power_w, users, f"Sized({power_w}, {users})"

    def decide(self, cell):
        return self.power_w * np.eye(*cell.gain.shape) * (np.arange(len(cell.gain)) < self.users)[:, None]


@pytest.mark.parametrize("redo", ["priced, Sized(0.1, 2),failed", ["Sized(0.1, 2)", "priced"]], ids=str)
def test_redo_takes_several_names_even_with_commas_in_them(tmp_path, redo):
    algorithms = ["local", Sized(0.1, 2), "priced"]
    run(tmp_path, drops=3, algorithms=algorithms)
    kept = run(tmp_path, drops=1, algorithms=algorithms, redo=redo).summary().to_pydict()
    assert dict(zip(kept["algorithm"], kept["drops"], strict=True)) == {"local": 3, "Sized(0.1, 2)": 1, "priced": 1}
    with pytest.raises(edgepad.InputError, match=r"--redo prized is none.*Did you mean priced"):
        run(tmp_path, algorithms=algorithms, redo="local,prized")
    assert edgepad.Results(tmp_path).table().num_rows == 5
