"""Run drops without a round barrier, one at a time, on one `node` team."""

import functools
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from edgepad.actors.placements.free_running import Timing, run_free
from edgepad.actors.protocol.team import Team
from edgepad.algorithms.choosing import find_algorithms
from edgepad.algorithms.settings import SCENARIO_KEYS
from edgepad.experiments.campaign.request import CampaignRequest
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.execution.progress import Progress
from edgepad.experiments.execution.sources import drops_of, file_hashes
from edgepad.experiments.single_drops import Problem, answer_each, team_for
from edgepad.experiments.storage.identity import refuse_another
from edgepad.experiments.storage.lock import locked
from edgepad.experiments.storage.manifest import package_versions
from edgepad.experiments.storage.repair import vacate
from edgepad.experiments.studies.convergence.free_store import (
    FreeStudy,
    holds_runs,
    read_runs,
    remove_unfinished,
    write_run,
)
from edgepad.experiments.studies.convergence.study import refuse_episodes, refuse_undistributed
from edgepad.network.scenario.keys import LinkSettings, Scenario, SolverSettings
from edgepad.network.scenario.loading import flattened, load_scenario, value_text
from edgepad.support.errors import InputError, RunError
from edgepad.support.quantities import check_count

DEFAULT_DROPS = 5
DEFAULT_TIME_LIMIT_S = 20.0
_MAX_SECONDS = 3600.0
_GRACE_S = 900.0  # for loading and settling, before a run counts as hung
_SOLVER_KEYS_OF_ROUNDS = ("max_rounds", "drawn_limit", "schedule", "update_share")
_LINK_KEYS_WITHOUT_ROUNDS = ("quantiser_bits", "quantiser_range_db", "noise_db", "gain_error_db")

Tables = dict[str, list[dict[str, Any]]]


def _tables(timing: Timing, team: Team, problem: Problem) -> Tables:
    (batch,) = problem.source.batches(np.array([problem.drop]))
    run = run_free(team, batch, problem.scenario, problem.algorithm, timing)
    history, allocation = run.outcome.history, run.outcome.allocation
    assert allocation is not None
    row = {
        "total_power_w": float(run.outcome.total_power_w[0]),
        "all_local_power_w": float(run.outcome.all_local_power_w[0]),
        "local_share": float((~allocation.offload).mean()),
        "converged": bool(history.converged[0]),
        "feasible": bool(allocation.feasible.all()),
        "wall_clock_s": run.updates[-1].time_s,
        "last_change_s": run.last_change_s,
        "updates": len(run.updates),
        "settling_rounds": int(history.settling_rounds[0]),
        "settling_bytes": int(history.settling_bytes[0]),
        "short_before_settling": int(history.short_before_settling[0]),
        "short_share": float(history.short_before_settling[0] / allocation.offload.size),
        "missed_share": float(allocation.missed.mean()),
        "access_bytes": int(history.traffic[0, :2, 1].sum()),
        "backhaul_bytes": int(history.traffic[0, 2:, 1].sum()),
    }
    return {"runs": [row], "updates": [update._asdict() for update in run.updates]}


def _refuse_rounds(scenario: Scenario, settings: Mapping[str, Any]) -> None:
    """A key counts if it was set, even to its default, or if a scenario file changed it."""
    defaults = {f"solver.{name}": getattr(SolverSettings(), name) for name in _SOLVER_KEYS_OF_ROUNDS}
    defaults |= {f"links.{name}": value for name, value in LinkSettings() if name not in _LINK_KEYS_WITHOUT_ROUNDS}
    for key, value in flattened(scenario).items():
        if key in defaults and (key in settings or value != defaults[key]):
            raise InputError(
                f"{key} = {value_text(value)} acts on rounds, and --free-running has none. Remove one of the two."
            )


def _timing(cells: int, time_limit_s: float | None, slow_cell: int | None, slow_step_s: float | None) -> Timing:
    for flag, seconds in (("--time-limit-s", time_limit_s), ("--slow-step-s", slow_step_s)):
        if seconds is not None and not 0 < seconds <= _MAX_SECONDS:
            raise InputError(f"{flag} {seconds:g} is not allowed: give seconds above 0, up to {_MAX_SECONDS:,.0f}.")
    if slow_step_s is None:
        if slow_cell is not None:
            raise InputError(f"--slow-cell {slow_cell} needs --slow-step-s too: give the seconds that a step takes.")
        return Timing(time_limit_s or DEFAULT_TIME_LIMIT_S)
    check_count("--slow-cell", slow_cell or 0, 0, cells - 1)
    return Timing(time_limit_s or DEFAULT_TIME_LIMIT_S, slow_cell or 0, slow_step_s)


def _open(folder: Path, wanted: FreeStudy) -> FreeStudy:
    if not vacate(folder):
        raise InputError(f"{folder} holds a campaign in rounds, which free runs cannot join. Give another --out.")
    study = FreeStudy.read(folder) if holds_runs(folder) else wanted
    refuse_another("study", folder, study.identity().differences(wanted.identity()))
    study.algorithms |= wanted.algorithms
    remove_unfinished(folder)
    study.write(folder)
    return study


def run_free_study(
    request: CampaignRequest,
    execution: Execution,
    folder: Path,
    *,
    time_limit_s: float | None,
    slow_cell: int | None,
    slow_step_s: float | None,
) -> None:
    """Make the runs that the folder still lacks. One team makes them all, as two would disturb each other."""
    execution, algorithms = replace(execution, placement="node", workers=1), find_algorithms(request.algorithms)
    refuse_undistributed(algorithms)
    drops = check_count("--drops", DEFAULT_DROPS if request.drops is None else request.drops, 1, 100_000)
    scenario = load_scenario(request.scenario, request.settings)
    refuse_episodes(scenario)
    _refuse_rounds(scenario, request.settings)
    for algorithm in algorithms:
        own = {SCENARIO_KEYS[name]: value for name, value in algorithm.settings.items()}
        _refuse_rounds(load_scenario(scenario, own), own)
    source = drops_of(scenario, request.seed, on_cluster=execution.on_cluster)
    timing = _timing(source.topology.cells, time_limit_s, slow_cell, slow_step_s)
    problems = [Problem(source, drop, algorithm, scenario) for drop in range(drops) for algorithm in algorithms]
    team_for(problems[: len(algorithms)], execution)  # refuse before the folder is made
    wanted = FreeStudy(
        scenario=scenario,
        seed=source.seed,
        files=file_hashes(scenario.network),
        left_out=source.geometry.left_out,
        algorithms={algorithm.name: algorithm.edition for algorithm in algorithms},
        versions=package_versions(),
        **vars(timing),
    )
    with locked(folder), Progress(shown=execution.progress) as display:
        study = _open(folder, wanted)
        stored = {(row["drop"], row["algorithm"]) for row in read_runs(folder).to_pylist()}
        if not (missing := [p for p in problems if (p.drop, p.algorithm.name) not in stored]):
            return
        work, timeout_s = functools.partial(_tables, timing), timing.time_limit_s + timing.slow_step_s + _GRACE_S
        with closing(answer_each(work, missing, execution, timeout_s, display.note)) as answers:
            for done, (problem, tables) in enumerate(answers, 1):
                if isinstance(tables, RunError):
                    raise tables
                write_run(folder, study, problem.drop, problem.algorithm.name, tables)
                display.update(done, len(missing))
