"""A campaign's means in brief, for a terminal or a notebook. It needs no Matplotlib."""

from typing import Any

from edgepad.experiments.statistics.formatting import misses, percent, with_interval
from edgepad.experiments.storage.results import Results
from edgepad.network.overview import TextTable
from edgepad.network.scenario.loading import value_text


def _means(summary: list[dict[str, Any]], swept: list[str]) -> TextTable:
    columns = {
        "drops": [f"{row['drops']:,}" for row in summary],
        "failed": [f"{row['failed']:,}" for row in summary],
        "power, W (95%)": [with_interval(row["total_power_w"], row["total_power_w_ci95"]) for row in summary],
        "missed, % (95%)": [misses(row["missed_share"], row["missed_share_ci95"]) for row in summary],
        "saving": [percent(row["saving"]) for row in summary],
        "local": [percent(row["local_share"]) for row in summary],
        "rounds": ["-" if row["rounds"] is None else f"{row['rounds']:.1f}" for row in summary],
        "converged": [percent(row["converged_share"]) for row in summary],
        "feasible": [percent(row["feasible_share"]) for row in summary],
        "certified gap": [percent(row["certified_gap"]) for row in summary],
        "unproven": [percent(row["optimality_gap"]) for row in summary],
    }
    if not any(row["failed"] for row in summary):
        del columns["failed"]
    for heading, name in (
        ("certified gap", "certified_gap"),
        ("unproven", "optimality_gap"),
        ("missed, % (95%)", "tasks"),
    ):
        if all(row[name] is None for row in summary):
            del columns[heading]
    if all(row["tasks"] is not None for row in summary):
        del columns["rounds"], columns["converged"]
    keys = [[*(value_text(row[key]) for key in swept), row["algorithm"]] for row in summary]
    rows = [[*key, *values] for key, *values in zip(keys, *columns.values(), strict=True)]
    return TextTable([*swept, "algorithm", *columns], rows, len(swept) + 1)


def _differences(differences: list[dict[str, Any]], swept: list[str], baseline: str) -> TextTable:
    episodes = any(row["missed_share_difference"] is not None for row in differences)
    rows = [
        [
            *(value_text(row[key]) for key in swept),
            f"{row['algorithm']} - {baseline}",
            with_interval(row["difference_w"], row["difference_w_ci95"]),
            percent(row["relative_difference"], decimals=2),
            *[misses(row["missed_share_difference"], row["missed_share_difference_ci95"])] * episodes,
        ]
        for row in differences
        if row["baseline"] == baseline
    ]
    headings = ["paired by drop", "difference, W (95%)", "relative", *["missed, points (95%)"] * episodes]
    return TextTable([*swept, *headings], rows, len(swept) + 1)


def summary_tables(results: Results) -> list[TextTable]:
    """The means, and each algorithm against the first."""
    if not (summary := results.summary().to_pylist()):
        return []
    names = results.summary().column_names
    swept = names[1 : names.index("algorithm")]
    tables = _means(summary, swept), _differences(results.differences().to_pylist(), swept, summary[0]["algorithm"])
    return [table for table in tables if table.rows]


def state_of(results: Results) -> str:
    stored = sum(row["drops"] + row["failed"] for row in results.summary().to_pylist())
    return f"{stored:,} rows, " + (f"{results.missing:,} still missing" if results.missing else "complete")
