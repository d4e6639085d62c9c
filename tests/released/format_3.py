"""The campaign in tests/data/format-3, which its release stored by running this file with that folder as argument."""

import sys

import edgepad

SETTINGS = {
    "network": {"cells": 3, "users_per_cell": 2, "subchannels": 4, "attach": "strongest", "cell_radius_m": 60},
    "radio": {"noise_figure_db": 5, "receive_antennas": 2, "tail_s": 0.02},
    "links": {"gain_error_db": 1},
    "task": {"bits": 1e5},
    "server": {"rate_bps": [4e6, 8e6, float("inf")], "shared_bps": 2e7},
    "time": {"duration_s": 0.4, "slot_s": 0.02, "mobility": "straight", "speed_kmh": 200, "tasks_per_s": 5},
}


def run(folder, drops=2):
    options = {"drops": drops, "seed": 3, "trace": True, "per_user": True, "placement": "inline"}
    return edgepad.run("loaded", folder, algorithms=["cpad", "priced-x2", "fpc"], settings=SETTINGS, **options)


if __name__ == "__main__":
    print(run(sys.argv[1]))
