"""A tiny campaign that cannot end before its test has struck, and takes no CPU while it waits."""

SETTINGS = {"network.cells": 2, "network.users_per_cell": 1, "network.subchannels": 2, "solver.max_rounds": 3}
POLICY = """
import pathlib, time
import numpy as np
import edgepad

calls = 0

class Gated(edgepad.Policy):
    def decide(self, cell):
        global calls
        calls += 1
        while calls > 40 and not pathlib.Path({gate!r}).exists():
            time.sleep(0.02)
        return np.full(cell.gain.shape, 1e-4) * (cell.gain.mean() > 1e-12)
"""


def gated_policy(folder):
    """After 40 decisions in a process, it waits until there is a file named gate in the folder."""
    (folder / "gated.py").write_text(POLICY.format(gate=str(folder / "gate")))
    return f"{folder / 'gated.py'}:Gated"


def gated_run(folder, drops=50_000_000, beside=(), settings=SETTINGS):
    """The arguments of a command that runs it, into the folder's out."""
    words = ["run", "paper", "--drops", str(drops), "--batch-size", "3", "--out", folder / "out"]
    words += [f"--set={key}={value}" for key, value in settings.items()]
    return [*words, "--algorithms", ",".join([*beside, gated_policy(folder)])]


def has_rows(folder):
    """The first part is an empty one."""
    return (folder / "out" / "results" / "part-0000001.parquet").exists()
