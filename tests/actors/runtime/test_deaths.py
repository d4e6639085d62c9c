"""An actor's death is explained, and only a drop that is to blame is stored as failed."""

import warnings

import pytest

import edgepad
from edgepad.actors.placements.failures import Blame
from edgepad.actors.runtime.pooling.post_mortem import read_traces

SMALL = {"network.cells": 1, "network.users_per_cell": 1, "network.subchannels": 2, "solver.max_rounds": 1}
POLICY = """
import ctypes, os, pathlib, signal, sys
import numpy as np
import edgepad

class Mine(edgepad.Policy):
    def decide(self, cell):
        strikes = pathlib.Path(__file__).with_name("strikes")
        if cell.gain[0, 0] == {gain!r} and len(strikes.read_text()) < {times}:
            strikes.write_text(strikes.read_text() + "x")
            print("famous last words", file=sys.stderr, flush=True)
            {action}
        return np.zeros(cell.gain.shape)
"""


def run(tmp_path, action, times, **options):
    """A policy does `action` on drop 1, at most so many `times`. Returns the rows, and all that was said."""
    gain = float(edgepad.draw("paper", 1, settings=SMALL).gain[0, 0, 0])
    (tmp_path / "mine.py").write_text(POLICY.format(gain=gain, action=action, times=times))
    (tmp_path / "strikes").touch()
    options |= {"algorithms": f"{tmp_path / 'mine.py'}:Mine", "settings": SMALL, "drops": 3, "workers": 1}
    with warnings.catch_warnings(record=True, action="always") as said:
        rows = edgepad.run("paper", tmp_path / "out", **options).table().to_pylist()
    return rows, " ".join(str(warning.message) for warning in said)


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.parametrize(
    ("action", "placement", "cause"),
    [
        ("ctypes.string_at(0)", "packed", "HostActor on {} crashed with SIGSEGV"),
        ("signal.raise_signal(signal.SIGTERM)", "worker", "WorkerActor on {} was ended by SIGTERM"),
    ],
)
def test_the_cause_and_the_node_are_named_and_the_last_lines_kept(tmp_path, action, placement, cause):
    import ray

    rows, said = run(tmp_path, action, 1, placement=placement)
    assert [row["failed"] for row in rows] == [False] * 3
    assert cause.format(f"{ray.nodes()[0]['NodeManagerHostname']} (127.0.0.1)") in said
    assert "famous last words" in (tmp_path / "out" / "faults.log").read_text()


@pytest.mark.usefixtures("shared_ray")
def test_a_drop_whose_team_is_killed_again_and_again_is_not_blamed(tmp_path):
    rows, said = run(tmp_path, "os.kill(os.getpid(), signal.SIGKILL)", 4, batch_size=1)
    assert [row["failed"] for row in rows] == [False] * 3
    assert said.count("SIGKILL") == 4


@pytest.mark.parametrize("action", ["np.ones(2**58)", "import mmap; mmap.mmap(-1, 2**60)"])
def test_a_drop_for_which_memory_never_suffices_stays_missing_until_it_does(tmp_path, action):
    with pytest.raises(edgepad.RunError, match=r"Mine on drop 1, because it ran out of memory.*more memory"):
        run(tmp_path, action, 9, placement="inline")
    stored = edgepad.Results(tmp_path / "out")
    assert (stored.table()["drop"].to_pylist(), stored.failed, stored.missing) == ([0, 2], 0, 1)
    assert [row["failed"] for row in run(tmp_path, action, 9, placement="inline")[0]] == [False] * 3


@pytest.mark.parametrize(
    ("log", "memory_kills", "blame"),
    [
        ("", True, Blame.MEMORY),
        ("", False, Blame.OUTSIDER),
        ("*** SIGSEGV received at time=1", True, Blame.JOB),
        ("terminate called after throwing 'std::bad_alloc'\n*** SIGABRT received", False, Blame.MEMORY),
        ("LLVM ERROR: out of memory\nFatal Python error: Aborted", False, Blame.MEMORY),
    ],
)
def test_a_lack_of_memory_is_told_from_a_crash(log, memory_kills, blame):
    assert read_traces(log, memory_kills=memory_kills)[1] is blame
