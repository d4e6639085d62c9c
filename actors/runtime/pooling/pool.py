"""What a scheduler sees of any placement: somewhere to hand jobs in, and to collect their results."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

from edgepad.actors.placements.failures import Blame, in_words
from edgepad.actors.placements.host import Host
from edgepad.actors.placements.shapes import TeamShape
from edgepad.actors.protocol.team import Team
from edgepad.support import phases
from edgepad.support.out_of_memory import memory_shortage

AnyJob = TypeVar("AnyJob")
Done = TypeVar("Done")


@dataclass(frozen=True)
class Lost:
    """A job that came back undone."""

    cause: str
    blame: Blame
    log: str = ""  # the last lines of the actor that died
    node: str = ""
    was_running: bool = True  # and not waiting behind another job


class Demand(NamedTuple):
    teams: int  # that the work left could keep busy
    lasting_teams: int | None = None  # that it could keep busy for long enough to start machines for, once known


class TeamPlan(NamedTuple):
    shape: TeamShape
    work: bytes  # packed: what a team does with each job
    warm_up: bytes  # packed: its worker runs this alone first, so that no job's time includes compiling
    workers: int | None  # the most teams


class Submission(NamedTuple):
    number: int
    packed: bytes
    timeout_s: float


class News(NamedTuple):
    returned: list[tuple[int, bytes | Lost]]  # by the submission's number
    teams: int  # that have started
    room: int  # for further jobs
    phase: str = ""  # of the oldest team's start
    headway: Sequence[tuple[int, phases.Step]] = ()  # of the submissions that have run for a while, oldest first


class Pool(Protocol[AnyJob, Done]):
    teams: int  # that have started
    headway: list[tuple[AnyJob, phases.Step]]  # how far those running jobs are that have said so

    def has_room(self) -> bool: ...

    def submit(self, job: AnyJob, timeout_s: float) -> None: ...

    def collect(self, demand: Demand) -> list[tuple[AnyJob, Done | Lost]]:
        """Wait briefly for results. The pool grows towards the demand, as far as its machines allow."""


class InlinePool(Generic[AnyJob, Done]):
    """One team in this process. Nothing can time it out."""

    teams = 1

    def __init__(self, work: Callable[[Team, AnyJob], Done]) -> None:
        self._work, self._team, self._waiting = work, Host(), list[AnyJob]()
        self.headway: list[tuple[AnyJob, phases.Step]] = []

    def has_room(self) -> bool:
        return not self._waiting

    def submit(self, job: AnyJob, timeout_s: float) -> None:
        self._waiting.append(job)

    def collect(self, demand: Demand) -> list[tuple[AnyJob, Done | Lost]]:
        jobs, self._waiting = self._waiting, []
        return [(job, self._attempt(job)) for job in jobs]

    def _attempt(self, job: AnyJob) -> Done | Lost:
        def follow(step: phases.Step) -> None:
            self.headway = [(job, step)]
            pass_on(step)

        try:
            with phases.following(follow) as pass_on:
                return self._work(self._team, job)
        except Exception as error:
            if not memory_shortage(error):
                raise
            self._team = Host()
            return Lost(f"it ran out of memory: {in_words(error)}", Blame.MEMORY)
        finally:
            self.headway = []


def run_each(
    pool: Pool[AnyJob, Done], jobs: Sequence[AnyJob], timeout_s: float, *, attempts: int
) -> Iterator[tuple[AnyJob, Done | Lost]]:
    """Each job with its result, as they come. One that is lost runs again, unless that was its last attempt."""
    waiting, strikes, left = deque(jobs), Counter[int](), len(jobs)
    while left:
        if pool.teams:
            phases.announce(phases.SOLVING)
        while waiting and pool.has_room():
            pool.submit(waiting.popleft(), timeout_s)
        for job, result in pool.collect(Demand(left)):
            if isinstance(result, Lost) and strikes[id(job)] + 1 < attempts:
                strikes[id(job)] += result.blame is not Blame.NOBODY
                waiting.append(job)
            else:
                left -= 1
                yield job, result
