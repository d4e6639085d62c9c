"""Timing and weighing one algorithm on one network."""

import dataclasses
import gc
import os
import platform
import resource
import sys
import time
import tracemalloc
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from edgepad.actors.placements.host import Host
from edgepad.actors.protocol.outcome import Records
from edgepad.actors.protocol.team import Team
from edgepad.actors.runtime.pooling.pool import Demand, Lost, run_each
from edgepad.algorithms.record import Algorithm
from edgepad.experiments.campaign.jobs import Job, JobResult, run_job
from edgepad.experiments.execution.compiling import WarmUp
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.execution.sizing import Needs, Size
from edgepad.experiments.statistics.estimates import mean_of
from edgepad.network.drops.random_drops import RandomDrops
from edgepad.support.errors import RunError

_WORKER_TIMEOUT_S = 3600.0
_JOBS_PER_WORKER = 8
_JOB_S = 0.5


def job_of(source: RandomDrops, algorithm: Algorithm, drops: int) -> Job:
    """Drops from 1, since drop 0 also stores its map."""
    batch_drops = Execution().batch_drops(Needs([algorithm], source.scenario, source).drop_bytes)
    return Job(0, {}, source, (algorithm,), np.arange(1, drops + 1), Records(), batch_drops)


def _means(job: Job, rows: pa.Table) -> dict[str, Any]:
    if errors := rows["error"].drop_null().to_pylist():
        raise RunError(errors[0])
    size = Size.of_source(job.source.sample)

    def values(*columns: str) -> Any:
        return sum(rows[column].cast(pa.float64()).to_numpy() for column in columns)

    power_w, half_width_w = mean_of(values("total_power_w") / size.users)
    return {
        "channel": job.source.sample.topology.channel,
        "drops": rows.num_rows,
        "rounds": values("rounds").mean(),
        "settling_rounds": values("settling_rounds").mean(),
        "messages": values("access_messages", "backhaul_messages").mean(),
        "bytes": values("access_bytes", "backhaul_bytes").mean(),
        "settling_bytes": values("settling_bytes").mean(),
        "short_share": values("short_share").mean(),
        "power_per_user_w": power_w,
        "power_per_user_w_ci95": half_width_w,
    }


def measure_here(job: Job) -> dict[str, Any]:
    """In this process: the time a drop takes in a batch, and the peak memory of the arrays that one drop needs."""
    scenario = job.source.scenario
    WarmUp(job.algorithms, scenario, large=job.source.sample.topology.large)(Host())
    result = run_job(Host(), job)
    gc.collect()
    tracemalloc.start()  # slows the run, so it gets one of its own
    try:
        run_job(Host(), dataclasses.replace(job, drops=job.drops[:1]))
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    time_s = result.seconds / len(job.drops)
    return _means(job, result.tables["results"]) | {"time_s": time_s, "memory_bytes": peak_bytes}


def _weighed(team: Team, job: Job) -> tuple[JobResult, str, int]:
    result, peak = run_job(team, job), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, f"{platform.node()} {os.getpid()}", peak * (1 if sys.platform == "darwin" else 1024)


def time_on_teams(jobs: Sequence[Job], execution: Execution) -> tuple[list[float], list[JobResult], int]:
    """Once all teams stand: when each job ended, in seconds; the results in that order; the workers' peak memory."""
    first, teams = jobs[0], execution.workers or 1
    size = Size.of_source(first.source.sample)
    batch_bytes = Needs(first.algorithms, first.source.scenario, first.source.sample).batch_bytes(
        max(job.batch_drops for job in jobs)
    )
    warm_up = WarmUp(first.algorithms, first.source.scenario, large=size.large)
    ended_s, results, peaks = [], list[JobResult](), {}
    with execution.open_pool(_weighed, execution.team_shape([(size, batch_bytes)]), warm_up, warnings.warn) as pool:
        deadline_s = time.monotonic() + _WORKER_TIMEOUT_S / 6
        while pool.teams < teams:
            pool.collect(Demand(teams))
            if time.monotonic() > deadline_s:
                raise RunError(f"Only {pool.teams} of {teams} workers started. Ask for fewer --workers.")
        started_s = time.perf_counter()
        for _, answer in run_each(pool, jobs, _WORKER_TIMEOUT_S, attempts=1):
            if isinstance(answer, Lost):
                raise RunError(f"A worker was lost ({answer.cause}), which spoils the timing.")
            ended_s.append(time.perf_counter() - started_s)
            result, process, peaks[process] = answer
            results.append(result)
    return ended_s, results, sum(peaks.values())


def measure_on_workers(job: Job, workers: int, address: str | None) -> dict[str, Any]:
    """The wall-clock time a drop, and the workers' peak resident memory together. Each gets a few seconds of work."""
    drops = max(1, round(_JOB_S / measure_here(job)["time_s"]))
    jobs = [
        dataclasses.replace(job, drops=np.arange(1, drops + 1) + index * drops)
        for index in range(_JOBS_PER_WORKER * workers)
    ]
    ended_s, results, peak_bytes = time_on_teams(jobs, Execution("worker", workers, address=address))
    rows = pa.concat_tables(result.tables["results"] for result in results)
    return _means(job, rows) | {"time_s": ended_s[-1] / rows.num_rows, "memory_bytes": peak_bytes}
