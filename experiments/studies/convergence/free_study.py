"""Run drops without a round barrier, one at a time, on one `node` team."""

import os
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from edgepad.actors.placements.failures import TeamLostError, in_words
from edgepad.actors.protocol.convergence import Pace
from edgepad.actors.protocol.team import Team
from edgepad.actors.runtime.pool import Lost, Pool, open_pool
from edgepad.algorithms.catalogue import Algorithm, AlgorithmLike
from edgepad.experiments.campaign.execution import Execution, uses_prices
from edgepad.experiments.campaign.jobs import Job, rehearsal, run_job
from edgepad.experiments.campaign.progress import Progress
from edgepad.experiments.campaign.sizing import Size
from edgepad.experiments.campaign.sources import check_count, drops_of, file_hashes
from edgepad.experiments.storage.manifest import Manifest, package_versions
from edgepad.experiments.storage.store import locked
from edgepad.experiments.studies.convergence.free_store import FreeStudy, read_runs, write_run
from edgepad.experiments.studies.convergence.study import distributed_algorithms
from edgepad.network.drops.batch import RandomDrops
from edgepad.network.errors import InputError, RunError
from edgepad.network.scenario.keys import LinkSettings, Scenario, SolverSettings
from edgepad.network.scenario.loading import ScenarioLike, flattened, load_scenario, value_text

DEFAULT_DROPS = 5
DEFAULT_TIME_LIMIT_S = 20.0
_MAX_SECONDS = 3600.0
_ATTEMPTS = 3
_GRACE_S = 900.0  # for loading and settling, before a run counts as hung
_SOLVER_KEYS_OF_ROUNDS = ("max_rounds", "schedule", "update_share")
_LINK_KEYS_WITHOUT_ROUNDS = ("quantiser_bits", "quantiser_range_db", "noise_db")

Tables = dict[str, list[dict[str, Any]]]


@dataclass(frozen=True, eq=False)
class FreeJob:
    source: RandomDrops
    drop: int
    algorithm: Algorithm
    pace: Pace
    attempt: int = 1


def _tables(team: Team, job: FreeJob) -> Tables:
    from edgepad.actors.placements.free_running import run_free

    assert job.algorithm.make_policy is not None
    (batch,), scenario = job.source.batches(np.array([job.drop])), job.source.scenario
    run = run_free(team, batch, scenario.solver, scenario.links, job.algorithm.make_policy, job.pace)
    course, verdict = run.outcome.course, run.outcome.verdict
    assert verdict is not None
    row = {
        "total_power_w": float(run.outcome.total_power_w[0]),
        "all_local_power_w": float(run.outcome.all_local_power_w[0]),
        "local_share": float((~verdict.offload).mean()),
        "converged": bool(course.converged[0]),
        "feasible": bool(verdict.audit.feasible.all()),
        "wall_clock_s": run.updates[-1].time_s,
        "last_change_s": run.last_change_s,
        "updates": len(run.updates),
        "settling_rounds": int(course.settling_rounds[0]),
        "short_before_settling": int(course.short_before_settling[0]),
        "access_bytes": int(course.traffic[0, :2, 1].sum()),
        "backhaul_bytes": int(course.traffic[0, 2:, 1].sum()),
    }
    return {"runs": [row], "updates": [update._asdict() for update in run.updates]}


def _work(team: Team, job: FreeJob | Job) -> Tables | RunError:
    if isinstance(job, Job):  # the lead's rehearsal, which has no actors yet
        run_job(team, job)
        return {}
    try:
        return _tables(team, job)
    except TeamLostError:
        raise
    except Exception as error:
        return RunError(f"{job.algorithm.name} failed on drop {job.drop}: {in_words(error)}")


def _refuse_rounds(scenario: Scenario, settings: Mapping[str, Any]) -> None:
    """A key counts if it was set, even to its default, or if a scenario file changed it."""
    defaults = {f"solver.{name}": getattr(SolverSettings(), name) for name in _SOLVER_KEYS_OF_ROUNDS}
    defaults |= {f"links.{name}": value for name, value in LinkSettings() if name not in _LINK_KEYS_WITHOUT_ROUNDS}
    for key, value in flattened(scenario).items():
        if key in defaults and (key in settings or value != defaults[key]):
            raise InputError(
                f"{key} = {value_text(value)} acts on rounds, and --free-running has none. Remove one of the two."
            )


def _pace(cells: int, time_limit_s: float | None, slow_cell: int | None, slow_step_s: float | None) -> Pace:
    for flag, seconds in (("--time-limit-s", time_limit_s), ("--slow-step-s", slow_step_s)):
        if seconds is not None and not 0 < seconds <= _MAX_SECONDS:
            raise InputError(f"{flag} {seconds:g} is not allowed: give seconds above 0, up to {_MAX_SECONDS:,.0f}.")
    if slow_step_s is None:
        if slow_cell is not None:
            raise InputError(f"--slow-cell {slow_cell} needs --slow-step-s too: give the seconds that a step takes.")
        return Pace(time_limit_s or DEFAULT_TIME_LIMIT_S)
    check_count("--slow-cell", slow_cell or 0, 0, cells - 1)
    return Pace(time_limit_s or DEFAULT_TIME_LIMIT_S, slow_cell or 0, slow_step_s)


def _open(folder: Path, request: FreeStudy) -> FreeStudy:
    if Manifest.is_in(folder):
        raise InputError(f"{folder} holds a campaign in rounds, which free runs cannot join. Give another --out.")
    study = FreeStudy.read(folder) if FreeStudy.is_in(folder) else request
    if differences := study.identity().differences(request.identity()):
        raise InputError(f"{folder} holds another study: {'; '.join(differences)}. Match it, or give another --out.")
    study.algorithms |= request.algorithms
    study.write(folder)
    return study


def _drive(pool: Pool[Any, Any], jobs: Sequence[FreeJob], keep: Callable[[FreeJob, Tables], None]) -> None:
    waiting, left = deque(replace(job, algorithm=pool.portable(job.algorithm)) for job in jobs), len(jobs)
    while left:
        while waiting and pool.has_room():
            job = waiting.popleft()
            pool.submit(job, job.pace.time_limit_s + job.pace.slow_step_s + _GRACE_S)
        for job, answer in pool.collect(1):
            if isinstance(answer, RunError):
                raise answer
            if not isinstance(answer, Lost):
                keep(job, answer)
                left -= 1
            elif job.attempt < _ATTEMPTS:
                waiting.append(replace(job, attempt=job.attempt + answer.suspect))
            else:
                raise RunError(
                    f"{job.algorithm.name} lost its team {_ATTEMPTS} times on drop {job.drop}: {answer.cause}"
                )


def run_free_study(
    scenario: ScenarioLike,
    out: str | os.PathLike[str],
    *,
    drops: int | None = None,
    seed: int = 0,
    algorithms: AlgorithmLike | Sequence[AlgorithmLike] = ("jpad", "cpad"),
    settings: Mapping[str, Any] | None = None,
    time_limit_s: float | None = None,
    slow_cell: int | None = None,
    slow_step_s: float | None = None,
    address: str | None = None,
    progress: bool = False,
) -> None:
    """Make the runs that the folder `out` still lacks. One team makes them all, as two would disturb each other."""
    execution, chosen, folder = Execution("node", address=address), distributed_algorithms(algorithms), Path(out)
    drops = DEFAULT_DROPS if drops is None else drops
    check_count("--drops", drops, 1, 100_000)
    loaded = load_scenario(scenario, settings)
    _refuse_rounds(loaded, settings or {})
    source = drops_of(loaded, seed, on_cluster=execution.on_cluster)
    size = Size.of_source(source)
    pace = _pace(size.cells, time_limit_s, slow_cell, slow_step_s)
    shape = execution.team_shape([(size, size.drop_bytes(prices=uses_prices(chosen), links=loaded.links))])
    request = FreeStudy(
        scenario=loaded,
        seed=int(seed),
        files=file_hashes(loaded.network),
        algorithms={algorithm.name: algorithm.fingerprint for algorithm in chosen},
        versions=package_versions(),
        **vars(pace),
    )
    with locked(folder), Progress(shown=progress) as display:
        study = _open(folder, request)
        stored = {(row["drop"], row["algorithm"]) for row in read_runs(folder).to_pylist()}
        jobs = [FreeJob(source, drop, a, pace) for drop in range(drops) for a in chosen if (drop, a.name) not in stored]
        done: list[FreeJob] = []

        def keep(job: FreeJob, tables: Tables) -> None:
            write_run(folder, study, job.drop, job.algorithm.name, tables)
            done.append(job)
            display.update(len(done), len(jobs))

        if jobs:
            display.update(0, len(jobs))
            warm_up = rehearsal(chosen, loaded, large=size.large)
            with open_pool(_work, warm_up, shape, workers=None, address=address, warn=display.note) as pool:
                _drive(pool, jobs, keep)
