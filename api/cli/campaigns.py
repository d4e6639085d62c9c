"""The commands run, status, merge, report and export."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import edgepad
from edgepad.cli import options


def run(
    scenario: options.ScenarioArgument,
    out: options.Out,
    drops: Annotated[
        int | None,
        options.numeric(
            "--drops", "N", "Drops at each point. Default: all given, or 1,000, or a million with --precision."
        ),
    ] = None,
    seed: options.Seed = 0,
    algorithms: options.Algorithms = "jpad,cpad",
    settings: options.Set = None,
    sweep: options.Sweep = None,
    precision: Annotated[
        str | None, Option(metavar="0.5%", help="Stop a point once each 95% interval is within this of its mean.")
    ] = None,
    shard: Annotated[str | None, Option(metavar="I/N", help="Run only the drops numbered I modulo N.")] = None,
    trace: Annotated[bool, Option("--trace", help="Store a row for each round or slot too.")] = False,
    per_user: Annotated[bool, Option("--per-user", help="Store a row for each user or task too.")] = False,
    metrics: options.Metrics = None,
    report: Annotated[bool, Option("--report", help="Then write DIR/report.html and its figures.")] = False,
    redo: options.Redo = None,
    placement: options.PlacementByLength = None,
    workers: options.Workers = None,
    hosts: options.Hosts = None,
    address: options.Address = None,
    batch_size: options.BatchSize = None,
    timeout: options.Timeout = None,
) -> None:
    """Run a Monte Carlo campaign. The same command resumes it; more drops, algorithms or sweep values extend it."""
    from edgepad.cli.terminal import print_results
    from edgepad.experiments.campaign.running import run_campaign
    from edgepad.experiments.execution.options import Execution

    request = options.campaign_request(scenario, algorithms, drops, seed, settings, sweep, redo)
    request = replace(request, precision=precision, shard=shard, trace=trace, per_user=per_user, metrics=metrics or ())
    execution = Execution(placement, workers, hosts, address, batch_size, timeout, progress=True)
    results = run_campaign(request, execution, out)
    print_results(results)
    if report:
        print(f"Report: {edgepad.report(out)}")
    raise Exit(1 if results.failed else 0)


def status(folder: options.FolderArgument) -> None:
    """Show how far a campaign is, with its means so far. It may still be running."""
    from edgepad.cli.terminal import print_results

    print_results(edgepad.Results(folder))


def merge(
    folders: Annotated[list[Path], Argument(metavar="DIR...", parser=options.path, help="The shards' folders.")],
    out: options.Out,
) -> None:
    """Join shards into one campaign."""
    from edgepad.cli.terminal import print_results

    results = edgepad.merge(folders, out)
    print_results(results)
    raise Exit(1 if results.failed or results.missing else 0)


def report(folder: options.FolderArgument) -> None:
    """Write DIR/report.html, and its figures as PDF and PNG. The campaign may still be running."""
    print(edgepad.report(folder))


def export(folder: options.FolderArgument) -> None:
    """Write a campaign's tables to DIR/export/, as CSV and for MATLAB or Octave."""
    print(*edgepad.export(folder), sep="\n")
