"""Some links as an episode passes."""

from edgepad.network.channel.fading import Fading, Moment
from edgepad.network.drops.batch import Batch
from edgepad.support.arrays import Gains, Ints


class TimedLinks:
    """From places to cells. If users move, the gains without fading are renewed in each epoch."""

    def __init__(self, batch: Batch, link_user: Ints, link_cell: Ints) -> None:
        self._batch, self._links = batch, (link_user, link_cell)
        self._drawn: tuple[Batch, Fading] | None = None

    def state(self, slot: int, as_of: int) -> tuple[Fading, Moment]:
        """In `slot`, for the users as they stand after the slot `as_of`."""
        now = self._batch.at(as_of)
        if self._drawn is None or self._drawn[0] is not now:
            self._drawn = now, now.fading(*self._links)
        return self._drawn[1], now.doppler_periods(self._links[0], slot)

    def gains(self, slot: int, as_of: int) -> Gains:
        """[drop, link, subchannel]"""
        fading, moment = self.state(slot, as_of)
        return fading.at(moment)
