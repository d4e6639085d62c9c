"""edgepad convergence in rounds, and the numbers in its report."""

import numpy as np
import pytest
from typer.testing import CliRunner

import edgepad
from edgepad.cli import app
from edgepad.experiments.campaign.request import CampaignRequest
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.reports.page import Plot, Table
from edgepad.experiments.studies.convergence.cases import (
    percentiles_by_round,
    read_cases,
    read_residuals,
    trailing_maximum,
)
from edgepad.experiments.studies.convergence.latencies import Latencies
from edgepad.experiments.studies.convergence.sections import convergence_sections
from edgepad.experiments.studies.convergence.study import run_study
from edgepad.experiments.studies.convergence.tables import outcome_table, time_table

SMALL = {"network.cells": 3, "network.users_per_cell": 2, "network.subchannels": 6}


def convergence(*words):
    return CliRunner().invoke(app, ["convergence", *map(str, words)], catch_exceptions=False)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    words = [word for key, value in SMALL.items() for word in ("--set", f"{key}={value}")]
    words += ["--set", "solver.max_rounds=40", "--sweep", "links.loss=0,0.3", "--drops", 21, "--placement", "inline"]
    printed = convergence("loaded", "--out", out, *words, "--access-latency-ms", 2, "--backhaul-latency-ms", 0.5)
    assert printed.exit_code == 0
    return edgepad.Results(out), printed.stdout


def test_the_command_prints_tables_and_writes_the_report(study):
    results, printed = study
    assert "converged" in printed
    assert "to decide" in printed
    page = (results.folder / "report.html").read_text()
    names = ["residual", "rounds", "outcomes", "signalling", "time-to-decide"]
    for stem in [*(f"convergence-{name}" for name in names), "converged-by-links-loss"]:
        assert f"figures/{stem}.pdf" in page
        assert (results.folder / "figures" / f"{stem}.pdf").exists()


def test_the_tables_agree_with_the_stored_rows(study):
    results, _ = study
    cases, frame = read_cases(results.folder), results.table().to_pandas()
    outcomes, times = outcome_table(cases).rows, time_table(cases, Latencies.read(results.folder)).rows
    assert 0 < frame.converged.mean() < 1
    assert len(outcomes) == 4
    for (loss, algorithm, *shown), (_, _, *timed) in zip(outcomes, times, strict=True):
        rows = frame[(frame["links.loss"] == float(loss)) & (frame.algorithm == algorithm)]
        done = sorted(rows.rounds[rows.converged])
        assert shown[:3] == ["21", f"{rows.converged.mean():.1%}", f"{(rows.outcome == 'cycling').mean():.1%}"]
        assert shown[4:6] == [str(done[rank]) if rank < len(done) else ">40" for rank in (10, 18)]
        assert shown[7] == f"{(rows.rounds + rows.settling_rounds).mean():.1f}"
        size_bytes = rows.access_bytes + rows.backhaul_bytes + rows.settling_bytes
        assert float(shown[8]) == pytest.approx(size_bytes.mean() / 1000, rel=0.006)
        assert shown[9] == f"{rows.short_before_settling.mean() / 6:.1%}"
        round_ms = {"jpad": 1, "cpad": 5}[algorithm]
        time_ms = 4 + round_ms * rows.rounds + rows.settling_rounds
        assert timed[:2] == [str(round_ms), f"{time_ms.median():.0f}"]
        assert timed[3:] == ["100", f"{(time_ms <= 100).mean():.1%}"]


def test_a_later_report_still_has_the_latencies(study):
    blocks = convergence_sections(edgepad.Results(study[0].folder))[-1].blocks
    assert any(isinstance(block, Table) and "2 ms on the access link and 0.5 ms" in block.caption for block in blocks)


def test_drops_that_have_stopped_stay_in_the_percentiles():
    rounds, residual = np.array([1, 1, 2, 1, 2, 3]), np.array([1.0, 2.0, 0.5, 3.0, 0.7, 0.9])
    assert percentiles_by_round(rounds, residual).tolist() == [[1, 0, 0], [2, 0.5, 0], [3, 0.7, 0.9]]


def test_the_residual_of_a_round_trip_stays_within_its_drop():
    rounds, residual = np.array([1, 2, 3, 4, 5, 1, 2]), np.array([1.0, 0, 0, 0, 0.5, 0.1, 0])
    assert trailing_maximum(rounds, residual, 3).tolist() == [1, 1, 1, 0, 0.5, 0.1, 0.1]


def studied(scenario, out, **request):
    return run_study(CampaignRequest(scenario, **request), Execution("inline"), out)


def test_a_delayed_loop_that_never_rests_is_not_drawn_as_resting(tmp_path):
    settings = {"links.delay_rounds": 2, "links.loss": 0, "solver.max_rounds": 20}
    results = studied("loaded", tmp_path, drops=3, algorithms="jpad", settings=settings)
    assert np.median(results.traces()["residual"]) == 0
    assert read_residuals(tmp_path, read_cases(tmp_path))[0, "jpad"].min() > 0.5


def test_the_default_grid_covers_what_is_not_set_and_can_be_extended(tmp_path):
    results = studied("paper", tmp_path / "a", drops=1, settings=SMALL, algorithms="jpad")
    first = results.table().to_pylist()
    assert {(row["links.delay_rounds"], row["links.loss"]) for row in first} == {
        (delay, loss) for delay in (0, 1, 2) for loss in (0, 0.1, 0.3)
    }
    assert all(row["converged"] for row in first)
    assert results.scenario().solver.max_rounds == 300
    assert (
        studied("paper", tmp_path / "a", drops=2, settings=SMALL, algorithms="jpad").table().to_pylist()[::2] == first
    )

    settings = {"links.loss": 0.05, "network.cells": 10, "solver.schedule": "sequential"}
    results = studied("paper", tmp_path / "b", drops=1, settings=settings, algorithms="jpad")
    assert results.table()["links.delay_rounds"].to_pylist() == [0, 1, 2]
    assert (results.scenario().links.loss, results.scenario().solver.max_rounds) == (0.05, 400)


def test_a_campaign_from_run_is_taken_as_it_is(tmp_path):
    options = {"drops": 2, "settings": SMALL}
    stored = edgepad.run("loaded", tmp_path, trace=True, placement="inline", **options).table()
    assert studied("loaded", tmp_path, **options).table() == stored


class FailsInCellsWithWeakUsers(edgepad.Policy):
    def decide(self, cell):
        assert cell.rate_bps[0] > 19_000
        return 0 * cell.power_w


def test_sections_leave_out_failed_drops_and_algorithms_without_messages(tmp_path):
    options = {"drops": 8, "settings": SMALL, "placement": "inline"}
    with pytest.warns(UserWarning, match="failed"):
        results = edgepad.run(
            "paper", tmp_path / "a", algorithms=["bound", FailsInCellsWithWeakUsers], trace=True, **options
        )
    (case,) = read_cases(results.folder)
    assert 0 < len(case.rounds) == 8 - results.failed < 8
    assert sum(isinstance(block, Plot) for s in convergence_sections(results) for block in s.blocks) == 5
    assert convergence_sections(edgepad.run("paper", tmp_path / "b", algorithms="local", **options)) == []


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--access-latency-ms 1", "--backhaul-latency-ms is missing"),
        ("--access-latency-ms -1 --backhaul-latency-ms 1", "--access-latency-ms -1 is not allowed"),
        ("--access-latency-ms 1 --backhaul-latency-ms nan", "--backhaul-latency-ms nan is not allowed"),
        ("--slow-step-s 1", "Add --free-running"),
        ("--time-limit-s 1", "Add --free-running"),
        ("--algorithms cpad,bound", "bound sees the whole network"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, words, message):
    with pytest.raises(edgepad.InputError, match=message):
        convergence("paper", "--out", tmp_path / "out", "--placement", "inline", *words.split())
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("content", "message"), [("{", "cannot be read"), ('{"format_version": 99}', "Upgrade")])
def test_a_spoilt_latency_file_is_named(tmp_path, content, message):
    (tmp_path / "latencies.json").write_text(content)
    with pytest.raises(edgepad.InputError, match=rf"latencies\.json .*{message}"):
        Latencies.read(tmp_path)
