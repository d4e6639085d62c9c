"""The Coordinator role, the paper's centralised unit: it turns stations' reports into interference per subchannel.

It also passes on what stations post to each other. A large network's coordinator has a shard for each region.
"""

import numpy as np
from numpy.typing import NDArray

from edgepad.actors.messages import Notice, Report, Rounds, SettlingNotice, SettlingReport
from edgepad.actors.power_map import PowerMap
from edgepad.algorithms.station import Terms
from edgepad.network.geometry.neighbours import Topology
from edgepad.support.arrays import Bools, Floats, Ints, kernel, take


@kernel
def _oldest(sent_in: Rounds, rows: Ints, near: NDArray[np.int32]) -> Rounds:
    """[row, cell]: the least of `sent_in` [drop, column] over each cell's columns in `near`."""
    oldest = np.empty((len(rows), len(near)), np.int32)
    for d in range(len(rows)):
        of_drop = sent_in[rows[d]]
        for cell in range(len(near)):
            least = of_drop[near[cell, 0]]
            for rank in range(near.shape[1]):
                least = min(least, of_drop[np.uint32(near[cell, rank])])
            oldest[d, cell] = least
    return oldest


class Coordinator:
    """One shard, for one algorithm on one batch. `reported` holds the last report of each cell."""

    def __init__(self, topology: Topology, region: range, reported: PowerMap, terms: Terms) -> None:
        self._reported = reported
        self._near = reported.columns(topology.near[region.start : region.stop]).astype(np.int32)
        self._is_itself = self._near == np.arange(reported.own.start, reported.own.stop)[:, None]
        self._sent_in = reported.attach("sent_in", dtype=np.int32)  # 0 until the first
        self._bulletin = reported.attach("bulletin", terms.bulletin_length) if terms.bulletin_length else None
        self._addend = reported.attach("addend") if terms.shares_total else None

    def notify(self, round_number: int, rows: Ints) -> Notice:
        """The last line of Algorithms 1 and 2: update I, and send it to the stations."""
        interference_w = self._reported.interference_w(rows, round_number - 1)
        basis = _oldest(self._sent_in, rows, self._near)
        bulletins = total = None
        if self._bulletin is not None:
            bulletins = take(self._bulletin, rows).take(self._near, axis=1)
            bulletins[:, self._is_itself] = 0
        if self._addend is not None:
            total = np.repeat(take(self._addend, rows).sum(axis=1, keepdims=True), basis.shape[1], axis=1)
        sent = np.ones(basis.shape, bool)
        return Notice(round_number, rows, sent, basis, bulletins, total, interference_w=interference_w)

    def collect(self, report: Report, sent_in: Rounds | int) -> None:
        """`sent_in` [row, cell] is the round of each cell's report, which may have come late."""
        self._reported.record(report.rows, report.owner, report.power_w, report.round)
        for kept, news in ((self._sent_in, sent_in), (self._bulletin, report.bulletin), (self._addend, report.addend)):
            if kept is not None:
                kept[report.rows, self._reported.own] = news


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


class SettlingCoordinator:
    """The same shard after the rounds. Subchannels are frozen, so the interference on them is measured."""

    def __init__(self, pairs: Ints, own: slice, distress: Floats) -> None:
        """`distress` is [drop, column]. The shard's cells are the columns `own`, and `pairs` are their borders."""
        self._pairs, self._own, self._distress = pairs, own, distress

    def notify(self, step: int, rows: Ints, interference_w: Floats) -> SettlingNotice:
        """Only the worst-off cell of a neighbourhood may shed a user, since that may save the others'."""
        may_shed = _worst_of_neighbourhood(take(self._distress, rows), self._pairs)[:, self._own].copy()
        return SettlingNotice(step, rows, may_shed, interference_w=interference_w)

    def collect(self, report: SettlingReport) -> None:
        self._distress[report.rows, self._own] = report.distress
