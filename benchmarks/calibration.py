"""python benchmarks/calibration.py RESULTS.csv FIGURE.png: uma and umi against 3GPP's large-scale calibration.

RESULTS.csv sums up the companies' results in 3GPP R1-165974, which are not ours to distribute. Its columns are scenario
(such as UMa-6GHz), metric (coupling_gain or wideband_sir), percentile, mean_db, lowest_db and highest_db.
"""

import sys

import numpy as np
import pandas as pd
from harness import missed, show, target

import edgepad
from edgepad.experiments.reports.style import journal_figure

DROPS = 500
METRICS = {"coupling_gain": "Coupling gain (dB)", "wideband_sir": "Wideband SIR (dB)"}
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")


def drawn_db(scenario):
    preset, carrier = scenario.lower().split("-")
    settings = {"propagation.carrier_hz": float(carrier.removesuffix("ghz")) * 1e9, "propagation.fading": "none"}
    settings |= {"network.subchannels": 1, "network.users_per_cell": 10}
    gain = np.concatenate([edgepad.draw(preset, drop, settings=settings).gain[..., 0] for drop in range(DROPS)])
    serving = gain.max(axis=1).astype(float)
    return dict(
        zip(METRICS, 10 * np.log10([serving, serving / (gain.sum(axis=1, dtype=float) - serving)]), strict=True)
    )


def main(results_path, figure_path):
    results, fine = pd.read_csv(results_path), np.linspace(1, 99, 99)
    with journal_figure(1, 2, wide=True, height_in=2.8) as (figure, panels):
        for (scenario, rows), colour in zip(results.groupby("scenario"), COLOURS, strict=False):
            ours_db = drawn_db(scenario)
            for (metric, label), axes in zip(METRICS.items(), panels, strict=True):
                theirs = rows[rows.metric == metric]
                found_db = np.percentile(ours_db[metric], theirs.percentile)
                inside = ((found_db >= theirs.lowest_db) & (found_db <= theirs.highest_db)).sum()
                above_db = found_db - theirs.mean_db
                spread = f"{above_db.min():+.1f} to {above_db.max():+.1f} dB; {inside} of {len(theirs)} in their range"
                show(f"{scenario}, {metric}: above the companies' mean", spread)
                target(f"{scenario}, {metric}: the largest difference (dB)", above_db.abs().max(), at_most=1.5)
                band = (theirs.percentile, theirs.lowest_db, theirs.highest_db)
                axes.fill_betweenx(*band, color=colour, alpha=0.25, lw=0, label=f"{scenario}, companies' range")
                axes.plot(
                    np.percentile(ours_db[metric], fine), fine, color=colour, lw=0.9, label=f"{scenario}, edgepad"
                )
                axes.set(xlabel=label, ylabel="Users below (%)", ylim=(0, 100))
        panels[1].legend(loc="lower right")
        figure.savefig(figure_path, dpi=170)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
    sys.exit(bool(missed))
