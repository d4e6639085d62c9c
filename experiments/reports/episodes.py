"""The report's section on episodes: what misses cost and buy, and one episode as it passed."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from edgepad.experiments.reports.curves import (
    MISSED_SHARE,
    POWER,
    Sweep,
    against_sweep,
    grouped,
    in_panels,
    spans_decades,
)
from edgepad.experiments.reports.page import Block, Paragraph, Plot, Section
from edgepad.experiments.reports.paths import path_plot
from edgepad.experiments.reports.style import is_all_local, journal_figure, legend_above, line_style, look_of
from edgepad.experiments.reports.tables import Row
from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.parts import rows_at
from edgepad.network.scenario.loading import value_text
from edgepad.support.arrays import Bools

_CAUSES = {"time.speed_kmh": ("speed", "3,10,30"), "links.delay_rounds": ("delay", "0,2,5")}
_CAUSES["time.tasks_per_s"] = ("load", "2,5,10")
_COLOURS = {"Waiting": "#000000", "Upload": "#56B4E9", "Missed upload": "#D55E00", "Local": "#BBBBBB"}
_LOST_IN_QUEUE = "#CC79A7"
_MOST_TIMELINES = _MOST_MARKED_CURVES = 4


def _power_against_misses(rows: Sequence[Row], sweep: Sweep | None) -> Figure:
    def draw(axes: Axes, of_panel: Sequence[Row]) -> None:
        curves = grouped(of_panel, lambda row: row["algorithm"])
        for algorithm, own in curves.items():
            x, y, colour = MISSED_SHARE.of(own), POWER.of(own), look_of(algorithm).colour
            axes.errorbar(x, y, POWER.reach(own), MISSED_SHARE.reach(own), elinewidth=0.6, **line_style(algorithm))
            if sweep and not is_all_local(algorithm) and len(curves) <= _MOST_MARKED_CURVES:
                for end in (0, -1):
                    text = value_text(own[end][sweep.key])
                    axes.annotate(text, (x[end], y[end]), (3, 3), textcoords="offset points", size=6, c=colour)
        axes.set_xlim(left=-0.03 * axes.get_xlim()[1])
        if spans_decades(POWER.of(rows)):
            axes.set_yscale("log")

    return in_panels(sweep or Sweep("", [], [], [()], 1), rows, draw, MISSED_SHARE.label, POWER.label)


def _misses_against_causes(rows: Sequence[Row], manifest: Manifest) -> list[Block]:
    blocks: list[Block] = []
    for key, (cause, values) in _CAUSES.items():
        sweep = Sweep.of([point.values for point in manifest.points], rows, along=key)
        if sweep and sweep.key == key:
            caption = f"Missed tasks against {cause}. Means with 95% intervals.{sweep.remark}"
            blocks.append(Plot(f"misses-by-{cause}", against_sweep(sweep, rows, MISSED_SHARE), caption))
        else:
            blocks.append(Paragraph(f"For misses against {cause}, run a campaign with --sweep {key}={values}."))
    return blocks


def misses_section(summary: Sequence[Row], manifest: Manifest, sweep: Sweep | None) -> Section:
    if not (rows := [row for row in summary if row["tasks"] and row["missed_share"] is not None]):
        return Section("Misses", [])
    caption = "Power against the share of all tasks that missed their deadline, with 95% intervals over episodes."
    caption += f" A line follows {sweep.key}, rising.{sweep.remark}" if sweep else ""
    warning = Paragraph("A missed task can cost less than a finished one. Compare power only at similar misses.")
    trade = Plot("power-against-misses", _power_against_misses(rows, sweep), caption)
    return Section("Misses", [warning, trade, *_misses_against_causes(rows, manifest)])


def _expired(timeline: Row) -> Bools:
    return np.asarray(np.array(timeline["missed"], bool) & ~np.array(timeline["offload"], bool))


def _draw_tasks(axes: Axes, timeline: Row) -> None:
    user, start_s, decided_s, ended_s = (
        np.array(timeline[name]) for name in ("user", "start_s", "decided_s", "ended_s")
    )
    kinds = np.where(timeline["missed"], "Missed upload", np.where(timeline["offload"], "Upload", "Local"))
    colours = [_COLOURS[kind] for kind in kinds]
    waiting = np.where(_expired(timeline), _LOST_IN_QUEUE, _COLOURS["Waiting"]).tolist()
    user = np.searchsorted(users := np.unique(user), user)  # those of a trace lie far apart
    axes.barh(user, 1e3 * (decided_s - start_s), 0.75, 1e3 * start_s, color=waiting, linewidth=0)
    axes.barh(user, 1e3 * (ended_s - decided_s), 0.75, 1e3 * decided_s, color=colours, linewidth=0)
    axes.set_title(look_of(timeline["algorithm"]).label)
    axes.set_ylim(user.max(initial=0) + 0.6, -0.6)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.yaxis.set_major_formatter(lambda row, _: str(users[int(row)]) if 0 <= row < len(users) else "")
    axes.grid(False)


def _timeline(timelines: Sequence[Row], slot_s: float) -> Figure:
    count = len(timelines)
    layout = {"height_ratios": [1, *[1.5] * count]}
    with journal_figure(1 + count, wide=True, height_in=1.5 + 1.7 * count, sharex=True, gridspec_kw=layout) as drawing:
        figure, (top, *panels) = drawing
        edges_ms = 1e3 * slot_s * np.arange(len(timelines[0]["total_power_w"]) + 1)
        for axes, timeline in zip(panels, timelines, strict=True):
            look = look_of(timeline["algorithm"])
            top.stairs(timeline["total_power_w"], edges_ms, baseline=None, color=look.colour, label=look.label)
            _draw_tasks(axes, timeline)
            axes.set_ylabel("User")
        top.set(ylabel=POWER.label, xlim=(0, edges_ms[-1]))
        panels[-1].set_xlabel("Time after the warm-up (ms)")
        legend_above(figure)
        kinds = [Patch(color=colour, label=kind) for kind, colour in _COLOURS.items()]
        kinds += [Patch(color=_LOST_IN_QUEUE, label="Missed in the queue")] * any(_expired(t).any() for t in timelines)
        figure.legend(handles=kinds, loc="outside lower center", ncols=len(kinds))
    return figure


def timeline_plots(folder: Path, manifest: Manifest, point: int) -> list[Block]:
    if (stored := rows_at(folder, "timelines", point)) is None:
        return [Paragraph("The timeline shows the episode of drop 0, and this folder holds none.")]
    order = sorted(manifest.algorithms, key=is_all_local)
    timelines = sorted(stored.to_pylist(), key=lambda row: order.index(row["algorithm"]))
    caption = "The start of the episode: all users' power in each slot, and the tasks of the first users, cell by cell."
    if len(timelines) > _MOST_TIMELINES:
        caption += f" It shows {_MOST_TIMELINES} of {len(timelines)} algorithms."
    scenario = manifest.scenario_at(point)
    plots: list[Block] = [Plot("timeline", _timeline(timelines[:_MOST_TIMELINES], scenario.time.slot_s), caption)]
    return plots + ([path_plot(timelines[0], scenario.network)] if timelines[0].get("path_user") else [])
