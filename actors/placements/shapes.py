"""Where the roles live: what a team needs, and how many teams a set of machines can hold."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

Placement = Literal["node", "packed", "worker", "inline"]
PLACEMENTS: tuple[Placement, ...] = ("node", "packed", "worker", "inline")
ACTOR_BYTES = 110 * 2**20  # an actor's private memory, with Ray, NumPy and its Numba kernels loaded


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
        return self.data_bytes + (self.placement != "inline") * (1 + self.members) * ACTOR_BYTES

    @property
    def cpus(self) -> int:
        return self.hosts if self.placement == "packed" else 1


class Resources(NamedTuple):
    """What a machine has left, or an actor takes."""

    cpus: float
    memory_bytes: float


def claims(shape: TeamShape) -> list[Resources]:
    """What the worker takes, then each member. In `packed` the worker only waits, so its CPU is the first host's."""
    if shape.placement == "packed":
        share = ACTOR_BYTES + shape.data_bytes / shape.hosts
        return [Resources(1, ACTOR_BYTES), Resources(0, share), *[Resources(1, share)] * (shape.hosts - 1)]
    return [Resources(1, ACTOR_BYTES + shape.data_bytes), *[Resources(0, ACTOR_BYTES)] * shape.members]


def less(room: Resources, claim: Resources) -> Resources:
    return Resources(room.cpus - claim.cpus, room.memory_bytes - claim.memory_bytes)


def place(shape: TeamShape, free: dict[str, Resources], *, first: bool) -> list[str] | None:
    """A machine for the worker and each member, or None if they do not fit. Members stay by the last one placed.

    The `first` team's hosts may share CPUs, so that a run with more hosts than CPUs is slow, but runs.
    """
    free, chosen = dict(free), list[str]()
    for claim in claims(shape):
        roomy = [name for name, room in free.items() if room.memory_bytes >= claim.memory_bytes]
        fitting = [name for name in roomy if not claim.cpus or free[name].cpus >= claim.cpus]
        if not fitting and not (first and chosen and roomy):
            return None
        chosen.append(chosen[-1] if chosen and chosen[-1] in fitting else max(fitting or roomy, key=free.__getitem__))
        free[chosen[-1]] = less(free[chosen[-1]], claim)
    return chosen
