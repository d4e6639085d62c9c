"""A campaign's means in brief, for a terminal or a notebook. It needs no Matplotlib."""

from collections.abc import Callable
from typing import Any

from edgepad.experiments.reports.columns import has_misses, is_shown
from edgepad.experiments.statistics.formatting import kilobytes, miss_difference, misses, percent, tenths, with_interval
from edgepad.experiments.storage.results import Results
from edgepad.network.scenario.loading import value_text
from edgepad.support.overview import TextTable

_COLUMNS: dict[str, tuple[str, Callable[..., str]]] = {
    "drops": ("drops", "{:,}".format),
    "failed": ("failed", "{:,}".format),
    "total_power_w": ("power, W (95%)", with_interval),
    "missed_share": ("missed, % (95%)", misses),
    "saving": ("saving", percent),
    "local_share": ("local", percent),
    "total_rounds": ("rounds", tenths),
    "total_bytes": ("kB", kilobytes),
    "short_share": ("short", percent),
    "converged_share": ("converged", percent),
    "stalled_share": ("stalled", percent),
    "feasible_share": ("feasible", percent),
    "certified_gap": ("certified gap", percent),
    "optimality_gap": ("unproven", percent),
}


def _cell(row: dict[str, Any], column: str) -> str:
    heading, text = _COLUMNS[column]
    return text(row[column], row[f"{column}_ci95"]) if heading.endswith("(95%)") else text(row[column])


def _means(summary: list[dict[str, Any]], swept: list[str]) -> TextTable:
    shown = [column for column in _COLUMNS if is_shown(column, summary)]
    rows = [
        [*(value_text(row[key]) for key in swept), row["algorithm"], *(_cell(row, column) for column in shown)]
        for row in summary
    ]
    return TextTable([*swept, "algorithm", *(_COLUMNS[column][0] for column in shown)], rows, len(swept) + 1)


def _differences(differences: list[dict[str, Any]], swept: list[str], baseline: str, *, with_misses: bool) -> TextTable:
    rows = [
        [
            *(value_text(row[key]) for key in swept),
            f"{row['algorithm']} - {baseline}",
            with_interval(row["difference_w"], row["difference_w_ci95"]),
            percent(row["relative_difference"], decimals=2),
            *[miss_difference(row["missed_share_difference"], row["missed_share_difference_ci95"])] * with_misses,
        ]
        for row in differences
        if row["baseline"] == baseline
    ]
    headings = ["paired by drop", "difference, W (95%)", "relative", *["missed, points (95%)"] * with_misses]
    return TextTable([*swept, *headings], rows, len(swept) + 1)


def summary_tables(results: Results) -> list[TextTable]:
    """The means, and each algorithm against the first."""
    if not (summary := results.summary().to_pylist()):
        return []
    names = results.summary().column_names
    swept = names[1 : names.index("algorithm")]
    differences, baseline = results.differences().to_pylist(), summary[0]["algorithm"]
    tables = _means(summary, swept), _differences(differences, swept, baseline, with_misses=has_misses(summary))
    return [table for table in tables if table.rows]


def state_of(results: Results) -> str:
    stored = sum(row["drops"] + row["failed"] for row in results.summary().to_pylist())
    return f"{stored:,} rows, " + (f"{results.missing:,} still missing" if results.missing else "complete")
