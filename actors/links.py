"""Imperfect links between the roles: delay, jitter, loss, outages, and coarse or noisy interference reports.

The roles know nothing of these. Whoever carries a message from one to the next passes it through a `Link`.
"""

from collections import deque
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from edgepad.actors.messages import Broadcast, InterferenceMessage, Notice, RoundMessage
from edgepad.network.channel.randomness import Purpose, uniforms
from edgepad.network.drops.batch import Batch
from edgepad.network.scenario.keys import LinkSettings
from edgepad.support.arrays import Bools, Ints

_BACKHAUL = (Purpose.COORDINATOR_TO_STATION, Purpose.STATION_TO_COORDINATOR)
Carried = TypeVar("Carried", bound=RoundMessage)
Measured = TypeVar("Measured", bound=InterferenceMessage)


def stations_awake(links: LinkSettings, round_number: int, cells: Ints) -> Bools:
    out = 0 <= round_number - links.outage_start_round < links.station_outage_rounds
    return np.asarray(cells != (links.outage_cell if out else -1))


def coordinator_awake(links: LinkSettings, round_number: int) -> bool:
    return not 0 <= round_number - links.outage_start_round < links.coordinator_outage_rounds


def round_trip(links: LinkSettings) -> int:
    """The mean rounds from a station's report to the notice that shows it. An operator knows that of its backhaul."""
    return 1 + (links.impaired != "access") * (2 * links.delay_rounds + links.jitter_rounds)


class Link(Generic[Carried]):
    """The links in one direction, one for each of `nodes`, which is [node] or [drop, node].

    Each receiver keeps the newest message that reached it.
    """

    def __init__(self, links: LinkSettings, direction: Purpose, batch: Batch, nodes: Ints) -> None:
        backhaul = direction in _BACKHAUL
        impaired = links.impaired in ("all", "backhaul" if backhaul else "access")
        self._delay_rounds, self._jitter_rounds = impaired * links.delay_rounds, impaired * links.jitter_rounds
        self._loss = impaired * links.loss
        # An outage costs the access link no message: a station that is out makes no offer, and so gets no answer.
        outage = backhaul and links.has_outage
        self.perfect = not (self._delay_rounds or self._jitter_rounds or self._loss or outage)
        self._keys = batch.keys(direction)
        self._nodes = np.broadcast_to(nodes, (len(batch.drops), nodes.shape[-1]))
        self._in_flight: deque[tuple[Carried, Ints]] = deque(maxlen=1 + self._delay_rounds + self._jitter_rounds)
        self._newest: Carried | None = None
        self._unheard = np.zeros(self._nodes.shape, bool)  # of whom the receiver has yet to assume anything
        self.sent_in = np.zeros(self._nodes.shape, np.int32)  # the round of each receiver's newest

    def reseat(self, nodes: Ints) -> None:
        """Where `nodes` [drop, node] are other users than before, nothing that was sent so far is theirs."""
        changed, self._nodes = nodes != self._nodes, nodes
        for _, arrival in self._in_flight:
            arrival[changed] = -1
        self._unheard |= changed

    def carry(self, message: Carried, listening: Bools | None = None) -> Carried:
        """Send this round's message, deliver all that is due, and return what the receivers then hold.

        What arrives at a receiver that is not `listening` [node] is lost.
        """
        if self.perfect:
            return message
        # Each user's copy has its own fate, and the sender may change its arrays while a message is on its way.
        message = message.for_users(slice(None)) if isinstance(message, Broadcast) else message.mapped(np.copy)
        rows, draws = message.rows, uniforms(self._keys[message.rows], self._nodes[message.rows], message.round, 2)
        arrival = message.round + self._delay_rounds + (draws[..., 1] * (self._jitter_rounds + 1)).astype(np.int64)
        self._in_flight.append((message, np.where(message.sent & (draws[..., 0] >= self._loss), arrival, -1)))
        self._newest = self._newest or message.silence()  # the first round has every drop
        if self._unheard.any():
            for held, assumed in zip(self._newest.arrays().values(), message.silence().arrays().values(), strict=True):
                held[self._unheard] = assumed[self._unheard]
            self._unheard[:] = False
        receptive = np.zeros(self.sent_in.shape, bool)  # older messages may be for drops that have finished since
        receptive[rows] = True if listening is None else listening
        for earlier, arrival in self._in_flight:
            if earlier.round + self._delay_rounds > message.round:
                break  # it and all later ones are still on their way
            newer = earlier.round > self.sent_in[earlier.rows]
            d, node = np.nonzero((arrival == message.round) & receptive[earlier.rows] & newer)
            self.sent_in[earlier.rows[d], node] = earlier.round
            for held, content in zip(self._newest.arrays().values(), earlier.arrays().values(), strict=True):
                held[earlier.rows[d], node] = content[d, node]
        return self._newest.mapped(lambda array: array.take(rows, axis=0), round=message.round, rows=rows)


def as_measured(notice: Measured, noise: Purpose, links: LinkSettings, batch: Batch, cells: Ints) -> Measured:
    """A notice with log-normal noise on its interference, and then quantised.

    The quantiser rounds the rise over noise, 10 log10(1 + I / noise), to 2^bits even levels from 0 dB to its range.
    """
    interference_w = notice.interference_w
    if links.noise_db:
        from scipy.special import ndtri

        keys = batch.source.keys(batch.drops[notice.rows], noise)
        error_db = links.noise_db * ndtri(uniforms(keys, cells, notice.round, interference_w.shape[2]))
        interference_w = interference_w * 10 ** (error_db / 10)
    if links.quantiser_bits:
        noise_w, top = batch.source.radio.noise_w, 2**links.quantiser_bits - 1
        step = links.quantiser_range_db / top * np.log(10) / 10
        interference_w = noise_w * np.expm1(step * np.minimum(np.rint(np.log1p(interference_w / noise_w) / step), top))
    if interference_w is notice.interference_w:
        return notice
    return replace(notice, interference_w=interference_w, quantiser_bits=links.quantiser_bits)


def as_sent(notice: Notice, links: LinkSettings, batch: Batch, cells: Ints) -> Notice:
    """A round's notice as it leaves the coordinator: as measured, and not at all in an outage."""
    if not coordinator_awake(links, notice.round):
        notice = replace(notice, sent=np.zeros_like(notice.sent))
    return as_measured(notice, Purpose.REPORT_NOISE, links, batch, cells)
