"""The links between neighbouring stations. A message takes a round, and suffers what the backhaul does.

Only what is sent travels, as a list. Its fate is drawn where it arrives, and is addressed by its sender, its receiver
and its round. A placement carries to other processes what `outgoing` gives, and has them `receive` it before the next
round.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgepad.actors.links import stations_awake
from edgepad.actors.messages import Inbox, Outbox, Rounds
from edgepad.actors.schedules import Rules
from edgepad.network.channel.randomness import Purpose, uniforms
from edgepad.network.drops.batch import Batch
from edgepad.network.geometry.neighbourhoods import neighbourhoods
from edgepad.support.arrays import Bools, Ints, take

_NEVER = -1  # as a round


class X2Messages(NamedTuple):
    """Some that were sent in one round. Arrays are [message, ...]."""

    round: int
    row: Ints  # the drop's place in the batch
    receiver: Ints
    place: Ints  # of the sender, among the receiver's neighbours
    values: NDArray[Any]
    basis: Rounds

    def where(self, chosen: Bools) -> "X2Messages":
        return self if chosen.all() else X2Messages._make([self.round, *(array[chosen] for array in self[1:])])

    def to(self, cells: range) -> "X2Messages":
        return self.where((self.receiver >= cells.start) & (self.receiver < cells.stop))


class X2Links:
    """Into and out of some cells, for one algorithm on one batch. Its arrays are [drop, cell, neighbour, ...]."""

    def __init__(self, batch: Batch, cells: range, rules: Rules) -> None:
        assert rules.terms.x2 is not None
        self._batch, self._cells, self._rules, terms = batch, cells, rules, rules.terms.x2
        everyone = neighbourhoods(batch.source.topology, terms.hops)
        self._neighbours, self._place_there = (array[cells.start : cells.stop] for array in everyone)
        self._keys = batch.keys(Purpose.STATION_TO_STATION)
        shape = (len(batch.drops), *self._neighbours.shape)
        self._held = np.zeros((*shape, terms.length), terms.dtype)
        # The rounds in which messages were sent: the one held, the one acted on, and the last towards here.
        self._held_from, self._acted_on, self._last_in = np.full((3, *shape), _NEVER, np.int32)
        # What their senders had heard: for the one held, the one acted on, and the last from here.
        self._held_basis, self._acted_basis, self._sent_basis = np.full((3, *shape), _NEVER, np.int32)
        self._busy_until = np.full(shape, _NEVER, np.int32)  # the round of the last arrival to come
        self._received: deque[X2Messages] = deque()  # another thread may add to it
        self._in_flight: dict[int, list[X2Messages]] = defaultdict(list)  # by the round of arrival
        self._outgoing: X2Messages | None = None
        self._outbox: Outbox | None = None

    def send(self, outbox: Outbox) -> None:
        self._outbox, self._outgoing = outbox, None
        d, cell, place = np.nonzero(outbox.sending)
        if len(d):
            receivers = self._neighbours[cell, place], self._place_there[cell, place]
            content = outbox.values[d, cell, place], outbox.basis[d, cell]
            self._outgoing = X2Messages(outbox.round, outbox.rows[d], *receivers, *content)
            self.receive(self._outgoing.to(self._cells))

    def outgoing(self, others: Sequence[range]) -> list[X2Messages | None]:
        """What was sent since the last call to each of those runs of cells."""
        sent, self._outgoing = self._outgoing, None
        parts = [sent.to(cells) if sent else None for cells in others]
        return [part if part and len(part.row) else None for part in parts]

    def receive(self, messages: X2Messages) -> None:
        self._received.append(messages)

    def inbox(self, round_number: int, rows: Ints) -> Inbox:
        """As that round begins. A quick neighbour's message of the same round waits for the next."""
        for _ in range(len(self._received)):
            messages = self._received.popleft()
            if not self._rules.in_rounds:  # each station counts steps of its own
                self._launch(messages._replace(round=round_number - 1))
            elif messages.round < round_number:
                self._launch(messages)
            else:
                self._received.append(messages)
        for messages in self._in_flight.pop(round_number, ()):
            newest = messages.round >= self._held_from[self._links(messages)]
            messages = messages.where(newest & stations_awake(self._rules.links, round_number, messages.receiver))
            links = self._links(messages)
            self._held[links], self._held_basis[links] = messages.values, messages.basis
            self._held_from[links] = messages.round
        held_from = take(self._held_from, rows)
        age_rounds = np.where(held_from == _NEVER, np.inf, round_number - held_from)
        return Inbox(round_number, rows, self._neighbours, take(self._held, rows), age_rounds)

    def unheard(self, acted: Bools, last_change: Ints) -> Bools:
        """[row], after a round in which the cells `acted` [row, cell]: a station has yet to act on a neighbour's word.

        A link is clear once its receiver has acted on a message whose sender knew of the `last_change` [row]. So is
        one on which nothing is still to be read, unless its last message is lost and was sent since that change.
        """
        assert self._outbox is not None
        outbox, rows, since, acted = self._outbox, self._outbox.rows, last_change[:, None, None], acted[..., None]
        held_from, last_in, sent_basis = (take(a, rows) for a in (self._held_from, self._last_in, self._sent_basis))
        self._acted_on[rows] = acted_on = np.where(acted, held_from, take(self._acted_on, rows))
        self._acted_basis[rows] = basis = np.where(acted, take(self._held_basis, rows), take(self._acted_basis, rows))
        unread = (take(self._busy_until, rows) > outbox.round) | (held_from > acted_on)
        waiting = (basis < since) & (unread | ((last_in >= since) & (last_in > acted_on)))
        waiting |= outbox.sending & (sent_basis < since)  # of this round's, only the sender knows yet
        self._sent_basis[rows] = np.where(outbox.sending, outbox.basis[..., None], sent_basis)
        return np.asarray(waiting.any(axis=(1, 2)))

    def _links(self, messages: X2Messages) -> tuple[Ints, Ints, Ints]:
        return messages.row, messages.receiver - self._cells.start, messages.place

    def _launch(self, messages: X2Messages) -> None:
        settings, links = self._rules.links, self._links(messages)
        self._last_in[links] = messages.round
        if settings.impaired == "access" or not (settings.delay_rounds or settings.jitter_rounds or settings.loss):
            self._in_flight[messages.round + 1].append(messages)
            return
        pairs = messages.receiver * len(self._batch.cells) + self._neighbours[links[1:]]
        for_loss, for_jitter = uniforms(self._keys[messages.row], pairs[:, None], messages.round, 2)[:, 0].T
        late_rounds = settings.delay_rounds + (for_jitter * (settings.jitter_rounds + 1)).astype(np.int64)
        arrival = np.where(for_loss >= settings.loss, messages.round + 1 + late_rounds, _NEVER)
        self._busy_until[links] = np.maximum(self._busy_until[links], arrival)
        for round_number in np.unique(arrival[arrival != _NEVER]).tolist():
            self._in_flight[round_number].append(messages.where(arrival == round_number))
