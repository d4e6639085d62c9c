"""The commands scenario, solve, draw and replay."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from edgepad.cli import options
from edgepad.support.errors import InputError, RunError


def scenario(scenario: options.ScenarioArgument, settings: options.Set = None) -> None:
    """Print a scenario as commented TOML, ready to edit: edgepad scenario loaded > mine.toml"""
    from edgepad.network.scenario.loading import load_scenario
    from edgepad.network.scenario.template import as_toml

    if (loaded := load_scenario(scenario, options.parse_settings(settings))).instances:
        raise InputError(f"{scenario} gives drops of its own, which no keys describe. Give a preset or a TOML file.")
    print(as_toml(loaded))


def solve(
    instances: Annotated[list[Path], Argument(metavar="INSTANCE...", parser=options.path, help=".npz or .mat files.")],
    out: options.Out,
    algorithms: options.Algorithms = "jpad,cpad",
    settings: options.Set = None,
    placement: options.Placement = "inline",
    workers: options.Workers = None,
    hosts: options.Hosts = None,
    address: options.Address = None,
) -> None:
    """Solve given drops, into DIR/<instance>.<algorithm>.npz, and for a .mat file also .mat."""
    from edgepad.algorithms.choosing import find_algorithms
    from edgepad.experiments.execution.options import Execution
    from edgepad.experiments.single_drops import solve_all
    from edgepad.network.instance_files import read_instance, write_allocation

    execution = Execution(placement, workers, hosts, address)
    chosen, by_stem = find_algorithms(algorithms), dict[str, Path]()
    for path in instances:
        if by_stem.setdefault(path.stem, path) != path:
            raise InputError(f"{by_stem[path.stem]} and {path} would be written to the same file. Solve them apart.")
    if any(folder.is_file() for folder in (out, *out.parents)):
        raise InputError(f"--out {out} is a file, or lies under one. Give a folder.")
    paths, failed = list(by_stem.values()), False
    given = [read_instance(path) for path in paths]
    for problem, answer in solve_all(given, chosen, options.parse_settings(settings), execution):
        path, algorithm = paths[problem.index], problem.algorithm
        if isinstance(answer, RunError):
            print(f"{path}: {answer}", file=sys.stderr)
            failed = True
            continue
        for suffix in {".npz", path.suffix.lower()}:
            write_allocation(answer, out / f"{path.stem}.{algorithm.file_name}{suffix}")
        print(f"{path.stem} {algorithm.name}: {answer._in_words()}", flush=True)
    raise Exit(1 if failed else 0)


def draw(
    scenario: options.ScenarioArgument,
    drop: options.Drop,
    out: Annotated[Path, Option(metavar="FILE", parser=options.path, help="A .npz or .mat file.")],
    seed: options.Seed = 0,
    settings: options.Set = None,
) -> None:
    """Write out the very drop that run uses."""
    from edgepad.experiments import single_drops

    users, cells, subchannels = single_drops.draw_to_file(out, scenario, drop, seed, options.parse_settings(settings))
    print(f"{out}: {users:,} users, {cells:,} cells, {subchannels:,} subchannels")


def replay(
    scenario: options.ScenarioArgument,
    drop: options.Drop,
    algorithms: options.Algorithms = "jpad,cpad",
    seed: options.Seed = 0,
    settings: options.Set = None,
    metrics: options.Metrics = None,
) -> None:
    """Run one drop of a campaign in this process, with the full traceback if it fails."""
    from edgepad.algorithms.choosing import find_algorithms
    from edgepad.experiments import single_drops
    from edgepad.experiments.campaign.metrics import find_metrics
    from edgepad.network.scenario.loading import load_scenario

    loaded = load_scenario(scenario, options.parse_settings(settings))
    chosen, measures = find_algorithms(algorithms), find_metrics(metrics or ())
    for algorithm in chosen:
        print(f"{algorithm.name}: {single_drops.replay(loaded, drop, seed, algorithm, measures)}")
