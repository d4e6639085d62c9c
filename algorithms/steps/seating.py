"""Users who cannot be served at all, not even alone in the network, and how to keep them from changing anything.

They can only compute locally. Ray tracers give many, and so do dense cities.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepad.algorithms.steps.waterfilling import fill, sorted_floors
from edgepad.network.channel.radio import Radio, nats
from edgepad.support.arrays import Bools, Floats, Gains, Ints, Owners, kernel, take


@kernel
def unservable(gain: Gains, rate_bps: Floats, server_rate_bps: Floats, asking: Bools, radio: Radio) -> Bools:
    """[drop, user]: of those `asking`, who breaks C3 alone, or C1 with every subchannel and no interference.

    `server_rate_bps` [user] is that of its cell.
    """
    subchannels = gain.shape[2]
    beyond, noise_w = np.zeros(asking.shape, np.bool_), np.full(subchannels, radio.noise_w)
    everything, floors_w = np.zeros(subchannels, np.int16), np.empty(subchannels)
    for d in range(len(asking)):
        for user in range(asking.shape[1]):
            if asking[d, user]:
                rate_nats, snr_per_gain = nats(rate_bps[d, user], radio), radio.max_tx_power_w / radio.noise_w
                if np.log1p(snr_per_gain * gain[d, user, 0]) < rate_nats:  # else one subchannel is enough
                    count = sorted_floors(gain[d, user], noise_w, everything, 0, floors_w)
                    beyond[d, user] = not fill(floors_w, count, rate_nats)[1] <= radio.max_tx_power_w
                beyond[d, user] |= rate_bps[d, user] > server_rate_bps[user] * (1 + 1e-12)
    return beyond


@kernel
def renumbered(owner: Owners, first_user: Ints, new_index: Ints) -> Owners:
    """`owner` [drop, cell, subchannel], with each user called by its `new_index` [drop, user] in its cell."""
    new_owner = owner.copy()
    for d in range(len(owner)):
        for c in range(owner.shape[1]):
            for n in range(owner.shape[2]):
                if owner[d, c, n] >= 0:
                    new_owner[d, c, n] = new_index[d, first_user[c] + owner[d, c, n]]
    return new_owner


class Seating:
    """A base station's own order of its places, in which those that are not `shown` [drop, user] come last."""

    def __init__(self, first_user: Ints, cell_of_user: Ints, shown: Bools) -> None:
        self._first_user, rank = first_user, 2 * cell_of_user + ~shown
        self._user_at = np.argsort(rank, axis=1, kind="stable") if (np.diff(rank) < 0).any() else None
        self._index_at = None if self._user_at is None else self._user_at - first_user[cell_of_user]
        self._index = np.arange(len(cell_of_user)) - first_user[cell_of_user]
        so_far = np.pad(np.cumsum(shown, axis=1), ((0, 0), (1, 0)))
        self.headcount: Ints = np.diff(so_far.take(first_user, axis=1), axis=1)  # [drop, cell], of those shown

    def seated(self, by_user: NDArray[Any], rows: Ints) -> Any:
        """[row, user, ...], from the users' order to the station's."""
        if self._user_at is None:
            return by_user
        return by_user[np.arange(len(rows))[:, None], take(self._user_at, rows)]

    def announced(self, owner: Owners, rows: Ints) -> Owners:
        """[row, cell, subchannel], from the station's order to the users'."""
        return owner if self._index_at is None else renumbered(owner, self._first_user, take(self._index_at, rows))

    def unseated(self, seated: NDArray[Any]) -> Any:
        """A copy of [drop, user], from the station's order to the users'."""
        if self._user_at is None:
            return seated.copy()
        np.put_along_axis(by_user := np.empty_like(seated), self._user_at, seated, axis=1)
        return by_user

    def adopted(self, owner: Owners) -> Owners:
        """[drop, cell, subchannel], from the users' order to the station's."""
        if self._user_at is None:
            return owner
        return renumbered(owner, self._first_user, self.unseated(np.tile(self._index, (len(owner), 1))))
