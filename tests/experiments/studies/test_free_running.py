"""Free running: its test of convergence, its command and its files."""

import json

import numpy as np
import pyarrow.parquet as pq
import pytest
from site_files import town, write
from typer.testing import CliRunner

import edgepad
from edgepad.actors.protocol.convergence import FreeConvergence
from edgepad.cli import app

RESTLESS = """
import edgepad

class Restless(edgepad.Policy):
    def decide(self, cell):
        return 0 * cell.power_w + 0.01 * (1 + cell.round % 2)
"""


def convergence(*words):
    return CliRunner().invoke(app, ["convergence", *map(str, words)], catch_exceptions=False)


def test_rest_waits_for_a_station_that_acted_on_old_news():
    rest = FreeConvergence(2, tolerance=0.01)
    reports = [(0, 0, 1.0), (1, 0, 0.0), (0, 1, 0.0), (0, 3, 0.0), (1, 2, 0.0)]  # cell, updates heard, move
    reached = []
    for update, report in enumerate(reports, 1):
        rest.note(update, *report, lag=0.0)
        reached.append(rest.reached)
    assert reached == [False, False, False, False, True]


def test_rest_is_not_fooled_by_a_fast_station_that_creeps():
    rest = FreeConvergence(2, tolerance=0.01)
    for update in range(1, 101):
        rest.note(update, 0, update - 1, 0.001, 0.0)
    rest.note(101, 1, 0, 0.0, 0.0)
    assert not rest.reached


def test_a_station_that_knows_itself_unfinished_breaks_the_rest():
    rest = FreeConvergence(1, tolerance=0.01)
    rest.note(1, 0, 0, 0.0, 1.0)
    assert not rest.reached


@pytest.mark.filterwarnings("ignore:sites.csv")
def test_a_slow_station_holds_nobody_up(shared_ray, tmp_path):
    (tmp_path / "restless.py").write_text(RESTLESS)
    out = tmp_path / "out"
    words = ["paper", "--out", out, "--free-running", "--drops", 1, "--algorithms", f"{tmp_path}/restless.py:Restless"]
    sites = write(tmp_path / "sites.csv", "lon,lat", [*town(3), ("?", "?")])
    words += ["--set", f"network.sites={sites}", "--set", "network.users_per_cell=1", "--time-limit-s", 1.2]
    words += ["--slow-cell", 1, "--slow-step-s", 0.7]
    printed = convergence(*words).stdout

    table, (run,) = pq.read_table(out / "updates"), pq.read_table(out / "runs").to_pylist()
    updates = {name: table[name].to_numpy() for name in table.column_names}
    steps = np.bincount(updates["cell"])
    assert steps[1] <= 2
    assert min(steps[0], steps[2]) >= 5 * steps[1]
    for cell in range(3):  # a station gets its next notice as soon as it has reported
        mine = updates["cell"] == cell
        np.testing.assert_array_equal(updates["step"][mine], np.arange(1, steps[cell] + 1))
        np.testing.assert_array_equal(updates["updates_missed"][mine], np.diff(updates["update"][mine], prepend=0) - 1)
    assert updates["staleness_s"][updates["cell"] == 1].min() >= 0.7
    assert (run["converged"], run["feasible"], run["updates"]) == (False, True, steps.sum())
    assert run["wall_clock_s"] == updates["time_s"].max()
    assert run["settling_rounds"] >= 1

    assert run["reproducible"] is False
    assert table.schema.metadata[b"edgepad_format_version"] == b"3"
    assert "Not reproducible" in printed
    page = (out / "report.html").read_text()
    assert "Not reproducible" in page
    assert "left out 1 of 4 rows: 1 without a position (line 5)" in page
    assert "network.cells" not in page

    with pytest.raises(edgepad.InputError, match=r"--slow-step-s is 0\.7 there, 0\.5 here"):
        convergence(*words[:-1], 0.5)
    with pytest.raises(edgepad.InputError, match="holds free runs"):
        convergence("paper", "--out", out, "--placement", "inline")
    assert convergence(*words).stdout == printed  # nothing is run again

    about = json.loads((out / "free-running.json").read_text())
    (out / "free-running.json").write_text(json.dumps(about | {"left_out": []}))  # as if read another way
    with pytest.raises(edgepad.InputError, match="sites left out is 0 there, 1 here"):
        convergence(*words)
    next((out / "runs").iterdir()).unlink()
    with pytest.raises(edgepad.InputError, match="no finished run"):
        edgepad.report(out)


@pytest.mark.parametrize(
    "words",
    [
        "--set links.loss=0.1",
        "--set links.delay_rounds=0",
        "--set links.station_outage_rounds=2",
        "--set solver.schedule=sequential",
        "--set solver.max_rounds=50",
        "--sweep task.bits=1,2",
        "--placement inline",
        "--workers 2",
        "--hosts 2",
        "--batch-size 4",
        "--timeout 5",
        "--redo failed",
        "--access-latency-ms 1",
        "--algorithms bound",
        "--slow-cell 1",
        "--slow-step-s 1 --slow-cell 7",
        "--slow-step-s nan",
        "--time-limit-s 0",
        "--drops 0",
    ],
)
def test_what_has_no_meaning_without_rounds_is_refused_by_name(tmp_path, words):
    flag, value = words.split()[-2:]
    with pytest.raises(edgepad.InputError, match=value.partition("=")[0] if flag == "--set" else flag):
        convergence("paper", "--out", tmp_path / "out", "--free-running", *words.split())
    assert not (tmp_path / "out").exists()


def test_a_scenario_file_with_lossy_links_is_refused_too(tmp_path):
    (tmp_path / "lossy.toml").write_text("links.loss = 0.2\n")
    with pytest.raises(edgepad.InputError, match=r"links\.loss = 0\.2"):
        convergence(tmp_path / "lossy.toml", "--out", tmp_path / "out", "--free-running")


RELAY = """
import edgepad

class Relay(edgepad.Policy):
    neighbour_hops, message_length, message_bits, interference, settling = 1, 1, 4, "measured", "none"

    def decide(self, cell):
        count = min(cell.inbox.min() + 1, 9)
        cell.send(count)
        return 0 * cell.power_w + 0.0005 * count
"""


def test_stations_talk_without_rounds_too(shared_ray, tmp_path):
    (tmp_path / "relay.py").write_text(RELAY)
    words = ["paper", "--out", tmp_path / "out", "--free-running", "--drops", 1, "--set", "network.cells=2"]
    convergence(*words, "--set", "network.users_per_cell=1", "--algorithms", f"{tmp_path}/relay.py:Relay")
    (run,) = pq.read_table(tmp_path / "out" / "runs").to_pylist()
    assert (run["converged"], run["backhaul_bytes"]) == (True, 5 * run["updates"])
    assert run["total_power_w"] == pytest.approx(2 * (0.1 + 25 * 9 * 0.0005 / 0.4))
