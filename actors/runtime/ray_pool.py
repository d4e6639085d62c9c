"""A pool of teams on Ray. If edgepad's own Ray dies, the pool starts another, and its jobs come back as lost."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, Generic

from edgepad.actors.placements import packing
from edgepad.actors.placements.failures import Blame
from edgepad.actors.runtime.pooling.pool import AnyJob, Demand, Done, Lost, News, Submission, TeamPlan
from edgepad.actors.runtime.ray_session import RaySession, ray_session
from edgepad.actors.runtime.starting.addresses import Address
from edgepad.actors.runtime.starting.child import RayLostError
from edgepad.support import phases
from edgepad.support.errors import RunError
from edgepad.support.machine import limits_in_force, usable_cpus

_MAX_FRUITLESS_STARTS = 5
_CLOSE_S = 10.0


class RayPool(Generic[AnyJob, Done]):
    def __init__(self, session: RaySession, plan: TeamPlan) -> None:
        self._session, self._plan = session, plan
        self._numbers, self._jobs = itertools.count(), dict[int, AnyJob]()  # those that have not come back
        self._unsent: list[Submission] = []
        self._opened, self._fruitless_starts = False, 0
        self.teams = self._room = 0
        self.headway: list[tuple[AnyJob, phases.Step]] = []

    def has_room(self) -> bool:
        return len(self._unsent) < self._room

    def submit(self, job: AnyJob, timeout_s: float) -> None:
        self._jobs[number := next(self._numbers)] = job
        self._unsent.append(Submission(number, packing.pack(job), timeout_s))

    def collect(self, demand: Demand) -> list[tuple[AnyJob, Done | Lost]]:
        sent, self._unsent = self._unsent, []
        try:
            if not self._opened:
                self._session.ask("open", self._plan)
                self._opened = True
            news: News = self._session.ask("exchange", sent, demand)
        except RayLostError as error:
            news = self._give_up_on_ray(str(error))
        if news.phase and not news.teams:
            phases.announce(news.phase)
        self.teams, self._room = news.teams, news.room
        self.headway = [(self._jobs[number], step) for number, step in news.headway]
        if any(isinstance(result, bytes) for _, result in news.returned):
            self._fruitless_starts = 0
        return [(self._jobs.pop(n), r if isinstance(r, Lost) else packing.unpack(r)) for n, r in news.returned]

    def _give_up_on_ray(self, cause: str) -> News:
        session, self._opened = self._session, False
        session.end()
        self._fruitless_starts += 1
        if not session.own:
            raise RunError(f"The connection to Ray is lost: {cause}. Start the cluster again.")
        if self._fruitless_starts >= _MAX_FRUITLESS_STARTS:
            raise RunError(f"Ray keeps failing: {cause}.{limits_in_force()} --placement inline needs no Ray.")
        session.note(f"Ray was lost: {cause}. Starting another.")
        return News([(number, Lost(cause, Blame.NOBODY, was_running=False)) for number in self._jobs], 0, 0)

    def close(self) -> None:
        with suppress(RayLostError):
            if self._opened:
                self._session.ask("close", timeout_s=_CLOSE_S)


@contextmanager
def open_ray_pool(plan: TeamPlan, address: Address | None, note: Callable[[str], Any]) -> Iterator[RayPool[Any, Any]]:
    cpus = plan.workers * plan.shape.cpus if plan.workers else usable_cpus()
    with ray_session(address, cpus, note) as session, closing(RayPool[Any, Any](session, plan)) as pool:
        yield pool
