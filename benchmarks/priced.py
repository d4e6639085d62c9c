"""Whether `priced` comes to rest under delay, how near the optimum it ends on tiny networks, and its time."""

import tempfile

import numpy as np
from harness import FRESH_SEED, drop_s, show, target, timed_run

TINY = {"network.cells": 3, "network.users_per_cell": 2, "network.subchannels": 3}
TINY |= {"task.bits": 120_000, "local.coefficient": 2.89e-19}


def priced(name, preset, drops, settings):
    (row,) = timed_run(preset, algorithms="priced", drops=drops, seed=FRESH_SEED, settings=settings)[2]
    show(
        f"{name}, {drops} drops",
        f"{row['total_power_w']:.3f} W, {row['total_rounds']:.0f} rounds, {row['total_bytes'] / 1e3:,.0f} kB",
    )
    target(f"{name}: converged (%)", 100 * row["converged_share"], at_least=95)
    return row["total_power_w"]


def convergence():
    prompt_w = priced("loaded", "loaded", 100, {})
    for delay in (1, 2, 4, 8):
        priced(f"loaded, delay {delay}", "loaded", 100, {"links.delay_rounds": delay})
    priced("loaded, delay 8, within 480 rounds", "loaded", 100, {"links.delay_rounds": 8, "solver.max_rounds": 480})
    stubborn_w = priced("loaded, hysteresis 0.05", "loaded", 100, {"solver.hysteresis": 0.05})
    target("power added by hysteresis (%)", 100 * (stubborn_w / prompt_w - 1), at_most=0.1)
    priced("uma", "uma", 100, {})
    with tempfile.NamedTemporaryFile(suffix=".csv") as sites:
        xy_m = np.random.default_rng(0).uniform(0, 1000, (125, 2))
        np.savetxt(sites.name, xy_m, "%.1f", ",", header="x_m,y_m", comments="")
        priced("loaded, 125 made-up sites on 1 km²", "loaded", 20, {"network.sites": sites.name})


def tiny_networks():
    """What `exact` leaves unproven counts against `priced`."""
    options = {"drops": 60, "seed": FRESH_SEED, "settings": TINY, "placement": "worker"}
    rows = timed_run("loaded", algorithms="exact,priced", **options)[1].to_pandas()
    exact, found = rows[rows.algorithm == "exact"], rows[rows.algorithm == "priced"]
    proven_w = (exact.total_power_w * (1 - exact.optimality_gap)).mean()
    show("tiny, 60 drops: exact, its proven bound (W)", f"{exact.total_power_w.mean():.4f}, {proven_w:.4f}")
    target("tiny: priced above that bound (%)", 100 * (found.total_power_w.mean() / proven_w - 1), at_most=1.5)


def main():
    convergence()
    tiny_networks()
    cpad_s, priced_s = (drop_s("loaded", name, 1, 1, settings={"network.cells": 10_000}) for name in ("cpad", "priced"))
    show("loaded, 10,000 cells: a drop of cpad and of priced (s)", f"{cpad_s:.1f}, {priced_s:.1f}")
    hundred_s = drop_s("loaded", "priced", 40, settings={"network.cells": 100})
    target("priced's time for each cell: at 10,000 / at 100", priced_s / 10_000 / (hundred_s / 100), at_most=1.5)
    target("10,000 cells: priced / cpad", priced_s / cpad_s, at_most=5)
