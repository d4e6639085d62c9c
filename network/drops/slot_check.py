"""The feasibility check of an episode: C1, C3 and C4 in every slot. C2 has no meaning there."""

import numpy as np

from edgepad.network.arrays import Bools, Floats, Ints, Owners, kernel
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.clock import Clock
from edgepad.network.drops.feasibility import TOLERANCE


@kernel
def _check_slot(
    first_user: Ints,
    server_rate_bps: Floats,
    cap_w: float,
    slot_s: float,
    longest_s: float,
    backlog_bits: Floats,
    owner: Owners,
    power_w: Floats,
    load_bps: Floats,
    delivered_bits: Floats,
) -> Bools:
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
                feasible[d] &= sent_w[user] <= cap_w * (1 + TOLERANCE)  # C1
                served_bps += load_bps[d, user] if sent_w[user] > 0 else 0.0
                backlog_bits[d, cell] += delivered_bits[d, user]
            backlog_bits[d, cell] = max(0.0, backlog_bits[d, cell] - server_rate_bps[cell] * slot_s)
            feasible[d] &= served_bps <= server_rate_bps[cell] * (1 + TOLERANCE)  # C3
            feasible[d] &= backlog_bits[d, cell] <= server_rate_bps[cell] * longest_s
    return feasible


class SlotCheck:
    """Of one region, through one episode of each drop.

    Uploads that send fast and briefly could overload a server without ever overlapping. So besides the senders' rates,
    C3 limits the bits that wait at a server to what it can take in the longest deadline.
    """

    def __init__(self, batch: Batch, region: range, clock: Clock) -> None:
        source, backlog_bits = batch.source, np.zeros(batch.grid(region)[:2])
        limits = (source.server_rate_bps[region.start : region.stop], source.radio.max_tx_power_w)
        self._given = (batch.first_user_of(region), *limits, clock.slot_s, clock.longest_deadline_s, backlog_bits)

    def check(self, owner: Owners, power_w: Floats, load_bps: Floats, delivered_bits: Floats) -> Bools:
        """[drop], for the next slot. The first two are [drop, cell, subchannel], and the others [drop, user]."""
        return _check_slot(*self._given, owner, power_w, load_bps, delivered_bits)
