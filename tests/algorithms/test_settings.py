"""Settings belong to an algorithm, and can be swept. The reference is the same value set for the whole scenario."""

import shlex

import numpy as np
import pytest
from typer.testing import CliRunner

import edgepad
from edgepad.algorithms.choosing import find_algorithms
from edgepad.cli import app

SMALL = {"network.cells": 3, "network.users_per_cell": 3, "network.subchannels": 6, "task.bits": 1.2e5}
SMALL |= {"local.power_w": 0.5}
EPISODES = {"time.duration_s": 0.02, "task.deadline_s": 0.01, "task.bits": 1e4}
FILE = """
import numpy as np, edgepad
class Reuse(edgepad.Policy):
    def __init__(self, factor, mode="first", tolerance=None):
        assert isinstance(factor, int) and factor > 0 and tolerance in (None, 7)
        self.factor = factor
    def decide(self, cell):
        mine = np.arange(cell.gain.shape[1]) % self.factor == cell.number % self.factor
        return 1e-3 * (1 + cell.interference_w / cell.noise_w) ** 0.1 * mine * (cell.gain == cell.gain.max(axis=0))
"""


@pytest.fixture
def reuse(tmp_path):
    (tmp_path / "mine.py").write_text(FILE)
    return f"{tmp_path}/mine.py:Reuse"


def run(algorithms, settings=None, **options):
    options = {"drops": 3, "placement": "inline", "settings": SMALL | (settings or {})} | options
    return edgepad.run("loaded", algorithms=algorithms, **options)


def rows(results, name=None, **swept):
    chosen = [r for r in results.table().to_pylist() if name in (None, r["algorithm"]) and swept.items() <= r.items()]
    return [(row["total_power_w"], row["rounds"], row["backhaul_bytes"]) for row in chosen]


@pytest.mark.parametrize(
    ("typed", "name", "same", "scenario"),
    [
        ("cpad(hysteresis=0)", "cpad(hysteresis=0)", {"solver.hysteresis": 0}, {}),
        ("cpad(hysteresis=None)", "cpad(hysteresis=None)", {"solver.hysteresis": None}, {"solver.hysteresis": 0}),
        (
            "Equal_Power (schedule=sequential,damping=.5)",
            "equal-power(damping=0.5, schedule='sequential')",
            {"solver.damping": 0.5, "solver.schedule": "sequential"},
            {"solver.damping": 0.1},
        ),
        ("jpad-printed+start(max_rounds=2)", "jpad-printed+start(max_rounds=2)", {"solver.max_rounds": 2}, {}),
        ("priced(guard=0.4)", "priced(guard=0.4)", {"time.guard": 0.4}, EPISODES),
    ],
)
def test_a_setting_changes_that_algorithm_alone(typed, name, same, scenario):
    plain = name.partition("(")[0]
    both = run(f"{plain},{typed}", scenario)
    assert rows(both, name) == rows(run(plain, scenario | same)) != rows(both, plain) == rows(run(plain, scenario))


def test_a_users_policy_takes_the_same_settings_unless_its_class_claims_the_name(reuse):
    tuned = run(f"{reuse}(2, damping=0.6, tolerance=7)")
    assert rows(tuned) == rows(run(f"{reuse}(2)", {"solver.damping": 0.6})) != rows(run(f"{reuse}(2)"))


def test_a_sweep_of_a_setting_has_one_curve_and_leaves_the_others_alone(tmp_path):
    words = ["run", "loaded", "--algorithms", "cpad,jpad,cpad(hysteresis=0.5)", "--sweep", "cpad.hysteresis=0,2%"]
    words += [f"--set={key}={value}" for key, value in SMALL.items()]
    done = CliRunner().invoke(app, [*words, "--drops", "3", "--placement", "inline", "--out", str(tmp_path)])
    assert done.exit_code == 0, done.output
    results = edgepad.Results(tmp_path)
    for value in (0, 0.02):
        at = {"cpad.hysteresis": value}
        assert rows(results, "cpad", **at) == rows(run("cpad", {"solver.hysteresis": value}))
        assert rows(results, "jpad", **at) == rows(run("jpad"))
        assert rows(results, "cpad(hysteresis=0.5)", **at) == rows(run("cpad(hysteresis=0.5)"))
    (axes,) = results.plot().axes
    assert axes.get_xlabel() == "Hysteresis of cpad"
    assert [line.get_label() for line in axes.lines] == ["C-PAD (repaired)", "J-PAD (repaired)", "cpad(hysteresis=0.5)"]
    assert results.scenario(1).solver.hysteresis is None


@pytest.mark.parametrize("route", ["file", "class"])
def test_a_sweep_of_a_policys_argument_keeps_one_name_and_can_be_extended(tmp_path, reuse, route):
    given = reuse if route == "file" else type(find_algorithms(f"{reuse}(1)")[0].make().policy)
    run([given], sweep={"Reuse.factor": "1..2"}, out=tmp_path / "out")
    results = run([given], sweep={"Reuse.factor": iter(np.array([3, 1]))}, out=tmp_path / "out")
    assert results.summary()["Reuse.factor"].to_pylist() == [1, 2, 3]
    for factor in (1, 2, 3):
        assert rows(results, "Reuse", **{"Reuse.factor": factor}) == rows(run(f"{reuse}({factor})"))


def test_a_column_keeps_its_kind(tmp_path, reuse):
    run(f"{reuse}(1)", sweep={"Reuse.mode": ["a,b", "../c"]}, out=tmp_path / "out")
    with pytest.raises(edgepad.InputError, match=r"Reuse\.mode is swept over text there, swept over numbers here"):
        run(f"{reuse}(1)", sweep={"Reuse.mode": [1]}, out=tmp_path / "out")
    assert edgepad.Results(tmp_path / "out").summary()["Reuse.mode"].to_pylist() == ["a,b", "../c"]


def test_a_failed_row_replays_with_its_swept_value(tmp_path):
    (tmp_path / "bad.py").write_text(FILE.replace("mine = ", "1 / (self.factor - 2)\n        mine = "))
    with pytest.warns(UserWarning, match="ZeroDivisionError"):
        results = run(f"{tmp_path}/bad.py:Reuse", sweep={"Reuse.factor": [1, 2]}, drops=1)
    (replay,) = results.table()["replay"].drop_null().to_pylist()
    assert isinstance(CliRunner().invoke(app, shlex.split(replay)[1:]).exception, ZeroDivisionError)


def test_the_certified_gap_is_to_the_highest_bound_whatever_its_name():
    summary = run("cpad,bound(damping=0.5)").summary().to_pydict()
    assert summary["certified_gap"][0] == pytest.approx(summary["total_power_w"][0] / summary["total_power_w"][1] - 1)


class Made(edgepad.Policy):
    def __init__(self, factor=1, name="Made"):
        self.name = name

    def decide(self, cell):
        return 0 * cell.gain


@pytest.mark.parametrize(
    ("algorithms", "sweep", "message"),
    [
        ("cpad(hysterisis=0.1)", {}, "cpad has no setting hysterisis. Did you mean hysteresis"),
        ("cpad(hysteresis=2)", {}, "cpad: solver.hysteresis = 2 is not allowed"),
        ("cpad(0.1)", {}, "setting without its name"),
        ("cpad(hysteresis=0.1", {}, "is not written as"),
        ("cpad(damping=0.1),cpad( damping = .1 )", {}, "taken twice"),
        ("cpad(guard=0.2)", {}, "a snapshot has no time"),
        ("jpad", {"cpad.hysteresis": [0]}, "cpad is none of this run's algorithms.*Add it"),
        ("jpad", {"netwrk.cells": [3]}, r"Did you mean network\.cells"),
        ("cpad(hysteresis=0)", {"cpad.hysteresis": [0.1]}, "both given in --algorithms and swept"),
        ("cpad", {"cpad.hysteresis": [0, 3]}, "hysteresis = 3 is not allowed"),
        ("cpad", [{"cpad.damping": 0.1}, {"task.spread": 0.2}], r"lacks cpad\.damping"),
        ([Made], {"Made.factor": [1, "one"]}, "mixes kinds"),
        ([Made], {"Made.factor": [[1, 2]]}, "cannot be swept over"),
        ([Made], {"Made.factr": [1]}, r"Made\(factor, name\)"),
        ([Made()], {"Made.factor": [1]}, "Give the class"),
        ([Made(name="game")], {}, "taken by edgepad itself"),
    ],
)
def test_a_mistake_is_refused_with_the_remedy_before_anything_is_stored(tmp_path, algorithms, sweep, message):
    with pytest.raises(edgepad.InputError, match=message):
        run(algorithms, sweep=sweep, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
