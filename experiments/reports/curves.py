"""A campaign's means against its sweep."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from edgepad.experiments.reports.style import (
    curve,
    journal_figure,
    key_label,
    legend_above,
    line_style,
    look_of,
    shortened,
)
from edgepad.experiments.reports.tables import Row
from edgepad.network.scenario.keys import ZERO_MEANS
from edgepad.network.scenario.loading import value_text
from edgepad.support.arrays import Floats

Item = TypeVar("Item")

_UNJOINED: dict[str, Any] = {"linestyle": "none", "elinewidth": 0.9}
MOST_PANELS = 6
_MOST_CATEGORY_LABELS = 8
_LOG_SPAN = 50  # largest over smallest, from which an axis is logarithmic


@dataclass(frozen=True)
class Quantity:
    column: str  # of `Results.summary` or `Results.differences`
    label: str
    scale: float = 1.0
    may_be_log: bool = False
    is_share: bool = False

    def of(self, rows: Sequence[Row], suffix: str = "") -> Floats:
        """NaN where a row has no value."""
        return np.asarray(self.scale * np.array([row.get(self.column + suffix) for row in rows], float))

    def reach(self, rows: Sequence[Row]) -> Floats:
        """[2, row]: how far the 95% interval goes below the mean, and above it. A share's ends at none and at all."""
        mean, half_width = self.of(rows), self.of(rows, "_ci95")
        room = [mean, self.scale - mean] if self.is_share else np.full((2, 1), np.inf)
        return np.asarray(np.minimum(half_width, np.maximum(room, 0)))


POWER = Quantity("total_power_w", "Total power (W)", may_be_log=True)
SAVING = Quantity("saving", "Power saving (%)", 100)
LOCAL_SHARE = Quantity("local_share", "Local users (%)", 100, is_share=True)
LOCAL_TASKS = Quantity("local_share", "Local tasks (%)", 100, is_share=True)
MISSED_SHARE = Quantity("missed_share", "Missed tasks (%)", 100, is_share=True)
CERTIFIED_GAP = Quantity("certified_gap", "Above the lower bound (%)", 100)


def evenly(items: Sequence[Any], most: int) -> list[Any]:
    """At most `most` items, from the first to the last."""
    return [items[index] for index in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def spans_decades(values: Sequence[float] | Floats) -> bool:
    known = np.asarray(values, float)
    known = known[~np.isnan(known)]
    return bool(len(known) and known.min() > 0 and known.max() >= _LOG_SPAN * known.min())


def on_a_scale(key: str, values: Collection[Any]) -> bool:
    numeric = all(not isinstance(value, str | bool) and math.isfinite(value) for value in values)
    return len(values) > 1 and numeric and not (key in ZERO_MEANS and 0 in values)


def grouped(rows: Sequence[Item], key: Callable[[Item], Any]) -> dict[Any, list[Item]]:
    groups = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return dict(groups)


@dataclass(frozen=True)
class Sweep:
    """One swept key runs along the x axis, and each combination of the others has a panel."""

    key: str
    values: list[Any]
    other_keys: list[str]
    panels: list[tuple[Any, ...]]
    combinations: int

    @classmethod
    def of(cls, points: Sequence[Row], begun: Sequence[Row] = (), along: str = "") -> "Sweep | None":
        """`points` holds each point's swept values; None if all are the same. Panels go to the `begun`, if any.

        The x axis has the key `along` if that varies, or else the one with the most values.
        """
        values = {key: sorted({point[key] for point in points}) for key in points[0]}
        varied = [key for key in values if len(values[key]) > 1]
        if not varied:
            return None
        key = max(reversed(varied), key=lambda key: (key == along, len(values[key]), on_a_scale(key, values[key])))
        others = [other for other in varied if other != key]
        combinations = sorted({tuple(point[other] for other in others) for point in begun or points})
        return cls(key, values[key], others, evenly(combinations, MOST_PANELS), len(combinations))

    @property
    def remark(self) -> str:
        if self.combinations == len(self.panels):
            return ""
        return f" The panels show {len(self.panels)} of {self.combinations:,} values of {', '.join(self.other_keys)}."

    def title(self, panel: tuple[Any, ...]) -> str:
        return panel_title(self.other_keys, panel)


def panel_title(keys: Sequence[str], values: Sequence[Any]) -> str:
    return "\n".join(f"{key_label(key)}: {_short_value(key, value)}" for key, value in zip(keys, values, strict=True))


def _short_value(key: str, value: Any) -> str:
    if key in ZERO_MEANS and value == 0:
        return ZERO_MEANS[key]
    return f"{value:.7g}".replace("inf", "∞") if isinstance(value, float) else shortened(value_text(value))


def _draw_on_scale(axes: Axes, sweep: Sweep, rows: Sequence[Row], quantity: Quantity) -> None:
    for algorithm, own in grouped(rows, lambda row: row["algorithm"]).items():
        by_value = {row[sweep.key]: row for row in own}
        ordered = [by_value.get(value, {}) for value in sweep.values]
        curve(axes, algorithm, sweep.values, quantity.of(ordered), quantity.reach(ordered))
    # Evenly spaced values, such as 1 to 100, stay on a linear axis.
    if spans_decades(sweep.values) and np.median(sweep.values) < sweep.values[-1] / 4:
        axes.set_xscale("log")
    else:
        whole = all(float(value).is_integer() for value in sweep.values)
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole))
        if sweep.values[-1] >= 1e5:
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def _draw_side_by_side(axes: Axes, sweep: Sweep, rows: Sequence[Row], quantity: Quantity) -> None:
    place = {value: index for index, value in enumerate(sweep.values)}
    curves = grouped(rows, lambda row: row["algorithm"])
    for index, (algorithm, own) in enumerate(curves.items()):
        shift = (index - (len(curves) - 1) / 2) * min(0.12, 0.6 / len(curves))
        x = [place[row[sweep.key]] + shift for row in own]
        axes.errorbar(x, quantity.of(own), quantity.reach(own), **(line_style(algorithm) | _UNJOINED))
    labelled = evenly(sweep.values, _MOST_CATEGORY_LABELS)
    labels = [_short_value(sweep.key, value) for value in labelled]
    crowded = len(labels) * max(map(len, labels)) > (30 if len(sweep.panels) > 1 else 45)
    slant: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axes.set_xticks([place[value] for value in labelled], labels, **slant)
    axes.set_xlim(-0.5, len(sweep.values) - 0.5)
    axes.grid(False, axis="x")


@contextmanager
def panels(
    titles: Sequence[str], x_label: str, y_label: str, *, sharex: bool = True, title_in: float = 0
) -> Iterator[tuple[Figure, Sequence[Axes]]]:
    """A grid with one y axis and one legend, a panel for each title. `title_in` makes each row higher."""
    count = len(titles)
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    layout: dict[str, Any] = {"wide": count > 1, "height_in": 0.6 + rows * (1.7 + title_in)}
    with journal_figure(rows, columns, sharex=sharex, sharey=True, **layout) as (figure, grid):
        for index, (axes, title) in enumerate(zip(grid, titles, strict=False)):
            axes.set(title=title, ylabel="" if index % columns else y_label)
            if index + columns >= count:
                axes.set_xlabel(x_label)
                axes.tick_params(labelbottom=True)
        for axes in grid[count:]:
            axes.remove()
        yield figure, grid[:count]
        legend_above(figure)


def in_panels(
    sweep: Sweep, rows: Sequence[Row], draw: Callable[[Axes, Sequence[Row]], None], x_label: str, y_label: str
) -> Figure:
    """`draw` gets each panel's rows, which differ only in `sweep.key` and their algorithm."""
    by_panel = grouped(rows, lambda row: tuple(row[key] for key in sweep.other_keys))
    titles = [sweep.title(panel) for panel in sweep.panels]
    with panels(titles, x_label, y_label, sharex=False, title_in=0.15 * len(sweep.other_keys)) as (figure, grid):
        for axes, panel in zip(grid, sweep.panels, strict=True):
            draw(axes, by_panel.get(panel, []))
    return figure


def against_sweep(sweep: Sweep, rows: Sequence[Row], quantity: Quantity) -> Figure:
    draw_curves = _draw_on_scale if on_a_scale(sweep.key, sweep.values) else _draw_side_by_side

    def draw(axes: Axes, own: Sequence[Row]) -> None:
        draw_curves(axes, sweep, own, quantity)
        if quantity.may_be_log and spans_decades(quantity.of(own)):
            axes.set_yscale("log")

    known = [row for row in rows if row[quantity.column] is not None]
    return in_panels(sweep, known, draw, key_label(sweep.key), quantity.label)


def by_algorithm(rows: Sequence[Row], quantities: Sequence[Quantity]) -> Figure:
    """For a single point: a bar for each algorithm, and a panel for each quantity."""
    layout: dict[str, Any] = {"wide": len(quantities) > 1, "height_in": 0.7 + 0.24 * len(rows), "sharey": True}
    with journal_figure(1, len(quantities), **layout) as (figure, grid):
        for axes, quantity in zip(grid, quantities, strict=True):
            colours = [look_of(row["algorithm"]).colour for row in rows]
            axes.barh(range(len(rows)), quantity.of(rows), 0.7, color=colours, alpha=0.25, linewidth=0)
            for place, row in enumerate(rows):
                style = line_style(row["algorithm"]) | _UNJOINED
                axes.errorbar(quantity.of([row]), [place], xerr=quantity.reach([row]), clip_on=False, **style)
            axes.axvline(0, color="black", linewidth=0.6)
            axes.set_xlabel(quantity.label)
            axes.grid(False, axis="y")
            axes.locator_params(axis="x", nbins=5)
        grid[0].set_yticks(range(len(rows)), [look_of(row["algorithm"]).label for row in rows])
        grid[0].set_ylim(len(rows) - 0.5, -0.5)
    return figure
