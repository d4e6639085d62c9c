"""The driver's memory over a million drops, and how many cores it could feed."""

import dataclasses
import resource
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import psutil
from harness import measured_command, show, target

import edgepad
from edgepad.actors.runtime.ray_pool import RayPool
from edgepad.experiments.campaign import jobs, running
from edgepad.experiments.campaign.delivery import delivery_of
from edgepad.experiments.campaign.scheduler import Scheduler
from edgepad.experiments.execution.patience import Patience, Timing
from edgepad.experiments.storage.store import Store

SAMPLE_DROPS = 20_000
GROWING_JOBS = 10  # that are not counted
MEASURED_BYTES = 2**30


class Spent(NamedTuple):
    jobs: int = 0
    drops: int = 0
    stored_bytes: int = 0
    loop_s: float = 0.0
    writer_s: float = 0.0


class EnoughError(Exception):
    pass


def unqueued_s():
    """A clock that stops while this thread waits for a core."""
    queued_ns = int(Path("/proc/thread-self/schedstat").read_text().split()[1])
    return time.perf_counter() - queued_ns / 1e9


def instant_worker(real_drop_s):
    """It answers with rows made earlier, and claims the time of real drops, for as long as the job's patience lasts."""
    sample, made = {}, {}

    def work(team, job):
        if not sample:
            drops = range(1, SAMPLE_DROPS + 1)
            sample.update(jobs.run_job(team, dataclasses.replace(job, drops=drops, patience=Patience())).tables)
        count = len(job.drops)
        assert count * real_drop_s <= job.patience.job_s, "a real worker would have handed back less"
        if count not in made:
            tables = {}
            for name, rows in sample.items():
                index = np.arange(count * (each := rows.num_rows // SAMPLE_DROPS))
                tables[name] = rows.take(index % rows.num_rows).set_column(1, "drop", [index // each])
            sizes = map(len, np.array_split(np.arange(count), -(-count // job.batch_drops)))
            timings = [Timing("cpad", size, size * real_drop_s) for size in sizes]
            made[count] = delivery_of(job, jobs.JobResult(tables, count * real_drop_s, timings))
        return made[count]

    return work


def driver_cost(real_drop_s, cores, **options):
    """What the driver spends in the middle of a long campaign.

    One real Ray worker stands for `cores` teams, and the scheduler is told of that many, so jobs have the size that
    they would have there. The driver does all that it always does. The loop's time is the CPU time of this process and
    of the child that holds Ray, for which it waits, less only what the writer spends in the kernel. The writer's
    includes waiting for the disk. Neither includes waiting for the worker, or for a core.
    """
    real = {"keep": Scheduler._keep, "collect": RayPool.collect, "add": Store._add_parts}
    marks, children, writer = [], [], {"busy_s": 0.0, "system_s": 0.0}

    def collect(pool, demand):
        returned = real["collect"](pool, demand)
        pool.teams *= cores
        return returned

    def add_parts(*args):
        started_s = unqueued_s()
        real["add"](*args)
        writer["busy_s"] += unqueued_s() - started_s
        if threading.current_thread() is not threading.main_thread():
            writer["system_s"] = resource.getrusage(resource.RUSAGE_THREAD).ru_stime

    def keep(scheduler, point, result):
        if not children:
            children.extend(child for child in psutil.Process().children() if "RayDriver" in " ".join(child.cmdline()))
        real["keep"](scheduler, point, result)
        last = marks[-1] if marks else Spent()
        size_bytes = sum(len(rows) if isinstance(rows, bytes) else rows.nbytes for rows in result.part.values())
        marks.append(Spent(last.jobs + 1, last.drops + result.rows, last.stored_bytes + size_bytes))
        if (enough := marks[-1].stored_bytes > MEASURED_BYTES) or len(marks) == GROWING_JOBS:
            scheduler._store._await_writes(0)
            (child,) = children
            loop_s = time.process_time() - writer["system_s"] + sum(child.cpu_times()[:2])
            marks[-1] = marks[-1]._replace(loop_s=loop_s, writer_s=writer["busy_s"])
            if enough:
                raise EnoughError

    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(running, "deliver", instant_worker(real_drop_s)),
        patch.object(RayPool, "collect", collect),
        patch.object(Scheduler, "_keep", keep),
        patch.object(Store, "_add_parts", add_parts),
        suppress(EnoughError),
    ):
        edgepad.run("paper", folder, algorithms="cpad", drops=2_000_000_000, workers=1, **options)
    return Spent(*(last - first for first, last in zip(marks[GROWING_JOBS - 1], marks[-1], strict=True)))


def drop_cpu_s(drops, **options):
    """The best of three runs. By the clock, a busy machine would make drops longer, and the estimate higher."""
    spent_s = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            started_s = time.process_time()
            edgepad.run("paper", folder, algorithms="cpad", drops=drops, placement="inline", **options)
            spent_s.append(time.process_time() - started_s)
    return min(spent_s) / drops


def estimate(label, cores, **options):
    real_drop_s = drop_cpu_s(SAMPLE_DROPS, **options)
    show(f"{label}: a drop (ms)", f"{1e3 * real_drop_s:.3f}")
    spent = driver_cost(real_drop_s, cores, **options)
    work_s = real_drop_s * spent.drops
    drops, seconds, megabytes = (total / spent.jobs for total in (spent.drops, work_s, spent.stored_bytes / 1e6))
    show(f"{label}: a job on {cores:,} cores", f"{drops:,.0f} drops, {seconds:.1f} s, {megabytes:.1f} MB")
    costs = f"{1e3 * spent.loop_s / spent.jobs:.1f}, {1e3 * spent.writer_s / spent.jobs:.1f}"
    show(f"{label}: the driver's loop and its writer, for a job (ms)", costs)
    show(f"{label}: what those cores would store (MB/s)", f"{cores * spent.stored_bytes / work_s / 1e6:,.0f}")
    fed = work_s / max(spent.loop_s, spent.writer_s)
    target(f"{label}: cores that the slower could feed (an estimate)", fed, at_least=cores)


def main():
    _, small_bytes, _ = measured_command("paper", "--algorithms", "cpad", "--drops", 100_000, "--workers", 2)
    seconds, large_bytes, (row,) = measured_command(
        "paper", "--algorithms", "cpad", "--drops", 1_000_000, "--workers", 2
    )
    assert (row["drops"], row["feasible_share"]) == (1_000_000, 1)
    show("a million paper drops of cpad on two workers (s)", f"{seconds:.0f}")
    show("the driver's peak memory at 100,000 and a million (MiB)", f"{small_bytes >> 20}, {large_bytes >> 20}")
    target("driver memory: a million / 100,000", large_bytes / small_bytes, at_most=1.3)
    estimate("results", 5000)
    estimate("--per-user", 1000, per_user=True)
