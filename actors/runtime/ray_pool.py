"""Teams on Ray: kept at the number that fits, replaced when they die or hang, and fed two jobs at a time."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Generic

import ray

from edgepad.actors.placements import remote
from edgepad.actors.placements.failures import RemoteError, TeamLostError
from edgepad.actors.placements.shapes import Resources, claims, less, place
from edgepad.actors.placements.worker import CoordinatorActor, TeamPlan, WorkerActor
from edgepad.actors.runtime.cluster import Machines
from edgepad.actors.runtime.machine import usable_cpus, usable_memory_bytes
from edgepad.actors.runtime.pool import AnyJob, Done, Lost
from edgepad.actors.runtime.ray_session import is_running, ray_session
from edgepad.algorithms.catalogue import Algorithm
from edgepad.network.errors import InputError, RunError

_JOBS_PER_TEAM = 2  # the second keeps a team busy while the driver writes
_REFRESH_S = 1.0
_WAIT_S = 0.2
_FIRST_PROBE_S = 120.0
_PATIENCE_S = 1800.0  # without any team, before giving up
_MAX_FAILED_STARTS = 5


@dataclass(eq=False)
class _Team(Generic[AnyJob]):
    worker: Any
    nodes: list[str]
    starting: Any  # the reference to wait for, then None
    since_s: float  # when the job at the head of the queue began
    jobs: deque[tuple[Any, AnyJob, float]] = field(default_factory=deque)  # reference, job, timeout


class RayPool(Generic[AnyJob, Done]):
    """At most `workers` teams. `memory_here_bytes` is given if Ray was started for them."""

    def __init__(
        self, plan: TeamPlan, workers: int | None, memory_here_bytes: int | None, warn: Callable[[str], Any]
    ) -> None:
        self._plan, self._shape, self._workers, self._warn = plan, plan.shape, workers, warn
        self._memory_here_bytes = memory_here_bytes
        self._machines = Machines(trusted=memory_here_bytes is not None)
        self._teams: list[_Team[AnyJob]] = []
        self._with_room: deque[_Team[AnyJob]] = deque()  # a team is listed once for each job that it can take
        self._portable: dict[str, Algorithm] = {}
        self._started = self._failed_starts = 0
        self._refreshed_s = self._last_team_s = time.monotonic()
        self._warned_idle = False
        if complaints := self._machines.refresh(_FIRST_PROBE_S):
            raise InputError(" ".join(complaints))
        if self._machines.offered and place(plan.shape, self._free(), first=True) is None:
            raise InputError(
                f"A team needs {plan.shape.memory_bytes / 2**30:.1f} GiB, which the cluster's nodes cannot hold. "
                "Use --placement packed with more --hosts, a smaller network, or more nodes."
            )

    @property
    def teams(self) -> int:
        return self._started

    def portable(self, algorithm: Algorithm) -> Algorithm:
        if algorithm.name not in self._portable:
            self._portable[algorithm.name] = remote.portable(algorithm)
        return self._portable[algorithm.name]

    def has_room(self) -> bool:
        return bool(self._with_room)

    def submit(self, job: AnyJob, timeout_s: float) -> None:
        team = self._with_room.popleft()
        if not team.jobs:
            team.since_s = time.monotonic()
        team.jobs.append((team.worker.call.remote(remote.pack(("run", (job,)))), job, timeout_s))

    def collect(self, teams_wanted: int) -> list[tuple[AnyJob, Done | Lost]]:
        returned: list[tuple[AnyJob, Done | Lost]] = []
        if not self._teams or time.monotonic() > self._refreshed_s + _REFRESH_S:
            returned += self._review(teams_wanted)
        awaited = {team.starting or team.jobs[0][0]: team for team in self._teams if team.starting or team.jobs}
        if not awaited:
            time.sleep(0 if returned or self._teams else _WAIT_S)
        elif ray.wait(list(awaited), timeout=_WAIT_S)[0]:
            for reference in ray.wait(list(awaited), num_returns=len(awaited), timeout=0)[0]:
                returned += self._receive(awaited[reference], reference)
        return returned

    def close(self) -> None:
        for team in self._teams:
            ray.kill(team.worker)

    def _receive(self, team: _Team[AnyJob], reference: Any) -> list[tuple[AnyJob, Done | Lost]]:
        try:
            (result,) = remote.results([reference])
        except (TeamLostError, RemoteError) as error:
            self._refresh_machines()
            suspect = all(node in self._machines.offered for node in team.nodes)
            self._failed_starts += bool(team.starting and suspect)
            if self._failed_starts >= _MAX_FAILED_STARTS + len(self._teams):
                raise RunError(f"Teams keep failing to start: {error}") from error
            return self._disband(team, Lost(str(error), suspect))
        team.since_s = time.monotonic()
        if team.starting:
            team.starting, self._failed_starts = None, 0
            self._started += 1
            self._with_room += [team] * _JOBS_PER_TEAM
            return []
        job = team.jobs.popleft()[1]
        if team.jobs:
            self._with_room.append(team)
        else:
            self._with_room.appendleft(team)  # an idle team is served before anyone's queue is filled
        return [(job, result)]

    def _disband(self, team: _Team[AnyJob], lost: Lost) -> list[tuple[AnyJob, Done | Lost]]:
        ray.kill(team.worker)
        self._teams.remove(team)
        self._started -= not team.starting
        self._with_room = deque(other for other in self._with_room if other is not team)
        return [(job, Lost(lost.cause, lost.suspect and not index)) for index, (_, job, _) in enumerate(team.jobs)]

    def _refresh_machines(self) -> None:
        for complaint in self._machines.refresh():
            self._warn(f"{complaint} The run goes on without it.")

    def _review(self, teams_wanted: int) -> list[tuple[AnyJob, Done | Lost]]:
        """Drop teams that hang or have lost a machine, and start as many as are wanted and fit."""
        self._refresh_machines()
        now_s = self._refreshed_s = time.monotonic()
        returned = []
        for team in list(self._teams):
            if any(node not in self._machines.offered for node in team.nodes):
                returned += self._disband(team, Lost("its node left the cluster", suspect=False))
            elif team.jobs and now_s > team.since_s + team.jobs[0][2] and not ray.wait([team.jobs[0][0]], timeout=0)[0]:
                returned += self._disband(team, Lost(f"no answer in {team.jobs[0][2]:g} s", suspect=True))
            elif team.starting and now_s > team.since_s + _PATIENCE_S:
                self._disband(team, Lost("it never started", suspect=False))
        self._grow(min(teams_wanted, self._workers or teams_wanted))
        if self._started:
            self._last_team_s, self._warned_idle = now_s, False
        elif now_s > self._last_team_s + _PATIENCE_S:
            raise RunError(f"The cluster has had no free CPU and memory for {_PATIENCE_S / 60:.0f} minutes.")
        elif now_s > self._last_team_s + 120 and not self._warned_idle:
            self._warned_idle = True
            self._warn("No team is running yet: waiting for the cluster to offer free CPUs.")
        return returned

    def _free(self) -> dict[str, Resources]:
        free = {
            node: Resources(offer.cpus, self._memory_here_bytes or offer.memory_bytes)
            for node, offer in self._machines.offered.items()
        }
        for team in self._teams:
            self._claim(free, team.nodes)
        return free

    def _claim(self, free: dict[str, Resources], nodes: list[str]) -> None:
        for node, claim in zip(nodes, claims(self._shape), strict=True):
            free[node] = less(free[node], claim)

    def _grow(self, teams: int) -> None:
        free, actor_class = self._free(), CoordinatorActor if self._shape.placement == "node" else WorkerActor
        while len(self._teams) < teams and (nodes := place(self._shape, free, first=not self._teams)):
            worker = remote.start(actor_class, nodes[0], cpus=1)
            starting = worker.call.remote(remote.pack((remote.RENEW, (self._plan, nodes[1:]))))
            self._teams.append(_Team(worker, nodes, starting, time.monotonic()))
            self._claim(free, nodes)


@contextmanager
def open_ray_pool(
    plan: TeamPlan, workers: int | None, address: str | None, warn: Callable[[str], Any]
) -> Iterator[RayPool[Any, Any]]:
    memory_here_bytes = None if address or is_running() else usable_memory_bytes()
    with ray_session(address, workers * plan.shape.cpus if workers else usable_cpus()):
        pool = RayPool[Any, Any](plan, workers, memory_here_bytes, warn)
        try:
            yield pool
        finally:
            pool.close()
