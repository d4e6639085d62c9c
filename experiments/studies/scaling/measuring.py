"""Timing and weighing one algorithm on one network."""

import dataclasses
import gc
import time
import tracemalloc
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from edgepad.actors.placements.host import Host
from edgepad.actors.placements.shapes import TeamShape
from edgepad.actors.protocol.outcome import Records
from edgepad.actors.protocol.team import Team
from edgepad.actors.runtime.pooling.pool import Demand, Lost, run_each
from edgepad.algorithms.record import Algorithm
from edgepad.experiments.campaign.jobs import Job, JobResult, run_job
from edgepad.experiments.execution.compiling import WarmUp
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.execution.sizing import Needs, Size
from edgepad.experiments.statistics.estimates import mean_of, share_of
from edgepad.experiments.studies.scaling.processes import Process, hardware_of, this_process
from edgepad.experiments.studies.scaling.stopwatch import Stopwatch
from edgepad.network.drops.random_drops import RandomDrops
from edgepad.support.errors import RunError

_WORKER_TIMEOUT_S = 3600.0
_JOBS_PER_WORKER = 8
_JOB_S = 0.5
_MOST_JOB_EPISODES = 16


class Timed(NamedTuple):
    result: JobResult
    rounds_s: float
    rounds: int  # in all its batches
    worker: Process
    hosts: Sequence[Process] = ()


def job_of(source: RandomDrops, algorithm: Algorithm, drops: int) -> Job:
    """Drops from 1, since drop 0 also stores its map."""
    batch_drops = Execution().batch_drops(Needs([algorithm], source.scenario, source).drop_bytes)
    return Job(0, {}, source, (algorithm,), np.arange(1, drops + 1), Records(), batch_drops)


def _singly(job: Job) -> list[Job]:
    return [dataclasses.replace(job, drops=np.array([drop]), batch_drops=1) for drop in job.drops]


def _timed(team: Team, job: Job) -> Timed:
    result = run_job(watch := Stopwatch(team), job)
    return Timed(result, watch.rounds_s, watch.rounds, this_process())


def _timed_with_hosts(team: Team, job: Job) -> Timed:
    timed = _timed(team, job)
    return timed if _error_in(timed) else timed._replace(hosts=team.each(this_process))


def _error_in(timed: Timed) -> str | None:
    return next(iter(timed.result.tables["results"]["error"].drop_null().to_pylist()), None)


def _sound(timed: Timed) -> Timed:
    if error := _error_in(timed):
        raise RunError(f"{error}. A timing needs all its drops: mend the algorithm, or leave it out.")
    return timed


def _means(job: Job, runs: Sequence[Timed]) -> dict[str, Any]:
    rows, source = pa.concat_tables(run.result.tables["results"] for run in runs), job.source.sample
    size = Size.of_source(source)

    def values(*columns: str) -> Any:
        return sum(rows[column].cast(pa.float64()).to_numpy() for column in columns)

    power_w, half_width_w = mean_of(values("total_power_w") / size.users)
    means = {
        "channel": source.topology.channel,
        "cells": size.cells,
        "drops": rows.num_rows,
        "rounds": values("rounds").mean(),
        "messages": values("access_messages", "backhaul_messages").mean(),
        "bytes": values("access_bytes", "backhaul_bytes").mean(),
        "power_per_user_w": power_w,
        "power_per_user_w_ci95": half_width_w,
    }
    if not source.clock:
        return means | {name: values(name).mean() for name in ("settling_rounds", "settling_bytes", "short_share")}
    missed = share_of(np.nan_to_num(values("missed_share")) * values("tasks"), values("tasks"))
    return means | {"slots": source.clock.slots, "missed_share": missed.mean, "missed_share_ci95": missed.half_width}


def measure_here(job: Job) -> dict[str, Any]:
    """In this process: the time a drop takes in a batch, and the peak memory of the arrays that one drop needs."""
    source, single = job.source, _singly(job)[0]
    WarmUp(job.algorithms, source.scenario, large=source.sample.topology.large)(Host())
    if any(algorithm.settings or not algorithm.warms_up for algorithm in job.algorithms):
        _sound(_timed(Host(), single))  # whatever else it imports or compiles must not be timed
    run = _sound(_timed(Host(), job))
    gc.collect()
    tracemalloc.start()  # slows the run, so it gets one of its own
    try:
        run_job(Host(), single)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    measured = _means(job, [run]) | {"time_s": run.result.seconds / len(job.drops), "memory_bytes": peak_bytes}
    if source.clock:  # a snapshot's rounds are of ever fewer of a batch's drops
        measured["round_s"] = run.rounds_s / len(job.drops) / source.clock.slots
    return measured


def shape_for(jobs: Sequence[Job], execution: Execution) -> TeamShape:
    """Refuses teams that cannot fit."""
    source = jobs[0].source
    needs = Needs(jobs[0].algorithms, source.scenario, source.sample)
    batch_drops = max(min(job.batch_drops, len(job.drops)) for job in jobs)
    return execution.team_shape([(Size.of_source(source.sample), needs.batch_bytes(batch_drops))])


def _workers_of(runs: Sequence[Timed]) -> list[Process]:
    """Each as it last was."""
    return list({run.worker.name: run.worker for run in runs}.values())


def time_on_teams(jobs: Sequence[Job], execution: Execution) -> tuple[list[float], list[JobResult], int]:
    """Once all teams stand: when each job ended, in seconds; the results in that order; the workers' peak memory."""
    ((ended_s, runs),) = _in_turns([jobs], execution)
    return ended_s, [run.result for run in runs], sum(worker.peak_bytes for worker in _workers_of(runs))


def _in_turns(turns: Sequence[Sequence[Job]], execution: Execution) -> list[tuple[list[float], list[Timed]]]:
    """As `time_on_teams`, for some lists of jobs on the same teams, each once the last is done."""
    first, teams, done = turns[0][0], execution.workers or 1, []
    warm_up = WarmUp(first.algorithms, first.source.scenario, large=first.source.sample.topology.large)
    work = _timed_with_hosts if execution.hosts else _timed
    shape = shape_for([job for jobs in turns for job in jobs], execution)
    with execution.open_pool(work, shape, warm_up, warnings.warn) as pool:
        deadline_s = time.monotonic() + _WORKER_TIMEOUT_S / 6
        while pool.teams < teams:
            pool.collect(Demand(teams))
            if time.monotonic() > deadline_s:
                raise RunError(f"Only {pool.teams} of {teams} teams started. Ask for fewer workers or hosts.")
        for jobs in turns:
            started_s, ended_s, runs = time.perf_counter(), [], []
            for _, answer in run_each(pool, jobs, _WORKER_TIMEOUT_S, attempts=1):
                if isinstance(answer, Lost):
                    raise RunError(f"A worker was lost ({answer.cause}), which spoils the timing.")
                ended_s.append(time.perf_counter() - started_s)
                runs.append(_sound(answer))
            done.append((ended_s, runs))
    return done


def measure_on_workers(job: Job, execution: Execution) -> dict[str, Any]:
    """The wall-clock time a drop, and the workers' peak resident memory together. Each gets some seconds of work."""
    workers, clock = execution.workers or 1, job.source.clock
    # An episode's time depends much on its batch, which therefore is the same for any count of workers.
    drops = min(len(job.drops), _MOST_JOB_EPISODES) if clock else max(1, round(_JOB_S / measure_here(job)["time_s"]))
    jobs = [
        dataclasses.replace(job, drops=np.arange(1, drops + 1) + index * drops)
        for index in range(_JOBS_PER_WORKER * workers)
    ]
    _, (ended_s, runs) = _in_turns([_singly(job)[:1] * workers, jobs], execution)
    processes, time_s = _workers_of(runs), ended_s[-1] / (drops * len(jobs))
    measured = {"time_s": time_s, "memory_bytes": sum(process.peak_bytes for process in processes)}
    return _means(job, runs) | measured | hardware_of(processes) | {"round_s": time_s / clock.slots if clock else None}


def measure_on_hosts(job: Job, execution: Execution) -> dict[str, Any]:
    """One network at a time: the time of a drop and of a round, and the largest host's peak resident memory."""
    jobs = _singly(job)
    _, (_, runs) = _in_turns([jobs[:1], jobs], execution)  # the first has the hosts load their kernels
    hosts = runs[-1].hosts
    measured = {
        "time_s": sum(run.result.seconds for run in runs) / len(runs),
        "round_s": sum(run.rounds_s for run in runs) / sum(run.rounds for run in runs),
        "memory_bytes": max(host.peak_bytes for host in hosts),
    }
    return _means(job, runs) | measured | hardware_of(hosts)
