"""The work left at one point of a campaign, cut into jobs of a suitable size."""

import dataclasses
import math

import numpy as np

from edgepad.experiments.campaign.delivery import Delivery
from edgepad.experiments.campaign.jobs import Job
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.execution.patience import JOB_S, OVERRUN, Pace, Patience
from edgepad.experiments.execution.sizing import Needs, rows_of_a_drop
from edgepad.experiments.statistics.estimates import FIRST_CHECK_DROPS, next_check
from edgepad.experiments.storage.row_index import RowIndex, as_array
from edgepad.network.scenario.own import function_named
from edgepad.support.arrays import Bools

_RESULT_BYTES = 16 * 2**20  # of one job
_ROW_BYTES = 160
_RESULTS_ROW_SHARE = 0.5  # of that, as these rows shrink tenfold when encoded, and a large cluster needs long jobs
_FIRST_JOB_DROPS, _FIRST_JOB_EPISODES = 64, 32
_GROWTH = 8  # of a job over the largest that has been timed
_SCAN_DROPS = 2**16
_FIRST_TIMEOUT_S = 3600.0
_LEAST_TIMEOUT_S = 120.0
_TIMEOUT_FACTOR = 30.0
_FIRST_TIMEOUT_S_PER_SLOT = 18.0


def _first_drops(job: Job, needs: Needs, placement: str | None) -> int:
    """The most in a job before any has been timed."""
    on_actors = placement in ("node", "packed")
    if needs.searches:
        return 1
    if any(algorithm.is_users_own for algorithm in job.algorithms) or function_named(job.source.scenario):
        return 16 if placement == "node" else 2  # a user's code may take any time
    if job.source.clock and not on_actors:
        return _FIRST_JOB_EPISODES
    if any(algorithm.is_central for algorithm in job.algorithms) and placement is None:
        return 8  # a trial must be short
    return job.batch_drops if on_actors else _FIRST_JOB_DROPS


class Backlog:
    def __init__(
        self,
        template: Job,
        needs: Needs,
        execution: Execution,
        stored: RowIndex,
        drops: int,
        shard: tuple[int, int],
        precision: float | None,
    ) -> None:
        self.point, self._needs, self._stored = template.point, needs, stored
        self._template = dataclasses.replace(template, sampled=bool(precision))
        self._most_drops, self._shard, self.precision = drops, shard, precision
        self.drops = min(drops, FIRST_CHECK_DROPS) if precision else drops  # the goal for now
        self.names = [algorithm.name for algorithm in template.algorithms]
        source = template.source
        rows = rows_of_a_drop(source.sample, source.scenario, template.records) - 1 + _RESULTS_ROW_SHARE
        drop_bytes = int(_ROW_BYTES * rows) * len(self.names) + source.carried_bytes // 2
        self._largest_job, self._chosen_size = max(1, _RESULT_BYTES // drop_bytes), execution.batch_size
        first_drops = min(_first_drops(template, needs, execution.placement), template.batch_drops, self._largest_job)
        self._first_drops = self._chosen_size or first_drops
        self._cursor = 0  # into `_goal`; earlier drops are done or handed out
        self._drop_s: dict[tuple[str, ...], float] = {}
        self._largest_timed = 0
        self._paces = {name: Pace() for name in self.names}
        self._count_missing()
        self.advance()

    @property
    def _goal(self) -> range:
        return range(self._shard[0], self.drops, self._shard[1])

    @property
    def rows(self) -> int:
        return len(self._goal) * len(self.names)

    @property
    def jobs_left(self) -> int:
        """At most, if each were as small as the first."""
        return math.ceil(min(len(self._goal) - self._cursor, self.missing_rows) / self._first_drops)

    def shrink_batches(self, batch_drops: int) -> None:
        self._template = dataclasses.replace(self._template, batch_drops=min(batch_drops, self._template.batch_drops))

    def _count_missing(self) -> None:
        self.missing_rows = sum(map(self.missing_rows_of, self.names))

    def missing_rows_of(self, name: str) -> int:
        return len(self._goal) - self._stored.count(self.point, name, self._goal)

    def advance(self) -> None:
        """With a precision target, move the goal on whenever it is reached and the intervals are still too wide."""
        while not self.missing_rows and (drops := min(self._next_check(), self._most_drops)) > self.drops:
            self.drops = drops
            self._count_missing()

    def too_wide(self) -> bool:
        return self._next_check() > self.drops

    def _next_check(self) -> int:
        if not self.precision:
            return self.drops
        samples = (self._stored.samples(self.point, name, self.drops) for name in self.names)
        return next_check(samples, self.drops, self.precision)

    def next_job(self, target_s: float, teams: int, least_s: float = 0) -> Job | None:
        """The next drops that lack the same algorithms: about `target_s` of work, and no more than a team's share.

        Shares shrink towards the end, so that all teams finish together, but not below `least_s`.
        """
        while self.missing_rows and self._cursor < len(self._goal):
            drops, lacking = self._ahead(self._size(target_s, teams, least_s))
            if not (is_open := np.logical_or.reduce(lacking)).any():
                drops, lacking = self._ahead(_SCAN_DROPS)
                self._cursor += int(lacking.any(axis=0).argmax()) if lacking.any() else len(drops)
                continue
            pattern = lacking[:, is_open.argmax()]
            differs = is_open & (lacking != pattern[:, None]).any(axis=0)
            stop = int(differs.argmax()) if differs.any() else len(drops)
            algorithms = tuple(a for a, lacks in zip(self._template.algorithms, pattern, strict=True) if lacks)
            chosen = drops[:stop] if is_open[:stop].all() else as_array(drops[:stop])[is_open[:stop]]
            if tuple(a.name for a in algorithms) not in self._drop_s and len(chosen) > self._first_drops:
                chosen, stop = chosen[: self._first_drops], drops.index(int(chosen[self._first_drops]))
            self._cursor += stop
            return dataclasses.replace(self._template, algorithms=algorithms, drops=chosen)
        return None

    def _ahead(self, count: int) -> tuple[range, Bools]:
        """The drops from the cursor on, and [algorithm, drop] whether each lacks its row."""
        drops = self._goal[self._cursor : self._cursor + count]
        return drops, np.array([~self._stored.done(self.point, name, drops) for name in self.names])

    def _size(self, target_s: float, teams: int, least_s: float) -> int:
        """Every slot costs a batch the same calls, however few episodes share it. So only `fitted` limits those."""
        if self._chosen_size or not self._drop_s:
            return self._first_drops
        drop_s = max(self._drop_s.values())
        in_time = math.inf if self._template.source.clock else target_s / drop_s
        share = math.ceil((len(self._goal) - self._cursor) / (2 * teams))
        wanted = min(in_time, _GROWTH * self._largest_timed, max(share, self._first_drops, least_s / drop_s))
        return int(max(1, min(wanted, self._largest_job)))

    def pieces(self, job: Job) -> int:
        most = min(len(job.drops), *(self._paces[algorithm.name].most_drops for algorithm in job.algorithms))
        return 1 if self._chosen_size else math.ceil(len(job.drops) / int(most))

    def fitted(self, job: Job, spacing_s: float) -> list[Job]:
        """As much of it as may be at risk, with its patience, and then any rest. A size that the user chose is kept.

        If its batches are short, it may go on for the `spacing_s` that a large cluster needs between a team's results.
        """
        if self._chosen_size:
            return [dataclasses.replace(job, patience=Patience(JOB_S))]
        count = math.ceil(len(job.drops) / self.pieces(job))
        paces = [self._paces[algorithm.name] for algorithm in job.algorithms]
        job_s = max(JOB_S, OVERRUN * spacing_s - max(pace.longest_s for pace in paces))
        patience = Patience(job_s, OVERRUN * max(pace.batch_s for pace in paces))
        pieces = (job.drops[:count], job.drops[count:])
        return [dataclasses.replace(job, drops=drops, patience=patience) for drops in pieces if len(drops)]

    def timed(self, job: Job, result: Delivery) -> float:
        """Learn a row's time, and return it. A small job's says little of a large one's, so the larger ones count."""
        for timing in result.timings:
            self._paces[timing.algorithm].note(timing)
        names = tuple(algorithm.name for algorithm in job.algorithms)
        drop_s = result.expected_s / result.timed_rows * len(names)
        if names not in self._drop_s or drop_s < self._drop_s[names] or result.expected_s > 1:
            self._drop_s[names] = drop_s
        self._largest_timed = max(self._largest_timed, len(job.drops))
        return self._drop_s[names] / len(names)

    def timeout_s(self, job: Job) -> float:
        drop_s, clock = self._drop_s.get(tuple(algorithm.name for algorithm in job.algorithms)), job.source.clock
        if drop_s is None:
            expected_s = max(_FIRST_TIMEOUT_S, _FIRST_TIMEOUT_S_PER_SLOT * clock.slots if clock else 0)
        else:  # a batch that was cut smaller may take as long as it did
            longest_s = max(self._paces[algorithm.name].longest_s for algorithm in job.algorithms)
            expected_s = _TIMEOUT_FACTOR * max(drop_s * len(job.drops), longest_s)
        expected_s += self._needs.search_timeout_s * len(job.drops)
        return float(max(expected_s, _LEAST_TIMEOUT_S) * 2**job.strikes)
