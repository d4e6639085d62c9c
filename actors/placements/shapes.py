"""Where the roles live: what a team needs, and how many teams a set of machines can hold."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

Placement = Literal["node", "packed", "worker", "inline"]
PLACEMENTS: tuple[Placement, ...] = ("node", "packed", "worker", "inline")
ACTOR_BYTES = 110 * 2**20  # an actor's private memory, with Ray, NumPy and its Numba kernels loaded


class Claim(NamedTuple):
    node: str  # Ray's id of it
    cpus: int = 0
    memory_bytes: int = 0


class Room(NamedTuple):
    cpus: float
    memory_bytes: float
    actors: float = math.inf  # under the limits on processes and open files
    actor_bytes: float = math.inf  # the most data for any one, under the limit on address space

    def less(self, claim: Claim) -> "Room":
        return Room(self.cpus - claim.cpus, self.memory_bytes - claim.memory_bytes, self.actors - 1, self.actor_bytes)


@dataclass(frozen=True)
class TeamShape:
    """One team holds one network at a time. Its worker runs the round loop, and takes a CPU."""

    placement: Placement
    data_bytes: int  # for the largest batch, over the whole team
    cells: int  # the most at any point of the campaign
    users: int
    hosts: int

    @property
    def members(self) -> int:
        """Actors besides the worker."""
        return {"node": self.cells + self.users, "packed": self.hosts}.get(self.placement, 0)

    @property
    def memory_bytes(self) -> int:
        return self.data_bytes if self.placement == "inline" else sum(claim.memory_bytes for claim in self.claims)

    @property
    def cpus(self) -> int:
        return self.hosts if self.placement == "packed" else 1

    @property
    def claims(self) -> list[Claim]:
        """The worker's, then each member's. In `packed` the worker only waits, so its CPU is the first host's."""
        if self.placement == "packed":
            share_bytes = ACTOR_BYTES + self.data_bytes // self.hosts
            hosts = [Claim("", int(host > 0), share_bytes) for host in range(self.hosts)]
            return [Claim("", 1, ACTOR_BYTES + self.data_bytes // 8), *hosts]  # it gathers the users' results
        return [Claim("", 1, ACTOR_BYTES + self.data_bytes), *[Claim("", 0, ACTOR_BYTES)] * self.members]


def place(shape: TeamShape, free: dict[str, Room], *, first: bool) -> list[Claim] | None:
    """The claims of the worker and each member, each on a machine, or None if they do not fit.

    A member stays by the last one while that machine has half the free memory of the roomiest. So a team is not spread
    over many machines for nothing, and fills none while others are empty. The `first` team's hosts may share CPUs, so
    that a run with more hosts than CPUs is slow, but runs.
    """
    free, placed = dict(free), list[Claim]()
    for claim in shape.claims:
        roomy = [
            node
            for node, room in free.items()
            if room.actors >= 1 and claim.memory_bytes <= min(room.memory_bytes, room.actor_bytes + ACTOR_BYTES)
        ]
        fitting = [node for node in roomy if free[node].cpus >= claim.cpus]
        if not fitting and not (first and placed and roomy):
            return None
        node = max(fitting or roomy, key=lambda node: (free[node].cpus * claim.cpus, free[node].memory_bytes))
        if placed and placed[-1].node in fitting and 2 * free[placed[-1].node].memory_bytes >= free[node].memory_bytes:
            node = placed[-1].node
        placed.append(Claim(node, claim.cpus if fitting else 0, claim.memory_bytes))
        free[node] = free[node].less(placed[-1])
    return placed
