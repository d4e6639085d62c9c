"""The actor that leads a team. It starts the other members, which die with it, and runs jobs on them."""

from collections.abc import Callable, Sequence
from typing import Any

from edgepad.actors.placements import remote as wire
from edgepad.actors.placements.node import RemoteCells
from edgepad.actors.placements.packed import PackedHosts
from edgepad.actors.placements.shapes import TeamShape
from edgepad.actors.protocol.team import SingleHost, Team

Work = Callable[[Team, Any], Any]


class Lead:
    def assemble(self, shape: TeamShape, member_nodes: Sequence[str], work: Work, rehearsal: object) -> None:
        """Rehearse a tiny job alone first: it compiles the kernels once, which every member would otherwise do."""
        self._work = work
        work(SingleHost(), rehearsal)
        self._team: Team
        if shape.placement == "node":
            self._team = SingleHost(RemoteCells(member_nodes[: shape.cells], member_nodes[shape.cells :]))
        else:
            self._team = PackedHosts(member_nodes) if shape.placement == "packed" else SingleHost()

    def run(self, job: object) -> Any:
        return self._work(self._team, job)


class WorkerActor(wire.Served):
    def __init__(self) -> None:
        self.target = Lead()


class CoordinatorActor(WorkerActor):
    """A lead, under the name by which process lists and Ray's tools should show it in the `node` placement."""
