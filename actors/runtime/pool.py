"""What a scheduler sees of any placement: somewhere to hand jobs in, and to collect their results."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from edgepad.actors.placements.host import Host
from edgepad.actors.protocol.team import Team
from edgepad.algorithms.catalogue import Algorithm

AnyJob = TypeVar("AnyJob")
Done = TypeVar("Done")


@dataclass(frozen=True)
class Lost:
    """A job that came back undone."""

    cause: str
    suspect: bool  # it was running at the time, on a machine that is still there, so it may have been the cause


class Pool(Protocol[AnyJob, Done]):
    @property
    def teams(self) -> int:
        """How many have started."""

    def portable(self, algorithm: Algorithm) -> Algorithm:
        """The algorithm, in a form that this pool's teams can run."""

    def has_room(self) -> bool: ...

    def submit(self, job: AnyJob, timeout_s: float) -> None: ...

    def collect(self, teams_wanted: int) -> list[tuple[AnyJob, Done | Lost]]:
        """Wait briefly for results. The pool grows towards `teams_wanted`, as far as its machines allow."""


class InlinePool(Generic[AnyJob, Done]):
    """One team in this process. Nothing can time it out."""

    teams = 1

    def __init__(self, work: Callable[[Team, AnyJob], Done]) -> None:
        self._work, self._team, self._waiting = work, Host(), list[AnyJob]()

    def portable(self, algorithm: Algorithm) -> Algorithm:
        return algorithm

    def has_room(self) -> bool:
        return not self._waiting

    def submit(self, job: AnyJob, timeout_s: float) -> None:
        self._waiting.append(job)

    def collect(self, teams_wanted: int) -> list[tuple[AnyJob, Done | Lost]]:
        jobs, self._waiting = self._waiting, []
        return [(job, self._work(self._team, job)) for job in jobs]


def run_each(
    pool: Pool[AnyJob, Done], jobs: Sequence[AnyJob], timeout_s: float, *, attempts: int
) -> Iterator[tuple[AnyJob, Done | Lost]]:
    """Each job with its result, as they come. One that is lost runs again, unless that was its last attempt."""
    waiting, strikes, left = deque(jobs), Counter[int](), len(jobs)
    while left:
        while waiting and pool.has_room():
            pool.submit(waiting.popleft(), timeout_s)
        for job, result in pool.collect(left):
            if isinstance(result, Lost) and strikes[id(job)] + 1 < attempts:
                strikes[id(job)] += result.suspect
                waiting.append(job)
            else:
                left -= 1
                yield job, result
