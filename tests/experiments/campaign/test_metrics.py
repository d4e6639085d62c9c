"""A user's own columns."""

import shlex

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.stats
from shorthand import command_here

import edgepad

FEW = {"network.cells": 2}
FILE = """
import numpy as np

def worst(users, share=0.0):
    if users["drop"][0] == 2:
        return users["pwoer_w"]
    return np.nanquantile(users["sinr_db"], share)
"""


def jain(users):
    return users["power_w"].sum() ** 2 / (len(users["power_w"]) * (users["power_w"] ** 2).sum())


def run(out=None, **options):
    given = {"drops": 6, "algorithms": "cpad,local,bound", "metrics": {"jain": jain}, "settings": FEW} | options
    return edgepad.run("loaded", out, placement="inline", **given)


@pytest.mark.parametrize("time", [{}, {"time.duration_s": 0.05, "task.deadline_s": 0.02, "task.bits": 6e4}])
def test_it_is_the_function_of_each_drops_users_with_students_intervals(tmp_path, time):
    options = {"settings": FEW | time, "algorithms": "cpad,local"}
    results, users = run(tmp_path, **options), run(metrics=None, per_user=True, **options).to_pandas("users")
    expected = users.groupby(["drop", "algorithm"]).apply(jain).unstack()
    assert results.table()["jain"].to_pylist() == pytest.approx(expected.to_numpy().ravel())
    assert not (tmp_path / "users").exists()
    for row, name, samples in (
        (results.summary().to_pylist()[0], "jain", expected.cpad),
        (results.differences().to_pylist()[0], "jain_difference", expected.local - expected.cpad),
    ):
        low, high = scipy.stats.ttest_1samp(samples, 0).confidence_interval()
        assert (row[name], row[f"{name}_ci95"]) == pytest.approx(((low + high) / 2, (high - low) / 2))


def test_it_is_printed_reported_exported_and_merged(tmp_path):
    for shard in (0, 1):
        run(tmp_path / str(shard), shard=f"{shard}/2")
    results = edgepad.merge([tmp_path / "0", tmp_path / "1"], out := tmp_path / "out")
    assert results.table().equals(run().table())
    assert results.table()["jain"].null_count == 6  # the bound has no users
    assert str(results).count("jain (95%)") == 2
    assert "figures/metric-jain.pdf" in edgepad.report(out).read_text()
    edgepad.export(out)
    np.testing.assert_allclose(pd.read_csv(out / "export" / "results.csv").jain, results.to_pandas().jain)
    assert scipy.io.loadmat(out / "export" / "summary.mat", simplify_cells=True)["summary"]["jain_ci95"][0] > 0


def test_a_folder_keeps_its_metrics(tmp_path):
    run(tmp_path, drops=2)
    assert run(tmp_path).table().equals(run().table())
    for metrics, message in (
        ({}, "only there"),
        ({"jain": jain, "n": len}, "n is only here"),
        ({"jain": len}, "changed"),
    ):
        with pytest.raises(edgepad.InputError, match=message):
            run(tmp_path, metrics=metrics, drops=7)


def test_from_a_file_a_fault_fails_its_drop_alone_and_is_replayed(tmp_path):
    (path := tmp_path / "mine.py").write_text(FILE)
    words = ["--metrics", f"{path}:worst,{path}:worst(share=0.5)", "--algorithms", "cpad", "--placement", "inline"]
    assert command_here("run", "loaded", *words, "--drops", 4, "--out", tmp_path / "out").returncode == 1
    rows = edgepad.Results(tmp_path / "out").table().to_pylist()
    assert [row["failed"] for row in rows] == [False, False, True, False]
    assert "in the metric worst, KeyError: 'The table of users has no column pwoer_w. Did you mean" in rows[2]["error"]
    assert rows[3]["worst"] < rows[3]["worst(share=0.5)"]
    assert f"worst {rows[3]['worst']}," in command_here(*shlex.split(rows[2]["replay"])[1:-1], 3).stdout


def test_one_metric_cannot_disturb_another_and_nan_is_no_value():
    def vandal(users):
        users["power_w"][:] = 1
        return np.nan if users["drop"][0] % 2 else True

    results = run(metrics={"vandal": vandal, "jain": jain}, algorithms="cpad", per_user=True)
    assert results.table()["jain"] == run(algorithms="cpad").table()["jain"]
    assert (results.table()["vandal"].null_count, results.summary()["vandal"][0].as_py()) == (3, 1)


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        ({"rounds": jain}, "is taken"),
        ({"a": jain, "A_ci95": jain}, "is taken"),
        ({"": jain}, "cannot name"),
        ({"a": 3}, "is no metric"),
        ({"a": lambda: 1}, "called with users first"),
        ("jain", "FILE.py:name"),
    ],
)
def test_bad_metrics_are_refused(metrics, message):
    with pytest.raises(edgepad.InputError, match=message):
        run(metrics=metrics)


def test_the_users_sinr_is_the_one_that_gives_its_rate_on_its_subchannels():
    users, instance = (
        run(drops=1, algorithms="cpad", per_user=True).to_pandas("users"),
        edgepad.draw("loaded", 0, settings=FEW),
    )
    sinr = edgepad.evaluate(instance, edgepad.solve(instance, "cpad").power_w).sinr
    assert users.subchannels.tolist() == (sinr > 0).sum(axis=1).tolist()
    expected = [10 * np.log10(scipy.stats.gmean(1 + own[own > 0]) - 1) if own.any() else np.nan for own in sinr]
    np.testing.assert_allclose(users.sinr_db, expected)


@pytest.mark.filterwarnings("ignore:.*stored as failed")
def test_failed_rows_show_in_a_papers_table_and_the_metric_is_mended_once_no_row_of_it_stays(tmp_path):
    options = {"algorithms": "cpad", "drops": 3}
    results = run(tmp_path, metrics={"5th": lambda users: [1, 2][users["drop"][0]]}, **options)
    with pytest.warns(UserWarning, match="1 rows failed"):
        assert "cpad & 2 & " in results.to_latex()
    with pytest.raises(edgepad.InputError, match="has changed"):
        run(tmp_path, metrics={"5th": jain}, redo="failed", **options)
    mended = run(tmp_path, metrics={"5th": jain}, redo="cpad", **options).table()["5th"]
    assert mended == run(**options).table()["jain"]
    edgepad.export(tmp_path)
    exported = scipy.io.loadmat(tmp_path / "export" / "results.mat", simplify_cells=True)["results"]
    assert exported["x5th"].tolist() == mended.to_pylist()
