"""Policies that import the files beside them, and policies with arguments."""

import shutil
import sys

import pytest

import edgepad
from edgepad.algorithms.choosing import find_algorithms
from edgepad.experiments.campaign import running

MAIN = """
import numpy as np
import edgepad
from helpers import scaled

class Flat(edgepad.Policy):
    def __init__(self, share=1.0, label=""):
        self.share, self.label = share, label

    def decide(self, cell):
        from tools.levels import POWER_W

        power_w = np.zeros(cell.gain.shape)
        power_w[0] = scaled(POWER_W, self.share)
        return power_w
"""


def write_policy(folder, power_w=0.004):
    (folder / "tools").mkdir(parents=True, exist_ok=True)
    (folder / "mine.py").write_text(MAIN)
    (folder / "helpers.py").write_text("def scaled(power_w, share):\n    return power_w * share\n")
    (folder / "tools" / "levels.py").write_text(f"POWER_W = {power_w}\n")
    return f"{folder / 'mine.py'}:Flat"


def first_power_w(algorithm):
    class Cell:
        gain = edgepad.draw("paper", 0).gain[:5, 0]

    return algorithm.make().policy.decide(Cell)[0, 0]


def test_two_policies_keep_their_own_helpers_and_leave_the_interpreter_alone(tmp_path):
    path = list(sys.path)
    (one,), (other,) = (find_algorithms(write_policy(tmp_path / f"{n}", n / 1000)) for n in (1, 2))
    assert (first_power_w(one), first_power_w(other)) == (0.001, 0.002)
    assert (sys.path, "helpers" in sys.modules) == (path, False)


@pytest.mark.parametrize("edited", ["mine.py", "helpers.py", "tools/levels.py"])
def test_an_edit_to_any_of_its_files_is_an_edit_and_a_move_is_none(tmp_path, edited):
    def run(folder, **more):
        policy = f"{tmp_path / folder / 'mine.py'}:Flat"
        return edgepad.run("paper", tmp_path / "out", algorithms=policy, placement="inline", **more)

    write_policy(tmp_path / "a")
    run("a", drops=1)
    (tmp_path / "a").rename(tmp_path / "b")
    (tmp_path / "b" / "unrelated.py").write_text("1 / 0")
    assert run("b", drops=2).table().num_rows == 2
    with (tmp_path / "b" / edited).open("a") as file:
        file.write("EDITED = True\n")
    with pytest.raises(edgepad.InputError, match="the policy Flat has been edited"):
        run("b", drops=3)
    assert run("b", drops=3, redo="Flat").table().num_rows == 3


@pytest.mark.usefixtures("shared_ray")
def test_the_files_and_arguments_travel_to_actors_that_cannot_read_them(tmp_path, monkeypatch):
    policy = write_policy(tmp_path / "a")
    both = f"{policy}(0.5),{policy}(share=2, label='x,y')"
    expected = edgepad.run("paper", drops=3, algorithms=both, placement="inline").table(["algorithm", "total_power_w"])

    opened = running._open  # after the planning
    monkeypatch.setattr(running, "_open", lambda *given: shutil.rmtree(tmp_path / "a") or opened(*given))
    results = edgepad.run("paper", drops=3, algorithms=both, placement="packed")
    assert results.table(["algorithm", "total_power_w"]) == expected
    assert len(set(expected["total_power_w"].to_pylist())) == 6


def test_arguments_reach_the_class_and_name_the_algorithm(tmp_path):
    policy = write_policy(tmp_path)
    found = find_algorithms(f'{policy}(),{policy}( share = .5,label="a,b/c"),cpad')
    assert [algorithm.name for algorithm in found] == ["Flat", "Flat(label='a,b/c', share=0.5)", "cpad"]
    assert [first_power_w(algorithm) for algorithm in found[:2]] == [0.004, 0.002]
    assert "/" not in found[1].file_name


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("(shares=2)", r"give what it takes: Flat\(share, label\)"),
        ("(share=print(1))", "as a number, quoted text"),
        ("(label=fast)", "as a number, quoted text"),
        ("(share=1", "is not written as"),
    ],
)
def test_bad_arguments_are_refused_and_none_is_run(tmp_path, call, message):
    with pytest.raises(edgepad.InputError, match=message):
        find_algorithms(write_policy(tmp_path) + call)


def test_a_broken_helper_is_named(tmp_path):
    policy = write_policy(tmp_path)
    (tmp_path / "helpers.py").write_text("def scaled(:\n")
    with pytest.raises(edgepad.InputError, match=r"SyntaxError.*helpers\.py, line 1"):
        find_algorithms(policy)
