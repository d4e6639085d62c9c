"""All algorithms on both presets, as the Markdown tables of docs/comparison.md, and what each costs against C-PAD."""

from harness import FRESH_SEED, drop_s, markdown_table, target, timed_run

from edgepad.experiments.statistics.formatting import kilobytes, percent, tenths, with_interval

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


def _seconds(name, preset, settings):
    return drop_s(preset, name, TIMED_DROPS.get(name, 1000), repeats=1 if name in TIMED_DROPS else 5, settings=settings)


def _power(row):
    return with_interval(row["total_power_w"], row["total_power_w_ci95"]) if row else "-"


def _details(row):
    seconds = _seconds(row["algorithm"], "loaded", {})
    return [
        f"`{row['algorithm']}`",
        percent(row["certified_gap"]),
        percent(row["converged_share"], decimals=0),
        percent(row["short_share"], decimals=0),
        tenths(row["total_rounds"]),
        kilobytes(row["total_bytes"]),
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
        options = {"drops": drops, "seed": FRESH_SEED, "settings": settings, "placement": "worker"}
        summary = timed_run(preset, algorithms=algorithms, **options)[2]
        summaries[title] = {row["algorithm"]: row for row in summary}
    powers = [[f"`{name}`", *(_power(rows.get(name)) for rows in summaries.values())] for name in ALGORITHMS]
    markdown_table(["Power (W)", *CASES], powers)
    headings = ["On `loaded`", "Certified gap", "Converged", "Short", "Rounds", "Signalling (kB)", "Time (ms)"]
    markdown_table(headings, [_details(summaries["`loaded`"][name]) for name in ALGORITHMS if name != "exact"])
