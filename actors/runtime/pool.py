"""What a scheduler sees of any placement: somewhere to hand jobs in, and to collect their results."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from edgepad.actors.placements.shapes import TeamShape
from edgepad.actors.protocol.team import SingleHost, Team
from edgepad.algorithms.catalogue import Algorithm

Job = TypeVar("Job")
Done = TypeVar("Done")


@dataclass(frozen=True)
class Lost:
    """A job that came back undone."""

    cause: str
    suspect: bool  # it was running at the time, on a machine that is still there, so it may have been the cause


class Pool(Protocol[Job, Done]):
    @property
    def teams(self) -> int:
        """How many have started."""

    def portable(self, algorithm: Algorithm) -> Algorithm:
        """The algorithm, in a form that this pool's teams can run."""

    def has_room(self) -> bool: ...

    def submit(self, job: Job, timeout_s: float) -> None: ...

    def collect(self, teams_wanted: int) -> list[tuple[Job, Done | Lost]]:
        """Wait briefly for results. The pool grows towards `teams_wanted`, as far as its machines allow."""


class InlinePool(Generic[Job, Done]):
    """One team in this process. Nothing can time it out."""

    teams = 1

    def __init__(self, work: Callable[[Team, Job], Done]) -> None:
        self._work, self._team, self._waiting = work, SingleHost(), list[Job]()

    def portable(self, algorithm: Algorithm) -> Algorithm:
        return algorithm

    def has_room(self) -> bool:
        return not self._waiting

    def submit(self, job: Job, timeout_s: float) -> None:
        self._waiting.append(job)

    def collect(self, teams_wanted: int) -> list[tuple[Job, Done | Lost]]:
        jobs, self._waiting = self._waiting, []
        return [(job, self._work(self._team, job)) for job in jobs]


@contextmanager
def open_pool(
    work: Callable[[Team, Job], Done],
    rehearsal: Job,
    shape: TeamShape,
    *,
    workers: int | None,
    address: str | None,
    warn: Callable[[str], Any],
) -> Iterator[Pool[Job, Done]]:
    """At most `workers` teams that run `work`, a module's function. Each first runs the tiny `rehearsal`."""
    if shape.placement == "inline":
        yield InlinePool(work)
        return
    from edgepad.actors.runtime.ray_pool import open_ray_pool

    with open_ray_pool(work, rehearsal, shape, workers, address, warn) as pool:
        yield pool
