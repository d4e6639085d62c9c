"""Users' own policies, and drops that fail."""

import re
import shlex

import numpy as np
import pytest
from shorthand import command, command_here
from small_networks import assert_feasible

import edgepad

SMALL = {"network.cells": 2, "network.users_per_cell": 2, "network.subchannels": 3, "solver.max_rounds": 3}
POLICY = """
import os, time
import numpy as np
import edgepad

class Mine(edgepad.Policy):
    def decide(self, cell):
        power_w = 0.01 * (cell.gain == cell.gain.max(axis=0))
        if abs(cell.rate_bps[0] - {marked!r}) < 1e-6:
            {action}
        return power_w
"""


def policy_file(folder, action="pass"):
    """A policy that does `action` on drop 5 alone."""
    instance = edgepad.draw("paper", 5, settings=SMALL)
    path = folder / "my policy.py"
    path.write_text(POLICY.format(marked=float(instance.bits[0] / instance.deadline_s[0]), action=action))
    return f"{path}:Mine"


def run(folder, algorithms, **options):
    return edgepad.run(
        "paper", folder / "out", algorithms=algorithms, settings=SMALL, **{"drops": 8, "placement": "inline"} | options
    )


class Fixed(edgepad.Policy):
    def __init__(self, power_w):
        self.power_w = power_w

    def decide(self, cell):
        cell.memory["calls"] = cell.memory.get("calls", 0) + 1
        assert cell.memory["calls"] == cell.round
        assert cell.power_w.any() == (cell.round > 1)
        return self.power_w * np.eye(*cell.gain.shape)


def test_powers_that_serve_are_kept_and_others_raised_or_shed():
    instance = edgepad.draw("paper", 0, settings=SMALL)
    assert set(edgepad.solve(instance, Fixed(0.1)).power_w.ravel()) == {0, 0.1}
    for power_w in (1e-12, 5.0):
        allocation = edgepad.solve(instance, Fixed(power_w))
        assert allocation.offload.all()
        assert_feasible(instance, allocation, tolerance=1e-8)


def test_a_policy_that_overloads_its_server_is_marked_infeasible():
    assert (
        edgepad.solve(edgepad.draw("paper", 0, settings=SMALL | {"server.rate_bps": 3e4}), Fixed(0.1)).feasible is False
    )


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ("1 / 0", r"ZeroDivisionError: division by zero \(my policy.py, line 10\)"),
        ("return power_w.T", r"Mine.decide, in cell 0, returned float64 of shape \(3, 2\).* of shape \(2, 3\)"),
        ("return", "returned None"),
        ("return power_w * np.nan", "NaN"),
        ("return power_w + 1", "gave subchannel 0 to several users"),
        ("raise SystemExit(3)", "SystemExit: 3"),
    ],
)
def test_a_drop_that_raises_is_stored_as_failed_and_alone(tmp_path, action, cause):
    with pytest.warns(UserWarning, match="Mine failed on drop 5"):
        results = run(tmp_path, ["cpad", policy_file(tmp_path, action)])
    (failed,) = [row for row in results.table().to_pylist() if row["failed"]]
    assert (failed["drop"], failed["algorithm"], failed["total_power_w"], failed["feasible"]) == (5, "Mine", None, None)
    assert re.search(cause, failed["error"])
    assert [(row["drops"], row["failed"]) for row in results.summary().to_pylist()] == [(8, 0), (7, 1)]


@pytest.mark.slow
def test_failures_reach_the_summary_and_the_exit_status_and_replay(tmp_path):
    flags = [f"--set={key}={value}" for key, value in SMALL.items()]
    policy = policy_file(tmp_path, "1 / 0")
    done = command_here(
        "run", "paper", "--drops", 8, "--placement", "inline", "--algorithms", policy, *flags, "--out", tmp_path
    )
    assert done.returncode == 1
    assert "1 rows failed, and are left out of the means" in done.stderr
    (replay,) = edgepad.Results(tmp_path).table()["replay"].drop_null().to_pylist()
    assert replay in done.stderr
    again = command(*shlex.split(replay)[1:])
    assert (again.returncode, "line 10, in decide" in again.stderr) == (1, True)


def test_an_edited_policy_is_noticed_and_can_be_redone(tmp_path):
    with pytest.warns(UserWarning, match="failed"):
        run(tmp_path, ["cpad", policy_file(tmp_path, "1 / 0")], trace=True)
    mended = ["cpad", policy_file(tmp_path)]
    with pytest.raises(edgepad.InputError, match="the policy Mine has been edited"):
        run(tmp_path, mended)
    redone, fresh = run(tmp_path, mended, redo="Mine"), run(tmp_path / "fresh", mended, trace=True)
    assert redone.table().equals(fresh.table())
    assert redone.traces().equals(fresh.traces())


def test_failed_rows_can_be_redone(tmp_path):
    policy = policy_file(tmp_path, f"os.stat({str(tmp_path / 'needed')!r})")
    with pytest.warns(UserWarning, match="FileNotFoundError"):
        run(tmp_path, policy)
    (tmp_path / "needed").touch()
    assert run(tmp_path, policy).failed == 1
    assert run(tmp_path, policy, redo="failed").summary().select(["drops", "failed"]).to_pylist() == [
        {"drops": 8, "failed": 0}
    ]


def test_a_policy_objects_parameters_code_and_helpers_are_noticed(tmp_path):
    def made(helper="0.1", body="level()", power_w=1):
        source = (
            f"def level(): return {helper}\nclass Cell(Fixed):\n  def decide(self, cell): return {body} * np.eye(2, 3)"
        )
        exec(source, namespace := {"Fixed": Fixed, "np": np, "__name__": __name__})
        return namespace["Cell"](power_w)

    run(tmp_path, made())
    assert run(tmp_path, made(), drops=9).table().num_rows == 9
    for edited in (made(helper="0.2"), made(body="level() / 2"), made(power_w=2)):
        with pytest.raises(edgepad.InputError, match="has been edited"):
            run(tmp_path, edited)


@pytest.mark.usefixtures("shared_ray")
def test_an_error_reads_the_same_from_a_base_stations_actor(tmp_path):
    policy = policy_file(tmp_path, "1 / 0")
    with pytest.warns(UserWarning, match="failed on drop 5"):
        tables = [run(tmp_path / where, policy, placement=where).table() for where in ("inline", "packed")]
    assert tables[0].equals(tables[1])


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.parametrize(
    ("action", "cause"), [("os._exit(1)", "ended with exit code 1"), ("time.sleep(999)", "no answer in 1.5 s")]
)
def test_a_drop_that_crashes_or_hangs_its_worker_fails_after_bounded_retries(tmp_path, action, cause):
    options = {"placement": "worker", "workers": 1, "drops": 6}
    options |= {"batch_size": 2} if "exit" in action else {"batch_size": 1, "timeout_s": 1.5}
    with pytest.warns(UserWarning, match="lost"):
        rows = run(tmp_path, policy_file(tmp_path, action), **options).table().to_pylist()
    assert [row["failed"] for row in rows] == [False] * 5 + [True]
    assert cause in rows[5]["error"]


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("class Mine(edgepad.Policy): pass", "Mine", "has no method decide"),
        ("class Mine(edgepad.Policy): pass", "Mien", "Did you mean Mine?"),
        ("class Mine: pass", "Mine", "no subclass of edgepad.Policy"),
        ("class Mine(", "Mine", "SyntaxError"),
        ("class cpad(edgepad.Policy):\n  def decide(self, cell): pass", "cpad", "taken by edgepad"),
        ("class A(edgepad.Policy):\n  settling = 'scaled'\n  def decide(self, cell): pass", "A", "Did you mean scale?"),
    ],
)
def test_a_policy_that_cannot_work_is_refused_at_once(tmp_path, source, name, message):
    (tmp_path / "p.py").write_text(f"import edgepad\n{source}")
    with pytest.raises(edgepad.InputError, match=re.escape(message)):
        run(tmp_path, f"{tmp_path / 'p.py'}:{name}")
    assert not (tmp_path / "out").exists()
