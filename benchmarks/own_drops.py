"""What a user's own drops cost: a stack against drawing, and ten times the files."""

import tempfile
from pathlib import Path

import numpy as np
from harness import drop_s, measured_command, show, target

import edgepad
from edgepad.network.instance_files import write_instance

DROPS = 4000


def stacks(folder):
    for preset in ("loaded", "paper"):
        arrays = edgepad.learning.dataset(preset, "local", drops=DROPS, seed=0)
        np.savez(folder / "stack.npz", **arrays)
        del arrays["neighbour_pairs"]
        np.savez(folder / "bare.npz", **arrays)
        drawn_s, stack_s, bare_s = (
            drop_s(s, "cpad", DROPS) for s in (preset, folder / "stack.npz", folder / "bare.npz")
        )
        show(
            f"{preset}: a drop drawn, from a stack, without borders (ms)",
            np.round([1e3 * drawn_s, 1e3 * stack_s, 1e3 * bare_s], 2),
        )
        target(f"{preset}: from a stack / drawn", stack_s / drawn_s, at_most=2)


def files(folder):
    found = []
    for count in (2000, 20_000):
        for drop in range(len(list(folder.glob("drop*"))), count):
            write_instance(edgepad.draw("loaded", drop), folder / f"drop{drop}.npz")
        found.append((drop_s(folder, "cpad", count, 1) * count, measured_command(folder, "--placement", "inline")[1]))
    (few_s, few_bytes), (many_s, many_bytes) = found
    show("2,000 and 20,000 files (s; MiB)", f"{few_s:.1f}, {many_s:.1f}; {few_bytes >> 20}, {many_bytes >> 20}")
    target("ten times the files: time", many_s / few_s, at_most=11)
    target("ten times the files: memory", many_bytes / few_bytes, at_most=1.3)


def main():
    for part in (stacks, files):
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder))
