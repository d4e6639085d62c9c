"""The report on a scaling study."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes

from edgepad.experiments.reports.curves import Quantity
from edgepad.experiments.reports.page import Block, Paragraph, Plot, Section, Table, write_page
from edgepad.experiments.reports.style import curve, journal_figure, legend_above, told_apart
from edgepad.experiments.reports.tables import Row
from edgepad.experiments.studies.scaling.exponents import exponent_table
from edgepad.experiments.studies.scaling.findings import Finding, findings
from edgepad.experiments.studies.scaling.points import PARALLEL_AXES
from edgepad.experiments.studies.scaling.quantities import EFFICIENCY, SPEED_UP, are_episodes, series, shown
from edgepad.experiments.studies.scaling.study import read_study
from edgepad.network.geometry.left_out import LeftOut


def _panel(axes: Axes, quantity: Quantity, rows: Sequence[Row]) -> None:
    values, groups = sorted({row["value"] for row in rows}), series(rows)
    for (_, algorithm, _), group in groups.items():
        curve(axes, algorithm, [row["value"] for row in group], quantity.of(group), quantity.reach(group))
    if quantity in (SPEED_UP, EFFICIENCY):
        ideal = [count / values[0] if quantity is SPEED_UP else 100 for count in values]
        axes.plot(values, ideal, color="0.5", linestyle=":", linewidth=0.9, label="Ideal")
    axes.set(xscale="log", ylabel=quantity.label)
    may_be_log = quantity.may_be_log and rows[0]["axis"] not in PARALLEL_AXES
    if quantity is SPEED_UP:
        axes.set(yscale="log", ylim=(axes.dataLim.ymin / 1.2, axes.dataLim.ymax * 1.2))  # the ideal is then straight
    elif may_be_log and any((quantity.of(group) > 0).any() for group in groups.values()):
        axes.set_yscale("log", nonpositive="mask")
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, high / 6), max(high, low * 2))  # room for a few labelled ticks
    else:
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    if values[-1] < 100 * values[0]:
        axes.set_xticks(values, list(map(str, values)))
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)


def _plot(found: Finding) -> Plot:
    axis, quantities = found.rows[0]["axis"], shown(found.rows)
    columns = -(-len(quantities) // 2)
    with journal_figure(2, columns, wide=True) as (figure, panels):
        for axes, quantity in zip(panels, quantities, strict=False):
            _panel(axes, quantity, found.rows)
        for axes in panels[len(quantities) - columns : len(quantities)]:
            axes.set_xlabel(found.label)
        for axes in panels[len(quantities) :]:
            axes.remove()
        legend_above(figure)
    caption = found.method
    if len({row["channel"] for row in found.rows}) > 1:
        caption += " The curves break where the large-network channel takes over from the dense one."
    caption += " Bands are 95% intervals." * (axis not in PARALLEL_AXES)
    return Plot(f"scaling-{axis.removeprefix('network.')}", figure, caption)


def _exponents(rows: Sequence[Row]) -> list[Block]:
    if not (table := Table(*exponent_table(rows), text_columns=3)).rows:
        return []
    fitted = Paragraph("Each exponent is the slope of a straight line through the logarithms, with its 95% interval.")
    paper = Paragraph(
        "The paper's column is its worst case for one interior-point solution over the whole network, with Nc "
        "cells, F users a cell and N subchannels: Nc⁴F³N³(3F + N) for J-PAD, and Nc⁴F³N³(2F + N) for C-PAD. It "
        "gives N·F·Nc for the subchannel assignment and Nc·F for C-PAD's decisions. Here each cell's step has a "
        "closed form."
    )
    return [fitted, table] if are_episodes(rows) else [fitted, table, paper]


def scaling_report(folder: Path) -> Path:
    rows, about = read_study(folder)
    machines = "; ".join(dict.fromkeys(row["machine"] for row in rows))
    setting: list[Block] = [
        *(Paragraph(note, warning=True) for file in about["left_out"] for note in LeftOut(**file).notes()),
        Paragraph(
            f"Measured from {machines}, with seed {about['seed']}. Each time is one measurement, and depends on the "
            "machine and its load."
        ),
    ]
    sections = [Section("The study", setting), Section("Fitted exponents", _exponents(rows))]
    with told_apart(list(dict.fromkeys(row["algorithm"] for row in rows))):
        for found in findings(rows):
            notices = [Paragraph(notice, warning=True) for notice in found.notices]
            sections.append(Section(found.title, [*notices, _plot(found), found.table]))
    return write_page(folder, f"Scaling: {about['scenario']['name']}", sections)
