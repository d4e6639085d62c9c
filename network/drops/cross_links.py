"""From some users to chosen cells other than their own, with the gains that really act on the air."""

import numpy as np

from edgepad.network.drops.batch import Batch
from edgepad.network.drops.timed_links import TimedLinks
from edgepad.support.arrays import Bools, Gains, Ints


def _among(cells: Ints, ascending: Ints, count: int) -> Bools:
    """Whether each of `cells` [row, column] is in the same row of `ascending`. Both hold numbers below `count`."""
    offsets = count * np.arange(len(cells))[:, None]
    codes, wanted = (ascending + offsets).ravel(), cells + offsets
    return np.asarray(codes.take(np.searchsorted(codes, wanted), mode="clip") == wanted)


class CrossLinks:
    """`others` [cell, other] holds those that each cell's users are heard at, padded with -1, whose gain is zero."""

    def __init__(self, batch: Batch, users: Ints, others: Ints) -> None:
        serving, topology, far = batch.serving_cell[users], batch.source.topology, batch.source.far
        cells = np.where(others[serving] < 0, serving[:, None], others[serving])
        self._batch, self.links = batch, (np.repeat(users, cells.shape[1]), cells.ravel())
        self._shape = (len(batch.drops), *cells.shape, batch.source.subchannels)
        self._padding, self._users, self._timed = others[serving] < 0, users, TimedLinks(batch, *self.links)
        self._far_links: tuple[Ints, Ints, Gains] | None = None
        if far and others is not topology.near:
            user, other = np.nonzero(~_among(cells, topology.near[serving], topology.cells))
            if len(user):  # beyond the exact links a gain is the far field's mean, which does not fade
                self._far_links = user, other, far.mean_gains(serving[user], cells[user, other]).astype(np.float32)

    def gains(self, slot: int | None = None) -> Gains:
        """[drop, user, other, subchannel]: of a snapshot, or of a slot, for the users who are there after it."""
        if not self._padding.size:
            return np.zeros(self._shape, np.float32)
        gain = self._batch.gains(*self.links) if slot is None else self._timed.gains(slot, slot)
        gain = gain.reshape(self._shape)
        gain[:, self._padding] = 0.0
        if self._far_links and (far := self._batch.source.far):
            (user, other, mean_gain), now = self._far_links, self._batch.at(slot or 0)
            building_gain = far.building_gains(now.drops, now.ids_of(self._users))
            factor = now.present(self._users) * (1.0 if building_gain is None else building_gain)
            gain[:, user, other] = (mean_gain * factor[:, user])[..., None]
        return gain
