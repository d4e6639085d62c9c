"""What moving users and queues cost in time and memory, and where each algorithm starts to miss."""

import tempfile
import time
from pathlib import Path

import numpy as np
from harness import FRESH_SEED, largest_process, markdown_table, show, target, timed_run
from practical import ranked_fpcs, saved

from edgepad.experiments.statistics.formatting import misses

STILL = {"time.speed_kmh": 30, "time.duration_s": 1}  # with equal cells, which is the cheapest
MOVING = STILL | {"network.attach": "strongest", "time.mobility": "straight"}
QUEUED = {"time.speed_kmh": 3, "time.tasks_per_s": 3}
ALGORITHMS = ("cpad", "priced", "priced-x2")
CASES = {
    **{f"{kmh} km/h": {"time.speed_kmh": kmh} for kmh in (3, 30, 50)},
    **{f"30 km/h, margin of {db} dB": {"time.handover_margin_db": db} for db in (0, 6, 100)},
    **{f"3 km/h, {rate} tasks/s": QUEUED | {"time.tasks_per_s": rate} for rate in (1, 3, 10)},
    **{f"3 km/h, 3 tasks/s, server of {mbps} Mbit/s": QUEUED | {"server.shared_bps": mbps * 1e6} for mbps in (10, 5)},
}


def cpu_s(settings, drops=16, repeats=2):
    times_s = []
    for _ in range(repeats):
        started_s = time.process_time()
        timed_run("loaded", algorithms="cpad", drops=drops, settings=settings)
        times_s.append(time.process_time() - started_s)
    return min(times_s)


def traced(folder, duration_s):
    """35 users who circle at 30 km/h, with ten positions a second."""
    time_s, user = np.meshgrid(np.arange(0, duration_s + 1, 0.1), np.arange(35))
    radius_m = 100 + 20 * user
    angle = user + 30 / 3.6 * time_s / radius_m
    rows = np.stack([user, time_s, radius_m * np.cos(angle), radius_m * np.sin(angle)], axis=-1).reshape(-1, 4)
    np.savetxt(trace := Path(folder, f"{duration_s}.csv"), rows, "%g", ",", header="id,time,x_m,y_m", comments="")
    sites = [(0, 0), *((800 * np.cos(a), 800 * np.sin(a)) for a in np.arange(6) * np.pi / 3)]
    np.savetxt(site_file := Path(folder, "sites.csv"), sites, "%.1f", ",", header="x_m,y_m", comments="")
    files = {"network.sites": str(site_file), "network.users": str(trace)}
    return files | {"network.attach": "strongest", "time.mobility": "trace", "time.duration_s": duration_s}


def costs():
    cpu_s(MOVING, drops=1, repeats=1)  # compiles
    still_s, moving_s = cpu_s(STILL), cpu_s(MOVING)
    target("a slot with mobility / one without", moving_s / still_s, at_most=2)
    long_s = cpu_s(MOVING | {"time.duration_s": 10}, repeats=1)
    target("ten times the duration: time", long_s / moving_s, at_most=11)
    with tempfile.TemporaryDirectory() as folder:
        short_s, long_s = cpu_s(traced(folder, 1)), cpu_s(traced(folder, 10), repeats=1)
    target("a slot of a trace / one without mobility", short_s / still_s, at_most=2)
    target("ten times the trace: time", long_s / short_s, at_most=11)
    words = ("loaded", "--algorithms", "cpad", "--drops", 4, "--placement", "inline")
    words += ("--set", "time.tasks_per_s=200", "--set", "server.shared_bps=5e6", "--set")
    peaks_bytes = [largest_process(*words, f"time.duration_s={s}")[0] for s in (1, 1, 10)][1:]  # the first may compile
    show("overloaded: peak memory at 1 s, at 10 s (MiB)", [round(size / 2**20) for size in peaks_bytes])
    target("overloaded, ten times the duration: memory", peaks_bytes[1] / peaks_bytes[0], at_most=1.02)


def findings(episodes=100):
    table, cpad_w = [], {}
    for name, change in CASES.items():
        settings = MOVING | change
        shortlist = ranked_fpcs("loaded", settings | {"time.duration_s": 0.2}, 4)[:8]
        algorithms = (*ALGORITHMS, ranked_fpcs("loaded", settings, 16, shortlist)[0])
        _, rows, means = timed_run("loaded", algorithms=algorithms, drops=episodes, seed=FRESH_SEED, settings=settings)
        means = sorted(means, key=lambda row: algorithms.index(row["algorithm"]))
        powers_w = dict(list(rows.to_pandas().groupby("algorithm").total_power_w))
        cpad_w[name] = powers_w["cpad"]
        megabytes = ", ".join(f"{row['total_bytes'] / 1e6:.0f}" for row in means)
        show(f"{name}: the best fpc; each one's MB", f"{algorithms[-1]}; {megabytes}")
        cells = [
            f"{row['total_power_w']:.3g}; {misses(row['missed_share'], row['missed_share_ci95'])}" for row in means
        ]
        table.append([name, f"{means[0]['handovers']:.1f}", *cells, saved(powers_w["priced"], powers_w["cpad"])])
    for name in (name for name in CASES if "margin" in name):
        show(f"{name}: what cpad saves against 2 dB (%)", saved(cpad_w[name], cpad_w["30 km/h"]))
    names = [f"`{name}`" for name in (*ALGORITHMS, "fpc")]
    markdown_table(["W; missed, %", "Handovers", *names, "`priced` saves, %"], table)


def main():
    costs()
    findings()
