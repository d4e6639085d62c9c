"""The machines of a Ray cluster: which are alive, what is free on them, and whether they have this very edgepad."""

from collections.abc import Callable
from typing import Any

import ray
from ray._private import state
from ray.exceptions import RayError, RayTaskError

from edgepad.actors.placements import remote
from edgepad.actors.placements.shapes import Room
from edgepad.actors.runtime.pooling.installation import make_probe

Findings = tuple[str, Room | None, int]  # the installation; if it is the driver's, the limits and the memory kills


def _make_survey(expected: str) -> Callable[[], Findings]:
    installed = make_probe()

    def survey() -> "Findings":  # quoted, or it would need edgepad to arrive
        if (found := installed()) != expected:
            return found, None, 0
        from edgepad.actors.runtime.starting import footprint
        from edgepad.support import machine

        return found, footprint.room_here(), machine.memory_kills()

    return survey


class Machines:
    """Surveys each node once, when it is first seen, and offers it only if it has what the driver has."""

    def __init__(self, *, only_this_one: bool) -> None:
        self._expected = make_probe()()
        self._survey = _make_survey(self._expected)
        self._task = None if only_this_one else ray.remote(num_cpus=0, max_retries=0)(self._survey)
        self._surveying: dict[str, Any] = {}
        self._limits: dict[str, Room | None] = {}
        self._memory_kills: dict[str, int] = {}
        self._names: dict[str, str] = {}
        self.offered: dict[str, Room] = {}  # as if nobody used them

    def name(self, node: str) -> str:
        return self._names.get(node, "a node")

    def has_more_memory_kills(self, node: str, count: int) -> bool:
        before, self._memory_kills[node] = self._memory_kills.get(node, count), count
        return count > before

    def unreserved(self) -> dict[str, Room]:
        """What no job has reserved, this one included. It is a moment old."""
        left = state.available_resources_per_node()
        return {n: Room(left.get(n, {}).get("CPU", 0), left.get(n, {}).get("memory", 0)) for n in self.offered}

    def refresh(self, wait_s: float = 0) -> list[str]:
        """Update `offered`. Returns a complaint for each node newly found unfit."""
        alive = {node["NodeID"]: node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")}
        self._names |= {key: f"{n['NodeManagerHostname']} ({n['NodeManagerAddress']})" for key, n in alive.items()}
        complaints = []
        for node, (found, limits, kills) in self._findings(alive.keys() - self._limits.keys(), wait_s).items():
            self._limits[node], self._memory_kills[node] = limits, kills
            if limits is None:
                complaints.append(
                    f"Node {self.name(node)} has {found}, but the driver has {self._expected}. Install the same there."
                )
        self.offered = {
            key: limits._replace(cpus=node["Resources"]["CPU"], memory_bytes=node["Resources"].get("memory", 0))
            for key, node in alive.items()
            if (limits := self._limits.get(key))
        }
        return complaints

    def _findings(self, nodes: set[str], wait_s: float) -> dict[str, Findings]:
        if self._task is None:
            return {node: self._survey() for node in nodes}
        for node in nodes - self._surveying.keys():
            self._surveying[node] = self._task.options(scheduling_strategy=remote.on_node(node)).remote()
        asked, findings = {reference: node for node, reference in self._surveying.items()}, {}
        for reference in ray.wait(list(asked), num_returns=len(asked), timeout=wait_s)[0] if asked else ():
            del self._surveying[asked[reference]]
            try:
                findings[asked[reference]] = ray.get(reference)
            except RayTaskError as error:
                findings[asked[reference]] = f"no working edgepad ({error.cause})", None, 0
            except RayError:
                continue  # it is dying, or it will be asked again
        return findings
