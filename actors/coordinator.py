"""The Coordinator role, the paper's centralised unit: it turns stations' reports into interference per subchannel.

A large network's coordinator is cut into shards, one for each region. After each round a shard tells the others of
its cells that they can hear, in a `BorderReport`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgepad.actors.messages import Notice, Report, Rounds, SettlingNotice, SettlingReport
from edgepad.actors.schedules import Rules
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.interference import CrossGains
from edgepad.network.geometry.layout import BLOCK_CELLS
from edgepad.support.arrays import Bools, Floats, Ints, Owners, kernel, take


class CellTable(NamedTuple):
    """The last report of each cell. Its columns are the cells in and around a region, `CrossGains.senders`."""

    owner: Owners  # [drop, column, subchannel]
    power_w: Floats  # [drop, column, subchannel]
    price: Floats  # [drop, column, subchannel], or no subchannels if the policy uses no prices
    cost_w: Floats  # [drop, column], if the policy shares costs
    sent_in: Rounds  # [drop, column], 0 until the first
    distress: Floats  # [drop, column], in the settling phase


@dataclass(frozen=True, eq=False)
class BorderReport:
    rows: Ints
    cells: Ints
    table: CellTable  # [row, cell, ...]
    blocks: slice  # the far field's blocks in the sender's region
    blocks_w: Floats  # [row, block, subchannel], their powers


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
    """One region's shard of the coordinator, for one algorithm on one batch."""

    def __init__(self, batch: Batch, region: range, cross_gains: CrossGains, rules: Rules) -> None:
        # What it is given. Cells are known by their columns.
        topology, senders = batch.source.topology, cross_gains.senders
        self._cross_gains, self._uses_prices, self._shares_costs = cross_gains, rules.uses_prices, rules.shares_costs
        self.own = slice(*np.searchsorted(senders, (region.start, region.stop)).tolist())
        self._own_blocks = slice(region.start // BLOCK_CELLS, -(-region.stop // BLOCK_CELLS))
        self._near = np.searchsorted(senders, topology.near[region.start : region.stop])
        pairs = topology.neighbour_pairs
        self._pairs = np.searchsorted(senders, pairs[(pairs[:, 0] >= region.start) & (pairs[:, 0] < region.stop)])
        # What it has been told. At first nobody sends.
        drops, columns, subchannels = grid = batch.grid(senders)
        self.table = CellTable(
            owner=np.full(grid, -1, np.int16),
            power_w=np.zeros(grid),
            price=np.zeros((drops, columns, subchannels * rules.uses_prices)),
            cost_w=np.zeros((drops, columns)),
            sent_in=np.zeros((drops, columns), np.int32),
            distress=np.zeros((drops, columns)),
        )
        self._blocks_w = np.zeros((drops, cross_gains.blocks, subchannels))
        self._unshared_rows: Ints | None = None

    def interference_w(self, rows: Ints, slot: int = 0) -> Floats:
        """[row, cell, subchannel]: the paper's I, from the last reports and, in an episode, the gains of `slot`."""
        return self._cross_gains.interference_w(rows, self.table.owner, self.table.power_w, self._blocks_w, slot)

    def notify(self, round_number: int, rows: Ints, known_w: Floats | None = None) -> Notice:
        """The last line of Algorithms 1 and 2: update I, unless it is known already, and send it to the stations."""
        interference_w = self.interference_w(rows, round_number - 1) if known_w is None else known_w
        basis = take(self.table.sent_in, rows).T.take(self._near.T, axis=0).min(axis=0).T  # this way round is quick
        prices = None
        if self._uses_prices:
            prices = take(self.table.price, rows).take(self._near, axis=1)
            prices[:, self._near == np.arange(self.own.start, self.own.stop)[:, None]] = 0  # no cell pays itself
        cost_w = None
        if self._shares_costs:
            cost_w = np.repeat(take(self.table.cost_w, rows).sum(axis=1, keepdims=True), basis.shape[1], axis=1)
        sent = np.ones(basis.shape, bool)
        return Notice(round_number, rows, sent, basis, prices, cost_w, interference_w=interference_w)

    def collect(self, report: Report, sent_in: Rounds | int) -> None:
        """`sent_in` [row, cell] is the round of each cell's report, which may have come late."""
        self._record_powers(report)
        self.table.sent_in[report.rows, self.own] = sent_in
        if report.price is not None:
            self.table.price[report.rows, self.own] = report.price
        if report.cost_w is not None:
            self.table.cost_w[report.rows, self.own] = report.cost_w

    def notify_settling(self, step: int, rows: Ints) -> SettlingNotice:
        """Only the worst-off cell of a neighbourhood may shed a user, since that may save the others'."""
        worst = _worst_of_neighbourhood(take(self.table.distress, rows), self._pairs)
        return SettlingNotice(step, rows, worst[:, self.own].copy(), interference_w=self.interference_w(rows))

    def collect_settling(self, report: SettlingReport) -> None:
        self._record_powers(report)
        self.table.distress[report.rows, self.own] = report.distress

    def report_borders(self, wanted: Sequence[Ints]) -> list[BorderReport | None]:
        """For each other shard, which wants to hear of the cells given: the news since the last call, if any."""
        rows, self._unshared_rows = self._unshared_rows, None
        return [None if rows is None else self._border_report(rows, cells) for cells in wanted]

    def collect_border(self, report: BorderReport) -> None:
        where = np.ix_(report.rows, np.searchsorted(self._cross_gains.senders, report.cells))
        for name in CellTable._fields:
            getattr(self.table, name)[where] = getattr(report.table, name)
        self._blocks_w[report.rows, report.blocks] = report.blocks_w

    def _record_powers(self, report: Report | SettlingReport) -> None:
        rows = self._unshared_rows = report.rows
        self.table.owner[rows, self.own], self.table.power_w[rows, self.own] = report.owner, report.power_w
        if self._cross_gains.blocks:
            self._blocks_w[rows, self._own_blocks] = self._cross_gains.block_power_w(rows, report.owner, report.power_w)

    def _border_report(self, rows: Ints, cells: Ints) -> BorderReport:
        where = np.ix_(rows, np.searchsorted(self._cross_gains.senders, cells))
        table = CellTable._make(column[where] for column in self.table)
        return BorderReport(rows, cells, table, self._own_blocks, self._blocks_w[rows, self._own_blocks])
