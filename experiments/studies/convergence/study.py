"""A convergence study in rounds: an ordinary traced campaign, with a default grid and enough rounds."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from edgepad.actors.schedules import Rules
from edgepad.algorithms.catalogue import Algorithm, AlgorithmLike, find_algorithms
from edgepad.algorithms.policy import Policy
from edgepad.experiments.campaign import running as campaign
from edgepad.experiments.campaign.request import sweep_points
from edgepad.experiments.campaign.sources import drops_of
from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.results import Results
from edgepad.experiments.studies.convergence.free_store import FreeStudy
from edgepad.network.errors import InputError
from edgepad.network.scenario.keys import Scenario
from edgepad.network.scenario.loading import ScenarioLike, flattened, load_scenario

DEFAULT_DROPS = 200
DEFAULT_GRID: dict[str, list[Any]] = {"links.delay_rounds": [0, 1, 2], "links.loss": [0.0, 0.1, 0.3]}
_LEAST_ROUNDS = 300
_LEAST_TURNS = 40


def distributed_algorithms(given: AlgorithmLike | Sequence[AlgorithmLike]) -> tuple[Algorithm, ...]:
    algorithms = find_algorithms(given)
    for algorithm in algorithms:
        if algorithm.make_policy is None:
            raise InputError(
                f"--algorithms {algorithm.name} sees the whole network and sends no messages, so it has no "
                "distributed convergence. Leave it out, or use edgepad run."
            )
    return algorithms


def _enough_rounds(scenario: Scenario, seed: int) -> int:
    topology = drops_of(scenario, seed, on_cluster=True).topology  # the campaign judges the memory of its placement
    return _LEAST_TURNS * Rules.of(Policy(), scenario.solver, scenario.links, topology).period


def run_study(
    scenario: ScenarioLike,
    out: str | os.PathLike[str],
    *,
    drops: int | None = None,
    seed: int = 0,
    algorithms: AlgorithmLike | Sequence[AlgorithmLike] = ("jpad", "cpad"),
    settings: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    **execution: Any,
) -> Results:
    """`campaign.run` with traces. Without `sweep`, it runs the axes of `DEFAULT_GRID` that are not already set.

    A campaign that is in `out` already keeps its round limit, and gets no grid if it has no sweep.
    """
    distributed_algorithms(algorithms)
    if FreeStudy.is_in(Path(out)):
        raise InputError(f"{out} holds free runs, which a campaign in rounds cannot join. Give another --out.")
    settings = dict(settings or {})
    axes = {key: list(values) for key, values in (sweep or {}).items()}
    stored = Manifest.read(Path(out)) if Manifest.is_in(Path(out)) else None
    if not axes and (stored is None or stored.swept_keys):
        values = flattened(load_scenario(scenario, settings))
        axes = {key: grid for key, grid in DEFAULT_GRID.items() if key not in settings and not values[key]}
    points = [loaded for _, loaded in sweep_points(scenario, settings, axes)]
    if points[0].solver.max_rounds is None and stored:
        settings["solver.max_rounds"] = stored.scenario.solver.max_rounds
    elif points[0].solver.max_rounds is None:
        settings["solver.max_rounds"] = max(_LEAST_ROUNDS, *(_enough_rounds(point, seed) for point in points))
    drops = DEFAULT_DROPS if drops is None else drops
    return campaign.run(
        scenario,
        out,
        drops=drops,
        seed=seed,
        algorithms=algorithms,
        settings=settings,
        sweep=axes,
        trace=True,
        **execution,
    )
