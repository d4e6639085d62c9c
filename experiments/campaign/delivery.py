"""What a worker hands back for a job: rows that are ready to store, and all that the driver must know of them.

The driver does nothing for each row, unless a precision target needs it, so that it can feed thousands of workers.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgepad.actors.protocol.team import Team
from edgepad.experiments.campaign.jobs import Job, JobResult, run_job
from edgepad.experiments.execution.patience import Timing, last_of_each_size
from edgepad.experiments.storage.row_index import SAMPLED, Drops, as_array
from edgepad.experiments.storage.schema import KEY, schema_of
from edgepad.experiments.storage.store import Part, ready_to_store


@dataclass(frozen=True, eq=False)
class Delivery:
    part: Part
    rows: int  # of results
    lacking: list[tuple[list[str], Drops]]  # the algorithms and drops that it had no time for
    succeeded: list[str]  # the algorithms with a row that did not fail
    errors: dict[str, str]  # the first of each algorithm
    samples: pa.Table | None  # for a `RowIndex`, if the job asked for them
    seconds: float
    expected_s: float  # with any batch that was given up, at the time that it would have taken
    timed_rows: int  # that this is for
    timings: Sequence[Timing]

    def rest_of(self, job: Job) -> list[Job]:
        return [
            dataclasses.replace(job, drops=drops, algorithms=tuple(a for a in job.algorithms if a.name in names))
            for names, drops in self.lacking
        ]


def _lacking(job: Job, results: pa.Table) -> list[tuple[list[str], Drops]]:
    names_by_drops = defaultdict(list)
    for algorithm in job.algorithms if results.num_rows < job.row_count else ():
        done = results["drop"].filter(pc.equal(results["algorithm"], algorithm.name)).to_numpy()
        names_by_drops[tuple(np.setdiff1d(as_array(job.drops), done))].append(algorithm.name)
    return [(names, np.array(drops)) for drops, names in names_by_drops.items() if drops]


def delivery_of(job: Job, result: JobResult) -> Delivery:
    results = result.tables.get("results")
    if results is None:
        results = schema_of("results", job.swept).empty_table()
    failures = results.select(["algorithm", "error"]).filter(results["failed"])
    errors: dict[str, str] = {}
    for row in failures.to_pylist():
        errors.setdefault(row["algorithm"], row["error"])
    return Delivery(
        part=ready_to_store(result.tables),
        rows=results.num_rows,
        lacking=_lacking(job, results),
        succeeded=pc.unique(results["algorithm"].filter(pc.invert(results["failed"]))).to_pylist(),
        errors=errors,
        samples=results.select([*KEY, *SAMPLED]) if job.sampled else None,
        seconds=result.seconds,
        expected_s=max(result.seconds, sum(timing.seconds for timing in result.timings), 1e-6),
        timed_rows=sum(timing.drops for timing in result.timings) or job.row_count,
        timings=last_of_each_size(result.timings),
    )


def deliver(team: Team, job: Job) -> Delivery:
    return delivery_of(job, run_job(team, job))
