"""All algorithms on both presets, as the Markdown tables of docs/algorithms.md, and what each costs against C-PAD."""

from harness import drop_s, target, timed_run

from edgepad.experiments.statistics.formatting import percent, with_interval

ALGORITHMS = [
    *("jpad-printed", "cpad-printed", "jpad", "cpad", "jpad-central", "equal-power", "local"),
    *("all-offload", "random", "game", "local-search", "priced"),
    *("exact", "bound", "no-interference-optimal", "no-interference"),
]
SMALL = {
    "network.cells": 3,
    "network.users_per_cell": 2,
    "network.subchannels": 3,
    "task.bits": 128e3,
    "local.power_w": 0.4,
}
CASES = {
    "`paper`": ("paper", {}, 200),
    "`paper`, 3,000 bits": ("paper", {"task.bits": 3000}, 200),
    "`loaded`": ("loaded", {}, 200),
    "`loaded`, small": ("loaded", SMALL, 30),
}
TIMED_DROPS = {"jpad-central": 5, "local-search": 50}
MOST_CPAD_DROPS = dict.fromkeys(("jpad-printed", "cpad-printed", "all-offload", "random", "game"), 5)
MOST_CPAD_DROPS |= {"no-interference-optimal": 5, "local-search": 200}


def _table(headings, rows):
    print(f"\n| {' | '.join(headings)} |\n|---|{'--:|' * (len(headings) - 1)}")
    for name, *cells in rows:
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


def _seconds(name, preset, settings):
    return drop_s(preset, name, TIMED_DROPS.get(name, 1000), repeats=1 if name in TIMED_DROPS else 5, settings=settings)


def _power(row):
    return with_interval(row["total_power_w"], row["total_power_w_ci95"]) if row else "-"


def _details(row):
    allocates, seconds = row["rounds"] is not None, _seconds(row["algorithm"], "loaded", {})
    return [
        row["algorithm"],
        percent(row["certified_gap"]),
        percent(row["converged_share"], decimals=0),
        f"{row['rounds']:.1f}" if allocates else "-",
        f"{(row['access_bytes'] + row['backhaul_bytes']) / 1e3:,.0f}" if allocates else "-",
        f"{1e3 * seconds:,.1f}" if seconds < 0.01 else f"{1e3 * seconds:,.0f}",
    ]


def main():
    for title, (preset, settings, _) in CASES.items():
        cpad_s = _seconds("cpad", preset, settings)
        for name, most in MOST_CPAD_DROPS.items():
            target(f"{name} against cpad, {title}", _seconds(name, preset, settings) / cpad_s, at_most=most)
    summaries = {}
    for title, (preset, settings, drops) in CASES.items():
        algorithms = [name for name in ALGORITHMS if name != "exact" or settings is SMALL]
        summary = timed_run(preset, algorithms=algorithms, drops=drops, settings=settings, placement="worker")[2]
        summaries[title] = {row["algorithm"]: row for row in summary}
    powers = [[name, *(_power(rows.get(name)) for rows in summaries.values())] for name in ALGORITHMS]
    _table(["Power (W)", *CASES], powers)
    headings = ["On `loaded`", "Certified gap", "Converged", "Rounds", "Signalling (kB)", "Time (ms)"]
    _table(headings, [_details(summaries["`loaded`"][name]) for name in ALGORITHMS if name != "exact"])
