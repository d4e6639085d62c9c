"""Teams on Ray: kept at the number that fits, replaced when they die or hang, and fed two jobs at a time."""

import math
import secrets
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import ray

from edgepad.actors.placements import headway, remote
from edgepad.actors.placements.actor import RENEW, CoordinatorActor, WorkerActor
from edgepad.actors.placements.failures import Blame, RemoteError, TeamLostError
from edgepad.actors.placements.packing import pack
from edgepad.actors.placements.shapes import Claim, Room, place
from edgepad.actors.runtime.pooling import post_mortem
from edgepad.actors.runtime.pooling.autoscaling import NodeRequest, may_grow
from edgepad.actors.runtime.pooling.cluster import Machines
from edgepad.actors.runtime.pooling.pool import Demand, Lost, News, Submission, TeamPlan
from edgepad.support.errors import InputError, RunError
from edgepad.support.phases import Step

_JOBS_PER_TEAM = 2  # the second keeps a team busy while the driver writes
_REFRESH_S = 1.0
_WAIT_S = 0.2
_FIRST_SURVEY_S = 120.0
_WARN_S, _PATIENCE_S = 10.0, 1800.0  # without room for any team
_START_S = 600.0
_MAX_FAILED_STARTS = 5
_NEWS_BYTES = 16 * 2**20  # of results in one exchange. The others stay with Ray, however many teams finish at once
_MOST_ASKED = 32  # teams, for their headway in one review: each costs a call

Returned = list[tuple[int, bytes | Lost]]


@dataclass(eq=False)
class _Team:
    worker: Any
    claims: list[Claim]
    starting: Any  # the reference to wait for, then None
    since_s: float  # when the job at the head of the queue began
    phase: str  # of its start
    asked: bool = False  # for that, so that None means that it has started
    jobs: deque[tuple[Any, Submission]] = field(default_factory=deque)  # each with the reference to its result
    key: bytes = field(default_factory=secrets.token_bytes)  # under which it leaves word of its headway
    step: Step | None = None  # of the job at the head of the queue
    stepped_s: float = 0.0  # when that was last asked for


class Teams:
    """`own` Ray was started for them, and it is `only_here` unless it spans a SLURM job."""

    def __init__(self, plan: TeamPlan, warn: Callable[[str], Any], *, own: bool, only_here: bool) -> None:
        self._plan, self._shape, self._warn = plan, plan.shape, warn
        self._machines = Machines(only_this_one=only_here)
        self._request = None if own else NodeRequest(plan.shape)
        self._teams: list[_Team] = []
        self._with_room: deque[_Team] = deque()  # a team is listed once for each job that it can take
        self._answered: deque[tuple[_Team, Any]] = deque()  # each with the reference that is yet to be fetched
        self._most_teams: dict[str, int] = {}  # on the nodes that have run out of memory
        self._failed_starts = 0
        self._refreshed_s = self._last_team_s = time.monotonic()
        self._warned_idle = False
        if complaints := self._machines.refresh(_FIRST_SURVEY_S):
            raise InputError(" ".join(complaints))
        offered = self._machines.offered
        if offered and place(plan.shape, offered, first=True) is None and (own or not may_grow()):
            raise InputError(self._why_none_fits())

    def exchange(self, submissions: Sequence[Submission], demand: Demand) -> News:
        """Hand jobs to the teams, and wait briefly for results."""
        for job in submissions:
            team = self._with_room.popleft()
            if not team.jobs:
                team.since_s = time.monotonic()
            team.jobs.append((team.worker.call.remote(pack(("run", (job.packed, team.key, job.number)))), job))
        returned: Returned = []
        if not self._teams or time.monotonic() > self._refreshed_s + _REFRESH_S:
            returned += self._review(demand)
        if not self._answered:
            self._await_answers(idle_s=0 if returned or self._teams else _WAIT_S)
        size_bytes = 0
        while self._answered and size_bytes < _NEWS_BYTES:
            returned += (received := self._receive(*self._answered.popleft()))
            size_bytes += sum(len(result) for _, result in received if isinstance(result, bytes))
        phase = self._teams[0].phase if self._teams else "waiting for room on Ray"
        steps = sorted((team.jobs[0][1].number, team.step) for team in self._teams if team.step)
        return News(returned, sum(not team.starting for team in self._teams), len(self._with_room), phase, steps)

    def _await_answers(self, idle_s: float) -> None:
        awaited = {team.starting or team.jobs[0][0]: team for team in self._teams if team.starting or team.jobs}
        if not awaited:
            time.sleep(idle_s)
        elif ray.wait(list(awaited), timeout=_WAIT_S)[0]:
            ready = ray.wait(list(awaited), num_returns=len(awaited), timeout=0)[0]
            self._answered += [(awaited[reference], reference) for reference in ready]

    def _ask_headway(self, now_s: float) -> None:
        slow = [team for team in self._teams if team.jobs and now_s > team.since_s + headway.QUIET_S]
        for team in sorted(slow, key=lambda team: team.stepped_s)[:_MOST_ASKED]:
            team.step, team.stepped_s = headway.read(team.key, team.jobs[0][1].number), now_s

    def close(self) -> None:
        if self._request:
            self._request.withdraw()
        while self._teams:
            ray.kill((team := self._teams.pop()).worker)
            headway.forget(team.key)

    def _why_none_fits(self) -> str:
        shape, offered = self._shape, self._machines.offered
        if place(shape, {node: Room(room.cpus, room.memory_bytes) for node, room in offered.items()}, first=True):
            return (
                f"A team of {1 + shape.members:,} actors does not fit under the nodes' limits on processes, open files "
                "or address space (ulimit -u, -n, -v). Raise those, or use a placement with fewer or smaller actors."
            )
        return (
            f"A team needs {shape.memory_bytes / 2**30:.1f} GiB, which the nodes cannot hold: they offer "
            f"{sum(room.memory_bytes for room in offered.values()) / 2**30:.1f} GiB in all. "
            "Use --placement packed with more --hosts, a smaller network, or more memory."
        )

    def _receive(self, team: _Team, reference: Any) -> Returned:
        try:
            (result,) = remote.results([reference])
        except (TeamLostError, RemoteError) as error:
            lost = self._examine(team, error)
            self._failed_starts += bool(team.starting and lost.blame is not Blame.NOBODY)
            if self._failed_starts >= _MAX_FAILED_STARTS + len(self._teams):
                raise RunError(f"Teams keep failing to start, last because {lost.cause}.\n{lost.log}".strip()) from None
            return self._disband(team, lost)
        if team.starting and (result is not None or not team.asked):
            team.phase, team.asked = result or team.phase, True
            team.starting = team.worker.call.remote(pack(("phase", ())))
            return []
        team.since_s, team.step = time.monotonic(), None
        if team.starting:
            team.starting, self._failed_starts = None, 0
            self._with_room.appendleft(team)
            self._with_room += [team] * (_JOBS_PER_TEAM - 1)
            return []
        job = team.jobs.popleft()[1]
        if team.jobs:
            self._with_room.append(team)
        else:
            self._with_room.appendleft(team)  # an idle team is served before anyone's queue is filled
        return [(job.number, result)]

    def _examine(self, team: _Team, error: TeamLostError | RemoteError) -> Lost:
        self._refresh_machines()
        if isinstance(error, RemoteError):
            return Lost(str(error), Blame.JOB)
        if error.actor_id:
            lost = post_mortem.examine(error.actor_id, self._machines)
        else:
            lost = Lost(error.cause, error.blame, node=team.claims[0].node)
        if lost.blame is Blame.MEMORY:
            self._most_teams[lost.node] = max(1, self._teams_by_node()[lost.node] - 1)
        return self._node_loss(team) or lost

    def _node_loss(self, team: _Team) -> Lost | None:
        gone = [claim.node for claim in team.claims if claim.node not in self._machines.offered]
        return Lost(f"node {self._machines.name(gone[0])} left the cluster", Blame.NOBODY) if gone else None

    def _disband(self, team: _Team, lost: Lost) -> Returned:
        ray.kill(team.worker)
        headway.forget(team.key)
        self._teams.remove(team)
        self._with_room = deque(other for other in self._with_room if other is not team)
        self._answered = deque(answer for answer in self._answered if answer[0] is not team)
        queued = replace(lost, blame=Blame.NOBODY, was_running=False)
        return [(job.number, queued if index else lost) for index, (_, job) in enumerate(team.jobs)]

    def _refresh_machines(self) -> None:
        for complaint in self._machines.refresh():
            self._warn(f"{complaint} The run goes on without it.")

    def _review(self, demand: Demand) -> Returned:
        """Drop teams that hang or have lost a machine, and start as many as are wanted and fit."""
        self._refresh_machines()
        now_s = self._refreshed_s = time.monotonic()
        returned: Returned = []
        for team in list(self._teams):
            timeout_s = team.jobs[0][1].timeout_s if team.jobs else math.inf
            if lost := self._node_loss(team):
                returned += self._disband(team, lost)
            elif now_s > team.since_s + timeout_s and not ray.wait([team.jobs[0][0]], timeout=0)[0]:
                returned += self._disband(team, Lost(f"no answer in {timeout_s:g} s", Blame.JOB))
            elif team.starting and now_s > team.since_s + _START_S + 2 * self._shape.members:
                self._warn(f"A team did not start on {self._machines.name(team.claims[0].node)}, and is given up.")
                self._disband(team, Lost("it never started", Blame.NOBODY))
                self._failed_starts += 1
                if self._failed_starts >= _MAX_FAILED_STARTS + len(self._teams):
                    raise RunError("Teams keep failing to start: Ray gives them no process.")
        self._grow(demand)
        self._ask_headway(now_s)
        if self._teams:
            self._last_team_s, self._warned_idle = now_s, False
        elif now_s > self._last_team_s + _PATIENCE_S:
            raise RunError(f"The cluster has had no free CPU and memory for {_PATIENCE_S / 60:.0f} minutes.")
        elif now_s > self._last_team_s + _WARN_S and not self._warned_idle:
            self._warned_idle = True
            self._warn(f"Waiting for the cluster to have a CPU and {self._shape.memory_bytes / 2**30:.1f} GiB free.")
        return returned

    def _teams_by_node(self) -> Counter[str]:
        return Counter(node for team in self._teams for node in {claim.node for claim in team.claims})

    def _most_teams_on(self, node: str) -> float:
        """A `node` team's stations work in parallel. Until each has a CPU, another team only takes long to start."""
        most = self._most_teams.get(node, math.inf)
        if self._shape.placement != "node" or self._plan.workers:
            return most
        return min(most, max(1, self._machines.offered[node].cpus // self._shape.cells))

    def _grow(self, demand: Demand) -> None:
        """Ray's count of what is free may lack this run's newest claims, and this run's own count lacks other jobs'."""
        free, unreserved, others_cpus = dict(self._machines.offered), self._machines.unreserved(), 0.0
        for claim in (claim for team in self._teams for claim in team.claims):
            free[claim.node] = free[claim.node].less(claim)
        for node, room in free.items():
            others_cpus += max(0, room.cpus - unreserved[node].cpus)
            free[node] = Room._make(map(min, room, unreserved[node]))
        most = min(demand.teams, self._plan.workers or demand.teams)
        if self._request:
            worth = demand.lasting_teams or (most if self._plan.workers else 1)
            self._request.ask(min(most, worth), int(others_cpus))
        actor_class = CoordinatorActor if self._shape.placement == "node" else WorkerActor
        teams_on = self._teams_by_node()
        while len(self._teams) < most:
            allowed = {node: room for node, room in free.items() if teams_on[node] < self._most_teams_on(node)}
            if not (claims := place(self._shape, allowed, first=not self._teams)):
                break
            worker = remote.start(actor_class, claims[0])
            starting = worker.call.remote(pack((RENEW, (self._shape, self._plan.work, self._plan.warm_up, claims[1:]))))
            phase = f"starting actors 0 of {len(claims):,}" if self._shape.members else "starting workers"
            self._teams.append(_Team(worker, claims, starting, time.monotonic(), phase))
            teams_on.update({claim.node for claim in claims})
            for claim in claims:
                free[claim.node] = free[claim.node].less(claim)
