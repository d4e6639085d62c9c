"""The report on any campaign, finished or not."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from edgepad.algorithms.catalogue import record_of
from edgepad.algorithms.record import Standing
from edgepad.algorithms.settings import notes_on_gain_errors
from edgepad.experiments.reports.curves import (
    CERTIFIED_GAP,
    LOCAL_SHARE,
    LOCAL_TASKS,
    MISSED_SHARE,
    POWER,
    SAVING,
    Quantity,
    Sweep,
    against_sweep,
    by_algorithm,
)
from edgepad.experiments.reports.distributions import distribution_plots
from edgepad.experiments.reports.drop_map import map_plots
from edgepad.experiments.reports.episodes import misses_section, timeline_plots
from edgepad.experiments.reports.frontier import frontier_section
from edgepad.experiments.reports.page import Block, Command, Paragraph, Plot, Section, write_page
from edgepad.experiments.reports.style import is_all_local, look_of, shortened
from edgepad.experiments.reports.tables import (
    Row,
    differences_table,
    has_episodes,
    is_shown,
    means_table,
    settings_tables,
)
from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.parts import first_failures, rows_at
from edgepad.experiments.storage.results import Results
from edgepad.experiments.storage.schema import COLUMNS
from edgepad.network.scenario.loading import value_text
from edgepad.network.scenario.mistakes import doubts
from edgepad.network.scenario.own import function_named

_FAILURES_SHOWN = 3  # of each algorithm
_MEANS = (
    ("power", POWER, "The power of all users together."),
    ("misses", MISSED_SHARE, "The share of all tasks that missed their deadline."),
    ("saving", SAVING, "The saving against every user computing locally."),
    ("local-share", LOCAL_SHARE, "The share of users who compute locally."),
    ("local-share", LOCAL_TASKS, "The share of tasks that are computed locally."),
    (
        "certified-gap",
        CERTIFIED_GAP,
        "Total power above the certified lower bound. The distance from the optimum is at most this.",
    ),
)


def _overview(results: Results, manifest: Manifest, summary: Sequence[Row]) -> Section:
    stored = sum(row["drops"] + row["failed"] for row in summary)
    counts = f"Rows stored: {stored:,}. Points: {len(manifest.points):,}. Algorithms: {', '.join(manifest.algorithms)}."
    infeasible = Counter[str]()
    for row in summary:
        if row["feasible_share"] is not None:
            infeasible[row["algorithm"]] += round(row["drops"] * (1 - row["feasible_share"]))
    warnings = []
    if missing := results.missing:
        warnings.append(f"Unfinished. Rows still missing: {missing:,}. Points and algorithms may differ in drops.")
    if manifest.shard[1] > 1:
        warnings.append("This is shard {}/{} of a campaign. edgepad merge joins the shards.".format(*manifest.shard))
    if results.failed:
        warnings.append(f"Failed rows: {results.failed:,}. They are left out of every mean, which may bias it.")
    if "timelines" in manifest.tables:
        warnings += doubts([manifest.scenario_at(point) for point in range(len(manifest.points))])
    if any(point.values.get("links.gain_error_db", manifest.scenario.links.gain_error_db) for point in manifest.points):
        warnings += notes_on_gain_errors(manifest.algorithms)
    warnings += dict.fromkeys(note for file in manifest.left_out for note in file.notes())
    if manifest.mixed_code_note:
        warnings.append(manifest.mixed_code_note)
    for name, count in (+infeasible).items():
        by_design = record_of(name).standing is Standing.IDEALISED
        cause = "It ignores interference by design" if by_design else "They count in its means"
        warnings.append(f"Infeasible allocations of {name}: {count:,}. {cause}, so its power cannot be achieved.")
    return Section("Overview", [Paragraph(counts), *(Paragraph(text, warning=True) for text in warnings)])


def _means(summary: Sequence[Row], manifest: Manifest, sweep: Sweep | None) -> Section:
    known = [entry for entry in _MEANS if any(row[entry[1].column] is not None for row in summary)]
    other_share = LOCAL_SHARE if has_episodes(summary) else LOCAL_TASKS
    known = [entry for entry in known if entry[1] is not other_share and is_shown(entry[1].column, summary)]
    measured = [name for name in manifest.metrics if any(row[name] is not None for row in summary)]
    own = [(f"metric-{name}", Quantity(name, shortened(name)), f"The metric {name}.") for name in measured]
    blocks: list[Block] = []
    if sweep:
        for name, quantity, caption in known + own:
            rows = [row for row in summary if quantity is POWER or not is_all_local(row["algorithm"])] or summary
            figure = against_sweep(sweep, rows, quantity)
            blocks.append(Plot(name, figure, f"{caption} Means with 95% intervals.{sweep.remark}"))
    elif known:
        figure = by_algorithm(summary, [quantity for _, quantity, _ in known[:3]])
        blocks.append(Plot("means", figure, "Means with 95% intervals. The saving is against computing locally."))
        for name, quantity, caption in own:
            blocks.append(Plot(name, by_algorithm(summary, [quantity]), f"{caption} Means with 95% intervals."))
    return Section("Means", [*blocks, means_table(summary, manifest.swept_keys, manifest.metrics)] if summary else [])


def _differences(differences: Sequence[Row], manifest: Manifest, sweep: Sweep | None, *, with_misses: bool) -> Section:
    paired = [row for row in differences if row["drops"]]
    blocks: list[Block] = []
    if compared := [row for row in paired if not (is_all_local(row["algorithm"]) or is_all_local(row["baseline"]))]:
        baseline = min((row["baseline"] for row in compared), key=list(manifest.algorithms).index)
        rows = [row for row in compared if row["baseline"] == baseline]
        quantity = Quantity("relative_difference", f"Power above {look_of(baseline).label} (%)", 100)
        misses = Quantity("missed_share_difference", f"Misses above {look_of(baseline).label} (points)", 100)
        beside = [misses] * (with_misses and any(row[misses.column] is not None for row in rows))
        figure = against_sweep(sweep, rows, quantity) if sweep else by_algorithm(rows, [quantity, *beside])
        caption = f"Total power against that of {baseline} on the same drops, with 95% intervals."
        blocks.append(Plot("differences", figure, caption + (sweep.remark if sweep else "")))
        if sweep and beside:
            caption = f"Missed tasks against those of {baseline} on the same drops, with 95% intervals."
            blocks.append(Plot("differences-in-misses", against_sweep(sweep, rows, misses), caption + sweep.remark))
    tables = (
        [differences_table(paired, manifest.swept_keys, manifest.metrics, with_misses=with_misses)] if paired else []
    )
    return Section("Paired differences", [*blocks, *tables])


def _typical_point(summary: Sequence[Row]) -> int:
    """The middle one of the points that have results of the most algorithms."""
    algorithms = Counter(row["point"] for row in summary if row["drops"])
    most = max(algorithms.values())
    fullest = [point for point, count in algorithms.items() if count == most]
    return int(fullest[len(fullest) // 2])


def _at_one_point(folder: Path, manifest: Manifest, summary: Sequence[Row]) -> list[Section]:
    if not any(row["drops"] for row in summary):
        return []
    episodes = [row for row in summary if row["tasks"] is not None]
    point, order = _typical_point(episodes or summary), list(manifest.algorithms)
    values = ", ".join(f"{key} = {value_text(value)}" for key, value in manifest.points[point].values.items())
    where = [Paragraph(f"At {values}.")] if values else []
    maps: Sequence[Block] = [
        Paragraph("Maps show the allocations of drop 0, and this folder holds none with positions.")
    ]
    if episodes:
        maps = timeline_plots(folder, manifest, point)
    elif (stored := rows_at(folder, "maps", point, ["algorithm", *COLUMNS["maps"]])) is not None:
        maps = map_plots(stored, order, None if manifest.scenario.instances else manifest.scenario_at(point).network)
    return [
        Section("Distributions", [*where, *distribution_plots(folder, point, order)]),
        Section("Drop 0", [*where, *maps]),
    ]


def _failures(results: Results, summary: Sequence[Row]) -> Section:
    counts = Counter[str]()
    for row in summary:
        counts[row["algorithm"]] += row["failed"]
    blocks: list[Block] = []
    for name, count in (+counts).items():
        shown = first_failures(results.folder, _FAILURES_SHOWN, name)
        blocks.append(Paragraph(f"Failed rows of {name}: {count:,}. The first {len(shown)}:", warning=True))
        for row in shown:
            blocks += [Paragraph(row["error"]), Command(row["replay"])]
    advice = "Each command replays its drop with the full traceback. edgepad run with --redo failed tries them again."
    return Section("Failures", [Paragraph(advice), *blocks] if blocks else [])


def write_campaign_report(results: Results, study_sections: Sequence[Section]) -> Path:
    """A study's sections come after the means and their differences."""
    summary, differences = results.summary().to_pylist(), results.differences().to_pylist()
    manifest = Manifest.read(results.folder)  # after the rows, so that it knows all of them
    swept, sweep = manifest.swept_keys, Sweep.of([point.values for point in manifest.points], summary)
    for rows in (summary, differences):  # a sweep that was extended is stored out of order
        rows.sort(key=lambda row: [row[key] for key in swept])
    with_misses = is_shown("missed_share", summary)
    sections = [
        _overview(results, manifest, summary),
        _means(summary, manifest, sweep),
        _differences(differences, manifest, sweep, with_misses=with_misses),
        misses_section(summary, manifest, sweep),
        frontier_section(summary, swept, function_named(manifest.scenario)),
        *study_sections,
        *_at_one_point(results.folder, manifest, summary),
        _failures(results, summary),
        Section("Settings", settings_tables(manifest)),
    ]
    return write_page(results.folder, f"Campaign: {manifest.scenario.name}", sections)
