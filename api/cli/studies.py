"""The commands reproduce and scaling."""

import sys
from typing import Annotated

from typer import Argument, Option

from edgepad.cli import options
from edgepad.cli.resuming import Redo
from edgepad.support.errors import InputError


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
    from edgepad.experiments.execution.options import Execution
    from edgepad.experiments.studies.paper import reproduce, study

    if quick and drops is not None:
        raise InputError(f"--quick means --drops {study.QUICK_DROPS}, so it cannot go with --drops {drops}. Keep one.")
    if drops is None:
        drops = study.QUICK_DROPS if quick else study.FULL_DROPS
    execution = Execution(placement, workers, address=address, progress=True)
    done = reproduce.reproduce(out, drops, seed, execution, redo, Redo.note_done)
    print(done.verdicts.as_text())
    print(f"\nFigures and claims: {done.page}\nThe claims as Markdown: {done.claims_file}")


def scaling(
    out: options.Out,
    scenario: Annotated[str, Argument(metavar="SCENARIO", help="A preset or a TOML file.")] = "loaded",
    algorithms: options.Algorithms = "jpad,cpad",
    drops: Annotated[
        int | None,
        options.numeric(
            "--drops",
            "N",
            "At the scenario's size; larger networks get fewer. Default: 500 small snapshots, fewer of all else, "
            "and 3 on hosts.",
        ),
    ] = None,
    seed: options.Seed = 0,
    settings: options.Set = None,
    sweep: Annotated[
        list[str] | None,
        Option(metavar="KEY=V1,V2", help="Values of network.cells, .users_per_cell or .subchannels. Repeatable."),
    ] = None,
    workers: Annotated[
        str | None, Option(metavar="W1,W2", help="Counts of workers, each with drops of its own.")
    ] = None,
    hosts: Annotated[
        str | None, Option(metavar="K1,K2", help="Strong scaling: counts of hosts that share the scenario's network.")
    ] = None,
    weak_hosts: Annotated[
        str | None, Option(metavar="K1,K2", help="Weak scaling: counts of hosts, with network.cells for each.")
    ] = None,
    address: options.Address = None,
) -> None:
    """Measure time, memory, traffic and power against cells, users, subchannels, workers and hosts, one at a time."""
    from edgepad.algorithms.choosing import find_algorithms
    from edgepad.experiments.studies.scaling.findings import as_text
    from edgepad.experiments.studies.scaling.page import scaling_report
    from edgepad.experiments.studies.scaling.points import HOSTS, WEAK_HOSTS, WORKERS, ScalingRequest
    from edgepad.experiments.studies.scaling.study import measure_scaling, read_study
    from edgepad.network.scenario.loading import load_scenario
    from edgepad.network.scenario.sweeps import swept_counts

    counts = {WORKERS: workers, HOSTS: hosts, WEAK_HOSTS: weak_hosts}
    request = ScalingRequest(
        scenario=load_scenario(scenario, options.parse_settings(settings)),
        algorithms=find_algorithms(algorithms),
        sizes=options.parse_sweep(sweep),
        counts={axis: swept_counts(f"--{axis}", text) for axis, text in counts.items() if text is not None},
        drops=drops,
        seed=seed,
        address=address,
    )
    measure_scaling(request, out, lambda text: print(text, file=sys.stderr, flush=True))
    print(as_text(read_study(out)[0]))
    print(f"\n{scaling_report(out)}")
