"""A campaign's summary, for the terminal."""

import sys
from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from edgepad.experiments.statistics.formatting import percent, with_interval
from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.parts import first_failures
from edgepad.experiments.storage.results import Results
from edgepad.network.scenario.loading import value_text

_FAILURES_SHOWN = 3


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]], *, text_columns: int = 1) -> None:
    """Never cut or wrapped, whatever the terminal's width: a number that lost its digits would be a wrong one."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(headings):
        table.add_column(Text(heading), justify="left" if index < text_columns else "right", no_wrap=True)
    for row in rows:
        table.add_row(*map(Text, row))
    Console(width=10_000).print(table)


def _print_means(summary: list[dict[str, Any]], swept: list[str]) -> None:
    columns = {
        "drops": [f"{row['drops']:,}" for row in summary],
        "failed": [f"{row['failed']:,}" for row in summary],
        "power, W (95%)": [with_interval(row["total_power_w"], row["total_power_w_ci95"]) for row in summary],
        "saving": [percent(row["saving"]) for row in summary],
        "local": [percent(row["local_share"]) for row in summary],
        "rounds": ["-" if row["rounds"] is None else f"{row['rounds']:.1f}" for row in summary],
        "converged": [percent(row["converged_share"]) for row in summary],
        "feasible": [percent(row["feasible_share"]) for row in summary],
        "certified gap": [percent(row["certified_gap"]) for row in summary],
    }
    if not any(row["failed"] for row in summary):
        del columns["failed"]
    if all(row["certified_gap"] is None for row in summary):
        del columns["certified gap"]
    keys = [[*(value_text(row[key]) for key in swept), row["algorithm"]] for row in summary]
    rows = [[*key, *values] for key, *values in zip(keys, *columns.values(), strict=True)]
    print_table([*swept, "algorithm", *columns], rows, text_columns=len(swept) + 1)


def _print_differences(differences: list[dict[str, Any]], swept: list[str], baseline: str) -> None:
    rows = [
        [
            *(value_text(row[key]) for key in swept),
            f"{row['algorithm']} - {baseline}",
            with_interval(row["difference_w"], row["difference_w_ci95"]),
            percent(row["relative_difference"], decimals=2),
        ]
        for row in differences
        if row["baseline"] == baseline
    ]
    if rows:
        print()
        print_table([*swept, "paired by drop", "difference, W (95%)", "relative"], rows, text_columns=len(swept) + 1)


def _print_failures(results: Results) -> None:
    print(f"\n{results.failed:,} rows failed, and are left out of the means above. The first:", file=sys.stderr)
    for row in first_failures(results.folder, _FAILURES_SHOWN):
        print(f"  {row['error']}\n    {row['replay']}", file=sys.stderr)
    print("To run them again, repeat the command with --redo failed.", file=sys.stderr)


def print_results(results: Results) -> None:
    summary, manifest = results.summary().to_pylist(), Manifest.read(results.folder)
    if summary:
        _print_means(summary, manifest.swept_keys)
        _print_differences(results.differences().to_pylist(), manifest.swept_keys, summary[0]["algorithm"])
    stored = sum(row["drops"] + row["failed"] for row in summary)
    shard = " (shard {}/{})".format(*manifest.shard) if manifest.shard[1] > 1 else ""
    state = f"{results.missing:,} still missing" if results.missing else "complete"
    print(f"\n{results.folder}{shard}: {stored:,} rows, {state}.", flush=True)
    if manifest.mixed_code_note:
        print(manifest.mixed_code_note)
    if results.failed:
        _print_failures(results)
