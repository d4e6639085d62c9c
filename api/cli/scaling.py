"""The command scaling."""

import sys
from typing import Annotated

from typer import Argument, Option

from edgepad.cli import options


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
    from edgepad.cli.terminal import print_table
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
    print_table(*exponent_table(read_study(out)[0]), text_columns=3)
    print(f"\n{scaling_report(out)}")
