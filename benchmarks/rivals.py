"""That `jpad` and `cpad` are no straw men, and how far `priced` leads them: the tables of docs/comparison.md."""

import math
import tempfile
from pathlib import Path

import numpy as np
from harness import FRESH_SEED, markdown_table, printed_by, show, target, timed_run, unpack_commit
from hurried_policy import Hurried

from edgepad.experiments.statistics.estimates import ratio_of
from edgepad.experiments.statistics.formatting import kilobytes, percent, percent_with_interval, with_interval

REPAIRED = ("cpad", "jpad")
OVER_PRICED = {5: 1.2, 7: 1.25, 10: 1.25, 15: 1.25, 20: 1.25, 30: 1.18}  # the most, by users a cell
CHEAP = {"local.power_w": 0.5}
EPISODES = {  # with the most that cpad and priced may take of the rival's power
    "`loaded`": ("loaded", {}, 1.05, 0.8),
    "`loaded`, 200 kbit": ("loaded", CHEAP | {"task.bits": 2e5}, 1.05, 0.8),
    "`loaded`, 100 kbit": ("loaded", CHEAP | {"task.bits": 1e5}, 1.05, 0.95),
    "`paper`, no server limit": ("paper", {"server.rate_bps": math.inf}, 1.5, 1.5),
}
TOLLS = (1, 3, 10)
FIRST_REVISION = "dd4a91b"


def _run(preset, algorithms, drops, settings):
    """Each algorithm's summary, and how much less power `priced` takes than `cpad`."""
    options = {"algorithms": algorithms, "drops": drops, "seed": FRESH_SEED, "settings": settings}
    _, rows, summary = timed_run(preset, **options)
    totals_w = rows.to_pandas().pivot(index="drop", columns="algorithm", values="total_power_w")
    ratio, half_width = ratio_of(totals_w["priced"].to_numpy(), totals_w["cpad"].to_numpy())
    return {row["algorithm"]: row for row in summary}, percent_with_interval(1 - ratio, half_width)


def _power(row):
    return with_interval(row["total_power_w"], row["total_power_w_ci95"])


def _snapshots(name, preset, drops, settings, most=None):
    means, lead = _run(preset, [*REPAIRED, "priced"], drops, settings)
    for algorithm in REPAIRED:
        row = means[algorithm]
        target(f"{name}: {algorithm} converged (%)", 100 * row["converged_share"], at_least=95)
        if most:
            target(
                f"{name}: {algorithm} / priced", row["total_power_w"] / means["priced"]["total_power_w"], at_most=most
            )
    assert all(row["feasible_share"] == 1 for row in means.values())
    rounds = ", ".join(f"{row['total_rounds']:.0f}" for row in means.values())
    sizes = (kilobytes(row["total_bytes"]) for row in means.values())
    return [name, f"{drops:,}", *map(_power, means.values()), lead, rounds, *sizes]


def snapshots():
    rows = [
        _snapshots(
            f"`loaded`, {users} users a cell",
            "loaded",
            1000 if users == 5 else 100,
            {"network.users_per_cell": users},
            most,
        )
        for users, most in OVER_PRICED.items()
    ]
    rows.append(_snapshots("`uma`", "uma", 100, {}))
    with tempfile.NamedTemporaryFile(suffix=".csv") as sites:
        xy_m = np.random.default_rng(0).uniform(0, 1000, (125, 2))
        np.savetxt(sites.name, xy_m, "%.1f", ",", header="x_m,y_m", comments="")
        rows.append(_snapshots("`loaded`, 125 made-up sites in 1 km²", "loaded", 20, {"network.sites": sites.name}))
    names = [f"`{name}`" for name in (*REPAIRED, "priced")]
    headings = [*(f"{name}, W" for name in names), "`priced` saves, %", "Rounds", *(f"{name}, kB" for name in names)]
    markdown_table(["Snapshots", "Drops", *headings], rows)


def episodes():
    rows, rivals = [], [Hurried(toll) for toll in TOLLS]
    for rival in rivals:
        rival.name = f"toll {rival.toll}"
    for name, (preset, settings, *mosts) in EPISODES.items():
        means, lead = _run(preset, [*rivals, "cpad", "priced"], 100, settings | {"time.duration_s": 0.5})
        best = min((means[rival.name] for rival in rivals), key=lambda row: row["total_power_w"])
        show(f"{name}: the rival's best", best["algorithm"])
        for algorithm, most, most_missed in zip(("cpad", "priced"), mosts, (0.5, 0.2), strict=True):
            row = means[algorithm]
            target(f"{name}: {algorithm} / rival", row["total_power_w"] / best["total_power_w"], at_most=most)
            target(f"{name}: {algorithm} missed (%)", 100 * row["missed_share"], at_most=most_missed)
        three = (best, means["cpad"], means["priced"])
        missed = ", ".join(percent(row["missed_share"], decimals=2) for row in three)
        rates = ", ".join(f"{row['total_bytes'] / 0.5e6:.0f}" for row in three)
        rows.append([name, *map(_power, three), lead, missed, rates])
    headings = ["Rival, W", "`cpad`, W", "`priced`, W", "`priced` saves, %", "Missed", "MB/s"]
    markdown_table(["100 episodes of 0.5 s", *headings], rows)


def _paper_drop_s(algorithm, *paths):
    script = f"from harness import drop_s; print(drop_s('paper', {algorithm!r}, 10_000))"
    return float(printed_by(script, *paths))


def cost():
    with tempfile.TemporaryDirectory() as folder:
        unpack_commit(FIRST_REVISION, Path(folder))
        for algorithm in REPAIRED:
            pairs = [(_paper_drop_s(algorithm), _paper_drop_s(algorithm, folder)) for _ in range(2)]
            now_s, then_s = map(min, zip(*pairs, strict=True))
            target(f"a drop of paper: {algorithm} / its revision 1", now_s / then_s, at_most=1.2)


def main():
    snapshots()
    episodes()
    cost()
