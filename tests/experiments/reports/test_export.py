import csv
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import edgepad
from edgepad.experiments.reports import matlab
from edgepad.experiments.storage import parts

ERROR = 'a "quoted", two-line\nerror'


class Formula(edgepad.Policy):
    name = "=1+1"

    def decide(self, cell):
        raise ValueError(ERROR)


class Accented(edgepad.Policy):
    name = "@Größe→"

    def decide(self, cell):
        return np.zeros(cell.gain.shape)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    with pytest.warns(UserWarning, match="failed"):
        results = edgepad.run(
            "loaded",
            tmp_path_factory.mktemp("campaign"),
            drops=3,
            algorithms=["jpad", "bound", Formula(), Accented()],
            settings={"network.cells": 2, "network.users_per_cell": 2},
            sweep={"radio.max_tx_power_dbm": [-5, 23], "solver.assignment": ["turns"], "network.wrap_around": [False]},
            trace=True,
            per_user=True,
            placement="inline",
        )
    edgepad.export(results.folder)
    return results


def tables(results):
    small = {"summary": results.summary(), "differences": results.differences()}
    return small | {"results": results.table(), "traces": results.traces(), "users": results.users()}


def test_every_table_is_written_in_both_formats(results):
    expected = {results.folder / "export" / f"{name}.{kind}" for name in tables(results) for kind in ("csv", "mat")}
    assert set(edgepad.export(results.folder)) == set((results.folder / "export").iterdir()) == expected


def test_csv_keeps_every_digit_and_no_formula(results):
    for name, table in tables(results).items():
        path = results.folder / "export" / f"{name}.csv"
        read, stored = pd.read_csv(path), table.to_pandas()
        assert list(read) == table.column_names
        for column in stored.select_dtypes("number"):
            np.testing.assert_array_equal(read[column], stored[column])
        with path.open(newline="", encoding="utf-8") as file:
            assert not [cell for row in csv.reader(file) for cell in row if cell.startswith(("=", "@"))]
    rows = pd.read_csv(results.folder / "export/results.csv")
    assert set(rows.algorithm) == {"jpad", "bound", "'=1+1", "'@Größe→"}
    assert rows.error.dropna().tolist() == ["'" + error for error in results.table()["error"].drop_null().to_pylist()]


def test_mat_holds_columns_of_doubles_with_text_as_labels(results):
    stored, rows = scipy.io.loadmat(results.folder / "export/results.mat"), results.table().to_pandas()
    columns, labels = stored["results"][0, 0], stored["results_labels"][0, 0]
    assert {columns[name].shape for name in columns.dtype.names} == {(len(rows), 1)}
    np.testing.assert_array_equal(columns["rounds"][:, 0], rows["rounds"])  # NaN for bound and failed rows
    np.testing.assert_array_equal(columns["radio_max_tx_power_dbm"][:, 0], rows["radio.max_tx_power_dbm"])
    assert [labels["algorithm"][int(code) - 1, 0][0].rstrip() for code in columns["algorithm"][:, 0]] == list(
        rows.algorithm
    )
    np.testing.assert_array_equal(columns["error"][:, 0] > 0, rows.failed)


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_octave_loads_it(results):
    script = """
        load results.mat; load summary.mat; load differences.mat; load users.mat; load traces.mat
        jpad = results.algorithm == find(strcmp(results_labels.algorithm, 'jpad'));
        printf('%.17g\\n', mean(results.total_power_w(jpad & results.feasible)));
        printf('%s\\n', class(results.drop), class(users.offload), summary.algorithm{1:4});
    """
    command = ["octave", "--no-gui", "--norc", "--no-history", "--quiet", "--eval", script]
    done = subprocess.run(command, cwd=results.folder / "export", capture_output=True, check=True)
    mean_w, *rest = done.stdout.decode().splitlines()
    rows = results.table().to_pandas()
    assert float(mean_w) == pytest.approx(rows[rows.algorithm == "jpad"].total_power_w.mean(), rel=1e-14)
    assert rest == ["double", "logical", "jpad", "bound", "=1+1", "@Größe→"]


def test_a_table_too_large_for_matlab_is_split(results, tmp_path, monkeypatch):
    folder = shutil.copytree(results.folder, tmp_path / "copy")
    monkeypatch.setattr(matlab, "_FILE_BYTES", 4000)
    edgepad.export(folder)
    pieces = [scipy.io.loadmat(path)["results"][0, 0] for path in sorted(folder.glob("export/results*.mat"))]
    assert len(pieces) == 2
    joined = np.concatenate([piece["total_power_w"][:, 0] for piece in pieces])
    np.testing.assert_array_equal(joined, results.table()["total_power_w"].to_numpy())


def test_a_campaign_without_rows_gives_headings(tmp_path):
    edgepad.run("paper", tmp_path, drops=1, algorithms="local", placement="inline")
    shutil.rmtree(tmp_path / "results")
    assert len(edgepad.export(tmp_path)) == 6
    assert pd.read_csv(tmp_path / "export/summary.csv").total_power_w.empty
    assert scipy.io.loadmat(tmp_path / "export/results.mat")["results"][0, 0]["total_power_w"].size == 0


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.text("a.-é ", max_size=3), max_size=15), st.sampled_from([0, 70]))
def test_matlab_names_are_valid_and_distinct(endings, padding):
    names = matlab.matlab_names([f"task.classes.{'x' * padding}{ending}" for ending in endings])
    assert len(set(names)) == len(endings)
    assert all(re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,62}", name) for name in names)


def test_pieces_of_a_few_rows_give_the_same_files_from_parts_in_any_order(tmp_path, monkeypatch):
    options = {"sweep": {"task.bits": [1e3, 2e3]}, "per_user": True, "placement": "inline"}
    for drops, algorithms in ((5, "local"), (9, "local,cpad"), (12, "jpad")):
        results = edgepad.run("paper", tmp_path, drops=drops, algorithms=algorithms, **options)
    monkeypatch.setattr(parts, "_PIECE_ROWS", 128)
    monkeypatch.setattr(parts, "_SAMPLED_ROWS", 4)
    pieces = list(parts.in_order(parts.parts(tmp_path, "users"), results.users().column_names))
    assert max(piece.num_rows for piece in pieces) <= 128 + 3 * 35  # and the rest of a drop
    edgepad.export(tmp_path)
    users, read = results.to_pandas("users"), pd.read_csv(tmp_path / "export/users.csv")
    assert (
        read[["point", "drop", "algorithm", "user"]].to_dict()
        == users[["point", "drop", "algorithm", "user"]].to_dict()
    )
    loaded = scipy.io.loadmat(tmp_path / "export/users.mat", simplify_cells=True)
    assert loaded["users"]["power_w"].tolist() == users.power_w.tolist()


def test_what_a_mat_file_cannot_hold_is_refused_once_every_csv_file_is_written(results, tmp_path, monkeypatch):
    folder = shutil.copytree(results.folder, tmp_path / "copy", ignore=shutil.ignore_patterns("export"))
    monkeypatch.setattr(matlab, "_MOST_LABELS", 3)
    with pytest.raises(edgepad.InputError, match=r"cannot hold the column algorithm.*read results\.csv"):
        edgepad.export(folder)
    assert [path.suffix for path in (folder / "export").iterdir()] == [".csv"] * 5
