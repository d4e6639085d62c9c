"""The figures that a user asks of results: the means of a column, or its distribution."""

import warnings
from collections.abc import Sequence

import pyarrow.compute as pc
from matplotlib.figure import Figure

from edgepad.experiments.reports.columns import Column, Labels, chosen, in_order
from edgepad.experiments.reports.curves import (
    MOST_PANELS,
    Quantity,
    Sweep,
    against_sweep,
    by_algorithm,
    evenly,
    panel_title,
    panels,
)
from edgepad.experiments.reports.distributions import draw_distributions, samples_of
from edgepad.experiments.reports.style import told_apart
from edgepad.experiments.reports.tables import has_episodes
from edgepad.experiments.storage.results import Results, manifest_of
from edgepad.support.errors import InputError

_REMEDIES = {
    "certified_gap": "Run the algorithm bound too.",
    "sinr_db": "Only users who offload in a snapshot have one.",
}


def _nothing_to_plot(results: Results, column: Column) -> InputError:
    remedy = _REMEDIES.get(column.name, "Choose an algorithm that gives it.")
    return InputError(
        f"These results have no {column.name} to plot. {remedy if len(results.summary()) else 'Run some drops first.'}"
    )


def figure_of_means(results: Results, name: str, algorithms: str | Sequence[str] | None, labels: Labels) -> Figure:
    points = [at.values for at in manifest_of(results).points]
    column, (order, texts) = Column.named(results, name), chosen(results, algorithms, labels)
    rows = [row for row in in_order(column.means(results), order, list(points[0])) if row[column.name] is not None]
    if not rows:
        raise _nothing_to_plot(results, column)
    local = f"Local {'tasks' if has_episodes(rows) else 'users'} (%)"
    heading = local if column.name == "local_share" else column.heading
    may_be_log = column.name.endswith(("_w", "_bytes"))
    is_share = column.is_share and column.name not in manifest_of(results).metrics
    quantity = Quantity(column.name, heading, column.scale, may_be_log=may_be_log, is_share=is_share)
    with told_apart(order, texts):
        if (sweep := Sweep.of(points, rows)) is None:
            return by_algorithm(rows, [quantity])
        if sweep.remark:
            warnings.warn(sweep.remark.strip(), stacklevel=3)
        return against_sweep(sweep, sorted(rows, key=lambda row: order.index(row["algorithm"])), quantity)


def figure_of_distribution(
    results: Results,
    name: str,
    algorithms: str | Sequence[str] | None,
    labels: Labels,
    point: int | None,
) -> Figure:
    points = [at.values for at in manifest_of(results).points]
    column, (order, texts) = Column.named(results, name), chosen(results, algorithms, labels)
    if point is not None and point not in range(len(points)):
        raise InputError(f"point={point!r} is none of the sweep's. Give 0 to {len(points) - 1}, as in summary().")
    rows = column.samples(results)
    rows = rows.filter(pc.field("algorithm").isin(order))
    rows = rows if point is None else rows.filter(pc.field("point") == point)
    if not (begun := sorted(rows["point"].unique().to_pylist(), key=lambda at: list(points[at].values()))):
        raise _nothing_to_plot(results, column)
    if len(shown := evenly(begun, MOST_PANELS)) < len(begun):
        warnings.warn(f"The panels show {len(shown)} of {len(begun):,} points. Choose one with point=.", stacklevel=3)
    keys = [key for key in points[0] if len({points[at][key] for at in shown}) > 1]
    titles = [panel_title(keys, [points[at][key] for key in keys]) for at in shown]
    unit = ("tasks" if has_episodes(results.summary().to_pylist()) else "users") if column.of_users else "drops"
    layout = panels(titles, column.heading, f"Cumulative share of {unit} (%)", title_in=0.15 * len(keys))
    with told_apart(order, texts), layout as (figure, grid):
        for axes, at in zip(grid, shown, strict=True):
            samples = samples_of(rows.filter(pc.field("point") == at), "value", order)
            draw_distributions(axes, {name: column.scale * own for name, own in samples.items()}, column.heading)
    return figure
