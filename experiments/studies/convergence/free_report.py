"""The tables and the page of a free-running study. Each says that it is not reproducible."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgepad.experiments.reports.curves import panels
from edgepad.experiments.reports.page import Paragraph, Plot, Section, Table, write_page
from edgepad.experiments.reports.tables import keys_in_effect
from edgepad.experiments.statistics.estimates import mean_of
from edgepad.experiments.statistics.formatting import figures, kilobytes, percent, tenths, with_interval
from edgepad.experiments.studies.convergence.cases import mean_if_stored
from edgepad.experiments.studies.convergence.free_store import NOT_REPRODUCIBLE, FreeStudy, read_runs
from edgepad.experiments.studies.convergence.plots import restyled
from edgepad.network.scenario.loading import value_text
from edgepad.support.errors import InputError

_LABEL = "Free running, not reproducible"
_MOST_DROPS_DRAWN = 6


def _by(rows: pa.Table, column: str) -> Iterator[tuple[str, pa.Table]]:
    for value in pc.unique(rows[column]).to_pylist():
        yield value, rows.filter(pc.equal(rows[column], value))


def _by_speed(updates: pa.Table, slow_cell: int | None) -> dict[str, pa.Table]:
    if slow_cell is None:
        return {"all": updates}
    slow = pc.equal(updates["cell"], slow_cell)
    groups = {"others": updates.filter(pc.invert(slow)), f"slow ({slow_cell})": updates.filter(slow)}
    return {name: rows for name, rows in groups.items() if rows.num_rows}


def _runs_table(runs: pa.Table) -> Table:
    def cells(algorithm: str, own: pa.Table) -> dict[str, str]:
        return {
            "algorithm": algorithm,
            "drops": f"{own.num_rows:,}",
            "converged": percent(mean_if_stored(own["converged"])),
            "wall clock, median s": figures(np.median(own["wall_clock_s"].to_numpy())),
            "power, W (95%)": with_interval(*mean_of(own["total_power_w"].to_numpy())),
            "settling rounds": tenths(mean_if_stored(own["settling_rounds"])),
            "kB": kilobytes(sum(mean_if_stored(own[f"{part}_bytes"]) for part in ("access", "backhaul", "settling"))),
            **{kind: percent(mean_if_stored(own[f"{kind}_share"])) for kind in ("short", "missed")},
            "feasible": percent(mean_if_stored(own["feasible"])),
        }

    caption = f"{_LABEL}. kB include settling. Short is the share of users below their rate before it."
    return Table.of([cells(algorithm, own) for algorithm, own in _by(runs, "algorithm")], 1, caption)


def _staleness_table(updates: pa.Table, slow_cell: int | None) -> Table:
    rows = []
    for algorithm, table in _by(updates, "algorithm"):
        for stations, group in _by_speed(table, slow_cell).items():
            station_runs = group.group_by(["drop", "cell"]).aggregate([]).num_rows
            age_ms, missed = 1000 * group["staleness_s"].to_numpy(), group["updates_missed"].to_numpy()
            numbers = (group.num_rows / station_runs, np.median(age_ms), age_ms.max(), np.median(missed), missed.max())
            rows.append([algorithm, stations, *map(figures, numbers)])
    headings = ["algorithm", "stations", "steps each", "staleness, median ms", "most", "updates missed, median", "most"]
    return Table(headings, rows, 2, f"{_LABEL}. How old a station's notice was when its report came in.")


def free_tables(folder: Path) -> list[Table]:
    slow_cell = FreeStudy.read(folder).slow_cell
    return [_runs_table(read_runs(folder)), _staleness_table(read_runs(folder, "updates"), slow_cell)]


def _course_plot(updates: pa.Table, column: str, y_label: str, caption: str) -> Plot:
    drops = list(_by(updates, "drop"))[:_MOST_DROPS_DRAWN]
    with panels([f"Drop {drop} (not reproducible)" for drop, _ in drops], "Wall clock (s)", y_label) as (figure, grid):
        for axes, (_, rows) in zip(grid, drops, strict=True):
            for algorithm, run in _by(rows, "algorithm"):
                style = restyled(algorithm, markevery=[-1], linewidth=0.8)
                axes.step(run["time_s"].to_numpy(), run[column].to_numpy(), where="post", **style)
    return Plot(f"free-running-{column}", figure, f"{caption} A marker ends each run. {_LABEL}.")


def _staleness_plot(updates: pa.Table, column: str, x_label: str, slow_cell: int | None) -> Plot:
    groups = _by_speed(updates, slow_cell)
    titles = [f"Stations: {name} (not reproducible)" for name in groups]
    with panels(titles, x_label, "Share of steps") as (figure, grid):
        for axes, rows in zip(grid, groups.values(), strict=True):
            for algorithm, steps in _by(rows, "algorithm"):
                axes.ecdf(steps[column].to_numpy(), **restyled(algorithm, marker=""))
        if column == "staleness_s":
            grid[0].set_xscale("log")
        else:
            grid[0].set_xscale("symlog", linthresh=1, linscale=0.5)
            grid[0].set_xlim(0, 2 * max(1, pc.max(updates[column]).as_py()))
    return Plot(f"free-running-{column}", figure, f"{x_label}: the cumulative distribution over steps. {_LABEL}.")


def write_free_report(folder: Path) -> Path:
    study, updates = FreeStudy.read(folder), read_runs(folder, "updates")
    if not updates.num_rows:
        raise InputError(f"{folder} has no finished run yet. Run its edgepad convergence command again.")
    runs_table, staleness_table = free_tables(folder)
    terms = (
        f"Each base station steps as fast as it can, until the network is at rest or {study.time_limit_s:g} s have "
        "passed. Then the drop settles, in rounds, and is checked. Times are those of the machines that ran the "
        "actors, not of a radio network."
    )
    if study.slow_cell is not None:
        terms += f" The base station of cell {study.slow_cell} takes {study.slow_step_s:g} s longer over each step."
    courses = [
        _course_plot(updates, "total_power_w", "Total power (W)", "Total power after each update, before settling."),
        _course_plot(updates, "users_short", "Users short", "Users short of their rate under the true interference."),
    ]
    staleness = [
        _staleness_plot(updates, "staleness_s", "Staleness (s)", study.slow_cell),
        _staleness_plot(updates, "updates_missed", "Updates missed", study.slow_cell),
    ]
    notes = [NOT_REPRODUCIBLE, *(note for file in study.left_out for note in file.notes())]
    keys = [[key, value_text(value)] for key, value in keys_in_effect([study.scenario]).items()]
    settings: list[Sequence[str]] = [["seed", str(study.seed)], *keys, *study.versions.items()]
    sections = [
        Section("Runs", [*(Paragraph(note, warning=True) for note in notes), Paragraph(terms), runs_table, *courses]),
        Section("Staleness", [staleness_table, *staleness]),
        Section("Scenario", [Table(["key", "value"], settings, 2, "Settings", folded=True)]),
    ]
    return write_page(folder, f"{study.scenario.name}: free running (not reproducible)", sections)
