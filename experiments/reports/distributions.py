"""How results vary from drop to drop, and from user to user, at one point."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from edgepad.experiments.reports.curves import spans_decades
from edgepad.experiments.reports.page import Plot
from edgepad.experiments.reports.style import journal_figure, legend_above, line_style
from edgepad.experiments.storage.parts import rows_at
from edgepad.support.arrays import Floats

_MOST_STEPS = 1000  # of a drawn distribution; print shows no finer
_MARKERS = 6


def dbm(power_w: Floats) -> Floats:
    """NaN where nothing is sent."""
    return np.asarray(30 + 10 * np.log10(np.where(power_w > 0, power_w, np.nan)))


def cumulative(samples: Floats) -> tuple[Floats, Floats]:
    """Steps of the empirical distribution: values, and the share of the samples up to each, from 0."""
    ranks = np.linspace(0, len(samples) - 1, min(len(samples), _MOST_STEPS)).round().astype(int)
    values = np.sort(samples)[ranks]
    return np.r_[values[0], values], np.r_[0, ranks + 1] / len(samples)


def draw_distributions(axes: Axes, samples: Mapping[str, Floats], label: str) -> None:
    for index, (algorithm, own) in enumerate(samples.items()):
        values, shares = cumulative(own)
        # Staggered, so that the markers of curves that coincide all show.
        marked = np.searchsorted(shares, (np.arange(_MARKERS) + (index + 0.5) / len(samples)) / _MARKERS)
        axes.plot(values, 100 * shares, drawstyle="steps-post", markevery=marked.tolist(), **line_style(algorithm))
    if all((own % 1 == 0).all() for own in samples.values()):
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    elif label.endswith("(W)") and spans_decades([np.median(own) for own in samples.values()]):
        axes.set_xscale("log")


def _figure(samples: Mapping[str, Floats], label: str, unit: str) -> Figure:
    with journal_figure() as (figure, (axes,)):
        draw_distributions(axes, samples, label)
        axes.set(xlabel=label, ylabel=f"Cumulative share of {unit} (%)")
        legend_above(figure)
    return figure


def samples_of(rows: pa.Table | None, column: str, order: Sequence[str]) -> dict[str, Floats]:
    if rows is None:
        return {}
    found = {name: rows[column].filter(pc.equal(rows["algorithm"], name)).drop_null().to_numpy() for name in order}
    return {name: values.astype(float) for name, values in found.items() if len(values)}


def distribution_plots(folder: Path, point: int, order: Sequence[str]) -> list[Plot]:
    columns = ("total_power_w", "rounds", "settling_rounds", "tasks", "missed_share", "mean_delay_s")
    drops = rows_at(folder, "results", point, ["algorithm", *columns])
    if drops is not None:
        drops = drops.append_column("total_rounds", pc.add(drops["rounds"], drops["settling_rounds"]))
    users = rows_at(folder, "users", point, ["algorithm", "tx_power_w", "delay_s"])
    sending = None if users is None else users.filter(pc.greater(users["tx_power_w"], 0))
    plots = []
    if totals_w := samples_of(drops, "total_power_w", order):
        figure = _figure(totals_w, "Total power (W)", "drops")
        plots.append(Plot("power-distribution", figure, "Total power over the drops."))
    episodes = bool(samples_of(drops, "tasks", order))
    missed = samples_of(drops, "missed_share", order)
    if missed and (episodes or any(shares.any() for shares in missed.values())):
        figure = _figure({name: 100 * shares for name, shares in missed.items()}, "Missed tasks (%)", "drops")
        plots.append(Plot("misses-distribution", figure, "The share of missed tasks over the drops."))
    of_tasks = samples_of(users, "delay_s", order) if episodes else {}
    if delays_s := of_tasks or samples_of(drops, "mean_delay_s", order):
        label, unit = ("Delay (ms)", "tasks") if of_tasks else ("Mean delay (ms)", "drops")
        caption = "From arrival to answer, for the tasks that were not missed."
        caption += " With --per-user it shows each task's, and not each drop's mean." * (not of_tasks)
        figure = _figure({name: 1e3 * own for name, own in delays_s.items()}, label, unit)
        plots.append(Plot("delay-distribution", figure, caption))
    if not episodes and (rounds := samples_of(drops, "total_rounds", order)):
        caption = "All of a drop's rounds: those of the loop, and those of settling."
        plots.append(Plot("rounds-distribution", _figure(rounds, "Rounds", "drops"), caption))
    if sent_w := samples_of(sending, "tx_power_w", order):
        unit = "tasks" if episodes else "users"
        figure = _figure({name: dbm(own) for name, own in sent_w.items()}, "Transmit power (dBm)", unit)
        plots.append(Plot("transmit-power-distribution", figure, f"Transmit power over the {unit} that offload."))
    return plots
