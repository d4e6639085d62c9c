"""One drop of a million cells in one process. It needs 18 GB, and takes half an hour."""

import resource
import tempfile
from pathlib import Path

from harness import measured_command, show, target, unpack_commit

import edgepad
from edgepad.experiments.execution.sizing import Size, near_cells

ALL_GAINS_KEPT = "cad213f"  # the last commit that held every cross gain


def one_drop(cells, *packages):
    """Its CPU seconds, its peak memory in bytes, and its summary."""
    words = ["loaded", "--set", f"network.cells={cells}", "--algorithms", "cpad", "--drops", 1, "--placement", "inline"]
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    _, peak_bytes, (row,) = measured_command(*words, packages=packages)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s
    rounds = f"{row['rounds']:.0f} rounds, {row['total_rounds']:.0f} with settling"
    name = f"{cells:,} cells{', all gains kept' * bool(packages)}"
    show(name, f"{seconds:.0f} s, {peak_bytes / 1e9:.2f} GB, {rounds}")
    return seconds, peak_bytes, row


def expected_bytes(cells):
    network = edgepad.load_scenario("loaded", {"network.cells": cells}).network
    size = Size.of_settings(network, cells, cells * network.users_per_cell, near_cells(network, cells, None))
    return size.drop_bytes() + size.fixed_bytes()


def main():
    with tempfile.TemporaryDirectory() as folder:
        unpack_commit(ALL_GAINS_KEPT, Path(folder))
        for packages in ([folder], []):  # compile
            one_drop(700, *packages)
        kept_s, _, kept_row = one_drop(100_000, folder)
    small_s, small_bytes, small_row = one_drop(100_000)
    assert small_row["total_power_w"] == kept_row["total_power_w"]
    target("100,000 cells: peak memory for each (kB)", small_bytes / 1e8, at_most=20)
    target("100,000 cells: time / that with all gains kept", small_s / kept_s, at_most=1.3)
    large_s, large_bytes, large_row = one_drop(1_000_000)
    target("a million cells: feasible", large_row["feasible_share"], at_least=1)
    target("a million cells / 100,000: time", large_s / small_s, at_most=12)
    growth = large_row["total_rounds"] / small_row["total_rounds"]
    show("the same for each round", f"{large_s / small_s / growth:.2f}")
    ratio = expected_bytes(1_000_000) / large_bytes
    target("the memory that a refusal goes by / the peak", ratio, at_least=1)
    target("the same", ratio, at_most=1.25)
