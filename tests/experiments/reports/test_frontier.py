"""Power against bytes."""

import itertools
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st
from shorthand import command_here
from talkers import Coin

import edgepad
from edgepad.experiments.reports.frontier import frontier, frontier_section
from edgepad.experiments.studies.convergence.cases import read_cases, read_resting_shares
from edgepad.experiments.studies.convergence.latencies import Latencies

EXAMPLE = Path(__file__).parents[3] / "examples" / "overload_policy.py"
COLUMNS = ("total_bytes", "total_power_w", "feasible_share", "missed_share", "failed")
ROWS = st.tuples(
    st.integers(0, 5),
    st.integers(1, 5),
    st.sampled_from([1, 1, 0.9]),
    st.sampled_from([0, 0, 0.1]),
    st.sampled_from([0, 0, 1]),
)


@given(st.sets(ROWS))
def test_the_frontier_is_what_no_serving_rival_beats_in_both(given):
    rivals = {row[:2] for row in given if row[0] and row[2:] == (1, 0, 0)}
    unbeaten = {a for a in rivals if not any(b != a and b[0] <= a[0] and b[1] <= a[1] for b in rivals)}
    found = frontier([dict(zip(COLUMNS, row, strict=True), algorithm="mine") for row in given])
    assert [(row["total_bytes"], row["total_power_w"]) for row in found] == sorted(unbeaten)


def test_a_swept_argument_shares_a_panel_and_what_sends_nothing_is_a_line():
    sweep = {"cpad.hysteresis": [0, 0.02], "task.bits": [1e5, 2e5]}
    results = edgepad.run("loaded", drops=2, algorithms=["cpad", Coin(1e-9)], sweep=sweep, placement="inline")
    summary = results.summary().to_pylist()
    (plot,) = frontier_section(summary, list(sweep)).blocks
    assert len(plot.figure.axes) == 2
    axes, own = plot.figure.axes[0], [row for row in summary if row["task.bits"] == 1e5]
    marks = axes.containers[0].lines[0].get_xydata().tolist()
    assert marks == [[row["total_bytes"] / 1000, row["total_power_w"]] for row in own if row["algorithm"] == "cpad"]
    levels_w = {line.get_ydata()[0] for line in axes.lines if line.get_label() == "Coin (infeasible, or failed)"}
    assert levels_w == {row["total_power_w"] for row in own if row["algorithm"] == "Coin"}


def test_close_bills_in_narrow_panels_have_labels_that_do_not_overlap():
    row = dict.fromkeys(COLUMNS, 0) | {"drops": 2, "feasible_share": 1, "total_power_w": 1}
    bills = {"cpad": 14e6, "priced": 27e6}
    summary = [row | {"task.bits": k, "algorithm": a, "total_bytes": bills[a]} for k in range(3) for a in bills]
    figure = frontier_section(summary, ["task.bits"]).blocks[0].figure
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert len(boxes) > 1
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


def test_a_convergence_study_takes_a_policy_that_talks(tmp_path):
    words = ["--algorithms", f"cpad,{EXAMPLE}:Overload", "--sweep", "links.loss=0.1", "--drops", 4]
    assert command_here("convergence", "loaded", *words, "--placement", "inline", "--out", tmp_path).returncode == 0
    assert {"power-against-bytes", "convergence-cells-at-rest"} <= {path.stem for path in tmp_path.glob("figures/*")}
    _, mine = cases = read_cases(tmp_path)
    results = edgepad.Results(tmp_path)
    assert mine.link_bytes[2:].tolist() == [0, 0, results.summary()["backhaul_bytes"][1].as_py()]
    assert Latencies.given(1, 10).round_ms(mine) == 12
    traces = results.to_pandas("traces").query("algorithm == 'Overload'")
    by_round = traces.pivot(index="round", columns="drop", values="resting_share").ffill().mean(axis=1)
    assert abs(read_resting_shares(tmp_path, cases)[0, "Overload"] - by_round).max() < 1e-12
    assert (by_round.iloc[3], by_round.iloc[-1]) == (0, 1)


def test_each_swept_channel_has_a_frontier_of_its_own(tmp_path, monkeypatch):
    def make(drop, rng, bits=1e5):
        return edgepad.draw("loaded", drop, settings={"network.cells": 2, "task.bits": bits})

    edgepad.run(make, tmp_path, drops=2, sweep={"make.bits": [2e5, 3e5]}, placement="inline")
    pages = []
    monkeypatch.setattr("edgepad.experiments.reports.campaign_report.write_page", lambda *page: pages.append(page))
    edgepad.report(tmp_path)
    (section,) = (section for section in pages[0][2] if section.title == "Power against bytes")
    assert [axes.get_title()[-6:] for axes in section.blocks[0].figure.axes] == ["200000", "300000"]
