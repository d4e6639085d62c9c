"""Imperfect links between the roles: delay, jitter, loss, outages, and coarse or noisy interference reports."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepad.network.arrays import Bools, Floats, Ints
from edgepad.network.channel.randomness import Purpose, drop_keys, uniforms
from edgepad.network.drops.batch import Batch
from edgepad.network.scenario.keys import LinkSettings

_BACKHAUL = (Purpose.COORDINATOR_TO_STATION, Purpose.STATION_TO_COORDINATOR)


def stations_awake(links: LinkSettings, round_number: int, cells: Ints) -> Bools:
    out = 0 <= round_number - links.outage_start_round < links.station_outage_rounds
    return np.asarray(cells != (links.outage_cell if out else -1))


def coordinator_awake(links: LinkSettings, round_number: int) -> bool:
    return not 0 <= round_number - links.outage_start_round < links.coordinator_outage_rounds


def _unreliable(links: LinkSettings, direction: Purpose) -> bool:
    chosen = links.impaired in ("all", "backhaul" if direction in _BACKHAUL else "access")
    return chosen and bool(links.delay_rounds or links.jitter_rounds or links.loss)


def is_perfect(links: LinkSettings, direction: Purpose) -> bool:
    """Whether every message in this direction arrives at once, so that the receiver needs no `Inbox`."""
    # An outage costs the access link no message: a station that is out makes no offer, and so gets no answer.
    outage = direction in _BACKHAUL and (links.station_outage_rounds or links.coordinator_outage_rounds)
    return not (_unreliable(links, direction) or outage)


class Inbox:
    """The receiving end of one link for each of `nodes`. It keeps the newest message that has arrived on each."""

    def __init__(
        self, links: LinkSettings, direction: Purpose, batch: Batch, nodes: Ints, initial: Sequence[NDArray[Any]]
    ) -> None:
        """`initial` holds the arrays [drop, node, ...] that the receiver assumes until it hears anything."""
        self._links = links if _unreliable(links, direction) else LinkSettings()
        self._keys, self._nodes = drop_keys(batch.source.seed, batch.drops, direction), nodes
        self._heard = list(initial)
        self.heard_round = np.zeros((len(batch.drops), len(nodes)), np.int32)
        self._in_flight: deque[tuple[int, Ints, Ints, list[NDArray[Any]]]] = deque(
            maxlen=1 + self._links.delay_rounds + self._links.jitter_rounds
        )

    def carry(
        self, round_number: int, rows: Ints, sent: Bools, listening: Bools | bool, arrays: Sequence[NDArray[Any]]
    ) -> list[Any]:
        """Post this round's `arrays` [row, node, ...], deliver what is due, and return what was last heard."""
        luck = uniforms(self._keys[rows], self._nodes, round_number, 2)
        delay = self._links.delay_rounds + (luck[..., 1] * (self._links.jitter_rounds + 1)).astype(np.int64)
        arrival = np.where(sent & (luck[..., 0] >= self._links.loss), round_number + delay, -1)
        self._in_flight.append((round_number, rows, arrival, [array.copy() for array in arrays]))
        receptive = np.zeros(self.heard_round.shape, bool)  # older messages may be for drops that have finished since
        receptive[rows] = listening
        for sent_round, sent_rows, arrival, contents in self._in_flight:
            news = (arrival == round_number) & receptive[sent_rows] & (sent_round > self.heard_round[sent_rows])
            d, node = np.nonzero(news)
            self.heard_round[sent_rows[d], node] = sent_round
            for heard, content in zip(self._heard, contents, strict=True):
                heard[sent_rows[d], node] = content[d, node]
        return [heard[rows] for heard in self._heard]


def distort(
    interference_w: Floats, links: LinkSettings, batch: Batch, round_number: int, rows: Ints, cells: Ints
) -> Floats:
    """Interference [row, cell, subchannel] as reported: with log-normal noise, then quantised.

    The quantiser rounds the rise over noise, 10 log10(1 + I / noise), to 2^bits even levels from 0 dB to its range.
    """
    if links.noise_db:
        from scipy.special import ndtri

        keys = drop_keys(batch.source.seed, batch.drops[rows], Purpose.REPORT_NOISE)
        error_db = links.noise_db * ndtri(uniforms(keys, cells, round_number, interference_w.shape[2]))
        interference_w = interference_w * 10 ** (error_db / 10)
    if links.quantiser_bits:
        noise_w, top = batch.source.radio.noise_w, 2**links.quantiser_bits - 1
        step = links.quantiser_range_db / top * np.log(10) / 10
        interference_w = noise_w * np.expm1(step * np.minimum(np.rint(np.log1p(interference_w / noise_w) / step), top))
    return interference_w
