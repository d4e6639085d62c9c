"""The report on a scaling study."""

from collections.abc import Sequence
from pathlib import Path

from edgepad.experiments.reports.page import Block, Paragraph, Plot, Section, Table, write_page
from edgepad.experiments.reports.style import curve, journal_figure, key_label, legend_above
from edgepad.experiments.reports.tables import Row
from edgepad.experiments.statistics.formatting import percent
from edgepad.experiments.studies.scaling.exponents import QUANTITIES, exponent_table, series
from edgepad.experiments.studies.scaling.study import WORKERS, read_study
from edgepad.network.geometry.left_out import LeftOut


def _plot(axis: str, rows: Sequence[Row]) -> Plot:
    values, groups = sorted({row["value"] for row in rows}), series(rows)
    with journal_figure(2, 3, wide=True, sharex=True) as (figure, panels):
        for axes, quantity in zip(panels, QUANTITIES.values(), strict=True):
            for (_, algorithm, _), group in groups.items():
                curve(axes, algorithm, [row["value"] for row in group], quantity.of(group), quantity.of(group, "_ci95"))
            axes.set(xscale="log", ylabel=quantity.label)
            if not (quantity.may_be_log and any((quantity.of(group) > 0).any() for group in groups.values())):
                axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
            else:
                axes.set_yscale("log")
                low, high = axes.get_ylim()
                axes.set_ylim(min(low, high / 6), max(high, low * 2))  # room for a few labelled ticks
            if values[-1] < 100 * values[0]:
                axes.set_xticks(values, list(map(str, values)))
                axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
        for axes in panels[3:]:
            axes.set_xlabel("Workers" if axis == WORKERS else key_label(axis))
        legend_above(figure)
    caption = "Time is for batched drops in one process. Memory is the peak of the arrays that one drop needs."
    if axis == WORKERS:
        caption = "Time is wall-clock, once the workers stand. Memory is their peak resident memory together."
    elif len({row["channel"] for row in rows}) > 1:
        caption += " The curves break where the large-network channel takes over from the dense one."
    caption += " Rounds and signalling include settling. The band on power is a 95% interval."
    return Plot(f"scaling-{axis.removeprefix('network.')}", figure, caption)


def _measurements(rows: Sequence[Row]) -> Table:
    cells = [
        [row["algorithm"], row["channel"], f"{row['value']:,}", f"{row['drops']:,}"]
        + [f"{row[quantity.column] * quantity.scale:.4g}" for quantity in QUANTITIES.values()]
        + [percent(row["short_share"])]
        for group in series(rows).values()
        for row in group
    ]
    headings = ["Algorithm", "Channel", "Value", "Drops", *(of.label for of in QUANTITIES.values()), "Users short"]
    return Table(headings, cells, text_columns=2, caption="The measurements", folded=True)


def scaling_report(folder: Path) -> Path:
    rows, about = read_study(folder)
    exponents: list[Block] = [
        *(Paragraph(note, warning=True) for file in about["left_out"] for note in LeftOut(**file).notes()),
        Paragraph(
            f"Measured on {about['machine']}, with seed {about['seed']}. Each exponent is fitted: the slope of a "
            "straight line through the logarithms, with its 95% interval. Times depend on the machine and its load."
        ),
        Table(*exponent_table(rows), text_columns=3),
        Paragraph(
            "The paper's column is its worst case for one interior-point solution over the whole network, with Nc "
            "cells, F users a cell and N subchannels: Nc⁴F³N³(3F + N) for J-PAD, and Nc⁴F³N³(2F + N) for C-PAD. It "
            "gives N·F·Nc for the subchannel assignment and Nc·F for C-PAD's decisions. Here each cell's step has a "
            "closed form."
        ),
    ]
    sections = [Section("Fitted exponents", exponents)]
    for axis in dict.fromkeys(row["axis"] for row in rows):
        own = [row for row in rows if row["axis"] == axis]
        title = "workers" if axis == WORKERS else key_label(axis).lower()
        sections.append(Section(f"Against {title}", [_plot(axis, own), _measurements(own)]))
    return write_page(folder, f"Scaling: {about['scenario']['name']}", sections)
