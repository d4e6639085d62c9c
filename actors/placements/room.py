"""What a machine has left for actors, and what an actor claims of it."""

import math
from typing import NamedTuple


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
