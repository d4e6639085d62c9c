"""The unit of work: some drops of one point, under some algorithms. `run_job` runs in a team's worker."""

import dataclasses
import shlex
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from edgepad.actors.placements.failures import TeamLostError, in_words
from edgepad.actors.protocol.outcome import Records
from edgepad.actors.protocol.solving import BatchSolver
from edgepad.actors.protocol.team import Team
from edgepad.algorithms.plugins.functions import UsersFunction
from edgepad.algorithms.record import Algorithm
from edgepad.experiments.campaign.metrics import MetricError, Metrics
from edgepad.experiments.campaign.rows import Rows
from edgepad.experiments.execution.patience import JobWatch, OverdueError, Patience, Timing
from edgepad.experiments.execution.sizing import Size, check_algorithms_fit
from edgepad.experiments.execution.sources import Supply, check_outage
from edgepad.experiments.storage.row_index import Drops, as_array
from edgepad.network.drops.batch import Batch
from edgepad.network.scenario.keys import Scenario
from edgepad.network.scenario.loading import flattened, load_scenario, value_text
from edgepad.network.scenario.mistakes import idle_keys
from edgepad.network.scenario.presets import PRESETS
from edgepad.support.arrays import Ints
from edgepad.support.errors import UnfitPolicyError
from edgepad.support.out_of_memory import memory_shortage

Tables = dict[str, pa.Table]
_NOT_THE_DROPS_FAULT = (TeamLostError, UnfitPolicyError, OverdueError)


@dataclass(frozen=True, eq=False)
class Job:
    point: int
    swept: Mapping[str, Any]
    source: Supply
    algorithms: tuple[Algorithm, ...]
    drops: Drops
    records: Records
    batch_drops: int  # how many to solve at a time
    metrics: Metrics = dataclasses.field(default_factory=dict)
    sampled: bool = False  # a precision target needs some numbers of each row
    strikes: int = 0  # times that a team was lost while it ran this job
    blameless: bool = False  # one of those was for memory, or from outside
    losses: int = 0  # times that it came back undone for any reason
    patience: Patience = dataclasses.field(default_factory=Patience)

    @property
    def row_count(self) -> int:
        return len(self.drops) * len(self.algorithms)

    def rows(self, algorithm: Algorithm) -> Rows:
        return Rows(self.point, self.swept, algorithm.name, tuple(self.metrics))

    def failure(self, algorithm: Algorithm, drops: Ints, cause: str) -> pa.Table:
        error = f"{algorithm.name} failed on drop {', '.join(map(str, drops))}: {cause}"
        replay = replay_command(self.source.scenario, self.source.seed, algorithm, self.metrics.values())
        return self.rows(algorithm).failure(drops, error, replay)

    def packed(self) -> "Job":
        return dataclasses.replace(self, source=self.source.packed(as_array(self.drops)))


@dataclass(frozen=True, eq=False)
class JobResult:
    tables: Tables  # fewer rows than were asked for, or none, if its patience ran out
    seconds: float
    timings: Sequence[Timing] = ()


def replay_command(scenario: Scenario, seed: int, algorithm: Algorithm, metrics: Iterable[UsersFunction] = ()) -> str:
    """A shell command that needs no campaign folder, up to the drop's number."""
    preset = scenario.name if scenario.name in PRESETS and not scenario.instances else "paper"
    defaults, idle = flattened(load_scenario(preset)), idle_keys(scenario)
    words = ["edgepad", "replay", scenario.instances or preset, *(f"--metrics={metric}" for metric in metrics)]
    for key, value in flattened(scenario).items():
        if key not in ("name", "instances") and value is not None and value != defaults.get(key) and key not in idle:
            words += ["--set", f"{key}={value_text(value)}"]
    return shlex.join([*words, "--seed", str(seed), f"--algorithms={algorithm.argument}", "--drop"])


def _tables(job: Job, solver: BatchSolver, batch: Batch, algorithm: Algorithm) -> Tables:
    if job.source.scenario.instances:  # the run was sized by one drop, and this may be larger
        check_algorithms_fit([algorithm], size := Size.of_source(batch.source))
        check_outage(job.source.scenario.links, size.cells)
    mapped, with_users = batch.drops[0] == 0, job.records.users or bool(job.metrics)
    outcome = solver.solve(algorithm, Records(job.records.trace, users=with_users, powers=mapped))
    return job.rows(algorithm).tables(batch, outcome, job.metrics, users=job.records.users, mapped=mapped)


def _solve(
    team: Team, job: Job, watch: JobWatch, batch: Batch, algorithms: Sequence[Algorithm]
) -> Iterator[tuple[str, pa.Table]]:
    """If an algorithm or a metric raises, halve the batch until the drops to blame stand alone."""
    if batch.has_vacancies and (central := [algorithm for algorithm in algorithms if algorithm.is_central]):
        algorithms = [algorithm for algorithm in algorithms if algorithm not in central]
        for alone in batch.source.batches(batch.drops, 1):
            yield from _solve(team, job, watch, alone, central)
    solver, raised = BatchSolver(team, batch, job.source.scenario), []
    for algorithm in algorithms:
        try:
            with watch.batch(algorithm.name, len(batch.drops)):
                tables = _tables(job, solver, batch, algorithm)
        except (Exception, SystemExit) as error:
            if isinstance(error, _NOT_THE_DROPS_FAULT) or memory_shortage(error):
                raise
            if len(batch.drops) == 1:
                cause = str(error) if isinstance(error, MetricError) else in_words(error)
                yield "results", job.failure(algorithm, batch.drops, cause)
            raised.append(algorithm)
            continue
        yield from tables.items()
    if raised and len(batch.drops) > 1:
        for half in np.array_split(batch.drops, 2):
            yield from _solve(team, job, watch, batch.source.batches(half)[0], raised)


def run_job(team: Team, job: Job) -> JobResult:
    started_s, watch = time.perf_counter(), JobWatch(job.patience, job.row_count)
    parts: dict[str, list[pa.Table]] = defaultdict(list)
    with suppress(OverdueError):
        for drops in np.array_split(as_array(job.drops), -(-len(job.drops) // job.batch_drops)):
            batches, faults = job.source.opened(drops, job.batch_drops)
            for drop, cause in faults.items():
                parts["results"] += [job.failure(algorithm, np.array([drop]), cause) for algorithm in job.algorithms]
            for batch in batches:
                for name, table in _solve(team, job, watch, batch, job.algorithms):
                    parts[name].append(table)
    tables = {name: pa.concat_tables(pieces).combine_chunks() for name, pieces in parts.items()}
    return JobResult(tables, time.perf_counter() - started_s, watch.timings)
