"""The figures of a convergence study in rounds."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy.stats import binomtest

from edgepad.experiments.reports.curves import grouped, on_a_scale, panels
from edgepad.experiments.reports.page import Plot
from edgepad.experiments.reports.style import journal_figure, key_label, legend_above, line_style, look_of, shortened
from edgepad.experiments.studies.convergence.cases import OUTCOMES, PERCENTILES, Case, Key
from edgepad.experiments.studies.convergence.latencies import Latencies
from edgepad.experiments.studies.convergence.tables import LINK_LABELS
from edgepad.network.scenario.keys import ZERO_MEANS
from edgepad.network.scenario.loading import value_text
from edgepad.network.scenario.sweeps import is_argument
from edgepad.support.arrays import Floats

MOST_PANELS = 18
_OUTCOME_COLOURS = ("#009E73", "#CC79A7", "#E69F00", "#BBBBBB")
_LINK_COLOURS = ("#D55E00", "#E69F00", "#0072B2", "#56B4E9", "#009E73", "#BBBBBB")


def restyled(algorithm: str, **changes: Any) -> dict[str, Any]:
    return line_style(algorithm) | changes


def _title(values: Mapping[str, Any], per_line: int = 2) -> str:
    names = {key: key if is_argument(key) else key.rpartition(".")[2] for key in values}
    words = [shortened(f"{names[key]} = {value_text(value)}") for key, value in values.items()]
    return "\n".join(", ".join(words[start : start + per_line]) for start in range(0, len(words), per_line))


def _grouped(cases: Sequence[Case], without: str = "") -> dict[str, list[Case]]:
    """By the title of their panel: the swept values, less the one on the axis."""
    groups = grouped(cases, lambda case: tuple(item for item in case.values.items() if item[0] != without))
    per_line = 2 if all(len(_title(dict(values), 2).partition("\n")[0]) <= 40 for values in groups) else 1
    return {_title(dict(values), per_line): members for values, members in groups.items()}


def _as_shares(axes: Axes) -> None:
    axes.set_ylim(-0.03, 1.03)
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def residual_plot(cases: Sequence[Case], residuals: Mapping[Key, Floats]) -> Plot:
    groups, floor = _grouped(cases), min(case.scenario.solver.tolerance for case in cases) / 10
    with panels(list(groups), "Round", "Residual") as (figure, grid):
        for axes, members in zip(grid, groups.values(), strict=True):
            for case in members:
                low, median, high = np.maximum(residuals[case.point, case.algorithm], floor)
                rounds, style = np.arange(1, len(median) + 1), restyled(case.algorithm, marker="")
                axes.fill_between(rounds, low, high, color=style["color"], alpha=0.18, linewidth=0)
                axes.plot(rounds, median, **style)
            for tolerance in {case.scenario.solver.tolerance for case in members}:
                axes.axhline(tolerance, color="black", lw=0.7, ls=":", label="Tolerance")
            axes.set_yscale("log")
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    caption = (
        f"Residual against round: the median, with a band from the {PERCENTILES[0]}th to the {PERCENTILES[-1]}th "
        "percentile of all drops. Those that have converged stay in, at the floor. A round in which a station hears "
        "no news also moves nothing, so a dip below the tolerance is not yet convergence."
    )
    if any(case.round_trip > 1 for case in cases):
        caption += " Under a delay of d rounds, each drop shows its largest residual of the last 2d + 1."
    return Plot("convergence-residual", figure, caption)


def resting_plots(cases: Sequence[Case], shares: Mapping[Key, Floats]) -> list[Plot]:
    """None for older traces."""
    if not (groups := _grouped([case for case in cases if (case.point, case.algorithm) in shares])):
        return []
    with panels(list(groups), "Round", "Cells at rest") as (figure, grid):
        for axes, members in zip(grid, groups.values(), strict=True):
            for case in members:
                share = shares[case.point, case.algorithm]
                axes.plot(np.arange(1, len(share) + 1), share, **restyled(case.algorithm, marker=""))
            _as_shares(axes)
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    caption = (
        "The mean share of cells at rest: those that have acted, without a change, on interference that followed "
        "their own last change. A large network is mostly at rest long before its last cell is."
    )
    return [Plot("convergence-cells-at-rest", figure, caption)]


def rounds_plot(cases: Sequence[Case]) -> Plot:
    groups = _grouped(cases)
    with panels(list(groups), "Round", "Drops converged") as (figure, grid):
        for axes, members in zip(grid, groups.values(), strict=True):
            for case in members:
                counts = np.bincount(case.rounds[case.converged], minlength=max(m.rounds.max() for m in members) + 1)
                known = len(counts) if case.converged.all() else case.rounds.max() + 1
                shares = np.cumsum(counts[:known]) / len(case.rounds)
                axes.step(np.arange(known), shares, where="post", **restyled(case.algorithm, marker=""))
            _as_shares(axes)
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    caption = "The distribution of rounds to converge, as the share of all drops that have converged by each round."
    return Plot("convergence-rounds", figure, caption)


def share_plots(cases: Sequence[Case]) -> Iterator[Plot]:
    for key in cases[0].values:
        scaled = [case for case in cases if key not in ZERO_MEANS or case.values[key]]
        if on_a_scale(key, {case.values[key] for case in scaled}):
            yield _share_plot(scaled, key)


def _share_plot(cases: Sequence[Case], key: str) -> Plot:
    """Share converged against a swept key that has finite numbers for values."""
    every = _grouped(cases, without=key)
    groups = dict(list(every.items())[:MOST_PANELS])
    with panels(list(groups), key_label(key), "Drops converged") as (figure, grid):
        for axes, members in zip(grid, groups.values(), strict=True):
            for algorithm, line in grouped(members, lambda case: case.algorithm).items():
                line.sort(key=lambda case: case.values[key])
                tests = [binomtest(int(case.converged.sum()), len(case.rounds)) for case in line]
                low, high = np.array([test.proportion_ci(method="wilson") for test in tests]).T
                x, style = [case.values[key] for case in line], line_style(algorithm)
                axes.fill_between(x, low, high, color=style["color"], alpha=0.18, linewidth=0)
                axes.plot(x, [test.statistic for test in tests], **style)
            _as_shares(axes)
            whole = isinstance(members[0].values[key], int)
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=whole, steps=[1, 2, 5, 10]))
    shown = f" The first {len(groups)} of {len(every)} panels." * (len(every) > len(groups))
    return Plot(f"converged-by-{key}", figure, f"Share converged against {key}, with Wilson's 95% intervals.{shown}")


@contextmanager
def _rows(cases: Sequence[Case], x_label: str) -> Iterator[tuple[Figure, Axes]]:
    """A row for each case, from the top."""
    with journal_figure(wide=True, height_in=0.75 + 0.17 * len(cases)) as (figure, (axes,)):
        labels = [
            ": ".join(filter(None, (_title(case.values, 3).replace("\n", ", "), look_of(case.algorithm).label)))
            for case in cases
        ]
        axes.set_yticks(range(len(cases)), [label if len(label) <= 80 else f"…{label[-79:]}" for label in labels])
        axes.set(xlabel=x_label, ylim=(len(cases) - 0.4, -0.6))
        axes.grid(visible=False, axis="y")
        yield figure, axes
        legend_above(figure)


def _stack(axes: Axes, widths: Floats, labels: Sequence[str], colours: Sequence[str]) -> None:
    """`widths` is [row, part]."""
    starts = np.cumsum(widths, axis=1) - widths
    for part, (label, colour) in enumerate(zip(labels, colours, strict=True)):
        text = label.replace("-", " ").capitalize()
        axes.barh(range(len(widths)), widths[:, part], 0.7, starts[:, part], label=text, color=colour)


def outcome_plot(cases: Sequence[Case]) -> Plot:
    with _rows(cases, "Share of drops") as (figure, axes):
        _stack(axes, np.array([case.outcome_shares for case in cases]), OUTCOMES, _OUTCOME_COLOURS)
        axes.set_xlim(0, 1)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    caption = (
        "How the rounds ended. A stalled drop came to rest with users short of their rate. A cycling one ran out of "
        "rounds while its subchannel assignment repeated itself."
    )
    return Plot("convergence-outcomes", figure, caption)


def signalling_plot(cases: Sequence[Case]) -> Plot:
    with _rows(cases, "Signalling in a drop (kB)") as (figure, axes):
        size_bytes = np.nan_to_num([[*case.link_bytes, case.settling_bytes] for case in cases])
        _stack(axes, size_bytes / 1000, (*LINK_LABELS, "settling"), _LINK_COLOURS)
    caption = (
        "Mean signalling: the loop's access link in orange and its backhaul in blue and green, and settling in grey."
    )
    return Plot("convergence-signalling", figure, caption)


def time_plot(cases: Sequence[Case], latencies: Latencies) -> Plot:
    with _rows(cases, "Time to decide (ms)") as (figure, axes):
        for row, case in enumerate(cases):
            low, median, high = np.percentile(latencies.decision_ms(case), PERCENTILES, method="inverted_cdf")
            style = restyled(case.algorithm, linestyle="", label=None)
            axes.errorbar(median, row, xerr=[[median - low], [high - median]], capsize=2, **style)
        rows, deadlines_ms = np.arange(len(cases)), [case.deadline_ms for case in cases]
        axes.vlines(deadlines_ms, rows - 0.5, rows + 0.5, color="black", linewidth=0.9, label="Task deadline")
        axes.set_xlim(left=0)
    caption = f"Time to decide: the median, and the {PERCENTILES[0]}th to {PERCENTILES[-1]}th percentile of drops."
    return Plot("convergence-time-to-decide", figure, caption)
