"""The commands reproduce and scaling."""

import sys
from typing import Annotated

from typer import Argument, Option

from edgepad.cli import options
from edgepad.cli.resuming import Redo
from edgepad.support.errors import InputError
from edgepad.support.overview import TextTable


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
    drops: Annotated[int, options.numeric("--drops", "N", "At the scenario's size; larger networks get fewer.")] = 500,
    seed: options.Seed = 0,
    settings: options.Set = None,
    sweep: Annotated[
        list[str] | None,
        Option(metavar="KEY=V1,V2", help="Values of network.cells, .users_per_cell or .subchannels. Repeatable."),
    ] = None,
    workers: Annotated[str | None, Option(metavar="W1,W2", help="Counts of workers to measure.")] = None,
    address: options.Address = None,
) -> None:
    """Measure time, memory, traffic and power against cells, users, subchannels and workers, one at a time."""
    from edgepad.algorithms.choosing import find_algorithms
    from edgepad.experiments.studies.scaling.exponents import exponent_table
    from edgepad.experiments.studies.scaling.page import scaling_report
    from edgepad.experiments.studies.scaling.study import measure_scaling, read_study
    from edgepad.network.scenario.loading import load_scenario
    from edgepad.network.scenario.sweeps import swept_counts

    measure_scaling(
        load_scenario(scenario, options.parse_settings(settings)),
        out,
        find_algorithms(algorithms),
        axes=options.parse_sweep(sweep),
        workers=None if workers is None else swept_counts("--workers", workers),
        drops=drops,
        seed=seed,
        address=address,
        say=lambda text: print(text, file=sys.stderr, flush=True),
    )
    print("Fitted exponents, with 95% intervals:")
    print(TextTable(*exponent_table(read_study(out)[0]), text_columns=3).as_text())
    print(f"\n{scaling_report(out)}")
