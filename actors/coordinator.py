"""The Coordinator role: it turns the stations' reports into interference per subchannel. It also plays the air."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepad.actors.board import Board
from edgepad.actors.links import Inbox, coordinator_awake, distort, is_perfect
from edgepad.actors.messages import Notice, Report, SettlingNotice, SettlingReport
from edgepad.actors.schedules import Rules, take
from edgepad.network.arrays import Bools, Floats, Ints, kernel
from edgepad.network.channel.randomness import Purpose
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.interference import Air


@kernel
def _worst_of_neighbourhood(distress: Floats, pairs: Ints) -> Bools:
    """[drop, cell]: in distress, and more so than each neighbour. Ties go to the lower number."""
    worst = distress > 0
    for d in range(len(distress)):
        for pair in range(len(pairs)):
            here, there = distress[d, pairs[pair, 0]], distress[d, pairs[pair, 1]]
            if there > here or (there == here and pairs[pair, 1] < pairs[pair, 0]):
                worst[d, pairs[pair, 0]] = False
    return worst


class Coordinator:
    """One region's shard of the coordinator, for one algorithm on one batch.

    As the air it knows what is really sent (`true`). As the coordinator it acts on what reached it (`heard`).
    """

    def __init__(self, batch: Batch, region: range, rules: Rules, air: Air) -> None:
        self._batch, self._links, self._cells = batch, rules.links, np.array(region)
        topology, shape = batch.source.topology, (len(batch.drops), batch.source.subchannels)
        self._near = np.searchsorted(air.senders, topology.near[self._cells])
        pairs = topology.neighbour_pairs
        self._pairs = np.searchsorted(air.senders, pairs[(pairs[:, 0] >= region.start) & (pairs[:, 0] < region.stop)])
        self.true = self._heard = Board(air, region, *shape, prices=rules.uses_prices)
        self.boards = [self.true]
        self._reported = ("owner", "power_w", "price") if rules.uses_prices else ("owner", "power_w")
        self._inbox = None
        if not is_perfect(rules.links, Purpose.STATION_TO_COORDINATOR):
            self._heard = Board(air, region, *shape, prices=rules.uses_prices)
            self.boards.append(self._heard)
            silence = [self.true.entries[name][:, self.true.own].copy() for name in self._reported]
            self._inbox = Inbox(rules.links, Purpose.STATION_TO_COORDINATOR, batch, self._cells, silence)

    def notify(self, round_number: int, rows: Ints) -> Notice:
        heard, shape = self._heard, (len(rows), len(self._cells))
        interference_w = distort(heard.interference_w(rows), self._links, self._batch, round_number, rows, self._cells)
        basis = np.full(shape, round_number - 1, np.int32)
        if self._inbox:
            basis = take(heard.entries["round"], rows).take(self._near, axis=1).min(axis=2)
        prices = None
        if "price" in heard.entries:
            prices = take(heard.entries["price"], rows).take(self._near, axis=1)
            prices[:, self._near == np.arange(heard.own.start, heard.own.stop)[:, None]] = 0
        sent = np.full(shape, coordinator_awake(self._links, round_number))
        return Notice(round_number, rows, sent, basis, interference_w, prices, self._links.quantiser_bits)

    def collect(self, report: Report) -> None:
        entries: dict[str, NDArray[Any]] = {name: getattr(report, name) for name in self._reported}
        self.true.post(report.rows, **entries)
        if self._inbox:
            listening = coordinator_awake(self._links, report.round)
            heard = self._inbox.carry(report.round, report.rows, report.sent, listening, list(entries.values()))
            entries = dict(zip(entries, heard, strict=True))
            self._heard.post(report.rows, round=self._inbox.heard_round[report.rows], **entries)

    def notify_settling(self, round_number: int, rows: Ints) -> SettlingNotice:
        worst = _worst_of_neighbourhood(take(self.true.entries["distress"], rows), self._pairs)
        return SettlingNotice(round_number, rows, self.true.interference_w(rows), worst[:, self.true.own].copy())

    def collect_settling(self, report: SettlingReport) -> None:
        self.true.post(report.rows, owner=report.owner, power_w=report.power_w, distress=report.distress)
