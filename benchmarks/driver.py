"""The driver's memory over a million drops, and how many cores it could feed."""

import dataclasses
import tempfile
import time
from unittest.mock import patch

import numpy as np
from harness import drop_s, measured_command, show, target

import edgepad
from edgepad.actors.team import SingleHost
from edgepad.experiments import campaign, jobs, scheduler
from edgepad.experiments.sources import drops_of


def driver_cost_s(real_drop_s, drops):
    """Seconds a batch and a row, when a real Ray worker answers at once with rows made earlier.

    It claims the time of real drops, so batches have their usual size. The driver does all that it always does.
    """
    made, batches, keep = [], [], scheduler.Scheduler._keep

    def instant(team, job):
        if not made:
            sample = dataclasses.replace(job, drops=np.arange(1, 8001), batch_drops=1000, source=source)
            made.append(jobs.run_job(SingleHost(), sample).tables["results"])
        rows = made[0].take(np.arange(len(job.drops)) % 8000).set_column(1, "drop", [job.drops])
        return jobs.JobResult({"results": rows}, real_drop_s * len(job.drops))

    def counted(self, point, tables):
        batches.append(time.perf_counter())
        keep(self, point, tables)

    source = drops_of(edgepad.load_scenario("paper"), 0)
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(campaign, "run_job", instant),
        patch.object(scheduler.Scheduler, "_keep", counted),
    ):
        edgepad.run("paper", folder, algorithms="cpad", drops=drops, workers=1)
    busy_s = batches[-1] - batches[0]
    return busy_s / len(batches), busy_s / drops


def main():
    _, small_bytes, _ = measured_command("paper", "--algorithms", "cpad", "--drops", 100_000, "--workers", 2)
    seconds, large_bytes, (row,) = measured_command(
        "paper", "--algorithms", "cpad", "--drops", 1_000_000, "--workers", 2
    )
    assert (row["drops"], row["feasible_share"]) == (1_000_000, 1)
    show("a million paper drops of cpad on two workers (s)", f"{seconds:.0f}")
    show("the driver's peak memory at 100,000 and a million (MiB)", f"{small_bytes >> 20}, {large_bytes >> 20}")
    target("driver memory: a million / 100,000", large_bytes / small_bytes, at_most=1.3)
    real_drop_s = drop_s("paper", "cpad", 20_000)
    batch_s, row_s = driver_cost_s(real_drop_s, 10_000_000)
    show("the driver's time for a batch (ms), and for a row (us)", f"{1e3 * batch_s:.2f}, {1e6 * row_s:.3f}")
    target("cores that it could feed with paper drops (an estimate)", real_drop_s / row_s, at_least=500)
