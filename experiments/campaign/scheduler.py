"""The driver's loop: hand jobs to a pool, store what comes back, and hand out again what was lost."""

import dataclasses
import functools
import itertools
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from edgepad.actors.placements.failures import Blame
from edgepad.actors.runtime.pooling.pool import Demand, Lost, Pool
from edgepad.experiments.campaign.backlog import Backlog
from edgepad.experiments.campaign.delivery import Delivery, delivery_of
from edgepad.experiments.campaign.jobs import Job, JobResult
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.execution.patience import Patience
from edgepad.experiments.execution.progress import Progress
from edgepad.experiments.execution.trial import REPAYS_RAY_S, Trial
from edgepad.experiments.storage.row_index import RowIndex, as_array
from edgepad.experiments.storage.store import Store
from edgepad.support import phases
from edgepad.support.errors import RunError
from edgepad.support.out_of_memory import memory_remedy

_MAX_STRIKES = 3  # for one drop under one algorithm
_MAX_LOSSES = 50  # for a job that was never to blame, as when nodes are pre-empted
_MAX_FATAL_DROPS = 10  # that take their team down, before an algorithm has a single success
_MAX_UNDONE_IN_A_ROW = 3
_PIECES = 8
_WORK_FOR_A_NEW_TEAM_S = 10.0  # on a machine that must first be asked for
_POINTS_AHEAD = 64  # counted when judging how many teams could be kept busy
_JOBS_PER_S = 25  # on a large cluster jobs grow, so that the driver sees no more than this
_LONGEST_SPACING_S = 25.0  # between a team's results. Longer jobs would put too much at risk
_LEAST_SHARE = 1 / 8  # of that spacing, for the last ones of a point
_TIMEOUT_SHARE = 0.25  # of a user's --timeout, beyond which no job is made to grow


class Scheduler:
    def __init__(
        self,
        backlogs: Sequence[Backlog],
        execution: Execution,
        store: Store,
        stored: RowIndex,
        progress: Progress,
        goal_moved: Callable[[Backlog], None],
    ) -> None:
        self._store, self._stored, self._progress, self._goal_moved = store, stored, progress, goal_moved
        self._job_s, self._timeout_s = execution.job_s, execution.timeout_s
        self._unfinished = {backlog.point: backlog for backlog in backlogs if backlog.missing_rows}
        self._fresh = deque(self._unfinished.values())  # those that may have drops not yet handed out
        self._again: deque[Job] = deque()
        self._in_flight = 0
        self._rows = sum(backlog.rows for backlog in backlogs)
        self._missing_rows = sum(backlog.missing_rows for backlog in backlogs)
        self._may_grow = any(backlog.precision for backlog in backlogs)
        self._warned: set[str] = set()
        self._succeeded: set[str] = set()
        self._fatal_drops: Counter[str] = Counter()
        self._undone, self._undone_in_a_row = list[str](), 0
        self._row_s = 0.0  # at the point that was timed last

    def run(self, pool: Pool[Job, Delivery], trial: Trial | None = None) -> bool:
        """Returns whether all is done. It is not, if the `trial` of an inline pool finds the run long."""
        long = False
        while self._unfinished and not long:
            if pool.teams:
                self._show(pool.headway)
            while pool.has_room() and (job := self._next_job(pool)):
                if trial and self._missing_rows > 1:  # even one drop is given up, so that others may run beside it
                    job = dataclasses.replace(job, patience=Patience(REPAYS_RAY_S, REPAYS_RAY_S, least_drops=1))
                pool.submit(job.packed(), self._timeout_s or self._unfinished[job.point].timeout_s(job))
                self._in_flight += 1
            if self._undone and not (self._in_flight or self._again or self._fresh):
                raise self._shortage()
            with phases.following(functools.partial(self._meanwhile, pool)):
                returned = pool.collect(self._demand(pool.teams))
            for job, result in returned:
                self._in_flight -= 1
                if isinstance(result, Lost):
                    self._retry(job, result)
                elif not self._take(job, result):
                    long = trial is not None
                elif trial:
                    long = trial.is_over(result.seconds, job.row_count, self._missing_rows)
            self._store.flush_if_due()
        if not self._unfinished:
            self._progress.update(self._rows, self._rows)
        return not self._unfinished

    def _show(self, headway: Sequence[tuple[Job, phases.Step]]) -> None:
        self._progress.update(
            self._rows - self._missing_rows,
            self._rows,
            may_grow=self._may_grow,
            under_way=sum(job.row_count * step.share for job, step in headway),
            step=headway[0][1] if headway else None,
        )

    def _meanwhile(self, pool: Pool[Job, Delivery], _: phases.Step) -> None:
        """While a job runs in this very process."""
        self._show(pool.headway)
        with suppress(RunError):  # it would pass for the drop's, and is raised again after the job
            self._store.flush_if_due()

    def _take(self, job: Job, result: Delivery) -> bool:
        """Returns whether the job was done whole."""
        self._row_s = self._unfinished[job.point].timed(job, result)
        self._again.extendleft(reversed(rest := result.rest_of(job)))
        if result.rows:
            self._keep(job.point, result)
            self._undone_in_a_row = 0
        return not rest

    def _demand(self, teams: int) -> Demand:
        """Points that have not been timed are taken to be like those that have."""
        upcoming = list(itertools.islice(self._fresh, _POINTS_AHEAD + 2 * teams))
        again = sum(self._unfinished[job.point].pieces(job) for job in itertools.islice(self._again, 2 * teams + 1))
        jobs = self._in_flight + max(again, len(self._again)) + sum(backlog.jobs_left for backlog in upcoming)
        timed_s = self._row_s and self._row_s * self._missing_rows
        return Demand(jobs, math.ceil(timed_s / _WORK_FOR_A_NEW_TEAM_S) if timed_s else None)

    def _next_job(self, pool: Pool[Job, Delivery]) -> Job | None:
        spacing_s = min(pool.teams / _JOBS_PER_S, _LONGEST_SPACING_S, _TIMEOUT_SHARE * (self._timeout_s or math.inf))
        while self._fresh and not self._again:
            teams = pool.teams if len(self._fresh) == 1 else 1  # only the last point's tail need be shared out
            if job := self._fresh[0].next_job(max(self._job_s, spacing_s), teams, _LEAST_SHARE * spacing_s):
                self._again.append(job)
            else:
                self._fresh.popleft()
        if not self._again:
            return None
        job, *rest = self._unfinished[self._again[0].point].fitted(self._again.popleft(), spacing_s)
        self._again.extendleft(rest)
        return job

    def _keep(self, point: int, result: Delivery) -> None:
        backlog = self._unfinished[point]
        self._store.add(result.part)
        if result.samples is not None:  # else the index is not asked again: a backlog passes each drop once
            self._stored.record(result.samples)
        self._succeeded.update(result.succeeded)
        for name, error in result.errors.items():
            if name not in self._warned:
                self._warned.add(name)
                self._progress.note(f"{error}. It is stored as failed, and the run goes on.")
        backlog.missing_rows -= result.rows
        self._missing_rows -= result.rows
        if not backlog.missing_rows:
            rows_before = backlog.rows
            backlog.advance()
            self._rows += backlog.rows - rows_before
            self._missing_rows += backlog.missing_rows
            if backlog.rows > rows_before:
                self._goal_moved(backlog)
            if not backlog.missing_rows:
                del self._unfinished[point]
            elif backlog not in self._fresh:
                self._fresh.appendleft(backlog)

    def _retry(self, job: Job, lost: Lost) -> None:
        """Once as it is. After that in pieces, until a drop that keeps taking its team down stands alone."""
        struck, blameless = lost.blame is not Blame.NOBODY, lost.blame in (Blame.MEMORY, Blame.OUTSIDER)
        job = dataclasses.replace(
            job, strikes=job.strikes + struck, blameless=job.blameless or blameless, losses=job.losses + 1
        )
        if job.losses > _MAX_LOSSES:
            raise RunError(f"The same drops were lost {_MAX_LOSSES} times, last because {lost.cause}.")
        if lost.was_running:
            self._report(job, lost)
        if lost.blame is Blame.MEMORY:
            job = dataclasses.replace(job, batch_drops=max(1, min(job.batch_drops, len(job.drops)) // 2))
            self._unfinished[job.point].shrink_batches(job.batch_drops)
        if job.strikes > 1 and job.row_count > 1:
            pieces = np.array_split(as_array(job.drops), min(_PIECES, len(job.drops)))
            self._again.extendleft(
                dataclasses.replace(job, drops=drops, algorithms=(algorithm,), strikes=1, blameless=blameless)
                for drops in pieces
                for algorithm in job.algorithms
            )
        elif job.strikes < _MAX_STRIKES * (1 + job.blameless):
            self._again.appendleft(job)
        elif blameless or job.blameless:
            self._leave_undone(job, lost)
        else:
            self._fail(job, lost)

    def _report(self, job: Job, lost: Lost) -> None:
        text, path = f"A team was lost: {lost.cause}.", self._store.folder / "faults.log"
        if lost.log:
            with suppress(OSError), path.open("a", encoding="utf-8") as file:
                file.write(f"{time.strftime('%F %T')} {text} Its first drop was {job.drops[0]}.\n{lost.log}\n\n")
                text += f" Its last lines are in {path}."
        self._progress.note(f"{text} Its {len(job.drops):,} drops will be run again.")

    def _leave_undone(self, job: Job, lost: Lost) -> None:
        """The drop may be innocent, so it gets no row. The others go on, unless none of them gets through either."""
        self._undone.append(f"{job.algorithms[0].name} on drop {job.drops[0]}, because {lost.cause}")
        self._undone_in_a_row += 1
        if self._undone_in_a_row >= _MAX_UNDONE_IN_A_ROW:
            raise self._shortage()

    def _shortage(self) -> RunError:
        return RunError(
            f"{len(self._undone):,} rows could not be made, even one at a time: the last was {self._undone[-1]}. "
            f"They are not stored as failed. {memory_remedy()}, or use fewer --workers."
        )

    def _fail(self, job: Job, lost: Lost) -> None:
        (algorithm,) = job.algorithms
        cause = f"its team was lost {_MAX_STRIKES} times, last because {lost.cause}"
        failed = JobResult({"results": job.failure(algorithm, as_array(job.drops), cause)}, seconds=0)
        self._keep(job.point, delivery_of(job, failed))
        self._fatal_drops[algorithm.name] += 1
        if self._fatal_drops[algorithm.name] >= _MAX_FATAL_DROPS and algorithm.name not in self._succeeded:
            raise RunError(f"{algorithm.name} has crashed or hung on every drop so far. Mend it, or raise --timeout.")
