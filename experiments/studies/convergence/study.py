"""A convergence study in rounds: an ordinary traced campaign, with a default grid and enough rounds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from edgepad.actors.schedules import period_of
from edgepad.algorithms.choosing import Choice
from edgepad.algorithms.record import Algorithm, Kind
from edgepad.experiments.campaign.request import CampaignRequest, first_arguments, given_points, sweep_points
from edgepad.experiments.campaign.running import run_campaign
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.execution.sources import Supplier, Supply
from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.parts import holds_rows
from edgepad.experiments.storage.results import Results
from edgepad.experiments.studies.convergence.free_store import holds_runs
from edgepad.network.scenario.keys import Scenario
from edgepad.network.scenario.loading import flattened, load_scenario
from edgepad.support.errors import InputError

DEFAULT_DROPS = 200
DEFAULT_GRID: dict[str, list[Any]] = {"links.delay_rounds": [0, 1, 2], "links.loss": [0.0, 0.1, 0.3]}
_LEAST_ROUNDS = 300
_LEAST_TURNS = 40


def refuse_undistributed(algorithms: Sequence[Algorithm]) -> None:
    for algorithm in algorithms:
        if algorithm.is_central:
            raise InputError(
                f"--algorithms {algorithm.name} sees the whole network and sends no messages, so it has no "
                "distributed convergence. Leave it out, or use edgepad run."
            )
        if algorithm.kind is Kind.POOLED:
            raise InputError(
                f"{algorithm.name} acts for all base stations at once, so it has no distributed convergence. "
                "Train it in parallel_env, or use edgepad run."
            )


def refuse_episodes(scenario: Scenario) -> None:
    if duration_s := scenario.time.duration_s:
        raise InputError(
            f"With time.duration_s = {duration_s:g} the loop never stops, so it has no convergence to measure. "
            "To see whether it keeps up, use edgepad run, with --trace for a row in each slot."
        )


def _enough_rounds(supply: Supply, algorithms: Sequence[Algorithm]) -> int:
    topology = supply.sample.topology
    solvers = (algorithm.solver_in(supply.scenario) for algorithm in algorithms)
    return _LEAST_TURNS * max(period_of(solver.schedule, solver, topology) for solver in solvers)


def run_study(request: CampaignRequest, execution: Execution, out: Path) -> Results:
    """A campaign with traces. Without a sweep, it runs the axes of `DEFAULT_GRID` that are not already set.

    A campaign that has rows in `out` already keeps its round limit, and gets no grid if it has no sweep.
    """
    stored = Manifest.read(out) if Manifest.is_in(out) and holds_rows(out) else None
    choice = Choice(
        request.algorithms,
        first_arguments(request.scenario, given_points(request.sweep)[0]),
        stored.swept_keys if stored else (),
    )
    refuse_undistributed(choice.algorithms)
    if holds_runs(out):
        raise InputError(f"{out} holds free runs, which a campaign in rounds cannot join. Give another --out.")
    assert isinstance(request.sweep, Mapping)  # only the command asks for this study
    settings, axes = dict(request.settings), {key: list(values) for key, values in request.sweep.items()}
    if not axes and (stored is None or stored.swept_keys):
        values = flattened(load_scenario(request.scenario, settings))
        axes = {key: grid for key, grid in DEFAULT_GRID.items() if key not in settings and not values[key]}
    points = sweep_points(request.scenario, settings, axes)
    for point in points:
        refuse_episodes(point.scenario)
    solver = points[0].scenario.solver
    supplier = Supplier(points[0].scenario, request.seed, on_cluster=True)  # the campaign judges its own memory
    if solver.max_rounds is None and stored:
        settings["solver.max_rounds"] = stored.scenario.solver.max_rounds
    elif solver.max_rounds is None:
        if solver.drawn_limit is None:
            settings["solver.drawn_limit"] = True
        enough = (_enough_rounds(supplier.at(p.scenario, p.own_arguments), choice.at(p.arguments)) for p in points)
        settings["solver.max_rounds"] = max(_LEAST_ROUNDS, *enough)
    drops = min(DEFAULT_DROPS, supplier.count or DEFAULT_DROPS) if request.drops is None else request.drops
    return run_campaign(replace(request, drops=drops, settings=settings, sweep=axes, trace=True), execution, out)
