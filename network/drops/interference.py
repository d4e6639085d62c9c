"""Interference at a region's base stations, from what the cells around it transmit."""

import copy
from typing import Self

import numpy as np

from edgepad.network.drops.batch import Batch
from edgepad.network.drops.far_field import FarField, node_ranges
from edgepad.network.drops.near_links import NearLinks, SoundedLinks
from edgepad.network.geometry.layout import BLOCK_CELLS
from edgepad.network.scenario.keys import LinkSettings
from edgepad.support.arrays import Floats, Ints, Owners, inner_kernel


@inner_kernel
def _far_interference(sent_w: Floats, children: Ints, far: FarField, interference_w: Floats) -> None:
    """`sent_w` [sender or node, subchannel] has room for the tree's upper nodes; the sum goes to [cell, subchannel]."""
    first_node = len(sent_w) - len(children)
    subchannels = sent_w.shape[1]
    for node in range(len(children)):
        if children[node, 0] >= 0:
            left, right = first_node + children[node, 0], first_node + children[node, 1]
            for n in range(subchannels):
                sent_w[first_node + node, n] = sent_w[left, n] + sent_w[right, n]
    for cell in range(len(interference_w)):
        total_w, start, stop = interference_w[cell], far.first_term[cell], far.first_term[cell + 1]
        rest = stop - (stop - start) % 4
        for term in range(start, rest, 4):  # in the same order, with a quarter of the loads and stores of the sum
            source, gain = far.source[term : term + 4], far.mean_gain[term : term + 4]
            a_w, b_w, c_w, d_w = sent_w[source[0]], sent_w[source[1]], sent_w[source[2]], sent_w[source[3]]
            a, b, c, d = gain[0], gain[1], gain[2], gain[3]
            for n in range(subchannels):
                total_w[n] = total_w[n] + a * a_w[n] + b * b_w[n] + c * c_w[n] + d * d_w[n]
        for term in range(rest, stop):
            source_w, mean_gain = sent_w[far.source[term]], far.mean_gain[term]
            for n in range(subchannels):
                total_w[n] += mean_gain * source_w[n]


def _block_sums_w(power_w: Floats) -> Floats:
    """[drop, block, subchannel] sums of [drop, cell, subchannel], for cells that start at a block's edge."""
    totals_w = power_w[:, ::BLOCK_CELLS].copy()
    for offset in range(1, BLOCK_CELLS):
        members_w = power_w[:, offset::BLOCK_CELLS]
        totals_w[:, : members_w.shape[1]] += members_w
    return totals_w


class CrossGains:
    """The cross gains into one region, for a batch of drops."""

    def __init__(self, batch: Batch, region: range) -> None:
        source, topology = batch.source, batch.source.topology
        cells = np.arange(topology.cells)
        in_region = (cells >= region.start) & (cells < region.stop)
        reaches = in_region[topology.near] & (topology.near != cells[:, None])
        self._far = source.far.field(region) if source.far else None

        matters = in_region | reaches.any(axis=1)
        matters[topology.near[region.start : region.stop]] = True
        matters[topology.neighbour_pairs[in_region[topology.neighbour_pairs[:, 0]], 1]] = True
        if self._far:
            matters[self._far.source[self._far.source < topology.cells]] = True
            self._children = node_ranges(topology.cells)[1]
            columns = np.concatenate([np.cumsum(matters) - 1, matters.sum() + np.arange(len(self._children))])
            self._far = self._far._replace(source=columns.astype(np.int32)[self._far.source])  # as in `sent_w`
        self.senders = np.flatnonzero(matters)  # the region's cells, and those around it that it must hear of
        self.blocks = -(-topology.cells // BLOCK_CELLS) if self._far else 0
        self._batch, self._region, self._users = batch, region, np.flatnonzero(matters[batch.serving_cell])
        self._first_user = np.searchsorted(batch.serving_cell[self._users], self.senders)
        self._building_gain: tuple[Batch, Floats | None] | None = None

        self._near = NearLinks(batch, region, self.senders, reaches)

    @property
    def changes(self) -> bool:
        """From slot to slot."""
        return self._near.changes

    def let_go(self) -> None:
        """Of what can be drawn again."""
        if self._far:
            self._near.let_go()

    def as_sounded(self, settings: LinkSettings) -> Self:
        """The far field's means stay, since nobody measures them."""
        known = copy.copy(self)
        known._near = SoundedLinks(self._near, settings)
        return known

    def block_power_w(self, rows: Ints, owner: Owners, power_w: Floats, slot: int = 0) -> Floats:
        """[row, block, subchannel]: what the far field takes of the region's own [row, cell, subchannel]."""
        own = slice(*np.searchsorted(self.senders, (self._region.start, self._region.stop)))
        return _block_sums_w(self._outdoors_w(rows, own, owner, power_w, slot))

    def _outdoors_w(self, rows: Ints, senders: slice, owner: Owners, power_w: Floats, slot: int) -> Floats:
        """Powers [row, sender, subchannel] as they leave their users' buildings."""
        now, far = self._batch.at(slot - 1), self._batch.source.far
        if self._building_gain is None or self._building_gain[0] is not now:
            self._building_gain = now, far.building_gains(now.drops, now.ids_of(self._users)) if far else None
        if (building_gain := self._building_gain[1]) is None or not building_gain.size:
            return power_w
        user = np.where(owner >= 0, self._first_user[senders, None] + owner, 0)
        return np.asarray(power_w * building_gain[rows[:, None, None], user])

    def interference_w(self, rows: Ints, owner: Owners, power_w: Floats, blocks_w: Floats, slot: int = 0) -> Floats:
        """[row, cell of the region, subchannel]: I_cn = sum over other cells k of p_kn h(owner_kn -> c, n).

        `owner` and `power_w` are [drop, sender, subchannel], and `blocks_w` is [drop, block, subchannel].
        In an episode h is that of `slot`. The far field's mean gains do not fade.
        """
        interference_w = self._near.interference_w(rows, owner, power_w, slot)
        if self._far:
            upper_nodes_w = np.empty((len(self._children) - self.blocks, owner.shape[2]))
            for d, row in enumerate(rows):
                outdoors_w = self._outdoors_w(rows[d : d + 1], slice(None), owner[row, None], power_w[row, None], slot)
                sent_w = np.concatenate([outdoors_w[0], blocks_w[row], upper_nodes_w])
                _far_interference(sent_w, self._children, self._far, interference_w[d])
        return interference_w
