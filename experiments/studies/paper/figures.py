"""The paper's figures, for one preset."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edgepad.experiments.reports.curves import LOCAL_SHARE, POWER, SAVING
from edgepad.experiments.reports.page import Plot
from edgepad.experiments.reports.style import curve, journal_figure, legend_above, look_of
from edgepad.experiments.statistics.estimates import mean_of
from edgepad.experiments.studies.paper.evidence import EDGE, NORMAL, Evidence, Measured
from edgepad.experiments.studies.paper.study import (
    BITS,
    DEADLINE,
    EDGE_FROM,
    INTERFERENCE_FREE,
    PRINTED,
    REPAIRED,
    SWEEP_NAMES,
    USERS,
    Pair,
)
from edgepad.support.arrays import Floats

# Key -> its label, the factor to that unit, and its name in a caption.
_AXES = {
    BITS: ("Task size (kbit)", 1e-3, "task size"),
    DEADLINE: ("Deadline (ms)", 1e3, "deadline"),
    USERS: ("Users per cell", 1, "users per cell"),
}


def _scaled(measured: Measured, key: str) -> Floats:
    return np.array([value * _AXES[key][1] for value in measured.axes[key]], float)


def _draw(axes: Axes, sweep: Measured, algorithm: str, samples: Floats) -> None:
    (key,) = sweep.axes
    curve(axes, algorithm, _scaled(sweep, key), *np.transpose([mean_of(sample) for sample in samples]))
    if key == USERS:
        axes.set_xticks(sweep.axes[key])


def _power(sweep: Measured, label: str) -> Figure:
    with journal_figure(height_in=2.5) as (figure, (axes,)):
        for algorithm in sweep.algorithms:
            _draw(axes, sweep, algorithm, sweep.of("total_power_w", algorithm))
        axes.set(xlabel=label, ylabel=POWER.label)
        if USERS in sweep.axes:
            ends_w = (sweep.proven_w(INTERFERENCE_FREE), sweep.of("total_power_w", INTERFERENCE_FREE))
            axes.fill_between(_scaled(sweep, USERS), *(w.mean(axis=1) for w in ends_w), color="0.3", linewidth=0)
            axes.set_ylim(bottom=0)
        else:
            axes.set_yscale("log")
        legend_above(figure)
    return figure


def _saving(sweep: Measured, label: str) -> Figure:
    with journal_figure(2, height_in=2.9, sharex=True) as (figure, (upper, lower)):
        for algorithm in (name for name in sweep.algorithms if name not in ("local", "bound")):
            _draw(upper, sweep, algorithm, 100 * sweep.saving(algorithm))
            _draw(lower, sweep, algorithm, 100 * sweep.of("local_share", algorithm))
        for axes, quantity in ((upper, SAVING), (lower, LOCAL_SHARE)):
            axes.set(ylabel=quantity.label, ylim=(-6, 106), yticks=range(0, 101, 25))
        lower.set_xlabel(label)
        legend_above(figure)
    return figure


def _regions(regions: Measured, pair: Pair) -> Figure:
    sizes, deadlines = _scaled(regions, BITS), _scaled(regions, DEADLINE)
    cases = [(algorithm, kind) for kind in (NORMAL, EDGE) for algorithm in pair]
    with journal_figure(1, 4, wide=True, height_in=2.25, sharex=True, sharey=True) as (figure, panels):
        for axes, (algorithm, kind) in zip(panels, cases, strict=True):
            share = 100 * regions.offloading(algorithm, kind).mean(axis=-1).T
            mesh = axes.pcolormesh(sizes, deadlines, share, vmin=0, vmax=100, cmap="viridis", lw=0.1, ec="face")
            if (share < 50).any() and (share > 50).any():
                axes.contour(sizes, deadlines, share, [50], colors="white", linewidths=0.9)
            users = "normal" if kind == NORMAL else "cell-edge"
            axes.set(title=f"{look_of(algorithm).label},\n{users} users", xlabel=_AXES[BITS][0])
            axes.grid(False)
        panels[0].set_ylabel(_AXES[DEADLINE][0])
        figure.colorbar(mesh, ax=panels, label="Users who offload (%)", pad=0.015)
    return figure


def _gap(sweep: Measured) -> str:
    if INTERFERENCE_FREE not in sweep.algorithms:
        return ""
    proven_w, found_w = sweep.proven_w(INTERFERENCE_FREE), sweep.of("total_power_w", INTERFERENCE_FREE)
    gap = (1 - proven_w.sum(axis=1) / found_w.sum(axis=1)).max()
    return f" The true optimum without interference lies in the dark band, at most {100 * gap:.2g}% under its curve."


def paper_plots(evidence: Evidence, regions: Measured) -> list[Plot]:
    """`regions` has a finer grid than the claims are judged on."""
    preset, plots = evidence.preset, []
    for sweep in (evidence.by_size, evidence.by_deadline, evidence.by_users):
        (key,) = sweep.axes
        (label, _, words), name = _AXES[key], SWEEP_NAMES[key]
        shares = f"Saving against computing locally, and the share of local users, against {words}."
        plots += [
            Plot(f"{preset}-power-by-{name}", _power(sweep, label), f"Total power against {words}.{_gap(sweep)}"),
            Plot(f"{preset}-saving-by-{name}", _saving(sweep, label), shares),
        ]
    caption = (
        "Offloading regions. On the white line half of the users offload. "
        f"Cell-edge users stand at least {EDGE_FROM:.0%} of the cell's radius from their base station."
    )
    names = {PRINTED: f"{preset}-regions", REPAIRED: f"{preset}-regions-repaired"}
    return [*plots, *(Plot(name, _regions(regions, pair), caption) for pair, name in names.items())]
