"""The scaling study. Only counts are asserted; times belong in benchmarks/."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from shorthand import command_here
from site_files import town, write

import edgepad
from edgepad.algorithms.choosing import find_algorithms
from edgepad.experiments.studies.scaling import measuring
from edgepad.experiments.studies.scaling.exponents import exponent_table, fitted_exponent
from edgepad.experiments.studies.scaling.findings import findings
from edgepad.experiments.studies.scaling.points import ScalingRequest
from edgepad.experiments.studies.scaling.processes import Process, hardware_of
from edgepad.experiments.studies.scaling.study import measure_scaling, read_study

ROOT = Path(__file__).parents[3]
STRIPES = f"{ROOT / 'examples' / 'my_policy.py'}:Stripes"
BRIEF_EPISODES = {"time.duration_s": 0.2, "time.slot_s": 0.02, "time.speed_kmh": 2}


def measure(folder, sizes, seed=0, algorithms="cpad", settings=None, **counts):
    said, scenario = [], edgepad.load_scenario("loaded", settings or {"solver.max_rounds": 2})
    counts = {axis.replace("_", "-"): values for axis, values in counts.items()}
    options = {"sizes": sizes, "counts": counts, "drops": 3, "seed": seed}
    measure_scaling(
        ScalingRequest(scenario=scenario, algorithms=find_algorithms(algorithms), **options), folder, said.append
    )
    return said


def campaign_rows(algorithm, settings):
    """Of the drops that the study measures."""
    return edgepad.run("loaded", drops=4, algorithms=algorithm, settings=settings, placement="inline").to_pandas()[1:]


def columns(table):
    return dict(zip(table.headings, zip(*table.rows, strict=True), strict=True))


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


@pytest.mark.slow
def test_episodes_of_a_users_policy_and_of_own_settings_have_a_campaigns_figures_for_each_slot(tmp_path):
    algorithms = [STRIPES, "cpad(hysteresis=0.02)"]
    measure(tmp_path, {"network.cells": [3, 7]}, algorithms=algorithms, settings=BRIEF_EPISODES)
    rows = read_study(tmp_path)[0]
    shown = columns(next(findings(rows)).table)
    for algorithm, row, place in zip(algorithms, rows[2:], (1, 3), strict=True):
        expected = campaign_rows(algorithm, BRIEF_EPISODES)
        assert row["power_per_user_w"] == pytest.approx(expected["total_power_w"].mean() / 35)
        assert row["missed_share"] == pytest.approx(np.average(expected["missed_share"], weights=expected["tasks"]))
        slot_kb = (expected["access_bytes"] + expected["backhaul_bytes"]).mean() / 10 / 1000
        assert float(shown["Signalling per slot (kB)"][place]) == pytest.approx(slot_kb, rel=5e-3)
        assert 0 < row["round_s"] * row["slots"] < row["time_s"]  # a part of the whole, on any machine
    assert "Time per slot" in edgepad.report(tmp_path).read_text()


@pytest.mark.slow
def test_a_users_central_policy_is_measured_and_one_that_fails_is_named(tmp_path):
    (policy := tmp_path / "central.py").write_text(
        "import edgepad, numpy\n"
        "class Quiet(edgepad.CentralPolicy):\n"
        "    def solve(self, instance, rng):\n"
        "        return numpy.zeros((len(instance.bits), 25)) * (1 / (len(instance.bits) - 15))\n"
    )
    with pytest.raises(edgepad.RunError, match="Quiet failed on drop 1: ZeroDivisionError"):
        measure(tmp_path / "out", {"network.cells": [7, 3]}, algorithms=f"{policy}:Quiet")
    (row,) = read_study(tmp_path / "out")[0]
    assert row["power_per_user_w"] == pytest.approx(campaign_rows("local", {})["total_power_w"].mean() / 35)


@pytest.mark.usefixtures("shared_ray")
def test_hosts_share_one_network_or_each_get_its_cells(tmp_path):
    settings = {"solver.max_rounds": 2, "network.cells": 16}
    assert len(measure(tmp_path, {}, settings=settings, hosts=[1, 2], weak_hosts=[2])) == 3
    assert measure(tmp_path, {}, settings=settings, hosts=[2]) == []
    one, two, weak = rows = read_study(tmp_path)[0]
    assert one["power_per_user_w"] == two["power_per_user_w"]
    grown = campaign_rows("cpad", settings | {"network.cells": 32, "network.channel": "large"})
    assert weak["power_per_user_w"] == pytest.approx(grown["total_power_w"].mean() / 160)
    assert [(row["cells"], row["machines"]) for row in rows] == [(16, 1), (16, 1), (32, 1)]
    assert all(0 < row["round_s"] * row["rounds"] < row["time_s"] for row in rows)
    assert "The hosts were all on one machine (at 2)" in edgepad.report(tmp_path).read_text()


def test_speed_up_and_efficiency_follow_their_definitions_and_crowding_is_told():
    stored = read_study(ROOT / "tests" / "data" / "format-3-scaling")[0][0]
    timings = [(8, 4.0, 0.04, 6), (2, 12.0, 0.02, 2), (4, 8.0, 0.025, 4)]
    rows = [
        stored | {"axis": axis, "value": hosts, "time_s": time_s, "round_s": round_s, "cpus": cpus, "machines": 2}
        for axis in ("hosts", "weak-hosts")
        for hosts, time_s, round_s, cpus in timings
    ]
    strong, weak = findings(rows)
    assert [columns(strong.table)[name] for name in ("Speed-up", "Efficiency (%)")] == [
        ("1", "1.5", "3"),
        ("100", "75", "75"),
    ]
    assert [columns(weak.table)[name] for name in ("Speed-up", "Efficiency (%)")] == [
        ("1", "1.6", "2"),
        ("100", "80", "50"),
    ]
    (notice,) = strong.notices
    assert "hosts outnumbered their CPUs (8 on 6)" in notice
    busy = next(findings([row | {"idle_cpus": 3.8} for row in rows])).notices[0]
    assert "Other work held the CPUs as 1 of these 3" in busy


def test_one_machines_spare_cpus_do_not_make_up_for_anothers_crowding():
    processes = [Process(machine, cpus, "", 0) for machine, cpus in (("a", 2), ("a", 2), ("a", 2), ("b", 8))]
    assert hardware_of(processes) == {"machines": 2, "cpus": 3}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--hosts 1,8", "7 cells can be cut into only 7. Give a larger network"),
        ("--weak-hosts 1,2", "14 cells can be cut into only 1"),
        ("--weak-hosts 2 --set network.wrap_around=true", "--weak-hosts 2 needs 14 cells"),
        ("--hosts 0", "--hosts"),
        ("--hosts 1,2 --algorithms cpad,local-search", "local-search needs the whole network in one process"),
        ("--set time.duration_s=1 --algorithms bound", "cannot follow an episode"),
        ("--sweep network.cells=3 --address auto", "--address is for --workers, --hosts and --weak-hosts"),
    ],
)
def test_a_study_without_meaning_is_refused_before_anything_is_measured(tmp_path, words, message):
    refused = command_here("scaling", *words.split(), "--out", tmp_path / "out")
    assert (refused.returncode, (tmp_path / "out").exists()) == (2, False)
    assert message in refused.stderr


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_an_earlier_releases_study_opens_with_the_exponents_that_it_printed(tmp_path, version):
    folder = shutil.copytree(ROOT / "tests" / "data" / f"format-{version}-scaling", tmp_path / "old")
    assert {2: "1.27 ± 0.39", 3: "1.23 ± 0.74"}[version] in edgepad.report(folder).read_text()
    before = read_study(folder)[0]
    done = command_here("scaling", "paper", "--algorithms", "cpad", "--sweep", "network.cells=2,3", "--out", folder)
    if version == 2:
        assert "settled cpad for free" in done.stderr
    else:
        *kept, added = read_study(folder)[0]
        assert (kept, added["value"], added["drops"], added["cells"]) == (before, 2, 3, 2)
