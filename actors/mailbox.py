"""The one way in and out of base stations during the rounds. It bills each message, and takes it over its link."""

from typing import Any, TypeVar, cast

import numpy as np

from edgepad.actors.links import Link, stations_awake
from edgepad.actors.messages import LINKS, Broadcast, Message, RoundMessage
from edgepad.network.channel.randomness import Purpose
from edgepad.network.drops.batch import Batch
from edgepad.network.scenario.keys import LinkSettings
from edgepad.support.arrays import Ints, take

Kind = TypeVar("Kind", bound=Message)
_ACCESS = ("user_to_station", "station_to_user")


class Mailbox:
    """Of some cells, for one algorithm on one batch. It holds one message of each kind."""

    def __init__(self, batch: Batch, cells: range, links: LinkSettings) -> None:
        self._batch, self._settings, self._cells, users = batch, links, np.array(cells), batch.users_of(cells)
        self._users, self._present = batch.user_numbers(users), batch.present(users)
        self._cell_of_user, self._headcount = batch.serving_cell[users], self._present.sum(axis=1)
        self._posted: dict[type[Message], Message] = {}
        self._links: dict[type[Message], Link[Any]] = {}
        self._tariffs: dict[type[Message], Ints] = {}  # a kind's size is the same in every round
        self._unbilled: list[tuple[Ints, Ints]] = []  # copies [row], and their tariff

    def post(self, kind: type[Message], message: Message) -> None:
        self._posted[kind] = message
        if message.link:
            if kind not in self._tariffs:
                on_link = np.equal(LINKS, message.link)
                self._tariffs[kind] = np.outer(on_link, (message.packets, message.size_bytes())).ravel()
            self._unbilled.append((self._count(message), self._tariffs[kind]))

    def take_out(self, kind: type[Kind]) -> Kind:
        """As it was sent."""
        return cast(Kind, self._posted.pop(kind))

    def deliver(self, kind: type[Message]) -> Message:
        """As its receivers hold it: on a poor link, the newest that has reached each."""
        if not isinstance(message := self.take_out(kind), RoundMessage):
            return message
        by_user = message.link in _ACCESS
        if kind not in self._links:
            direction = Purpose[str(message.link).upper()]
            self._links[kind] = Link(self._settings, direction, self._batch, self._users if by_user else self._cells)
        link: Link[RoundMessage] = self._links[kind]
        if link.perfect or message.heard_in_outage:
            return link.carry(message)
        cells = self._cell_of_user if by_user else self._cells
        return link.carry(message, stations_awake(self._settings, message.round, cells))

    def bill(self) -> Ints:
        """[row, link, (messages, bytes)], of all that was posted since the last bill."""
        copies, tariffs = map(np.array, zip(*self._unbilled, strict=True))
        self._unbilled.clear()
        return np.reshape(copies.T @ tariffs, (-1, len(LINKS), 2))

    def _count(self, message: Message) -> Any:
        """[row]: the copies that are sent. A vacant place sends and gets none."""
        if not isinstance(message, RoundMessage):
            return take(self._headcount, message.rows)  # all the others pass between a station and each of its users
        sent = message.sent.take(message.copy_of_user, axis=1) if isinstance(message, Broadcast) else message.sent
        return (sent & take(self._present, message.rows) if message.link in _ACCESS else sent).sum(axis=1)
