"""The driver's memory over a million drops, and how many cores it could feed."""

import dataclasses
import os
import tempfile
import time
from unittest.mock import patch

import numpy as np
import psutil
from harness import drop_s, measured_command, show, target

import edgepad
from edgepad.actors.placements.host import Host
from edgepad.experiments.campaign import jobs, scheduler
from edgepad.experiments.campaign import running as campaign
from edgepad.experiments.execution.sources import drops_of
from edgepad.experiments.storage.store import Store

CORES = 500


def driver_cost_s(real_drop_s, drops):
    """The number of batches, and the seconds that the driver's loop and its writer spend on them.

    A real Ray worker answers at once with rows made earlier. It claims the time of real drops and stands for CORES
    teams, so batches have the size that they would have there. The driver does all that it always does. Its time is
    CPU time and waiting for the disk, which leaves out waiting for that worker or for the core that it takes. The loop
    waits for the child process that holds Ray, so that child's time counts as the loop's.
    """
    made, children, loop_s, writes_s, keep = [], [], [], [], scheduler.Scheduler._keep

    def instant(team, job):
        if not made:
            sample = dataclasses.replace(job, drops=np.arange(1, 40_001), batch_drops=1000, source=source)
            made.append(jobs.run_job(Host(), sample).tables["results"])
        rows = made[0].take(np.arange(len(job.drops)) % 40_000)  # a slice would be sent with all that it was cut from
        rows = rows.set_column(1, "drop", [job.drops])
        return jobs.JobResult({"results": rows}, real_drop_s * len(job.drops))

    def counted(self, point, tables):
        if not children:
            children.extend(child for child in psutil.Process().children() if "RayDriver" in " ".join(child.cmdline()))
        (child,) = children
        loop_s.append(time.thread_time() + sum(child.cpu_times()[:2]))
        keep(self, point, tables)

    def timed(function, clock):
        def call(*args, **options):
            started_s = clock()
            function(*args, **options)
            writes_s.append(clock() - started_s)

        return call

    source = drops_of(edgepad.load_scenario("paper"), 0)
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(campaign, "run_job", instant),
        patch.object(scheduler.Scheduler, "_keep", counted),
        patch.object(Store, "_write", timed(Store._write, time.thread_time)),
        patch.object(os, "fsync", timed(os.fsync, time.perf_counter)),
        patch.object(scheduler, "_JOBS_PER_S", scheduler._JOBS_PER_S / CORES),
    ):
        edgepad.run("paper", folder, algorithms="cpad", drops=drops, workers=1)
    return len(loop_s), loop_s[-1] - loop_s[0], sum(writes_s)


def main():
    _, small_bytes, _ = measured_command("paper", "--algorithms", "cpad", "--drops", 100_000, "--workers", 2)
    seconds, large_bytes, (row,) = measured_command(
        "paper", "--algorithms", "cpad", "--drops", 1_000_000, "--workers", 2
    )
    assert (row["drops"], row["feasible_share"]) == (1_000_000, 1)
    show("a million paper drops of cpad on two workers (s)", f"{seconds:.0f}")
    show("the driver's peak memory at 100,000 and a million (MiB)", f"{small_bytes >> 20}, {large_bytes >> 20}")
    target("driver memory: a million / 100,000", large_bytes / small_bytes, at_most=1.3)
    real_drop_s, drops = drop_s("paper", "cpad", 20_000), 30_000_000
    batches, *threads_s = driver_cost_s(real_drop_s, drops)
    costs = ", ".join(f"{1e3 * seconds / batches:.1f}" for seconds in threads_s)
    show(f"the driver's loop and writer, for a batch of {drops // batches:,} drops (ms)", costs)
    target("cores that the slower could feed (an estimate)", real_drop_s * drops / max(threads_s), at_least=CORES)
