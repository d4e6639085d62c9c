"""The air, which alone holds true gains. A role holds what it has measured here, or has been told.

It is cut up as the roles are: `Uplinks` lies with some users, and `Air` with a region.
"""

import numpy as np

from edgepad.actors.messages import Order
from edgepad.actors.power_map import PowerMap
from edgepad.algorithms.steps.power_control import rates_and_powers
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.cross_links import CrossLinks
from edgepad.network.drops.interference import CrossGains
from edgepad.network.drops.soundings import Soundings
from edgepad.network.drops.timed_links import TimedLinks
from edgepad.network.scenario.keys import LinkSettings
from edgepad.support.arrays import Floats, Gains, Ints


class Slot(Order):
    """As it really was: the allocation that users obeyed, and what their stations heard meanwhile."""

    impairment_w: Floats  # [drop, cell, subchannel], noise plus the true interference


class Uplinks:
    """From some users to base stations, on a channel that stands still."""

    def __init__(self, batch: Batch, users: Ints) -> None:
        self._batch, self._users, self._gain = batch, users, batch.own_gains(users)

    def begin(self, settings: LinkSettings, others: Ints | None) -> None:
        """An algorithm's run. Its users also sound the cells in the serving cell's row of `others`."""
        batch, users, self._slot = self._batch, self._users, 0
        self._others = None if others is None else CrossLinks(batch, users, others)
        self._of_own = self._of_others = None
        if not settings.soundings_are_exact:
            self._of_own = Soundings.of(settings, batch, users, batch.serving_cell[users])
            self._of_others = self._others and Soundings.of(settings, batch, *self._others.links)

    def sound(self) -> tuple[Gains, Gains | None]:
        """As last measured: [drop, user, subchannel] to the serving cell, and [drop, user, other, subchannel]."""
        gain, cross_gain = self._gain, self._cross_gain()
        if self._of_own:
            gain = self._of_own.known(gain, self._slot, self._slot)
        if self._of_others and cross_gain is not None:
            by_link = cross_gain.reshape(len(gain), -1, gain.shape[2])
            cross_gain = self._of_others.known(by_link, self._slot, self._slot).reshape(cross_gain.shape)
        return gain, cross_gain

    def _cross_gain(self) -> Gains | None:
        others, self._others = self._others, None  # its indices are large, and a snapshot sounds once
        return others.gains() if others else None


class FadingUplinks(Uplinks):
    """Sounding gives the last slot that was carried, so that no role can see the future."""

    def __init__(self, batch: Batch, users: Ints) -> None:
        self._batch, self._users, self._own = batch, users, TimedLinks(batch, users, batch.serving_cell[users])

    def begin(self, settings: LinkSettings, others: Ints | None) -> None:
        super().begin(settings, others)
        self._gain = self._own.gains(0, 0)

    def _cross_gain(self) -> Gains | None:
        return self._others.gains(self._slot) if self._others else None

    def carry(self, slot: Slot, index_in_cell: Ints) -> tuple[Floats, Floats]:
        """[drop, user]: the rates that users get in the slot, and the powers that they radiate."""
        batch, self._slot = self._batch, slot.round
        self._gain = gain = self._own.gains(slot.round, slot.round - 1)
        if batch.at(slot.round) is not batch.at(slot.round - 1):  # it is sounded for those who come next
            self._gain = self._own.gains(slot.round, slot.round)
        return rates_and_powers(
            gain, batch.source.radio, slot.copy_of_user, index_in_cell, slot.owner, slot.power_w, slot.impairment_w
        )


class Air:
    """Into one region's stations, from all that is really sent. `true_gains` are drawn once for all algorithms."""

    def __init__(self, batch: Batch, region: range, true_gains: CrossGains) -> None:
        self._batch, self._region, self._gains = batch, region, true_gains
        self._cell_of_user, self.sent = batch.cell_of_user(region), PowerMap(batch, region, true_gains)

    def blank_map(self, settings: LinkSettings) -> PowerMap:
        """With the gains as sounded, for a coordinator. Its news of the powers may be old, too."""
        gains = self._gains if settings.soundings_are_exact else self._gains.as_sounded(settings)
        return PowerMap(self._batch, self._region, gains)

    def senders_gains(self, rows: Ints, own_gain: Gains) -> Gains:
        """[row, cell, subchannel]: of each subchannel's user, from `own_gain` [drop, user, subchannel]. Else zero."""
        owner = self.sent.owner[rows, self.sent.own]
        d, cell, n = np.nonzero(owner >= 0)
        gain = np.zeros(owner.shape, np.float32)
        gain[d, cell, n] = own_gain[rows[d], self._batch.first_user_of(self._region)[cell] + owner[d, cell, n], n]
        return gain

    def impairment_w(self, rows: Ints, slot: int = 0) -> Floats:
        """[row, cell, subchannel]: noise plus interference."""
        return self._batch.source.radio.noise_w + self.sent.interference_w(rows, slot)

    def slot(self, number: int, rows: Ints) -> Slot:
        owner, power_w = self.sent.owner[:, self.sent.own].copy(), self.sent.power_w[:, self.sent.own].copy()
        return Slot(number, rows, self._cell_of_user, owner, power_w, self.impairment_w(rows, number))
