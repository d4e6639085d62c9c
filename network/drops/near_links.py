"""The exact links into a region from other cells' users.

One user of a cell sends on a subchannel at a time, so only that user's gains are held. They are brought in when the
subchannel changes hands. Random numbers are addressed, so a gain that is drawn late, or again, has the same value.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgepad.network.channel.fading import FadingLinks, Waves, aged_gain, paced_gain, waves_at
from edgepad.network.channel.gains import rayleigh_factor
from edgepad.network.channel.randomness import Purpose, child, children
from edgepad.network.channel.sinusoids import SINUSOIDS, TABLE_SIZE, fill_for_fading
from edgepad.network.drops.batch import Batch, Factors
from edgepad.network.drops.soundings import Soundings
from edgepad.network.drops.timed_links import TimedLinks
from edgepad.network.scenario.keys import LinkSettings
from edgepad.support.arrays import Bools, Floats, Gains, Ints, Keys, Owners, inner_kernel, kernel

_LINKS_AT_A_TIME = 2**19  # their indices take more memory than their gains


class _InUse(NamedTuple):
    """A pair is a sending cell and one of its targets: the region's cells to which its users have exact links."""

    first_pair: Ints  # [sender + 1]
    target: NDArray[np.int32]  # [pair], counted from the region's first cell
    first_link: Ints  # [sender + 1]. Links go by sender, user and target
    holder: Owners  # [drop, sender, subchannel]: whose gains these are
    gain: Gains  # [drop, pair, subchannel]


class _Recipe(NamedTuple):
    """What it takes to draw one link on one subchannel. It has no drops if all gains are there from the start."""

    slow_gain: Floats = np.empty((0, 0))  # [drop, link]
    user_keys: Keys = np.empty((0, 0), np.uint64)  # [drop, user of a sender]
    first_user: Ints = np.empty(0, np.int64)  # [sender]
    first_cell: int = 0  # of the region
    rayleigh: bool = False


@kernel
def _bring_in(rows: Ints, owner: Owners, power_w: Floats, use: _InUse, recipe: _Recipe, kept: Gains) -> None:
    """Copy new senders' gains from `kept` [drop or 0, link, subchannel], or draw those that are still zero there."""
    subchannels, draws, keeps = owner.shape[2], len(recipe.slow_gain) > 0, len(kept) > 0
    room = subchannels * np.diff(use.first_pair).max()
    keys, on, factors = np.empty(room, np.uint64), np.empty(room, np.int64), np.ones(room)
    new = np.empty(subchannels, np.int64)
    for row in rows:
        for sender in range(owner.shape[1]):
            first, targets = use.first_pair[sender], use.first_pair[sender + 1] - use.first_pair[sender]
            count = 0
            for n in range(subchannels if targets else 0):
                user = owner[row, sender, n]
                if not ((power_w[row, sender, n] > 0) & (use.holder[row, sender, n] != user)):
                    continue
                use.holder[row, sender, n], link = user, use.first_link[sender] + user * targets
                if not draws or (keeps and kept[row, link, n] != 0):
                    for k in range(targets):
                        use.gain[row, first + k, n] = kept[row, link + k, n]
                    continue
                key = recipe.user_keys[row, recipe.first_user[sender] + user]
                for k in range(targets):
                    keys[count * targets + k] = child(key, recipe.first_cell + use.target[first + k])
                    on[count * targets + k] = n
                new[count], count = n, count + 1
            for index in range(count * targets if recipe.rayleigh else 0):  # on its own, this loop is vectorised
                factors[index] = rayleigh_factor(keys[index], on[index])
            for index in range(count):
                n = new[index]
                link = use.first_link[sender] + owner[row, sender, n] * targets
                for k in range(targets):
                    use.gain[row, first + k, n] = recipe.slow_gain[row, link + k] * factors[index * targets + k]
                for k in range(targets if keeps else 0):
                    kept[row, link + k, n] = use.gain[row, first + k, n]


@inner_kernel
def _age(rows: Ints, owner: Owners, power_w: Floats, use: _InUse, links: FadingLinks, waves: Waves) -> None:
    for row in rows:
        for sender in range(owner.shape[1]):
            first, targets = use.first_pair[sender], use.first_pair[sender + 1] - use.first_pair[sender]
            for n in range(owner.shape[2]):
                if power_w[row, sender, n] > 0:
                    link = use.first_link[sender] + owner[row, sender, n] * targets
                    for k in range(targets):
                        use.gain[row, first + k, n] = aged_gain(links, row, link + k, n, waves)


@kernel
def _age_by_user(rows: Ints, owner: Owners, power_w: Floats, use: _InUse, links: FadingLinks, periods: Floats) -> None:
    """As `_age`, where each user has a speed of its own. `periods` is f_D t [drop, link]."""
    turns, table = np.empty(SINUSOIDS), np.empty(TABLE_SIZE, np.int64)
    for row in rows:
        for sender in range(owner.shape[1]):
            first, targets = use.first_pair[sender], use.first_pair[sender + 1] - use.first_pair[sender]
            for user, link in enumerate(range(use.first_link[sender], use.first_link[sender + 1], max(targets, 1))):
                rho = np.nan
                for n in range(owner.shape[2]):
                    if owner[row, sender, n] == user and power_w[row, sender, n] > 0:
                        if np.isnan(rho):
                            rho = fill_for_fading(periods[row, link], turns, table)
                        for k in range(targets):
                            use.gain[row, first + k, n] = paced_gain(links, row, link + k, n, rho, table)


@inner_kernel
def _add_up(rows: Ints, power_w: Floats, use: _InUse, sent_w: Floats, interference_w: Floats) -> None:
    """Add senders in ascending order, so that each sum is the same however the network is cut into regions."""
    for d in range(len(rows)):
        gain = use.gain[rows[d]]
        for sender in range(power_w.shape[1]):
            sends = False
            for n in range(len(sent_w)):
                sent_w[n] = power_w[rows[d], sender, n] if power_w[rows[d], sender, n] > 0 else 0.0
                sends |= sent_w[n] > 0
            for pair in range(use.first_pair[sender], use.first_pair[sender + 1] if sends else 0):
                total_w, gains = interference_w[d, use.target[pair]], gain[pair]
                for n in range(len(sent_w)):
                    total_w[n] += sent_w[n] * gains[n]


class NearLinks:
    """From the cells `senders`. `reaches` [cell, near] marks the entries of `Topology.near` that are targets."""

    def __init__(self, batch: Batch, region: range, senders: Ints, reaches: Bools) -> None:
        self._batch, self._reaches, self._region, source = batch, reaches, region, batch.source
        targets, headcount = reaches[senders].sum(axis=1), np.diff(batch.first_user)[senders]
        first_pair, first_link = (np.append(0, np.cumsum(counts)) for counts in (targets, targets * headcount))
        target = (source.topology.near[reaches] - region.start).astype(np.int32)
        drops, _, subchannels = grid = batch.grid(senders)
        gain = np.zeros((drops, len(target), subchannels), np.float32)
        self._use = _InUse(first_pair, target, first_link, np.full(grid, -1, np.int16), gain)
        self._users, clock = np.flatnonzero(np.isin(batch.serving_cell, senders)), source.clock
        changes = clock and (clock.doppler_hz or batch.moves)
        self._fading = TimedLinks(batch, *self._links_of(self._users)) if changes else None
        self.changes = self._fading is not None  # from slot to slot
        self._recipe, self._kept, self._kept_slot = _Recipe(), np.empty((0, 0, 0), np.float32), -1
        if self._fading:
            return
        if (factors := source.factors) is None:
            self._kept = batch.gains(*self._links_of(self._users))
            return
        user_keys = children(batch.keys(Purpose.CHANNEL)[:, None], batch.ids_of(self._users))
        first_user = np.searchsorted(batch.serving_cell[self._users], senders)
        self._recipe = _Recipe(self._slow_gains(factors), user_keys, first_user, region.start, factors.rayleigh)
        # A large network has no room for what it has drawn and no longer uses.
        self._kept = np.zeros((0 if source.topology.large else drops, first_link[-1], subchannels), np.float32)

    def _links_of(self, users: Ints) -> tuple[Ints, Ints]:
        """The user and the cell of each."""
        serving = self._batch.serving_cell[users]
        index, rank = np.nonzero(self._reaches[serving])
        return users[index], self._batch.source.topology.near[serving[index], rank]

    def _slow_gains(self, factors: Factors) -> Floats:
        slow_gain, done = np.empty((len(self._batch.drops), self._use.first_link[-1])), 0
        for some in np.array_split(self._users, 1 + slow_gain.shape[1] // _LINKS_AT_A_TIME):
            part = factors.slow_gains(self._batch.drops, self._batch.links(*self._links_of(some)))
            slow_gain[:, done : done + part.shape[1]], done = part, done + part.shape[1]
        return slow_gain

    def _all_gains(self, slot: int) -> Gains:
        """[drop, link, subchannel]"""
        if self._fading:
            if slot != self._kept_slot:
                self._kept, self._kept_slot = self._fading.gains(slot, slot - 1), slot
        elif len(self._recipe.slow_gain):
            self._recipe, self._kept = _Recipe(), self._batch.gains(*self._links_of(self._users))
        return self._kept

    def _refresh(self, rows: Ints, owner: Owners, power_w: Floats, slot: int) -> None:
        fading, moment = self._fading.state(slot, slot - 1) if self._fading else (None, None)
        if isinstance(fading, FadingLinks) and isinstance(moment, float):  # these can be aged one by one
            _age(rows, owner, power_w, self._use, fading, waves_at(moment))
        elif isinstance(fading, FadingLinks) and isinstance(moment, np.ndarray):
            _age_by_user(rows, owner, power_w, self._use, fading, moment)
        elif self.changes:
            self._use.holder[:] = -1
            _bring_in(rows, owner, power_w, self._use, _Recipe(), self._all_gains(slot))
        else:
            _bring_in(rows, owner, power_w, self._use, self._recipe, self._kept)

    def let_go(self) -> None:
        """Of the gains in use, which are most of a large network's memory. Zeros take none until they are written."""
        self._use = self._use._replace(gain=np.zeros(self._use.gain.shape, np.float32))
        self._use.holder[:] = -1

    def interference_w(self, rows: Ints, owner: Owners, power_w: Floats, slot: int) -> Floats:
        """[row, cell of the region, subchannel], from `owner` and `power_w` [drop, sender, subchannel]."""
        self._refresh(rows, owner, power_w, slot)
        interference_w = np.zeros((len(rows), len(self._region), owner.shape[2]))
        _add_up(rows, power_w, self._use, np.empty(owner.shape[2]), interference_w)
        return interference_w


class SoundedLinks(NearLinks):
    """The same links, with the gains that their users' last soundings gave."""

    def __init__(self, true: NearLinks, settings: LinkSettings) -> None:
        self._region, self._true_gains, self._fading, self._recipe = true._region, true._all_gains, None, _Recipe()
        self._use = true._use._replace(holder=np.full_like(true._use.holder, -1), gain=np.zeros_like(true._use.gain))
        self._soundings = Soundings.of(settings, true._batch, *true._links_of(true._users))
        self._kept, self._kept_slot = self._soundings.known(self._true_gains(0)), 0
        self.changes = true._batch.source.clock is not None

    def _all_gains(self, slot: int) -> Gains:
        if slot != self._kept_slot:
            self._kept, self._kept_slot = self._soundings.known(self._true_gains(slot), slot, slot - 1), slot
        return self._kept
