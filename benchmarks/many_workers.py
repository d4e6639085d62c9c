"""The share of the ideal rate that a campaign reaches on many real Ray workers, whose drops only sleep.

It counts from the first job, once all workers stand, until the last row is on disk.
"""

import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pyarrow as pa
from harness import show, target

import edgepad
from edgepad.actors.placements.packing import pack
from edgepad.actors.runtime.pooling.pool import Demand
from edgepad.experiments.campaign import running
from edgepad.experiments.campaign.delivery import delivery_of
from edgepad.experiments.campaign.jobs import JobResult
from edgepad.experiments.campaign.scheduler import Scheduler
from edgepad.experiments.execution.patience import Timing
from edgepad.experiments.storage.row_index import as_array

WORKERS, IDEAL_S = 100, 60
DROP_S = 1e-3  # about a drop of `loaded`


class SleepingPool:
    """A real pool, whose workers get each job and send back as many bytes as its rows take, without opening either.

    The rows are made here instead. That costs the driver more, but a hundred workers then take only 8 GiB.
    """

    def __init__(self, pool, row):
        self._pool, self._row, self._jobs = pool, row, {}

    def __getattr__(self, name):
        return getattr(self._pool, name)

    def submit(self, job, timeout_s):
        count = len(job.drops)
        assert count * DROP_S <= job.patience.job_s, "a real worker would hand back less"
        self._jobs[packed := pack(job)] = job
        self._pool.submit((packed, count * DROP_S, count * self._row.nbytes), timeout_s)

    def collect(self, demand):
        return [self._done(self._jobs.pop(sent[0]), seconds) for sent, (seconds, _) in self._pool.collect(demand)]

    def _done(self, job, seconds):
        rows = self._row.take(pa.repeat(0, len(job.drops))).set_column(1, "drop", [as_array(job.drops)])
        return job, delivery_of(job, JobResult({"results": rows}, seconds, [Timing("local", len(rows), seconds)]))


def main():
    options = {"algorithms": "local", "settings": {"network.cells": 1}}
    row = edgepad.run("paper", drops=1, placement="inline", **options).table()
    drops, real_run, seconds = round(WORKERS * IDEAL_S / DROP_S), Scheduler.run, []

    def sleep(_team, job):  # within a function, so that it travels without this module's imports
        started_s, (_, duration_s, size_bytes) = time.perf_counter(), job
        time.sleep(duration_s)
        return time.perf_counter() - started_s, bytes(size_bytes)

    def run(scheduler, pool):
        while pool.teams < WORKERS:
            pool.collect(Demand(WORKERS))
        started_s = time.perf_counter()
        with scheduler._store:
            real_run(scheduler, SleepingPool(pool, row))
        seconds.append(time.perf_counter() - started_s)

    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(running, "deliver", sleep),
        patch.object(running, "WarmUp", lambda *_, **__: lambda _team: None),
        patch.object(Scheduler, "run", run),
    ):
        results = edgepad.run("paper", folder, drops=drops, workers=WORKERS, **options)
        assert np.array_equal(results.table(["drop"])["drop"], np.arange(drops))
        files = len(list(Path(folder, "results").iterdir()))
    show(f"{drops:,} drops on {WORKERS} workers: seconds, and files", f"{seconds[0]:.1f}, {files}")
    target("share of the ideal rate", IDEAL_S / seconds[0], at_least=0.95)
