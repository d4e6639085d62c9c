"""A campaign's summary, for the terminal."""

import sys

from edgepad.experiments.reports.tables import LOOP_NOTE, brief_tables, state_of
from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.parts import first_failures
from edgepad.experiments.storage.results import Results

_FAILURES_SHOWN = 3


def _print_failures(results: Results) -> None:
    print(f"\n{results.failed:,} rows failed, and are left out of the means above. The first:", file=sys.stderr)
    for row in first_failures(results.folder, _FAILURES_SHOWN):
        print(f"  {row['error']}\n    {row['replay']}", file=sys.stderr)
    print("To run them again, repeat the command with --redo failed.", file=sys.stderr)


def print_results(results: Results) -> None:
    for table in brief_tables(results):
        print(table.as_text(), end="\n\n")
    if results.summary()["short_share"].null_count < results.summary().num_rows:
        print(LOOP_NOTE)
    manifest = Manifest.read(results.folder)
    shard = " (shard {}/{})".format(*manifest.shard) if manifest.shard[1] > 1 else ""
    print(f"{results.folder}{shard}: {state_of(results)}.", flush=True)
    if manifest.mixed_code_note:
        print(manifest.mixed_code_note)
    if results.failed:
        _print_failures(results)
