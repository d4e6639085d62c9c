"""The object that holds the connection to Ray. It lives in a `Child`, unless the user's own process has started Ray."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import ray

from edgepad.actors.runtime.pooling.pool import Demand, News, Submission, TeamPlan
from edgepad.actors.runtime.pooling.teams import Teams
from edgepad.actors.runtime.starting import attaching
from edgepad.actors.runtime.starting.addresses import Address
from edgepad.actors.runtime.starting.child import RayLostError
from edgepad.actors.runtime.starting.ray_node import RayNode


class RayDriver:
    def __init__(self, note: Callable[[str], Any]) -> None:
        self._note, self._head = note, RayNode()
        self._own = self._only_here = False
        self._teams: Teams | None = None

    def act_for(self, script: str, path: list[str]) -> None:
        """Ray lets workers import from its driver's script folder."""
        sys.argv[0], sys.path[:] = script, path

    def start_head(self, ip: str, cpus: int, memory_bytes: int) -> str:
        self._own, self._only_here = True, cpus > 0
        attaching.connect(address := self._head.start(ip, cpus, memory_bytes, None))
        return address

    def attach(self, address: Address) -> str:
        return attaching.attach(address)

    def address(self) -> str:
        return str(ray.get_runtime_context().gcs_address)

    def open(self, plan: TeamPlan) -> None:
        self._teams = Teams(plan, self._note, own=self._own, only_here=self._only_here)

    def exchange(self, submissions: Sequence[Submission], demand: Demand) -> News:
        assert self._teams
        if ended := self._head.ended():
            raise RayLostError(f"its {ended[0]} died")
        return self._teams.exchange(submissions, demand)

    def close(self) -> None:
        teams, self._teams = self._teams, None
        if teams:
            teams.close()

    def leave(self) -> None:
        """The parent has finished, or died."""
        if not self._own:
            self.close()
            ray.shutdown()
