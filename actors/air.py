"""The air, which alone holds true gains. A role holds what it has measured here, or has been told.

It is cut up as the roles are: `Uplinks` lies with some users, and `Air` with a region. Measurements are exact.
"""

from edgepad.actors.messages import Order
from edgepad.actors.power_map import PowerMap
from edgepad.algorithms.steps.power_control import rates_and_powers
from edgepad.network.channel.fading import aged_gains
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.cross_links import CrossLinks
from edgepad.network.drops.interference import CrossGains
from edgepad.support.arrays import Floats, Gains, Ints


class Slot(Order):
    """As it really was: the allocation that users obeyed, and what their stations heard meanwhile."""

    impairment_w: Floats  # [drop, cell, subchannel], noise plus the true interference


class Uplinks:
    """From some users to base stations, on a channel that stands still."""

    def __init__(self, batch: Batch, users: Ints) -> None:
        self._batch, self._users, self._gain = batch, users, batch.own_gains(users)

    def sound(self) -> Gains:
        """[drop, user, subchannel], to the serving cell."""
        return self._gain

    def sound_others(self, others: Ints) -> Gains:
        """[drop, user, other, subchannel], to each cell in the serving cell's row of `others`."""
        return CrossLinks(self._batch, self._users, others).gains()


class FadingUplinks(Uplinks):
    """Sounding gives the last slot that was carried, so that no role can see the future."""

    def __init__(self, batch: Batch, users: Ints) -> None:
        self._batch, self._users, self._own = batch, users, batch.fading(users, batch.serving_cell[users])
        self.rewind()

    def rewind(self) -> None:
        self._gain, self._doppler_periods = self._own.first_gain, 0.0
        self._others: CrossLinks | None = None

    def sound_others(self, others: Ints) -> Gains:
        """`others` stay the same until it is rewound."""
        self._others = self._others or CrossLinks(self._batch, self._users, others)
        return self._others.gains(self._doppler_periods)

    def carry(self, slot: Slot, index_in_cell: Ints) -> tuple[Floats, Floats]:
        """[drop, user]: the rates that users get in the slot, and the powers that they radiate."""
        source = self._batch.source
        assert source.clock is not None
        self._doppler_periods = source.clock.doppler_periods(slot.round)
        self._gain = aged_gains(self._own, self._doppler_periods)
        return rates_and_powers(
            self._gain, source.radio, slot.copy_of_user, index_in_cell, slot.owner, slot.power_w, slot.impairment_w
        )


class Air:
    """Into one region's stations, from all that is really sent. `true_gains` are drawn once for all algorithms."""

    def __init__(self, batch: Batch, region: range, true_gains: CrossGains) -> None:
        self._batch, self._region, self._gains = batch, region, true_gains
        self._cell_of_user, self.sent = batch.cell_of_user(region), PowerMap(batch, region, true_gains)

    def blank_map(self) -> PowerMap:
        """With the gains as measured, for a coordinator whose news of the powers may be old."""
        return PowerMap(self._batch, self._region, self._gains)

    def impairment_w(self, rows: Ints, slot: int = 0) -> Floats:
        """[row, cell, subchannel]: noise plus interference."""
        return self._batch.source.radio.noise_w + self.sent.interference_w(rows, slot)

    def slot(self, number: int, rows: Ints) -> Slot:
        owner, power_w = self.sent.owner[:, self.sent.own].copy(), self.sent.power_w[:, self.sent.own].copy()
        return Slot(number, rows, self._cell_of_user, owner, power_w, self.impairment_w(rows, number))
