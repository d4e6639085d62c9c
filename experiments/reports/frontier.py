"""Power against the bytes that an algorithm sends for it, with the frontier of those that nobody beats in both."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from edgepad.algorithms.catalogue import record_of
from edgepad.algorithms.record import Standing
from edgepad.experiments.reports.curves import MOST_PANELS, POWER, evenly, grouped, panel_title, panels
from edgepad.experiments.reports.page import Plot, Section
from edgepad.experiments.reports.style import is_all_local, line_style
from edgepad.experiments.reports.tables import Row
from edgepad.network.scenario.sweeps import is_argument

_MOST_MISSED_SHARE = 0.01  # of an episode's tasks; a snapshot with any miss is infeasible


def _serves(row: Row) -> bool:
    """Power saved by leaving users short is no saving, and a mean without the drops that failed is of easier ones."""
    idealised = record_of(row["algorithm"]).standing is Standing.IDEALISED
    feasible = row["feasible_share"] in (1, None)  # a bound allocates nothing
    return feasible and (row["missed_share"] or 0) <= _MOST_MISSED_SHARE and not (idealised or row["failed"])


def frontier(rows: Sequence[Row]) -> list[Row]:
    """Of a summary's rows that send bytes and serve their users: those with less power than all that send no more."""
    found: list[Row] = []
    rivals = (row for row in rows if row["total_bytes"] and _serves(row))
    for row in sorted(rivals, key=lambda row: (row["total_bytes"], row["total_power_w"])):
        if not found or row["total_power_w"] < found[-1]["total_power_w"]:
            found.append(row)
    return found


def _draw(axes: Axes, rows: Sequence[Row]) -> None:
    for algorithm, own in grouped(rows, lambda row: row["algorithm"]).items():
        style = line_style(algorithm)
        if own[0]["total_bytes"]:
            size_kb, style["linestyle"] = [row["total_bytes"] / 1000 for row in own], "none"
            axes.errorbar(size_kb, POWER.of(own), POWER.reach(own), elinewidth=0.9, **style)
        else:
            del style["marker"]
            for row in own:
                label = style["label"] + (" (infeasible, or failed)" * (not _serves(row)))
                axes.axhline(row["total_power_w"], linewidth=0.8, **{**style, "label": label})
    if failing := [row for row in rows if row["total_bytes"] and not _serves(row)]:
        size_kb = [row["total_bytes"] / 1000 for row in failing]
        axes.plot(size_kb, POWER.of(failing), "x", color="#CC3311", markersize=9, label="Infeasible, missed or failed")
    if best := frontier(rows):
        size_kb = [row["total_bytes"] / 1000 for row in (*best, max(rows, key=lambda row: row["total_bytes"] or 0))]
        axes.step(
            size_kb, POWER.of([*best, best[-1]]), where="post", color="#888888", lw=0.8, label="Frontier", zorder=1
        )
    axes.set_xscale("log")


def frontier_section(summary: Sequence[Row], swept: Sequence[str], function: str | None = None) -> Section:
    """A panel for each scenario, in which an algorithm has a mark for each swept value of its arguments.

    Those of the `function` that makes the drops give other scenarios, whose powers do not compare.
    """
    keys = [key for key in swept if not is_argument(key) or key.rpartition(".")[0] == function]
    rows = [row for row in summary if row["drops"] and not is_all_local(row["algorithm"])]
    rows = [row for row in rows if row["total_bytes"] is not None or row["feasible_share"] is None]  # older: no bytes
    groups = grouped(rows, lambda row: tuple(row[key] for key in keys))
    compared = [at for at, own in groups.items() if len(own) > 1 and any(row["total_bytes"] for row in own)]
    if not compared:
        return Section("Power against bytes", [])
    shown = evenly(compared, MOST_PANELS)
    titles = [panel_title(keys, at) for at in shown]
    with panels(titles, "Signalling in a drop (kB)", POWER.label, title_in=0.15 * len(keys)) as (figure, grid):
        for axes, at in zip(grid, shown, strict=True):
            _draw(axes, groups[at])
    caption = (
        "Mean power, with 95% intervals, against all the bytes sent, settling's included. The frontier joins the means "
        "that no other beats in both, of algorithms that never fail, are always feasible, and miss at most "
        f"{_MOST_MISSED_SHARE:.0%} of their tasks. Central algorithms and bounds send nothing, and are level lines."
    )
    if len(shown) < len(compared):
        caption += f" The panels show {len(shown)} of {len(compared):,} scenarios."
    return Section("Power against bytes", [Plot("power-against-bytes", figure, caption)])
