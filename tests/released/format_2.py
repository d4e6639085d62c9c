"""The campaigns in tests/data/format-2, which its release stored by running this file with that folder as argument."""

import sys
from pathlib import Path

import edgepad

DATA = Path(__file__).parents[1] / "data"
SMALL = {"network.cells": 3, "network.users_per_cell": 2, "network.subchannels": 4}
ROUNDS = ["jpad-printed", "cpad-printed", "priced", "game", "all-offload", "random"]


def run(name, folder, drops=2, redo=None, more=None):
    options = {"drops": drops, "seed": 3, "trace": True, "per_user": True, "placement": "inline", "redo": redo}
    if name == "3gpp":
        settings = SMALL | {"network.wrap_around": False, "task.bits": 4e4, "local.power_w": 0.5}
        settings |= {"solver.max_rounds": 6}
        algorithms = [*ROUNDS, "local-search", "no-interference-optimal", "bound"]
        return edgepad.run("umi", folder, algorithms=algorithms, settings=settings, **options)
    settings = SMALL | {"task.bits": 1e5, "local.power_w": 0.5, "time.slot_s": 0.02, "time.speed_kmh": 2}
    settings |= more or {}
    model = f"{DATA / 'own_model.py'}:Learned"
    options |= {"algorithms": ["cpad", *ROUNDS, model], "sweep": {"time.duration_s": [0, 0.12]}}
    return edgepad.run("loaded", folder, settings=settings, **options)


if __name__ == "__main__":
    for name in ("3gpp", "episodes"):
        print(run(name, Path(sys.argv[1]) / name))
