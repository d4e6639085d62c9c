"""Roles that share nothing, called as if they were one object."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from edgepad.actors.messages import Message, join
from edgepad.actors.placements.host import MakeCells, cells_here
from edgepad.actors.placements.packing import pack, unpack
from edgepad.actors.protocol.cell_group import CellGroup
from edgepad.network.drops.batch import Batch

CallEach = Callable[[Sequence[Any], str, Sequence[tuple[Any, ...]]], list[Any]]  # roles, a method, their arguments


def _joined(answers: Sequence[Any]) -> Any:
    """Messages go side by side. Counts add up, and a flag is set if any role has set it."""
    if answers[0] is None:
        return None
    if isinstance(answers[0], tuple):
        return tuple(map(_joined, zip(*answers, strict=True)))
    return join(answers) if isinstance(answers[0], Message) else functools.reduce(np.add, answers)


class Separate:
    """It has the methods of its `roles`. Each gets its own `part` of a message, and their answers come back joined."""

    def __init__(self, roles: Sequence[Any], call_each: CallEach, part: Callable[[Message, int], Message]) -> None:
        self.roles, self._call_each, self._part = roles, call_each, part

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return functools.partial(self._call, method)

    def _call(self, method: str, *given: object) -> Any:
        arguments = [
            tuple(self._part(each, role) if isinstance(each, Message) else each for each in given)
            for role in range(len(self.roles))
        ]
        return _joined(self._call_each(self.roles, method, arguments))


def separate_cells(stations: Sequence[Any], call_each: CallEach) -> CellGroup:
    """The coordinator's way to base stations that each hold one cell."""
    return cast(CellGroup, Separate(stations, call_each, lambda message, cell: message.for_node(cell)))


def _call_in_turn(stations: Sequence[Any], method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
    answers = []
    for station, own in zip(stations, arguments, strict=True):
        answers.append(getattr(station, method)(*unpack(pack(own))))
        parts = station.x2.outgoing([range(cell, cell + 1) for cell in range(len(stations))]) if station.x2 else ()
        for receiver, messages in zip(stations, parts, strict=False):
            if messages:
                receiver.x2.receive(messages)
    return answers


def cells_apart(batch: Batch, cells: range) -> MakeCells:
    """Cut up as in the placement `node`, but in this process."""
    each = [cells_here(batch, range(cell, cell + 1)) for cell in cells]
    return lambda rules, make: separate_cells([make_cell(rules, make) for make_cell in each], _call_in_turn)
