"""Base stations joined to their users and their servers, as time passes."""

from dataclasses import replace

import numpy as np

from edgepad.actors.air import Slot
from edgepad.actors.episodes.messages import Contexts, Handovers, Presence, Readiness, Receipt, Status, Verdict
from edgepad.actors.episodes.station import EpisodeStation
from edgepad.actors.episodes.task import DELIVERED, joined
from edgepad.actors.episodes.user import EpisodeUser
from edgepad.actors.messages import Notice
from edgepad.actors.protocol.cell_group import CellGroup
from edgepad.actors.protocol.order import Role
from edgepad.actors.schedules import Rules
from edgepad.actors.user import User
from edgepad.algorithms.station import Cells, MakeAlgorithm
from edgepad.network.drops.batch import Batch


class _AirToUsers:
    """It holds the last Verdict until the slot passes."""

    def __init__(self, readiness: Readiness) -> None:
        self.readiness = readiness

    def presence(self, verdict: Verdict) -> Presence:
        self.verdict = verdict
        return self.readiness.presence(verdict)


class EpisodeCells(CellGroup):
    _users: EpisodeUser
    _station: EpisodeStation
    _kind_of_station = EpisodeStation

    def __init__(self, users: User, batch: Batch, cells: range, rules: Rules, make: MakeAlgorithm) -> None:
        super().__init__(users, batch, cells, rules, make)
        assert rules.clock is not None
        self._batch, self._places, self._clock = batch, batch.users_of(cells), rules.clock
        self._air = self._roles[Role.AIR] = _AirToUsers(self._users.readiness())
        self._status: Status | None = None  # yet to be sent
        self._numbers, self._reachable = batch.user_numbers(self._places), batch.present(self._places)

    def listen(self, notice: Notice) -> Cells:
        if self._status:
            if self._batch.moves:
                self._take_attendance(notice.round)
            self._mailbox.post(Status, self._status)
            self._status = None
        return super().listen(notice)

    def _take_attendance(self, slot: int) -> None:
        now = self._batch.at(slot - 1)
        numbers, reachable = now.user_numbers(self._places), now.reachable(self._places, slot)
        if (changed := numbers != self._numbers).any() or (reachable != self._reachable).any():
            self._station.reseat(numbers, reachable, changed)
            self._mailbox.reseat(numbers, reachable)
        self._numbers, self._reachable = numbers, reachable

    def elapse(self, slot: Slot) -> Receipt:
        self._status, self._air.readiness, receipt = self._users.elapse(self._air.verdict, slot)
        if not (servers := self._station.servers):
            return receipt
        news, edges_s = receipt.news[0], (self._clock.end_s(slot.round - 1), self._clock.end_s(slot.round))
        processed = servers.process(news[news["news"] == DELIVERED], *edges_s)
        return replace(receipt, news=joined([news, processed])[None])

    def release(self) -> Contexts:
        return self._users.contexts()

    def admit(self, handovers: Handovers) -> None:
        """Their Status and Readiness are taken anew, for those who now hold the places."""
        self._status, self._air.readiness = self._users.reseat(handovers)
        handed, tasks, _ = handovers.into(self._places)
        self._station.take_over(handovers.changed(self._places, len(self._numbers)), handed, tasks)
        self._mailbox.bill_handovers(np.bincount(handed[0], minlength=len(self._numbers)))


def cell_group(users: User, batch: Batch, cells: range, rules: Rules, make: MakeAlgorithm) -> CellGroup:
    return (EpisodeCells if rules.clock else CellGroup)(users, batch, cells, rules, make)
