"""The demo runs as written, commands name their phases, and a short run does without Ray."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from shorthand import command, without_progress

import edgepad
from edgepad.experiments.campaign import running
from edgepad.experiments.execution import progress, trial
from edgepad.support import phases

ROOT = Path(__file__).parents[2]


def phases_of(errors):
    return list(dict.fromkeys(re.findall(r"^\d:\d\d:\d\d ([A-Za-z ]+?)(?: \d| \(|:|$)", errors, re.MULTILINE)))


def without_digits(text):
    """They may differ on a machine with other elementary functions."""
    return re.sub(r"[\d.]+", "#", text).split()


@pytest.mark.ray
def test_the_demo_names_its_phases_and_prints_what_the_readme_shows(tmp_path):
    done = subprocess.run([sys.executable, ROOT / "examples/demo.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, without_progress(done.stderr)) == (0, [])
    assert [p for p in phases_of(done.stderr) if p != "compiling"] == ["starting Ray", "starting actors", "solving"]
    assert re.search(r"starting actors [1-9]\d? of 43", done.stderr)
    shown = re.search(r"```text\n.*?(Results of.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    assert without_digits(done.stdout[done.stdout.index("Results of") :]) == without_digits(shown)
    assert re.search(r"Pricing interference saves (12|13|14)%", done.stdout)
    assert (tmp_path / done.stdout.split()[-1]).is_file()


@pytest.mark.slow
def test_a_short_run_never_imports_ray_and_says_when_it_compiles(tmp_path):
    def run(out):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels"), "PYTHONPROFILEIMPORTTIME": "1"}
        return command("run", "paper", "--drops", 20, "--algorithms", "local", "--out", tmp_path / out, env=environment)

    first, second = run("a"), run("b")
    assert (phases_of(first.stderr), phases_of(second.stderr)) == (["compiling", "solving"], ["solving"])
    imported = set(re.findall(r"\| +(\w+)$", first.stderr, re.MULTILINE))
    assert imported & {"numpy", "ray"} == {"numpy"}


@pytest.mark.usefixtures("shared_ray")
def test_a_run_that_proves_long_moves_to_workers_with_the_same_rows(monkeypatch):
    columns, pools, run = ["drop", "total_power_w"], [], running.Scheduler.run
    expected = edgepad.run("loaded", drops=300, algorithms="cpad", placement="inline").table(columns)
    monkeypatch.setattr(running.Scheduler, "run", lambda *given: pools.append(type(given[1])) or run(*given))
    monkeypatch.setattr(running.Execution, "on_cluster", False)
    for name in ("REPAYS_RAY_S", "_LEAST_EVIDENCE_S", "_LOADING_S"):
        monkeypatch.setattr(trial, name, 0.0)
    assert edgepad.run("loaded", drops=300, algorithms="cpad").table(columns) == expected
    assert [pool is running.InlinePool for pool in pools] == [True, False]


@pytest.mark.parametrize(("missing_rows", "over"), [(500, False), (2000, True)])
def test_the_trial_judges_by_the_speed_after_loading(missing_rows, over):
    judge = trial.Trial()
    assert not judge.is_over(1.5, 10, missing_rows)
    assert judge.is_over(1.5, 150, missing_rows) == over


def test_no_time_is_left_until_there_is_a_speed_to_go_by(monkeypatch, capsys):
    clock_s = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock_s[0])
    with progress.Progress(shown=True) as display:
        phases.announce(phases.COMPILING)
        for clock_s[0], done in ((30, 0), (50, 100), (60, 200)):
            display.update(done, 1000)
    assert capsys.readouterr().err.splitlines() == [
        "0:00:00 compiling (only the first time)",
        "0:00:30 solving: 0 of 1,000 rows (0%)",
        "0:00:50 solving: 100 of 1,000 rows (10%)",
        "0:01:00 solving: 200 of 1,000 rows (20%), 0:01:20 left",
    ]
