import math
import re
import shutil
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pyarrow.compute as pc
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shorthand import command_here

import edgepad
from edgepad.algorithms.catalogue import BUILT_IN
from edgepad.experiments.reports import campaign_report as report_module
from edgepad.experiments.reports.curves import POWER, Sweep, against_sweep
from edgepad.experiments.reports.distributions import cumulative
from edgepad.experiments.reports.drop_map import DropMap, map_plots
from edgepad.experiments.reports.page import Plot, Section, Table, write_page
from edgepad.experiments.reports.style import journal_figure, key_label, look_of
from edgepad.experiments.reports.tables import settings_tables
from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.results import read_table

HOSTILE = "_$x^$<script>../=1+1"
SMALL = {"network.cells": 2, "network.users_per_cell": 2, "network.subchannels": 3}


class Breaks(edgepad.Policy):
    """Fails on some drops."""

    name = HOSTILE

    def decide(self, cell):
        if int(cell.gain.sum() * 1e20) % 5 == 0:
            raise ValueError("<img src=x onerror=alert(1)>")
        return np.zeros(cell.gain.shape)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def run(folder, scenario="loaded", **options):
    return edgepad.run(scenario, folder, placement="inline", **{"settings": SMALL, "drops": 6} | options)


@pytest.fixture
def blocks(monkeypatch):
    """What a report holds, without the time that drawing it takes."""

    def of(folder):
        found = []
        monkeypatch.setattr(report_module, "write_page", lambda _, __, sections: found.extend(sections))
        edgepad.report(folder)
        return [block for section in found for block in section.blocks]

    return of


def plots(blocks):
    return {block.name: block.figure for block in blocks if isinstance(block, Plot)}


def words(blocks):
    return " ".join(getattr(block, "text", "") for block in blocks)


def test_a_page_with_failures_is_self_contained_and_users_text_stays_text(tmp_path):
    with pytest.warns(UserWarning, match="failed"):
        results = run(tmp_path, algorithms=[Breaks(), "bound"], drops=12, settings=SMALL | {"name": "</title><script>"})
    before = matplotlib.rcParams.copy()
    page = Page(edgepad.report(tmp_path))
    assert matplotlib.rcParams.copy() == before

    failed = results.table().filter(pc.field("failed")).to_pylist()
    assert 0 < len(failed) < 12
    assert "script" not in page.tags
    assert {"Campaign: </title><script>", HOSTILE, failed[0]["error"], failed[0]["replay"]} <= set(page.texts)
    assert any(text.startswith(f"Failed rows: {len(failed)}.") for text in page.texts)
    assert not any("Infeasible" in text for text in page.texts)  # a bound is no allocation
    files = {link for link in page.links if not link.startswith(("#", "data:image/png;base64,"))}
    assert files == {f"figures/{path.name}" for path in (tmp_path / "figures").iterdir()}
    assert all(re.fullmatch(r"figures/[a-z0-9-]+\.(pdf|png)", name) for name in files)
    assert (tmp_path / "figures/means.png").read_bytes().startswith(b"\x89PNG")
    assert b"/Type3" not in (tmp_path / "figures/means.pdf").read_bytes()


def test_curves_and_tables_show_the_means_of_the_rows(tmp_path, blocks):
    run(tmp_path, algorithms="jpad,bound", sweep={"task.bits": [9e4, 3e5]})
    rows = run(tmp_path, algorithms="jpad,bound", sweep={"task.bits": [2e5]}).table().to_pandas()
    means = rows.groupby(["algorithm", "task.bits"]).total_power_w.mean()
    found = blocks(tmp_path)

    (axes,) = plots(found)["power"].axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Task size (bits)", "Total power (W)")
    assert [line.get_label() for line in axes.lines] == ["J-PAD (repaired)", "Lower bound"]
    np.testing.assert_allclose(axes.lines[0].get_xydata(), np.column_stack([[9e4, 2e5, 3e5], means["jpad"]]))
    band = axes.collections[0].get_paths()[0].vertices
    last = rows[(rows.algorithm == "jpad") & (rows["task.bits"] == 3e5)].total_power_w
    assert np.ptp(band[band[:, 0] == 3e5, 1]) == pytest.approx(2 * 2.570582 * last.sem())  # Student's t, 5 degrees
    gaps = 100 * (means["jpad"] / means["bound"] - 1)
    np.testing.assert_allclose(plots(found)["certified-gap"].axes[0].lines[0].get_ydata(), gaps, atol=1e-9)

    table = next(block for block in found if isinstance(block, Table))
    shown = [dict(zip(table.headings, row, strict=True)) for row in table.rows]
    assert [row["task.bits"] for row in shown[::2]] == ["90000", "200000", "300000"]
    assert float(shown[4]["total power (W)"].split()[0]) == pytest.approx(last.mean(), abs=0.05)
    assert (shown[4]["feasible"], shown[5]["feasible"]) == ("100.0%", "-")


def test_a_sweep_of_text_booleans_and_infinity_has_a_panel_for_each_combination(tmp_path, blocks):
    sweep = {"solver.assignment": ["turns", "best-user"], "network.wrap_around": [False, True]}
    sweep["server.rate_bps"] = [math.inf, 0, 3e6]
    run(tmp_path, algorithms="cpad", drops=1, settings={}, sweep=sweep)
    panels = plots(blocks(tmp_path))["local-share"].axes
    assert [axes.get_title() for axes in panels[2:]] == [
        f"Assignment: turns\nWrap around: {on}" for on in ("false", "true")
    ]
    assert [label.get_text() for label in panels[2].get_xticklabels()] == ["0", "3000000", "∞"]
    none, some, unlimited = panels[2].lines[0].get_ydata()
    assert 100 == none > some > unlimited


def test_a_campaign_without_rows_says_so(tmp_path):
    run(tmp_path, sweep={"task.bits": [1e5, 2e5]})
    for table in ("results", "maps"):
        shutil.rmtree(tmp_path / table)
    assert any(text.startswith("Unfinished. Rows still missing: 24.") for text in Page(edgepad.report(tmp_path)).texts)


def test_a_shard_without_drop_0_and_infeasible_rows_are_pointed_out(tmp_path, blocks):
    results = run(tmp_path, algorithms="no-interference", shard="1/2", settings={})
    found, infeasible = blocks(tmp_path), results.table()["feasible"].to_pylist().count(False)
    assert "shard 1/2" in words(found)
    assert f"Infeasible allocations of no-interference: {infeasible}." in words(found)
    assert set(plots(found)) == {"means", "power-distribution", "misses-distribution", "rounds-distribution"}


def test_traces_and_users_add_their_figures(tmp_path, blocks):
    plain, full = (run(tmp_path / str(on), algorithms="local,cpad", trace=on, per_user=on) for on in (False, True))
    added = set(plots(blocks(full.folder))) - set(plots(blocks(plain.folder)))
    assert "transmit-power-distribution" in added
    assert any("residual" in name for name in added)


@pytest.mark.parametrize(
    ("values", "labels"),
    [([1e4, math.inf], ["10000", "∞"]), ([False, True], ["false", "true"]), (["$x^$", "turns"], ["$x^$", "turns"])],
)
def test_values_off_any_scale_stand_side_by_side(values, labels):
    rows = [{"key": value, "algorithm": "jpad", "total_power_w": 1.0 + n} for n, value in enumerate(values)]
    (axes,) = against_sweep(Sweep.of([{"key": value} for value in values]), rows, POWER).axes
    assert [label.get_text() for label in axes.get_xticklabels()] == labels
    assert axes.lines[0].get_xydata().tolist() == [[0, 1], [1, 2]]


def test_a_zero_that_means_another_model_stands_apart_under_its_name():
    rows = [{"time.tasks_per_s": load, "algorithm": "jpad", "total_power_w": 1.0} for load in (0.0, 3.0, 10.0)]
    (axes,) = against_sweep(Sweep.of([{"time.tasks_per_s": load} for load in (0.0, 3.0, 10.0)]), rows, POWER).axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["no queue", "3", "10"]
    assert axes.lines[0].get_linestyle() == "None"


def test_hundreds_of_points_get_a_few_panels_with_the_right_rows():
    points = [{"task.bits": 100.0 * b, "network.cells": c} for b in range(1, 31) for c in range(1, 21)]
    rows = [p | {"algorithm": "cpad", "total_power_w": p["task.bits"] + p["network.cells"]} for p in points]
    sweep = Sweep.of(points)
    panels = against_sweep(sweep, rows, POWER).axes
    assert "6 of 20" in sweep.remark
    assert [panels[0].get_title(), panels[-1].get_title()] == ["Cells: 1", "Cells: 20"]
    assert panels[-1].lines[0].get_ydata().tolist() == [100 * b + 20 for b in range(1, 31)]
    assert Sweep.of(points, begun=rows[1:3]).panels == [(2,), (3,)]


def test_the_map_shows_the_users_of_drop_0(tmp_path):
    results = run(tmp_path, algorithms="cpad", drops=1, per_user=True, settings={"task.bits": 5e5})
    users = results.users().to_pandas()
    (plot,) = map_plots(read_table(tmp_path, "maps"), ["cpad"], results.scenario().network)
    *_, local, senders = plot.figure.axes[0].collections
    assert 0 < users.offload.sum() < len(users)
    np.testing.assert_allclose(local.get_offsets(), users[~users.offload][["x_m", "y_m"]] / 1000)
    np.testing.assert_allclose(senders.get_offsets(), users[users.offload][["x_m", "y_m"]] / 1000)
    grid_w = 10 ** (plot.figure.axes[1].collections[0].get_array().filled(-np.inf) / 10 - 3)
    np.testing.assert_allclose(grid_w.sum(axis=1), users.groupby("cell").tx_power_w.sum())


def test_the_map_shows_sectors_and_links_to_the_nearest_copy(tmp_path):
    results = edgepad.run("uma", tmp_path, algorithms="cpad", drops=1, per_user=True, settings={"network.cells": 21})
    (plot,) = map_plots(read_table(tmp_path, "maps"), ["cpad"], results.scenario().network)
    areas, links, *fans, _, _ = plot.figure.axes[0].collections
    assert len(areas.get_paths()) == 21
    bearings_deg = [np.degrees(np.arctan2(*fan.get_paths()[0].get_extents().get_points().mean(axis=0))) for fan in fans]
    np.testing.assert_allclose(np.mod(bearings_deg, 360), [60, 180, 300], atol=12)
    users = results.users().to_pandas()
    lengths_m = [1000 * np.linalg.norm(end - start) for start, end in links.get_segments()]
    np.testing.assert_allclose(lengths_m, users.distance_m[users.offload])
    assert (users.height_m[~users.indoor] == 1.5).all()
    assert users.height_m.max() > 10


def test_a_large_network_is_shown_whole_and_its_middle_in_detail(tmp_path):
    large = {"network.cells": 169, "network.users_per_cell": 1, "network.subchannels": 2}
    results = run(tmp_path, algorithms="local", drops=1, settings=large)
    maps = read_table(tmp_path, "maps")
    drop = DropMap.of(maps, 0)
    assert [plot.name for plot in map_plots(maps, ["local"], results.scenario().network)] == [
        "network-local",
        "map-local",
    ]
    assert np.linalg.norm(drop.site_xy_m[drop.shown_cells], axis=1).max() == pytest.approx(3 * 500 * 3**0.5)


def test_figures_get_distinct_files_and_only_stale_ones_are_removed(tmp_path):
    def write(*names):
        with journal_figure(height_in=0.5) as (figure, (axes,)):
            axes.remove()
        write_page(tmp_path, "", [Section("", [Plot(name, figure, "") for name in names])])
        return sorted(path.name for path in (tmp_path / "figures").glob("*.pdf"))

    assert write("a/b", "A B", "é") == ["a-b-2.pdf", "a-b.pdf", "figure.pdf"]
    (tmp_path / "figures/mine.pdf").touch()
    assert write("a-b") == ["a-b.pdf", "mine.pdf"]


def test_looks_and_labels():
    assert {look_of("Mine").colour, look_of("cpad(damping=0.5)").colour}.isdisjoint(r.look.colour for r in BUILT_IN)
    assert key_label("task.deadline_s") == "Deadline (s)"
    assert key_label("radio.noise_dbm_per_hz") == "Noise (dBm/Hz)"
    assert key_label("task.classes.video.deadline_s") == "Deadline of video (s)"


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(1, 5000))
def test_each_drawn_step_is_on_the_empirical_distribution(count):
    samples = np.random.default_rng(count).random(count)
    values, shares = cumulative(samples)
    assert (shares[0], shares[-1]) == (0, 1)
    np.testing.assert_allclose(shares[1:], (samples <= values[1:, None]).mean(axis=1))


def test_a_folder_without_a_campaign_is_refused(tmp_path):
    for write in (edgepad.report, edgepad.export):
        with pytest.raises(edgepad.InputError, match="holds no campaign"):
            write(tmp_path)
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
def test_one_command_runs_the_baselines_and_draws_them(tmp_path):
    words = ["run", "paper", "--algorithms", "local,all-offload,random,game", "--sweep", "network.users_per_cell=2,3"]
    done = command_here(*words, "--drops", 3, "--placement", "inline", "--out", tmp_path, "--report")
    assert done.returncode == 0, done.stderr
    assert str(tmp_path / "report.html") in done.stdout
    assert "all-offload" in (tmp_path / "report.html").read_text("utf-8")
    assert any((tmp_path / "figures").glob("*.pdf"))


def test_the_settings_list_the_keys_of_every_point(tmp_path):
    options = {"settings": SMALL | {"network.attach": "strongest"}, "algorithms": "local", "placement": "inline"}
    edgepad.run("paper", tmp_path, drops=1, sweep={"propagation.model": ["power-law", "umi"]}, **options)
    listed = dict(settings_tables(Manifest.read(tmp_path))[1].rows)
    assert {"propagation.exponent", "propagation.carrier_hz", "propagation.indoor_share"} <= listed.keys()
    assert "time.slot_s" not in listed
