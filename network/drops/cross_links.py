"""From some users to chosen cells other than their own, with the gains that really act on the air."""

import functools

import numpy as np

from edgepad.network.channel.fading import Fading
from edgepad.network.drops.batch import Batch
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
        self._padding = others[serving] < 0
        self._far_links: tuple[Ints, Ints, Gains] | None = None
        if far and others is not topology.near:
            user, other = np.nonzero(~_among(cells, topology.near[serving], topology.cells))
            if len(user):  # beyond the exact links a gain is the far field's mean, which does not fade
                mean_gain = far.mean_gains(serving[user], cells[user, other]).astype(np.float32)
                building_gain = far.building_gains(batch.drops, batch.ids_of(users))
                factor = batch.present(users) * (1.0 if building_gain is None else building_gain)
                self._far_links = user, other, (mean_gain * factor[:, user]).astype(np.float32)

    @functools.cached_property
    def _fading(self) -> Fading:
        return self._batch.fading(*self.links)

    def gains(self, doppler_periods: float | None = None) -> Gains:
        """[drop, user, other, subchannel]: of a snapshot, or at that time of an episode."""
        if not self._padding.size:
            return np.zeros(self._shape, np.float32)
        snapshot = doppler_periods is None
        gain = self._batch.gains(*self.links) if snapshot else self._fading.at(doppler_periods or 0.0)
        gain = gain.reshape(self._shape)
        gain[:, self._padding] = 0.0
        if self._far_links:
            user, other, mean_gain = self._far_links
            gain[:, user, other] = mean_gain[..., None]
        return gain
