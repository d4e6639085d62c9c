"""What moving users and queues cost in time and memory, and where each algorithm starts to miss."""

import tempfile
import time
from pathlib import Path

import numpy as np
from harness import FRESH_SEED, largest_process, markdown_table, show, target, timed_run

STILL = {"network.attach": "strongest", "time.speed_kmh": 30, "time.duration_s": 1}
MOVING = STILL | {"time.mobility": "straight"}
ALGORITHMS = ("cpad", "priced", "priced-x2", "fpc(alpha=1, p0_dbm=-106)")  # as `practical` tunes it for episodes
CASES = {
    **{f"{kmh} km/h": {"time.speed_kmh": kmh} for kmh in (3, 30, 50)},
    **{f"30 km/h, margin of {db} dB": {"time.handover_margin_db": db} for db in (0, 6, 100)},
    **{f"3 km/h, {rate} tasks/s": {"time.speed_kmh": 3, "time.tasks_per_s": rate} for rate in (1, 3, 10)},
}


def cpu_s(settings, drops=16, repeats=2):
    """In one batch: left alone, a campaign cuts those that would put more than a minute at risk."""
    times_s = []
    for _ in range(repeats):
        started_s = time.process_time()
        timed_run("loaded", algorithms="cpad", drops=drops, batch_size=drops, settings=settings)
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
    cpu_s(MOVING, drops=1, repeats=1)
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


def findings():
    table = []
    for name, change in CASES.items():
        means = timed_run("loaded", algorithms=ALGORITHMS, drops=32, seed=FRESH_SEED, settings=MOVING | change)[2]
        by_name = {row["algorithm"]: row for row in means}
        cells = [
            f"{row['total_power_w']:.3g}, {100 * row['missed_share']:.2g}%, {row['total_bytes'] / 1e6:.2g}"
            for row in map(by_name.get, ALGORITHMS)
        ]
        table.append([name, f"{means[0]['handovers']:.1f}", *cells])
    markdown_table(["W, missed, MB", "Handovers", *(f"`{name.split('(')[0]}`" for name in ALGORITHMS)], table)


def main():
    costs()
    findings()
