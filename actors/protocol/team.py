"""A team is the hosts that hold one network. The conductor addresses them all alike, wherever they live."""

from collections.abc import Callable
from typing import Concatenate, ParamSpec, Protocol, TypeVar

from edgepad.actors.protocol.cell_group import CellGroup, CellsLike
from edgepad.actors.protocol.region import Host
from edgepad.actors.user import User
from edgepad.network.arrays import Ints
from edgepad.network.drops.batch import Batch

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Team(Protocol):
    def load(self, batch: Batch) -> list[Ints]:
        """Give each host its region. Returns what `Host.load` does."""

    def each(
        self, method: Callable[Concatenate[Host, Arguments], Result], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> list[Result]:
        """Call a method of every host, in parallel, after giving it the others' mail."""


class SingleHost:
    """The whole coordinator in this process; the cells too, unless others are given."""

    def __init__(self, cells: CellsLike | None = None) -> None:
        self.cells = cells or CellGroup(User())
        self.host = Host(self.cells)

    def load(self, batch: Batch) -> list[Ints]:
        return [self.host.load(batch, batch.cells)]

    def each(
        self, method: Callable[Concatenate[Host, Arguments], Result], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> list[Result]:
        return [method(self.host, *args, **kwargs)]
