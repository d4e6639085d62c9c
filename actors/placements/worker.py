"""The actor that runs a team's jobs. It starts the team's other actors, which die with it."""

from collections.abc import Sequence

from edgepad.actors.placements import remote
from edgepad.actors.placements.host import Host
from edgepad.actors.placements.node import node_team
from edgepad.actors.placements.packed import PackedTeam
from edgepad.actors.placements.packing import Duties, pack, unpack
from edgepad.actors.placements.room import Claim
from edgepad.actors.placements.shapes import TeamShape
from edgepad.actors.protocol.team import Team


class Worker:
    """Its duties, jobs and results come and go packed, so that the process between it and the driver opens none."""

    def __init__(self, shape: TeamShape, duties: bytes, members: Sequence[Claim]) -> None:
        self._duties: Duties = unpack(duties)
        self._team: Team = Host()
        if shape.placement == "node":
            self._team = node_team(members[: shape.cells], members[shape.cells :])
        elif shape.placement == "packed":
            self._team = PackedTeam(members)
        self._duties.warm_up(Host())

    def run(self, job: bytes) -> bytes:
        return pack(self._duties.work(self._team, unpack(job)))


class WorkerActor(remote.Actor):
    def __init__(self) -> None:
        super().__init__(Worker)


class CoordinatorActor(WorkerActor):
    """A worker, under the name by which process lists and Ray's tools should show it in the `node` placement."""
