"""Keeping the work at risk under a minute for each worker, whatever a drop costs.

A job hands back what it has finished after `JOB_S`, the batch that it may have begun by then takes at most 40 s, and
the store writes within 15 s. A batch that is set to take longer is given up, and cut smaller. On a large cluster
a job may last longer, by as much as its batches are short.
"""

import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from edgepad.support import phases
from edgepad.support.phases import Step

JOB_S, BATCH_S = 5.0, 30.0
OVERRUN = 4 / 3  # of a batch's time over that for which it was sized
_OVER_ONE_DROP = 1.25  # a round costs the same calls however many drops share it, so more of them may be nearly free
_FAR_APART = 3  # times, for two sizes of batch to tell the cost of a drop from that of a round
_WINDOW_S = 1.0  # over which a speed is measured, and between reports
_UNKNOWN_END = 4.0  # a batch that is given up without an end in sight is taken to need so many times as long


class Patience(NamedTuple):
    job_s: float = math.inf
    batch_s: float = math.inf
    least_drops: int = 2  # in a batch that may be given up


class Timing(NamedTuple):
    """Of one algorithm on one batch. If that was given up, the time that it would have taken."""

    algorithm: str
    drops: int
    seconds: float


def last_of_each_size(timings: Sequence[Timing]) -> list[Timing]:
    """In their order. They teach a `Pace` what all would."""
    last = {(timing.algorithm, timing.drops): index for index, timing in enumerate(timings)}
    return [timings[index] for index in sorted(last.values())]


class OverdueError(Exception):
    """The job ends here, with the rows that it has."""


class JobWatch:
    """Follows the steps of a job of so many `rows`. It passes them on as shares of the job, about once a second."""

    def __init__(self, patience: Patience, rows: int) -> None:
        self._patience, self._rows, self._rows_done = patience, rows, 0
        self._started_s = time.monotonic()
        self.timings: list[Timing] = []

    @contextmanager
    def batch(self, algorithm: str, drops: int) -> Iterator[None]:
        if self._rows_done and time.monotonic() > self._started_s + self._patience.job_s:
            raise OverdueError
        self._algorithm, self._drops, self._compiling = algorithm, drops, False
        self._restart(time.monotonic())
        with phases.listening(self._note_phase), phases.following(self._follow) as self._pass_on:
            yield
        self._rows_done += drops
        self.timings.append(Timing(algorithm, drops, time.monotonic() - self._began_s))

    def _restart(self, now_s: float) -> None:
        self._began_s = self._window_s = now_s
        self._window_share: float | None = None  # the first window includes drawing and loading, and is not used

    def _note_phase(self, phase: str) -> None:
        self._compiling |= phase == phases.COMPILING

    def _follow(self, step: Step) -> None:
        if self._compiling:
            self._compiling = False
            self._restart(time.monotonic())
        if (now_s := time.monotonic()) < self._window_s + _WINDOW_S:
            return
        spent_s = expected_s = now_s - self._began_s
        if step.last and self._window_share is not None and step.share > self._window_share:
            expected_s += (1 - step.share) * (now_s - self._window_s) / (step.share - self._window_share)
        self._window_s, self._window_share = now_s, step.share
        if expected_s > self._patience.batch_s and self._drops >= self._patience.least_drops:
            needed_s = expected_s if expected_s > spent_s else _UNKNOWN_END * spent_s
            self.timings.append(Timing(self._algorithm, self._drops, needed_s))
            raise OverdueError
        self._pass_on(step._replace(share=(self._rows_done + step.share * self._drops) / self._rows))


class Pace:
    """How many drops one algorithm may have in a batch, at one point of a sweep."""

    def __init__(self) -> None:
        self._timings: deque[Timing] = deque(maxlen=16)  # the newest first, and one of each size
        self.batch_s, self.most_drops = BATCH_S, math.inf

    @property
    def longest_s(self) -> float:
        return max((timing.seconds for timing in self._timings), default=0.0)

    def note(self, new: Timing) -> None:
        """A batch's time is taken as a line, through this one's and the last of a very different size."""
        self._timings = deque((old for old in self._timings if old.drops != new.drops), self._timings.maxlen)
        far = (old for old in self._timings if not 1 / _FAR_APART < old.drops / new.drops < _FAR_APART)
        other = next(far, Timing(new.algorithm, 0, 0.0))
        self._timings.appendleft(new)
        most_s = new.seconds / new.drops
        drop_s = min(max((new.seconds - other.seconds) / (new.drops - other.drops), most_s / 100), most_s) + 1e-9
        self.batch_s = max(BATCH_S, _OVER_ONE_DROP * (new.seconds - drop_s * (new.drops - 1)))
        self.most_drops = max(1.0, new.drops + (self.batch_s - new.seconds) / drop_s)
        if not other.drops and new.seconds > OVERRUN * self.batch_s:  # the next one is to give that line
            self.most_drops = max(1.0, min(self.most_drops, new.drops / _FAR_APART))
