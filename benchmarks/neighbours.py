"""`priced-x2` and the overload example against `priced` and `cpad`: the tables of docs/neighbours.md."""

import tempfile
from pathlib import Path

import numpy as np
from harness import FRESH_SEED, drop_s, markdown_table, show, target, timed_run

from edgepad.experiments.statistics.formatting import kilobytes, percent, with_interval

OVERLOAD = f"{Path(__file__).parents[1] / 'examples' / 'overload_policy.py'}:Overload"
ALGORITHMS = ["cpad", "priced", "priced-x2", OVERLOAD, f"{OVERLOAD}(toll_w=0)"]
WRAPPED = {"network.wrap_around": True}


def means(name, preset, drops, settings, algorithms=ALGORITHMS):
    summary = timed_run(preset, algorithms=algorithms, drops=drops, seed=FRESH_SEED, settings=settings)[2]
    cells = [
        [row["algorithm"], with_interval(row["total_power_w"], row["total_power_w_ci95"]), f"{row['total_rounds']:.0f}"]
        + [kilobytes(row["total_bytes"])]
        + [percent(row[share], decimals=2) for share in ("converged_share", "missed_share", "feasible_share")]
        for row in summary
    ]
    markdown_table([f"{name}, {drops} drops", "W", "Rounds", "kB", "Converged", "Missed", "Feasible"], cells)
    return summary


def against_priced():
    _, priced, x2, *_ = means("loaded", "loaded", 1000, {})
    target("power on loaded / priced's", x2["total_power_w"] / priced["total_power_w"], at_most=1.02)
    x2_bytes, priced_bytes = (row["backhaul_bytes"] + row["settling_bytes"] for row in (x2, priced))
    target("priced's backhaul bytes / those of priced-x2", priced_bytes / x2_bytes, at_least=15)
    target("converged (%)", 100 * x2["converged_share"], at_least=95)
    _, _, x2, *_ = means("10% loss, delay 2", "loaded", 200, {"links.loss": 0.1, "links.delay_rounds": 2})
    target("converged under loss and delay (%)", 100 * x2["converged_share"], at_least=95)
    cpad_w, priced_w, x2_w, *_ = (
        r["total_power_w"] for r in means("61", "loaded", 100, WRAPPED | {"network.cells": 61})
    )
    target(
        "61 cells: share of priced's lead that is kept (%)", 100 * (cpad_w - x2_w) / (cpad_w - priced_w), at_least=60
    )
    _, priced, x2, *_ = means("uma", "uma", 100, {})
    target("uma: priced's bytes / those of priced-x2", priced["total_bytes"] / x2["total_bytes"], at_least=10)
    show("uma: the power that this costs", percent(x2["total_power_w"] / priced["total_power_w"] - 1, decimals=2))
    with tempfile.NamedTemporaryFile(suffix=".csv") as sites:
        xy_m = np.random.default_rng(0).uniform(0, 1000, (125, 2))
        np.savetxt(sites.name, xy_m, "%.1f", ",", header="x_m,y_m", comments="")
        means("125 made-up sites in 1 km²", "loaded", 20, {"network.sites": sites.name})
    means("episodes of 0.5 s", "loaded", 100, {"time.duration_s": 0.5})


def bytes_for_each_cell():
    """With wrap-around, so that the small network has no edge where cells have fewer neighbours."""
    each_kb = []
    for cells, drops in ((61, 40), (1027, 3), (10_267, 1)):
        (row,) = means(f"{cells} cells", "loaded", drops, WRAPPED | {"network.cells": cells}, ["priced-x2"])
        each_kb.append(row["total_bytes"] / cells / 1000)
    show("kB for each cell, at 61, 1,027 and 10,267 cells", np.round(each_kb, 1))
    target("the most / the least", max(each_kb) / min(each_kb), at_most=1.2)


def loop(algorithm, drops):
    """The best time of a campaign, and its rounds."""
    runs = [timed_run("loaded", algorithms=algorithm, drops=drops) for _ in range(3)]
    return np.array([min(run[0] for run in runs), runs[0][1]["rounds"].to_numpy().sum()])


def cost():
    """Drawing and settling are charged to the example's rounds, and not to `cpad`'s."""
    few, many = (loop(f"cpad(hysteresis=0, max_rounds={rounds})", 500) for rounds in (30, 130))
    example_s, cpad_s = np.divide(*loop(OVERLOAD, 2000)), np.divide(*(many - few))
    show("a round of the example, and of cpad (us a drop)", f"{1e6 * example_s:.0f}, {1e6 * cpad_s:.0f}")
    target("the example / cpad", example_s / cpad_s, at_most=3)
    for name, preset, drops, settings in (
        ("loaded", "loaded", 500, {}),
        ("uma", "uma", 30, {}),
        ("1,000 cells", "loaded", 1, {"network.cells": 1000}),
    ):
        x2_s, priced_s = (drop_s(preset, algorithm, drops, settings=settings) for algorithm in ("priced-x2", "priced"))
        target(f"{name}: the time of priced-x2 / priced's", x2_s / priced_s, at_most=1.5)


def main():
    against_priced()
    bytes_for_each_cell()
    cost()
