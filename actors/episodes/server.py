"""A cell's edge server, whose rate is shared equally among the tasks that it has received in full.

A task that is not done in time is given up at that moment, so an overloaded server holds no more than a deadline's.
"""

from typing import NamedTuple

import numpy as np

from edgepad.actors.episodes.task import PROCESSED, TASK, TaskRecords, joined
from edgepad.support.arrays import Floats, Ints, inner_kernel, kernel


@inner_kernel
def _share(jobs: TaskRecords, now_s: float, end_s: float, rate_bps: float) -> None:
    """One server's jobs, from event to event. Their `left_bits` are still to be processed."""
    while now_s < end_s:
        count, least_bits, next_s = 0, np.inf, end_s
        for job in jobs:
            limit_s = job["start_s"] + job["upload_time_s"] + job["bits"] / rate_bps
            if job["ended_s"] > now_s:
                next_s = min(next_s, job["ended_s"])
            elif job["left_bits"] > 0 and limit_s <= now_s:
                job["left_bits"] = np.nan
            elif job["left_bits"] > 0:
                count, least_bits, next_s = count + 1, min(least_bits, job["left_bits"]), min(next_s, limit_s)
        each_bits = (next_s - now_s) * rate_bps / max(count, 1)
        if least_bits <= each_bits * (1 + 1e-9):
            each_bits, next_s = least_bits, min(next_s, now_s + least_bits * count / rate_bps)
        for job in jobs:
            if job["ended_s"] <= now_s and job["left_bits"] > 0:
                job["left_bits"] -= each_bits
                job["crowded_s"] = max(next_s - job["ended_s"] - job["bits"] / rate_bps, 0.0)
        now_s = next_s


@kernel
def _process(jobs: TaskRecords, start_s: float, end_s: float, rate_bps: float) -> None:
    """`jobs` go by drop and cell. One that is given up is left with NaN bits."""
    first = 0
    for index in range(1, len(jobs) + 1):
        if index == len(jobs) or (jobs[index]["row"], jobs[index]["cell"]) != (jobs[first]["row"], jobs[first]["cell"]):
            _share(jobs[first:index], start_s, end_s, rate_bps)
            first = index


class Jobs(NamedTuple):
    """All are [job]."""

    row: Ints
    cell: Ints  # counted from the first
    bits: Floats  # still to be processed
    limit_s: Floats  # by when


@kernel
def _look_ahead(
    jobs: Jobs, order: Ints, now_s: float, rate_bps: float, backlog_bits: Floats, room_bits: Floats
) -> None:
    """If all began now, job j would end after sum_i min(L_i, L_j) / F. A newcomer must make none late."""
    first = 0
    for index in range(1, len(order) + 1):
        row, cell = jobs.row[order[first]], jobs.cell[order[first]]
        if index < len(order) and (jobs.row[order[index]], jobs.cell[order[index]]) == (row, cell):
            continue
        for job in order[first:index]:
            backlog_bits[row, cell] += jobs.bits[job]
            spare_bits = (jobs.limit_s[job] - now_s) * rate_bps
            for other in order[first:index]:
                spare_bits -= min(jobs.bits[other], jobs.bits[job])
            room_bits[row, cell] = min(room_bits[row, cell], max(spare_bits, 0.0))
        first = index


class SharedServers:
    """Of some cells, in all drops of a batch."""

    def __init__(self, drops: int, cells: range, rate_bps: float) -> None:
        self._grid, self._first_cell, self.rate_bps = (drops, len(cells)), cells.start, rate_bps
        self._jobs: TaskRecords = np.empty(0, TASK)

    def process(self, delivered: TaskRecords, start_s: float, end_s: float) -> TaskRecords:
        """Through a slot in which those were `delivered`. Returns the tasks that it finishes in time."""
        jobs = self._jobs
        if len(delivered):
            delivered["left_bits"], delivered["news"] = delivered["bits"], PROCESSED
            jobs = joined([jobs, delivered])
            jobs = jobs[np.lexsort((jobs["cell"], jobs["row"]))]
        _process(jobs, start_s, end_s, self.rate_bps)
        self._jobs = jobs[jobs["left_bits"] > 0]
        return np.asarray(jobs[jobs["left_bits"] == 0])

    def outlook(self, now_s: float, coming: Jobs) -> tuple[Floats, Floats]:
        """[drop, cell], with those that are still `coming`: the backlog in bits, and the most bits that may join it."""
        jobs, limit_s = (
            self._jobs,
            self._jobs["start_s"] + self._jobs["upload_time_s"] + self._jobs["bits"] / self.rate_bps,
        )
        here = Jobs(jobs["row"], jobs["cell"] - self._first_cell, jobs["left_bits"], limit_s)
        both = Jobs._make(map(np.concatenate, zip(here, coming, strict=True)))
        backlog_bits, room_bits = np.zeros(self._grid), np.full(self._grid, np.inf)
        _look_ahead(both, np.lexsort((both.cell, both.row)), now_s, self.rate_bps, backlog_bits, room_bits)
        return backlog_bits, room_bits
