"""A folder with a swept argument never mixes rows, and can still grow."""

import json

import numpy as np
import pytest

import edgepad
from edgepad.experiments.campaign.request import CampaignRequest
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.reports.style import look_of
from edgepad.experiments.studies.convergence.cases import read_cases
from edgepad.experiments.studies.convergence.study import run_study

SMALL = {"network.cells": 3, "network.users_per_cell": 2, "network.subchannels": 4, "task.bits": 1e5}
SMALL |= {"local.power_w": 0.5}
SOURCE = """
import pathlib, edgepad
class Scaled(edgepad.Policy):
    def __init__(self, factor, path):
        self.power_w = factor * float(pathlib.Path(path).read_text())
    def decide(self, cell):
        return self.power_w * (cell.gain == cell.gain.max(axis=0))
"""


def run(algorithms, out=None, **options):
    options = {"drops": 2, "placement": "inline", "settings": SMALL} | options
    return edgepad.run("loaded", out, algorithms=algorithms, **options)


def test_a_class_whose_objects_have_changed_counts_as_edited_until_it_is_redone(tmp_path):
    exec(SOURCE, namespace := {"__name__": "own"})
    (path := tmp_path / "power.txt").write_text("1e-3")
    given, sweep = [namespace["Scaled"]], {"Scaled.factor": [1, 2], "Scaled.path": [str(path)]}
    run(given, tmp_path / "out", sweep=sweep)
    assert run(given, tmp_path / "out", sweep=sweep, drops=3).table().num_rows == 6
    path.write_text("2e-2")
    with pytest.raises(edgepad.InputError, match=r"Scaled has been edited.*--redo Scaled"):
        run(given, tmp_path / "out", sweep=sweep, drops=4)
    run(given, tmp_path / "out", sweep=sweep | {"Scaled.factor": [2]}, redo="Scaled")
    assert run(given, tmp_path / "out", sweep=sweep).table() == run(given, sweep=sweep).table()


def test_an_argument_that_is_given_by_position_stays_fixed(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    (path := tmp_path / "power.txt").write_text("2e-2")
    both = [f"{tmp_path}/mine.py:Scaled", f"{tmp_path}/mine.py:Scaled(2)"]
    powers_w = run(both, sweep={"Scaled.factor": [1, 2], "Scaled.path": [str(path)]}).summary()["total_power_w"]
    assert powers_w[0] != powers_w[1] == powers_w[2] == powers_w[3]


def test_a_rival_joins_without_the_algorithm_that_is_swept(tmp_path):
    run("cpad", tmp_path, sweep={"cpad.damping": [0, 0.5]})
    assert run("local", tmp_path, sweep={"cpad.damping": [0, 0.5]}).table().num_rows == 8


@pytest.mark.parametrize(
    ("sweep", "message"),
    [({"cpad.damping": [0], "CPAD.damping": [0.3]}, "two spellings"), ({"cpad.hysteresis": "None"}, "over None")],
)
def test_a_sweep_that_would_mislabel_its_rows_is_refused(sweep, message):
    with pytest.raises(edgepad.InputError, match=message):
        run("cpad", sweep=sweep)


def test_a_convergence_study_keeps_an_algorithms_own_limit_and_tolerance(tmp_path):
    algorithms, sweep = "cpad-printed(max_rounds=4),cpad", {"cpad.tolerance": [0.1, 1e-6]}
    run_study(CampaignRequest("loaded", algorithms, 6, settings=SMALL, sweep=sweep), Execution("inline"), tmp_path)
    cases = read_cases(tmp_path)
    assert [case.scenario.solver.tolerance for case in cases] == [1e-3, 1e-6, 1e-3, 0.1]
    assert cases[0].rounds.max() == 4


def test_no_two_algorithms_share_an_entry_in_a_legend():
    names = [f"cpad(damping=0.5, hysteresis={h}, schedule='sequential')" for h in (0, 0.5)]
    names += [f"Mine(a_long_name_for_it=1, middle={h}, another_long_name=2)" for h in (0, 0.5)]
    labels = [look_of(name).label for name in names]
    assert (labels[1], len(set(labels))) == ("cpad(damp=0.5, hyst=0.5, sche='sequential')", 4)


@pytest.mark.filterwarnings("ignore:.*left out")
def test_a_folder_that_kept_a_far_site_is_not_extended_without_it(tmp_path):
    sites_m = [*np.c_[400 * np.arange(6), 300 * (np.arange(6) % 2)], (70_000, 0)]
    (tmp_path / "far.csv").write_text("x_m,y_m\n" + "".join(f"{x},{y}\n" for x, y in sites_m))
    settings = {"network.sites": tmp_path / "far.csv"}
    run("local", tmp_path / "out", settings=settings)
    path = tmp_path / "out" / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"left_out": []}))  # as when it was used whole
    with pytest.raises(edgepad.InputError, match="sites left out is 0 there, 1 here"):
        run("local", tmp_path / "out", settings=settings, drops=3)
