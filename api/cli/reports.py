"""The commands report, export and reproduce."""

from typing import Annotated

from typer import Option

import edgepad
from edgepad.cli import options
from edgepad.cli.resuming import Redo
from edgepad.support.errors import InputError


def report(folder: options.FolderArgument) -> None:
    """Write DIR/report.html, and its figures as PDF and PNG. The campaign may still be running."""
    print(edgepad.report(folder))


def export(folder: options.FolderArgument) -> None:
    """Write a campaign's tables to DIR/export/, as CSV and for MATLAB or Octave."""
    print(*edgepad.export(folder), sep="\n")


def reproduce(
    out: options.Out,
    quick: Annotated[bool, Option("--quick", help="Run 100 drops a point. A later run can add the rest.")] = False,
    drops: Annotated[int | None, options.numeric("--drops", "N", "Drops at each point. Default: 1,000.")] = None,
    seed: options.Seed = 0,
    redo: options.Redo = None,
    placement: options.Placement = "worker",
    workers: options.Workers = None,
    address: options.Address = None,
) -> None:
    """Draw every figure of the paper, and test its claims. The same command resumes it."""
    from edgepad.cli.terminal import print_table
    from edgepad.experiments.execution.options import Execution
    from edgepad.experiments.studies.paper import reproduce, study

    if quick and drops is not None:
        raise InputError(f"--quick means --drops {study.QUICK_DROPS}, so it cannot go with --drops {drops}. Keep one.")
    if drops is None:
        drops = study.QUICK_DROPS if quick else study.FULL_DROPS
    execution = Execution(placement, workers, address=address, progress=True)
    done = reproduce.reproduce(out, drops, seed, execution, redo, Redo.note_done)
    print_table(done.verdicts.headings, done.verdicts.rows, text_columns=done.verdicts.text_columns)
    print(f"\nFigures and claims: {done.page}\nThe claims as Markdown: {done.claims_file}")
