"""TR 38.901's presets: a drop's cost beside Sionna's, the large-network channel's accuracy, and the algorithms."""

import importlib.util
import tempfile
import time

import numpy as np
from harness import FRESH_SEED, drop_s, show, target, timed_run

import edgepad
from edgepad.experiments.statistics.estimates import ratio_of

CASES = (("uma", 6e9), ("umi", 6e9), ("umi", 2e9))
ALGORITHMS = [
    *("cpad", "local", "random", "cpad-printed", "jpad-printed", "equal-power", "all-offload", "game", "jpad"),
    *("local-search", "priced", "bound", "no-interference-optimal"),
]


def best_s(work, repeats):
    work()
    times_s = []
    for _ in range(repeats):
        started_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - started_s)
    return min(times_s)


def sionna_drop():
    """The same layout, antennas, users and subchannels, with Sionna's clustered fading."""
    from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
    from sionna.phy.channel.tr38901 import PanelArray, UMa
    from sionna.sys import gen_tr38901_multicell_topology

    panel = {"num_cols_per_panel": 1, "polarization": "single", "polarization_type": "V", "carrier_frequency": 6e9}
    phone = PanelArray(num_rows_per_panel=1, antenna_pattern="omni", **panel)
    column = PanelArray(num_rows_per_panel=10, antenna_pattern="38.901", **panel)
    channel = UMa(6e9, "low", phone, column, "uplink")

    def draw():
        channel.set_topology(*gen_tr38901_multicell_topology("uma", 1, 5, 6e9))
        return cir_to_ofdm_channel(subcarrier_frequencies(25, 200e3), *channel(1, 1e3))

    return draw


def compare_algorithms():
    """The figures of docs/comparison.md."""
    for preset, carrier_hz in CASES:
        options = {
            "algorithms": ALGORITHMS,
            "drops": 50,
            "seed": FRESH_SEED,
            "settings": {"propagation.carrier_hz": carrier_hz},
        }
        _, rows, summary = timed_run(preset, **options)
        power_w = rows.to_pandas().pivot(index="drop", columns="algorithm", values="total_power_w")
        for row in summary:
            ratio, half_width = ratio_of(power_w[row["algorithm"]].to_numpy(), power_w["cpad"].to_numpy())
            text = f"{row['total_power_w']:.1f} ± {row['total_power_w_ci95']:.1f} W"
            text += f"; {ratio - 1:+.1%} ± {half_width:.1%}"
            if row["rounds"]:
                text += f"; {row['local_share']:.0%} local, {row['converged_share']:.0%} converge"
                text += f", {row['total_rounds']:.0f} rounds, {row['total_bytes'] / 1e6:.1f} MB"
            show(f"{preset} at {carrier_hz / 1e9:g} GHz, {row['algorithm']}, against cpad", text)


def large_against_dense(name, preset, settings):
    options = {"algorithms": "cpad", "drops": 20, "sweep": {"network.channel": ["large", "dense"]}}
    rows = timed_run(preset, settings=settings, placement="worker", **options)[1]
    ratio, half_width = ratio_of(*np.reshape(rows["total_power_w"].to_numpy(), (2, -1)))
    show(f"{name}: large against dense, 20 drops", f"{ratio - 1:+.2%} ± {half_width:.2%}")
    target(f"{name}: the far end of that interval (%)", 100 * (abs(ratio - 1) + half_width), at_most=2)


def on_sites(table, name, preset, settings):
    """`table` is [site, (x, y, height)] in metres."""
    with tempfile.NamedTemporaryFile(suffix=".csv") as sites:
        np.savetxt(sites.name, table, "%.1f", ",", header="x_m,y_m,height", comments="")
        large_against_dense(name, preset, settings | {"network.sites": sites.name})


def masts_of_other_heights():
    """484 made-up sites, near a grid of 200 m."""
    random, (row, column) = np.random.default_rng(2), np.divmod(np.arange(22**2), 22)
    xy_m = 200 * (np.column_stack([column + row % 2 / 2, 0.866 * row]) + random.normal(0, 0.15, (len(row), 2)))
    mixed_m = np.clip(random.lognormal(3.2, 0.6, len(row)), 4, 150)
    for name, height_m, carrier_hz in (("5", 5, 2e9), ("4 to 150", mixed_m, 2e9), ("90", 90, 6e9)):
        table = np.column_stack([xy_m, np.broadcast_to(height_m, len(row))])
        on_sites(
            table, f"umi, masts of {name} m, {carrier_hz / 1e9:g} GHz", "umi", {"propagation.carrier_hz": carrier_hz}
        )


def crowded_centre():
    """300 made-up sites, half of them within 500 m of the middle."""
    random = np.random.default_rng(5)
    places_m = random.lognormal(np.log(500), 0.7, 300) * np.exp(2j * np.pi * random.random(300))
    table = np.column_stack([places_m.real, places_m.imag, np.full(300, 25)])
    on_sites(table, "uma, a crowded centre", "uma", {})


def main():
    loaded_s, uma_s = drop_s("loaded", "cpad", 100, settings={"network.cells": 57}), drop_s("uma", "cpad", 100)
    show("cpad: a drop of 57 loaded cells, and of uma (ms)", f"{1e3 * loaded_s:.1f}, {1e3 * uma_s:.1f}")
    target("uma / loaded", uma_s / loaded_s, at_most=3)
    small = {"network.cells": 9}
    alone_s, together_s = (drop_s("uma", "cpad", 300, settings=small, batch_size=size) for size in (1, None))
    show("9 sectors of uma: a drop alone, and in batches (ms)", f"{1e3 * alone_s:.1f}, {1e3 * together_s:.1f}")

    draw_s = best_s(lambda: edgepad.draw("uma", 0), 20)
    show("drawing all gains of a drop of uma (ms)", f"{1e3 * draw_s:.1f}")
    if importlib.util.find_spec("sionna"):
        sionna_s = best_s(sionna_drop(), 2)
        show("the same with Sionna's UMa (s), and the ratio", f"{sionna_s:.1f}, {sionna_s / draw_s:,.0f}")
    else:
        show("the same with Sionna's UMa", "not measured: it needs the package sionna-no-rt")

    for preset, carrier_hz in CASES:
        settings = {"network.cells": 651, "propagation.carrier_hz": carrier_hz}
        large_against_dense(f"651 sectors of {preset} at {carrier_hz / 1e9:g} GHz", preset, settings)
    masts_of_other_heights()
    crowded_centre()
    compare_algorithms()
