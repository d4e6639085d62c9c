"""What runs a team's jobs. It starts the team's other actors, which die with it."""

from collections.abc import Sequence
from concurrent import futures

from edgepad.actors.placements import headway, remote
from edgepad.actors.placements.host import Host
from edgepad.actors.placements.node import NodeTeam
from edgepad.actors.placements.packed import PackedTeam
from edgepad.actors.placements.packing import pack, unpack
from edgepad.actors.placements.shapes import Claim, TeamShape
from edgepad.actors.protocol.team import Team
from edgepad.support import phases

_PHASE_S = 0.25


class Worker:
    """Its work, jobs and results come and go packed, so that the process between it and the driver opens none."""

    def __init__(self, shape: TeamShape, work: bytes, warm_up: bytes, members: Sequence[Claim]) -> None:
        self._team: Team = Host()
        self._members: Sequence[object] = ()
        if shape.placement == "node":
            self._team = node = NodeTeam(members[: shape.cells], members[shape.cells :])
            self._members = node.actors
        elif shape.placement == "packed":
            self._team = packed = PackedTeam(members)
            self._members = packed.actors
        self._work, self._warm_up = unpack(work), unpack(warm_up)
        self._phase = ""
        thread = futures.ThreadPoolExecutor(1)  # so that `phase` can answer meanwhile
        self._start = thread.submit(self._get_ready)
        thread.shutdown(wait=False)

    def _get_ready(self) -> None:
        with phases.listening(lambda phase: setattr(self, "_phase", phase)):
            for ready in remote.count_ready(self._members):
                phases.announce(f"starting actors {1 + ready:,} of {1 + len(self._members):,}")
            self._warm_up(Host())

    def phase(self) -> str | None:
        """What its start is at, if it has said. None once it takes jobs."""
        return self._start.result() if futures.wait([self._start], _PHASE_S).done else self._phase

    def run(self, job: bytes, team: bytes, number: int) -> bytes:
        with phases.following(headway.reporter(team, number)):
            return pack(self._work(self._team, unpack(job)))
