"""The command convergence."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from edgepad.cli import options
from edgepad.support.errors import InputError, spelt
from edgepad.support.overview import TextTable
from edgepad.support.quantities import MILLISECONDS, SECONDS

if TYPE_CHECKING:
    from edgepad.experiments.campaign.request import CampaignRequest
    from edgepad.experiments.execution.options import Execution

_TIME, _FREE = "Time to decide", "Free running (not reproducible)"


def _refuse(given: Mapping[str, object], reason: str) -> None:
    for flag, value in given.items():
        if value is not None:
            raise InputError(f"{flag} {' '.join(value) if isinstance(value, list) else value} {reason}")


def _print(tables: Iterable[TextTable]) -> None:
    for table in tables:
        print(f"{table.as_text()}\n{table.caption}\n")


def _in_rounds(request: "CampaignRequest", execution: "Execution", out: Path, *latencies_ms: float | None) -> None:
    from edgepad.cli.terminal import print_results
    from edgepad.experiments.studies.convergence import tables
    from edgepad.experiments.studies.convergence.cases import read_cases
    from edgepad.experiments.studies.convergence.latencies import Latencies
    from edgepad.experiments.studies.convergence.sections import write_convergence_report
    from edgepad.experiments.studies.convergence.study import run_study

    given = Latencies.given(*latencies_ms)
    latencies = given or Latencies.kept_in(out)
    results = run_study(request, execution, out)
    if given:
        given.write(out)
    if cases := read_cases(out):
        _print([tables.outcome_table(cases), *([tables.time_table(cases, latencies)] if latencies else [])])
    print(f"Report: {write_convergence_report(results)}")
    if results.failed:
        print_results(results)
        raise Exit(1)


def _free_running(request: "CampaignRequest", execution: "Execution", out: Path, **timing: Any) -> None:
    from edgepad.experiments.studies.convergence.free_report import free_tables, write_free_report
    from edgepad.experiments.studies.convergence.free_store import NOT_REPRODUCIBLE
    from edgepad.experiments.studies.convergence.free_study import run_free_study

    run_free_study(request, execution, out, **timing)
    _print(free_tables(out))
    print(f"{NOT_REPRODUCIBLE}\nReport: {write_free_report(out)}")


def convergence(
    scenario: options.ScenarioArgument,
    out: options.Out,
    drops: Annotated[
        int | None, options.numeric("--drops", "N", "Drops at each point. Default: 200, or 5 free running.")
    ] = None,
    seed: options.Seed = 0,
    algorithms: options.DistributedAlgorithms = "jpad,cpad",
    settings: options.Set = None,
    sweep: options.Sweep = None,
    redo: options.Redo = None,
    access_latency_ms: Annotated[
        float | None,
        options.numeric(
            "--access-latency-ms", "MS", "One way, between a user and its base station.", MILLISECONDS, _TIME
        ),
    ] = None,
    backhaul_latency_ms: Annotated[
        float | None,
        options.numeric(
            "--backhaul-latency-ms", "MS", "One way, between a base station and the coordinator.", MILLISECONDS, _TIME
        ),
    ] = None,
    free_running: Annotated[
        bool, Option("--free-running", help="An actor for each node, and no round barrier.", rich_help_panel=_FREE)
    ] = False,
    slow_step_s: Annotated[
        float | None,
        options.numeric("--slow-step-s", "S", "Seconds that one base station adds to each step.", SECONDS, _FREE),
    ] = None,
    slow_cell: Annotated[
        int | None, options.numeric("--slow-cell", "C", "The cell of that station. Default: 0.", panel=_FREE)
    ] = None,
    time_limit_s: Annotated[
        float | None, options.numeric("--time-limit-s", "S", "Seconds for each drop. Default: 20.", SECONDS, _FREE)
    ] = None,
    placement: options.PlacementByLength = None,
    workers: options.Workers = None,
    hosts: options.Hosts = None,
    address: options.Address = None,
    batch_size: options.BatchSize = None,
    timeout: options.Timeout = None,
) -> None:
    """Measure how the distributed loops converge, and report it. Without --sweep, over a grid of loss and delay."""
    from edgepad.experiments.execution.options import Execution

    request = options.campaign_request(scenario, algorithms, drops, seed, settings, sweep, redo)
    if free_running:
        latencies = {"--access-latency-ms": access_latency_ms, "--backhaul-latency-ms": backhaul_latency_ms}
        _refuse(latencies, "gives rounds a length, and --free-running has none: it measures the time. Remove it.")
        _refuse(
            {"--sweep": sweep or None, "--redo": redo}, "cannot go with --free-running. Give each setting an --out."
        )
        _refuse({"--timeout": timeout}, "cannot go with --free-running. Give --time-limit-s.")
        teams = {"--placement": None if spelt(placement or "node", ["node"]) == "node" else placement, "--hosts": hosts}
        teams |= {"--workers": None if workers == 1 else workers, "--batch-size": batch_size}
        _refuse(teams, "cannot go with --free-running, which runs one drop at a time on one node team. Remove it.")
        execution = Execution("node", address=address, progress=True)
        _free_running(request, execution, out, time_limit_s=time_limit_s, slow_cell=slow_cell, slow_step_s=slow_step_s)
        return
    timing = {"--slow-cell": slow_cell, "--slow-step-s": slow_step_s, "--time-limit-s": time_limit_s}
    _refuse(timing, "means nothing in rounds. Add --free-running, or remove it.")
    execution = Execution(placement, workers, hosts, address, batch_size, timeout, progress=True)
    _in_rounds(request, execution, out, access_latency_ms, backhaul_latency_ms)
