"""A team is the processes that hold one network. The round loop addresses their regions alike, wherever they are."""

from collections.abc import Callable
from typing import Concatenate, ParamSpec, Protocol, TypeVar

from edgepad.actors.protocol.region import Region
from edgepad.actors.schedules import Rules
from edgepad.algorithms.station import MakeAlgorithm
from edgepad.network.drops.batch import Batch

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Step = Callable[Concatenate[Region, Arguments], Result]


class Team(Protocol):
    def load(self, batch: Batch) -> None:
        """Draw the batch, each region where it lives."""

    def begin(self, rules: Rules, make: MakeAlgorithm) -> None:
        """Give the roles a fresh start on that batch."""

    def undivided(self) -> "Team":
        """A team with the whole network in this process: this one, or a new one."""

    def each(self, step: Step[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs) -> list[Result]:
        """Call a method of every region, in parallel, once it has heard the others' borders."""
