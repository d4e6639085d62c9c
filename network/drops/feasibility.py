"""The feasibility check: constraints C1 to C4 and the power consumed, from an allocation and the true interference."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgepad.network.channel.radio import Radio, offloading_power_w
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.interference import CrossGains
from edgepad.support.arrays import Bools, Floats, Gains, Ints, Owners, kernel

TOLERANCE = 1e-6  # relative, on each constraint


class CheckedAllocation(NamedTuple):
    feasible: Bools  # [drop, cell]
    consumed_w: Floats  # [drop, user], as are the next six
    tx_power_w: Floats
    rate_bps: Floats  # achieved
    subchannels: Ints  # on which it sends
    missed: Bools  # it offloads, and breaks C2
    offload: Bools
    local_power_w: Floats
    power_w: Floats | None  # [drop, user, subchannel]; None where it is not wanted

    def by_user_numbers(self, batch: Batch) -> "CheckedAllocation":
        """Of the whole network, without its vacant places."""
        by_user = (None if values is None else batch.without_vacancies(values) for values in self[1:])
        return CheckedAllocation._make([self.feasible, *by_user])


class TrueUsers(NamedTuple):
    """A region's users as they really are."""

    first_user: Ints  # [cell + 1]
    gain: Gains  # [drop, user, subchannel], to the serving cell
    needed_bps: Floats  # [drop, user]
    local_power_w: Floats  # [drop, user]
    radio: Radio


def joined(parts: Sequence[CheckedAllocation], axis: int) -> CheckedAllocation:
    """The allocations of several drops (axis 0), or of several regions (axis 1)."""
    whole = (None if arrays[0] is None else np.concatenate(arrays, axis) for arrays in zip(*parts, strict=True))
    return parts[0] if len(parts) == 1 else CheckedAllocation._make(whole)


@kernel
def _check(
    users: TrueUsers, server_rate_bps: Floats, offload: Bools, power_w: Floats, interference_w: Floats
) -> CheckedAllocation:
    first_user, gain, needed_bps, local_power_w, radio = users
    drops, cells, subchannels = interference_w.shape
    feasible, missed = np.empty((drops, cells), np.bool_), np.zeros(offload.shape, np.bool_)
    consumed_w, tx_power_w, rate_bps = np.empty(offload.shape), np.empty(offload.shape), np.empty(offload.shape)
    held, user_on = np.zeros(offload.shape, np.int64), np.empty(subchannels, np.int64)
    for d in range(drops):
        for cell in range(cells):
            holds, load_bps = True, 0.0
            user_on[:] = -1
            for user in range(first_user[cell], first_user[cell + 1]):
                sent_w, rate_nats = 0.0, 0.0
                for n in range(subchannels):
                    p = power_w[d, user, n]
                    if p != 0:
                        holds &= p > 0 and offload[d, user] and user_on[n] < 0  # C4; NaN fails too
                        user_on[n] = user
                        held[d, user] += 1
                        sent_w += p
                        rate_nats += math.log1p(p * gain[d, user, n] / (radio.noise_w + interference_w[d, cell, n]))
                tx_power_w[d, user], rate_bps[d, user] = sent_w, radio.bandwidth_hz * rate_nats / math.log(2)
                consumed_w[d, user] = local_power_w[d, user]
                if offload[d, user]:
                    holds &= sent_w <= radio.max_tx_power_w * (1 + TOLERANCE)  # C1
                    missed[d, user] = not rate_bps[d, user] >= needed_bps[d, user] * (1 - TOLERANCE)
                    holds &= not missed[d, user]  # C2
                    load_bps += needed_bps[d, user]
                    consumed_w[d, user] = offloading_power_w(sent_w, radio)
            feasible[d, cell] = holds and load_bps <= server_rate_bps[cell] * (1 + TOLERANCE)  # C3
    return CheckedAllocation(feasible, consumed_w, tx_power_w, rate_bps, held, missed, offload, local_power_w, power_w)


@kernel
def _check_slot(users: TrueUsers, server_rate_bps: Floats, owner: Owners, power_w: Floats, load_bps: Floats) -> Bools:
    first_user, radio = users.first_user, users.radio
    feasible, sent_w = np.ones(len(owner), np.bool_), np.empty(first_user[-1])
    for d in range(len(owner)):
        sent_w[:] = 0.0
        for cell in range(owner.shape[1]):
            first, last, served_bps = first_user[cell], first_user[cell + 1], 0.0
            for n in range(owner.shape[2]):
                if power_w[d, cell, n] > 0 and 0 <= owner[d, cell, n] < last - first:  # C4: one user, of this cell
                    sent_w[first + owner[d, cell, n]] += power_w[d, cell, n]
                elif power_w[d, cell, n] != 0:
                    feasible[d] = False
            for user in range(first, last):
                feasible[d] &= sent_w[user] <= radio.max_tx_power_w * (1 + TOLERANCE)  # C1
                served_bps += load_bps[d, user]
            feasible[d] &= served_bps <= server_rate_bps[cell] * (1 + TOLERANCE)  # C3
    return feasible


class FeasibilityCheck:
    """Checks allocations in a region, against its own copy of the region's tasks and gains."""

    def __init__(self, batch: Batch, region: range) -> None:
        users = batch.users_of(region)
        tasks = batch.tasks(users)
        first_user, radio = batch.first_user_of(region), batch.source.radio
        self.users = TrueUsers(first_user, batch.own_gains(users), tasks.rate_bps, tasks.local_power_w, radio)
        self._server_rate_bps = batch.source.server_rate_bps[region.start : region.stop]

    def check(self, offload: Bools, power_w: Floats, interference_w: Floats) -> CheckedAllocation:
        """For `offload` [drop, user], `power_w` [drop, user, subchannel], `interference_w` [drop, cell, subchannel]."""
        return _check(self.users, self._server_rate_bps, offload, power_w, interference_w)

    def check_slot(self, owner: Owners, power_w: Floats, load_bps: Floats) -> Bools:
        """[drop]: C1, C3 and C4 in a slot of an episode, where C2 has no meaning.

        `owner` and `power_w` are [drop, cell, subchannel]. `load_bps` [drop, user] is what each holds of its server.
        """
        return _check_slot(self.users, self._server_rate_bps, owner, power_w, load_bps)


def check_whole(batch: Batch, offload: Bools, power_w: Floats) -> tuple[CheckedAllocation, Floats]:
    """Powers [drop, user, subchannel] that no rounds led to, and the interference [drop, cell, subchannel] they cause.

    Where users of one cell share a subchannel, against C4, each still adds to the other cells' interference.
    """
    rows, grid, gains = np.arange(len(batch.drops)), batch.grid(batch.cells), CrossGains(batch, batch.cells)
    interference_w, left_w = np.zeros(grid), power_w.copy()
    while (sending := left_w > 0).any():
        row, user, subchannel = np.nonzero(sending)
        cell, owner, sent_w = batch.serving_cell[user], np.full(grid, -1, np.int16), np.zeros(grid)
        owner[row, cell, subchannel] = index = user - batch.first_user[cell]
        counted = owner[row, cell, subchannel] == index
        row, user, cell, subchannel = row[counted], user[counted], cell[counted], subchannel[counted]
        sent_w[row, cell, subchannel], left_w[row, user, subchannel] = left_w[row, user, subchannel], 0.0
        interference_w += gains.interference_w(rows, owner, sent_w, gains.block_power_w(rows, owner, sent_w))
    return FeasibilityCheck(batch, batch.cells).check(offload, power_w, interference_w), interference_w
