"""The one way in and out of base stations during the rounds. It bills each message, and takes it over its link."""

from typing import Any, TypeVar, cast

import numpy as np

from edgepad.actors.links import Link, stations_awake
from edgepad.actors.messages import (
    ACCESS_LINKS,
    COORDINATOR_LINKS,
    HEADER_BYTES,
    LINKS,
    Broadcast,
    Hello,
    Inbox,
    Message,
    Notice,
    Outbox,
    RoundMessage,
)
from edgepad.actors.schedules import Rules, reported_cells
from edgepad.actors.x2 import X2Links
from edgepad.network.channel.randomness import Purpose
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.soundings import sounding
from edgepad.support.arrays import Bools, Ints, take

Kind = TypeVar("Kind", bound=Message)
_GAIN_BYTES = 4
_HANDOVER = (  # its messages, and their bytes after the header. They always arrive
    ("user_to_station", 12),  # the report: a cell, and two gains
    ("station_to_station", 36),  # the request: the user, and its task's number, bits left, deadline and decision
    ("station_to_station", 4),  # the answer: its seat
    ("station_to_user", 8),  # the command: the cell and the seat
    ("user_to_station", 0),  # it has arrived
)


def _tariff(link: str, packets: int, size_bytes: int) -> Ints:
    return np.outer(np.equal(LINKS, link), (packets, size_bytes)).ravel()


class Mailbox:
    """Of some cells, for one algorithm on one batch. It holds one message of each kind."""

    def __init__(self, batch: Batch, cells: range, rules: Rules) -> None:
        self._batch, self._rules, self._cells, users = batch, rules, np.array(cells), batch.users_of(cells)
        self._cell_of_user, self._links_of_user = batch.serving_cell[users], np.ones(len(users), np.int64)
        self._unsent = (None, *COORDINATOR_LINKS * (rules.terms.interference == "measured"))  # links that bill nothing
        if (others := reported_cells(rules.terms, batch.source.topology)) is not None:
            self._links_of_user += (others[self._cell_of_user] >= 0).sum(axis=1)
        self._gain_tariff = _tariff(str(Hello.link), 0, _GAIN_BYTES * batch.source.subchannels)
        self._posted: dict[type[Message], Message] = {}
        self._links: dict[type[Message], Link[Any]] = {}
        self._tariffs: dict[type[Message], Ints] = {}  # a kind's size is the same in every round
        self._unbilled: list[tuple[Ints, Ints]] = []  # copies [row], and their tariff
        self.x2 = X2Links(batch, cells, rules) if rules.terms.x2 else None
        self._users = self._last_users = batch.user_numbers(users)
        self.reseat(self._users, batch.present(users))

    def reseat(self, numbers: Ints, reachable: Bools) -> None:
        """The users [drop, user] from now on. Those who cannot be reached send and get nothing."""
        self._users, self._present, self._headcount = numbers, reachable, reachable.sum(axis=1)
        for kind, link in self._links.items():
            if kind.link in ACCESS_LINKS:
                link.reseat(numbers)

    def bill_handovers(self, counts: Ints) -> None:
        """[drop], into these cells."""
        self._unbilled += [(counts, _tariff(link, 1, HEADER_BYTES + size)) for link, size in _HANDOVER]

    def post(self, kind: type[Message], message: Message) -> None:
        if isinstance(message, Notice):
            self._now = message.round, message.rows
        if self.x2 and isinstance(message, Outbox):
            self.x2.send(message)
        else:
            self._posted[kind] = message
        if message.link not in self._unsent:
            if kind not in self._tariffs:
                self._tariffs[kind] = _tariff(str(message.link), message.packets, message.size_bytes())
            self._unbilled.append((self._count(message), self._tariffs[kind]))
        if isinstance(message, Hello):
            due = sounding(self._last_users, self._users, max(message.round - 1, 0), self._rules.links)
            self._unbilled.append(((due & self._present) @ self._links_of_user, self._gain_tariff))
            self._last_users = self._users

    def take_out(self, kind: type[Kind]) -> Kind:
        """As it was sent."""
        return cast(Kind, self._posted.pop(kind))

    def deliver(self, kind: type[Message]) -> Message:
        """As its receivers hold it: on a poor link, the newest that has reached each."""
        if self.x2 and kind is Inbox:
            return self.x2.inbox(*self._now)
        if not isinstance(message := self.take_out(kind), RoundMessage):
            return message
        by_user = message.link in ACCESS_LINKS
        settings = self._rules.links if by_user else self._rules.coordinator_links
        if kind not in self._links:
            direction = Purpose[str(message.link).upper()]
            self._links[kind] = Link(settings, direction, self._batch, self._users if by_user else self._cells)
        link: Link[RoundMessage] = self._links[kind]
        if link.perfect or message.heard_in_outage:
            return link.carry(message)
        cells = self._cell_of_user if by_user else self._cells
        return link.carry(message, stations_awake(settings, message.round, cells))

    def bill(self) -> Ints:
        """[row, link, (messages, bytes)], of all that was posted since the last bill."""
        if not self._unbilled:
            return np.zeros((len(self._now[1]), len(LINKS), 2), np.int64)
        copies, tariffs = map(np.array, zip(*self._unbilled, strict=True))
        self._unbilled.clear()
        return np.reshape(copies.T @ tariffs, (-1, len(LINKS), 2))

    def _count(self, message: Message) -> Any:
        """[row]: the copies that are sent. A vacant place sends and gets none."""
        if isinstance(message, Outbox):
            return message.sending.sum(axis=(1, 2))
        if not isinstance(message, RoundMessage):
            return take(self._headcount, message.rows)  # all the others pass between a station and each of its users
        sent = message.sent.take(message.copy_of_user, axis=1) if isinstance(message, Broadcast) else message.sent
        return (sent & take(self._present, message.rows) if message.link in ACCESS_LINKS else sent).sum(axis=1)
