"""Base stations that share nothing, and each get their own part of a message."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from edgepad.actors.air import Slot
from edgepad.actors.episodes.messages import Receipt
from edgepad.actors.messages import Message, Notice, Report, SettlingNotice, SettlingReport, Transmission, join
from edgepad.actors.placements.host import MakeCells, cells_here
from edgepad.actors.placements.packing import pack, unpack
from edgepad.actors.schedules import Rules
from edgepad.algorithms.station import MakeAlgorithm
from edgepad.network.drops.batch import Batch
from edgepad.support.arrays import Bools, Ints

CallEach = Callable[[Sequence[Any], str, Sequence[tuple[Any, ...]]], list[Any]]  # stations, a method, their arguments


class SeparateCells:
    """The coordinator's way to the base stations."""

    def __init__(self, stations: Sequence[Any], call_each: CallEach) -> None:
        self.stations, self._call = stations, functools.partial(call_each, stations)

    def respond(self, notice: Notice) -> tuple[Report, Ints]:
        reports, counts = zip(*self._scatter("respond", notice), strict=True)
        return join(reports), np.sum(counts, axis=0)

    def conclude(self) -> Bools:
        return np.asarray(np.any(self._call("conclude", [()] * len(self.stations)), axis=0))

    def settle(self, notice: SettlingNotice) -> SettlingReport:
        return join(list[SettlingReport](self._scatter("settle", notice)))

    def finish(self) -> Transmission:
        return join(list[Transmission](self._call("finish", [()] * len(self.stations))))

    def elapse(self, slot: Slot) -> Receipt:
        return join(list[Receipt](self._scatter("elapse", slot)))

    def _scatter(self, method: str, message: Message) -> list[Any]:
        return self._call(method, [(message.for_node(cell),) for cell in range(len(self.stations))])


def _call_in_turn(stations: Sequence[Any], method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
    return [getattr(station, method)(*unpack(pack(own))) for station, own in zip(stations, arguments, strict=True)]


def cells_apart(batch: Batch, cells: range) -> MakeCells:
    """Cut up as in the placement `node`, but in this process."""
    each = [cells_here(batch, range(cell, cell + 1)) for cell in cells]

    def make(rules: Rules, make: MakeAlgorithm) -> SeparateCells:
        return SeparateCells([make_cell(rules, make) for make_cell in each], _call_in_turn)

    return make
