"""What each effect of a practical radio costs, and what is left of the leads under it."""

import numpy as np
from harness import FRESH_SEED, drop_s, markdown_table, show, target, timed_run

from edgepad.experiments.statistics.estimates import ratio_of

TUNING_SEED = 3  # for fpc alone
ALPHAS = (0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1)  # those of TS 38.331
FPCS = [f"fpc(alpha={a}, p0_dbm={round(at_110_db - 110 * a)})" for a in ALPHAS for at_110_db in range(-6, 20, 2)]
IN_TURN = {
    "+ noise figure, 5 dB": {"radio.noise_figure_db": 5},
    "+ gap, 3 dB": {"radio.snr_gap_db": 3},
    "+ delay spread, 360 ns": {"propagation.delay_spread_s": 360e-9},
    "+ 4 antennas": {"radio.receive_antennas": 4},
    "+ gain error, 1 dB": {"links.gain_error_db": 1},
}
EPISODES = {"time.duration_s": 0.5}
ALGORITHMS = ("cpad", "priced", "priced-x2")


def ranked_fpcs(preset, settings, drops, names=FPCS):
    """The best first. A miss is charged as if it were also computed locally."""
    rows = timed_run(preset, algorithms=names, drops=drops, seed=TUNING_SEED, settings=settings)[1].to_pandas()
    cost_w = rows.total_power_w + rows.missed_share * rows.all_local_power_w
    return cost_w.groupby(rows.algorithm).mean().sort_values(kind="stable").index.tolist()


def saved(powers_w, rivals_w):
    """In percent, paired by drop."""
    ratio, half_width = ratio_of(powers_w.to_numpy(), rivals_w.to_numpy())
    return f"{100 * (1 - ratio):.1f} ± {100 * half_width:.1f}"


def findings(name, preset, settings, drops):
    fpc = ranked_fpcs(preset, settings, max(4, drops // 5))[0]
    _, rows, means = timed_run(preset, algorithms=[fpc, *ALGORITHMS], drops=drops, seed=FRESH_SEED, settings=settings)
    rows, means = rows.to_pandas(), {row["algorithm"]: row for row in means}

    def whole(algorithm):
        row = means[algorithm]
        return f"{row['total_power_w']:.3g}, {100 * row['missed_share']:.2g}%, {row['total_bytes'] / 1e6:.2g}"

    def lead(algorithm, rival):
        return saved(*(rows.total_power_w[rows.algorithm == name] for name in (algorithm, rival)))

    show(f"{name}: the best", fpc)
    leads = [f"{lead(own, 'cpad')}; {lead(own, fpc)}" for own in ALGORITHMS[1:]]
    return [name, *map(whole, (fpc, *ALGORITHMS)), *leads]


def main():
    uma_s, practical_s = (drop_s(preset, "cpad", 200) for preset in ("uma", "practical"))
    show("cpad: a drop of uma and of practical (ms)", f"{1e3 * uma_s:.1f}, {1e3 * practical_s:.1f}")
    target("practical / uma", practical_s / uma_s, at_most=3)
    table = []
    for preset, drops in (("loaded", 500), ("uma", 50)):
        table.append(findings(f"`{preset}`", preset, settings := {}, drops))
        for name, change in IN_TURN.items():
            table.append(findings(name, preset, settings := settings | change, drops))
    table.append(findings("+ tilt of 6°", "practical", {"propagation.downtilt_deg": 6}, 50))
    for name, change in {
        "Episodes of `loaded`": {},
        "with a tail of 20 ms": {"radio.tail_s": 0.02},
        "with an endless tail": {"radio.tail_s": np.inf},
        "with sounding every 10 ms": {"links.sounding_period_rounds": 10},
        "with a gain error of 3 dB": {"links.gain_error_db": 3},
    }.items():
        table.append(findings(name, "loaded", EPISODES | change, 30))
    leads = [f"`{name}` saves, %" for name in ALGORITHMS[1:]]
    markdown_table(["W, missed, MB", "`fpc`", *(f"`{name}`" for name in ALGORITHMS), *leads], table)
