"""What is known of gains: each as it was at its user's last sounding, times a log-normal error.

An error is addressed by the user, the cell, the subchannel and the slot. So all who know a gain know the same value.
"""

import dataclasses
import functools
import statistics
from collections.abc import Callable

import numpy as np

from edgepad.network.channel.gains import Links
from edgepad.network.channel.randomness import Purpose, child
from edgepad.network.drops.attachment import numbered_by_cell
from edgepad.network.drops.batch import Batch
from edgepad.network.instance import Instance
from edgepad.network.scenario.keys import LinkSettings
from edgepad.support.arrays import Bools, Gains, Ints, Keys, kernel

_BITS = 16  # of an error: its quantiles reach 4.3 standard deviations


@functools.lru_cache(maxsize=4)
def _error_factors(error_db: float) -> Gains:
    normal = statistics.NormalDist()
    quantiles = np.array([normal.inv_cdf((level + 0.5) / 2**_BITS) for level in range(2**_BITS)])
    return np.asarray(10 ** (error_db / 10 * quantiles), np.float32)


def sounding(before: Ints, numbers: Ints, slot: int, settings: LinkSettings) -> Bools:
    """Whether the users with those `numbers` are measured in that slot: at first, on coming to a place, and in turn."""
    return np.asarray(((numbers + slot) % settings.sounding_period_rounds == 0) | (slot == 0) | (numbers != before))


@kernel
def _sound(truth: Gains, keys: Keys, links: Links, due: Bools, slot: int, factors: Gains, known: Gains) -> None:
    """Renew `known` [drop, link, subchannel] for the users that are `due` [drop, user]."""
    for d in range(len(truth)):
        for link in range(truth.shape[1]):
            if due[d, links.user[link]]:
                key = child(child(child(keys[d], links.user_ids[d, links.user[link]]), links.cell[link]), slot)
                for n in range(truth.shape[2]):
                    known[d, link, n] = truth[d, link, n] * factors[child(key, n) >> np.uint64(64 - _BITS)]


class Soundings:
    """Of some links. `numbers_after` a slot gives those of their users, [drop, user]. Ask for every slot, in order."""

    def __init__(self, settings: LinkSettings, keys: Keys, links: Links, numbers_after: Callable[[int], Ints]) -> None:
        self._settings, self._keys, self._links, self._numbers_after = settings, keys, links, numbers_after
        self._known: Gains | None = None

    @classmethod
    def of(cls, settings: LinkSettings, batch: Batch, link_user: Ints, link_cell: Ints) -> "Soundings":
        users, links = np.unique(link_user), batch.links(link_user, link_cell)
        numbers = functools.lru_cache(1)(lambda now: now.user_numbers(users).copy())
        return cls(settings, batch.keys(Purpose.GAIN_ERROR), links, lambda slot: numbers(batch.at(slot)))

    def known(self, truth: Gains, slot: int = 0, as_of: int = 0) -> Gains:
        """Both are [drop, link, subchannel], for the users after the slot `as_of`. Earlier answers stay as they are."""
        self._known = np.empty_like(truth) if self._known is None else self._known.copy()
        before, numbers = self._numbers_after(as_of - 1), self._numbers_after(as_of)
        due, factors = sounding(before, numbers, slot, self._settings), _error_factors(self._settings.gain_error_db)
        _sound(truth, self._keys, self._links._replace(user_ids=numbers), due, slot, factors, self._known)
        return self._known


@dataclasses.dataclass(frozen=True, eq=False)
class SoundedBatch(Batch):
    """Snapshots as a central algorithm knows them."""

    settings: LinkSettings

    @classmethod
    def of(cls, batch: Batch, settings: LinkSettings) -> Batch:
        if settings.gain_error_db:
            return cls(batch.source, batch.drops, batch.first_user, batch.user_ids, settings)
        return batch

    def gains(self, link_user: Ints, link_cell: Ints) -> Gains:
        return Soundings.of(self.settings, self, link_user, link_cell).known(super().gains(link_user, link_cell))

    def instance(self, drop: int) -> Instance:
        true = super().instance(drop)
        numbers = numbered_by_cell(true.serving_cell)
        links = Links(numbers[None], *np.indices(true.gain.shape[:2]).reshape(2, -1))
        keys = self.source.keys(np.array([drop]), Purpose.GAIN_ERROR)
        soundings = Soundings(self.settings, keys, links, lambda _: numbers[None])
        known = soundings.known(true.gain.reshape(1, -1, true.gain.shape[2]))
        return dataclasses.replace(true, gain=known.reshape(true.gain.shape))
