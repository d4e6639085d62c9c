"""The actor that runs a team's jobs. It starts the team's other actors, which die with it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from edgepad.actors.placements import remote
from edgepad.actors.placements.host import Host
from edgepad.actors.placements.node import node_team
from edgepad.actors.placements.packed import PackedTeam
from edgepad.actors.placements.shapes import TeamShape
from edgepad.actors.protocol.team import Team


class TeamPlan(NamedTuple):
    shape: TeamShape
    work: Callable[[Team, Any], Any]  # what a team does with each job
    warm_up: Callable[[Team], Any]  # the worker runs it alone first, to compile what each actor else would


class Worker:
    def __init__(self, plan: TeamPlan, nodes: Sequence[str]) -> None:
        """`nodes` are Ray's, one for each of the other actors."""
        shape, self._work = plan.shape, plan.work
        self._team: Team = Host()
        plan.warm_up(self._team)
        if shape.placement == "node":
            self._team = node_team(nodes[: shape.cells], nodes[shape.cells :])
        elif shape.placement == "packed":
            self._team = PackedTeam(nodes)

    def run(self, job: object) -> Any:
        return self._work(self._team, job)


class WorkerActor(remote.Actor):
    def __init__(self) -> None:
        super().__init__(Worker)


class CoordinatorActor(WorkerActor):
    """A worker, under the name by which process lists and Ray's tools should show it in the `node` placement."""
