"""All algorithms on both presets, as the Markdown table of docs/algorithms.md."""

from harness import drop_s, timed_run

from edgepad.experiments.statistics.formatting import percent, with_interval

QUICK = ["jpad", "cpad", "priced", "equal-power", "local", "no-interference", "bound"]
SMALL = {
    "network.cells": 3,
    "network.users_per_cell": 2,
    "network.subchannels": 3,
    "task.bits": 128e3,
    "local.power_w": 0.4,
}
CASES = {
    "`paper`": ("paper", {}, 200),
    "`paper` at 3,000 bits": ("paper", {"task.bits": 3000}, 200),
    "`loaded`": ("loaded", {}, 200),
    "`loaded`, small": ("loaded", SMALL, 30),
}


def main():
    for title, (preset, settings, drops) in CASES.items():
        algorithms = [*QUICK, "jpad-central", *["exact"] * (settings is SMALL)]
        summary = timed_run(preset, algorithms=algorithms, drops=drops, settings=settings, placement="worker")[2]
        print(f"\n{title}, {drops} drops\n")
        print("| Algorithm | Power (W) | Certified gap | Converged | Rounds | Signalling (kB) | Time (ms) |")
        print("|---|--:|--:|--:|--:|--:|--:|")
        for row in summary:
            name, allocates = row["algorithm"], row["rounds"] is not None
            seconds = drop_s(preset, name, 1000 if name in QUICK else 5, repeats=1, settings=settings)
            cells = [
                f"`{name}`",
                with_interval(row["total_power_w"], row["total_power_w_ci95"]),
                percent(row["certified_gap"]),
                percent(row["converged_share"], decimals=0),
                f"{row['rounds']:.1f}" if allocates else "-",
                f"{(row['access_bytes'] + row['backhaul_bytes']) / 1e3:,.0f}" if allocates else "-",
                f"{1e3 * seconds:,.2f}" if seconds < 0.01 else f"{1e3 * seconds:,.0f}",
            ]
            print(f"| {' | '.join(cells)} |", flush=True)
