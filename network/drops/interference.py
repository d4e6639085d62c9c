"""Interference at a region's base stations, from what the cells around it transmit."""

from typing import NamedTuple

import numpy as np

from edgepad.network.channel.fading import FadingLinks, Waves, aged_gain, waves_at
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.far_field import FarField, node_ranges
from edgepad.network.geometry.layout import BLOCK_CELLS
from edgepad.support.arrays import Floats, Gains, Ints, Owners, inner_kernel, kernel


class _NearLinks(NamedTuple):
    """From the users of each sending cell to its targets: the region's cells to which it has exact links."""

    first_target: Ints  # [sender + 1]
    target: Ints  # counted from the region's first cell
    first_link: Ints  # [sender + 1]
    gain: Gains  # [drop, value], by sender, user, subchannel and target


@kernel
def _put_targets_last(gain: Gains, targets_of_user: Ints, most_targets: int, subchannels: int) -> None:
    """Turn each user's [target, subchannel] in `gain` [drop, value] around, so that a round reads only what it uses."""
    scratch = np.empty(subchannels * most_targets, np.float32)
    for d in range(len(gain)):
        first = 0
        for targets in targets_of_user:
            block = gain[d, first : first + targets * subchannels]
            for index in range(len(block)):
                scratch[index] = block[index]
            for n in range(subchannels):
                for k in range(targets):
                    block[np.uint64(n * targets + k)] = scratch[np.uint64(k * subchannels + n)]
            first += len(block)


@inner_kernel
def _near_interference(rows: Ints, owner: Owners, power_w: Floats, near: _NearLinks, interference_w: Floats) -> None:
    """Add senders in ascending order, so that each sum is the same however the network is cut into regions."""
    (first_target, target, first_link, gain), subchannels = near, owner.shape[2]
    for d in range(len(rows)):
        row = rows[d]
        for sender in range(owner.shape[1]):
            start = first_target[sender]
            targets = first_target[sender + 1] - start
            for n in range(subchannels):
                sent_w = power_w[row, sender, n]
                if sent_w > 0:
                    first = (first_link[sender] + owner[row, sender, n] * targets) * subchannels + n * targets
                    for k in range(targets):
                        receiver = np.uint64(target[np.uint64(start + k)])  # unsigned: no test for a negative index
                        interference_w[d, receiver, n] += sent_w * gain[row, np.uint64(first + k)]


@inner_kernel
def _age_gains_in_use(
    rows: Ints, owner: Owners, power_w: Floats, near: _NearLinks, links: FadingLinks, waves: Waves
) -> None:
    """Bring up to date just the entries of `gain` that `_near_interference` will read."""
    (first_target, _, first_link, gain), subchannels = near, owner.shape[2]
    for row in rows:
        for sender in range(owner.shape[1]):
            targets = first_target[sender + 1] - first_target[sender]
            for n in range(subchannels):
                if power_w[row, sender, n] > 0:
                    link = first_link[sender] + owner[row, sender, n] * targets
                    for k in range(targets):
                        gain[row, link * subchannels + n * targets + k] = aged_gain(links, row, link + k, n, waves)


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
        total_w = interference_w[cell]
        for term in range(far.first_term[cell], far.first_term[cell + 1]):
            source_w, gain = sent_w[far.source[term]], far.mean_gain[term]
            for n in range(subchannels):
                total_w[n] += gain * source_w[n]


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
        self._shape = (len(region), source.subchannels)
        cells = np.arange(topology.cells)
        in_region = (cells >= region.start) & (cells < region.stop)
        reaches = in_region[topology.near] & (topology.near != cells[:, None])
        self._far = source.far.field(region) if source.far else None

        matters = in_region | reaches.any(axis=1)
        matters[topology.near[in_region]] = True
        matters[topology.neighbour_pairs[in_region[topology.neighbour_pairs[:, 0]], 1]] = True
        if self._far:
            matters[self._far.source[self._far.source < topology.cells]] = True
            self._children = node_ranges(topology.cells)[1]
            columns = np.concatenate([np.cumsum(matters) - 1, matters.sum() + np.arange(len(self._children))])
            self._far = self._far._replace(source=columns[self._far.source])  # as `sent_w` has them
        self.senders = np.flatnonzero(matters)  # the region's cells, and those around it that it must hear of
        self.blocks = -(-topology.cells // BLOCK_CELLS) if self._far else 0
        self._building_gain, self._region = None, region
        if source.far:
            users = np.flatnonzero(matters[batch.serving_cell])
            self._building_gain = source.far.building_gains(batch.drops, batch.ids_of(users))
            self._first_user = np.searchsorted(batch.serving_cell[users], self.senders)

        targets = reaches[self.senders].sum(axis=1)
        first_target = np.concatenate([[0], np.cumsum(targets)])
        target = topology.near[reaches] - region.start
        first_link = np.concatenate([[0], np.cumsum(targets * np.diff(batch.first_user)[self.senders])])
        link_user, rank = np.nonzero(reaches[batch.serving_cell])
        link_cell, self._clock = topology.near[batch.serving_cell[link_user], rank], source.clock
        self._fading = batch.fading(link_user, link_cell) if self._clock and self._clock.doppler_hz else None
        self.fades = self._fading is not None
        gain = self._fading.first_gain.copy() if self._fading else batch.gains(link_user, link_cell)
        self._links = _NearLinks(first_target, target, first_link, gain.reshape(len(gain), -1))
        _put_targets_last(self._links.gain, reaches.sum(axis=1)[batch.serving_cell], targets.max(), source.subchannels)

    def block_power_w(self, rows: Ints, owner: Owners, power_w: Floats) -> Floats:
        """[row, block, subchannel]: what the far field takes of the region's own [row, cell, subchannel]."""
        own = slice(*np.searchsorted(self.senders, (self._region.start, self._region.stop)))
        return _block_sums_w(self._outdoors_w(rows, own, owner, power_w))

    def _outdoors_w(self, rows: Ints, senders: slice, owner: Owners, power_w: Floats) -> Floats:
        """Powers [row, sender, subchannel] as they leave their users' buildings."""
        if self._building_gain is None or not self._building_gain.size:
            return power_w
        user = np.where(owner >= 0, self._first_user[senders, None] + owner, 0)
        return np.asarray(power_w * self._building_gain[rows[:, None, None], user])

    def interference_w(self, rows: Ints, owner: Owners, power_w: Floats, blocks_w: Floats, slot: int = 0) -> Floats:
        """[row, cell of the region, subchannel]: I_cn = sum over other cells k of p_kn h(owner_kn -> c, n).

        `owner` and `power_w` are [drop, sender, subchannel], and `blocks_w` is [drop, block, subchannel].
        In an episode h is that of `slot`. The far field's mean gains do not fade.
        """
        interference_w = np.zeros((len(rows), *self._shape))
        if self._fading and self._clock:
            waves = waves_at(self._clock.doppler_periods(slot))
            _age_gains_in_use(rows, owner, power_w, self._links, self._fading, waves)
        _near_interference(rows, owner, power_w, self._links, interference_w)
        if self._far:
            upper_nodes_w = np.empty((len(self._children) - self.blocks, self._shape[1]))
            for d, row in enumerate(rows):
                outdoors_w = self._outdoors_w(rows[d : d + 1], slice(None), owner[row, None], power_w[row, None])
                sent_w = np.concatenate([outdoors_w[0], blocks_w[row], upper_nodes_w])
                _far_interference(sent_w, self._children, self._far, interference_w[d])
        return interference_w
