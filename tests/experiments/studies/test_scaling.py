"""The scaling study. Only counts are asserted; times belong in benchmarks/."""

import pytest
from shorthand import command_here
from site_files import town, write

import edgepad
from edgepad.algorithms.choosing import find_algorithms
from edgepad.experiments.studies.scaling import measuring
from edgepad.experiments.studies.scaling.exponents import exponent_table, fitted_exponent
from edgepad.experiments.studies.scaling.study import measure_scaling, read_study


def measure(folder, axes, workers=None, seed=0):
    said, scenario = [], edgepad.load_scenario("loaded", {"solver.max_rounds": 2})
    options = {"drops": 3, "seed": seed, "address": None, "say": said.append}
    measure_scaling(scenario, folder, find_algorithms("cpad"), axes=axes, workers=workers, **options)
    return said


def test_a_power_law_is_recovered():
    assert fitted_exponent([2, 5, 9], [3 * x**1.5 for x in (2, 5, 9)]) == pytest.approx((1.5, 0), abs=1e-6)


@pytest.mark.usefixtures("shared_ray")
def test_counts_follow_the_protocol_and_the_study_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(measuring, "_JOB_S", 0.05)
    assert len(measure(tmp_path, {"network.cells": [37, 61]})) == 2
    assert len(measure(tmp_path, {"network.cells": [37, 61, 91]}, workers=[1])) == 2
    rows = read_study(tmp_path)[0]
    # A hello from each user; then in each of two rounds a notice and a report a cell, an offer and a request a user.
    assert [row["messages"] for row in rows] == [cells * (5 + 2 * (2 + 2 * 5)) for cells in (37, 61, 91, 7)]
    assert all(row["memory_bytes"] > 4 * 5 * 25 * row["value"] ** 2 for row in rows)  # the dense gains at least
    headings, table = exponent_table(rows)
    fits = dict(zip(headings, table[0], strict=True))
    assert (fits["paper's time"], fits["messages"]) == ("4", "1.00 ± 0.00")
    rounds = [2 + row["settling_rounds"] for row in rows[:3]]
    assert float(fits["rounds"].split()[0]) == pytest.approx(fitted_exponent([37, 61, 91], rounds)[0], abs=0.005)
    with pytest.raises(edgepad.InputError, match="seed is 0 there, 1 here"):
        measure(tmp_path, {"network.cells": [37]}, seed=1)


@pytest.mark.slow
def test_the_command_prints_exponents_and_writes_a_report(tmp_path):
    sites, out = write(tmp_path / "sites.csv", "lon,lat", [*town(4), ("?", "?")]), tmp_path / "out"
    words = ["--drops", 3, "--sweep", "network.subchannels=5,10", "--set", f"network.sites={sites}"]
    done = command_here("scaling", "paper", "--out", out, *words)
    assert done.returncode == 0, done.stderr
    assert "3 to 4" in done.stdout
    (out / "report.html").unlink()
    page = edgepad.report(out).read_text()
    assert "Against subchannels" in page
    assert "left out 1 of 5 rows: 1 without a position (line 6)" in page
    assert (out / "figures" / "scaling-subchannels.pdf").exists()
