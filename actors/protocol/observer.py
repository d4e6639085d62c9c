"""Measurements of a run in progress, from what is really sent. No role can see them."""

from typing import NamedTuple

import numpy as np

from edgepad.actors.messages import Rounds
from edgepad.algorithms.steps.power_control import achieved_nats
from edgepad.network.channel.radio import nats, offloading_power_w
from edgepad.network.channel.randomness import child
from edgepad.network.drops.feasibility import TrueUsers
from edgepad.support.arrays import Floats, Ints, Keys, Owners, kernel


class Movement(NamedTuple):
    """How a round changed a region. All are [drop]."""

    residual: Floats  # over users, the largest sum_n |p_n - p'_n| / max(sum_n p_n, sum_n p'_n)
    decisions_changed: Ints
    subchannels_changed: Ints  # those that carry power for another user than before, or for none
    signature: Keys  # a hash of who sends on which subchannel; regions' signatures add up


@kernel
def movement(
    rows: Ints,
    first_cell: int,
    first_column: int,
    first_user: Ints,
    old_owner: Owners,
    old_power_w: Floats,
    owner: Owners,
    power_w: Floats,
) -> tuple[Floats, Movement]:
    """Compare [row, cell, subchannel] with a coordinator's [drop, column, subchannel], from `first_column`.

    Each cell's own residual [row, cell] comes first.
    """
    drops, cells, subchannels = owner.shape
    residual, signature = np.zeros(drops), np.zeros(drops, np.uint64)
    decisions, reassigned = np.zeros(drops, np.int64), np.zeros(drops, np.int64)
    by_cell = np.zeros((drops, cells))
    sums_w = np.empty((first_user[-1], 3))  # before, after, moved
    for d in range(drops):
        sums_w[:] = 0.0
        for c in range(cells):
            for n in range(subchannels):
                before_w, after_w = old_power_w[rows[d], first_column + c, n], power_w[d, c, n]
                if before_w == 0 and after_w == 0:
                    continue
                was = first_user[c] + old_owner[rows[d], first_column + c, n] if before_w > 0 else -1
                now = first_user[c] + owner[d, c, n] if after_w > 0 else -1
                reassigned[d] += was != now
                if was >= 0:
                    sums_w[was, 0] += before_w
                    sums_w[was, 2] += abs(after_w - before_w) if was == now else before_w
                if now >= 0:
                    sums_w[now, 1] += after_w
                    sums_w[now, 2] += 0.0 if was == now else after_w
                    signature[d] += child(np.uint64((first_cell + c) * subchannels + n), int(owner[d, c, n]))
            for user in range(first_user[c], first_user[c + 1]):
                if sums_w[user, 2] > 0:
                    decisions[d] += (sums_w[user, 0] > 0) != (sums_w[user, 1] > 0)
                    by_cell[d, c] = max(by_cell[d, c], sums_w[user, 2] / max(sums_w[user, 0], sums_w[user, 1]))
            residual[d] = max(residual[d], by_cell[d, c])
    return by_cell, Movement(residual, decisions, reassigned, signature)


@kernel
def resting(
    rows: Ints, round_number: int, moved: Floats, lag: Floats, basis: Rounds, tolerance: float, changed_in: Rounds
) -> Ints:
    """[row]: the cells that have acted, without a change, on interference that followed their own last one.

    That is in the round `changed_in` [drop, cell], which is updated. The other arrays are [row, cell].
    """
    count = np.zeros(len(rows), np.int64)
    for d in range(len(rows)):
        for c in range(moved.shape[1]):
            if max(moved[d, c], lag[d, c]) >= tolerance:
                changed_in[rows[d], c] = round_number
            count[d] += basis[d, c] >= changed_in[rows[d], c]
    return count


@kernel
def measure(
    rows: Ints,
    first_column: int,
    users: TrueUsers,
    owner: Owners,
    power_w: Floats,
    impairment_w: Floats,
    tolerance: float,
) -> tuple[Floats, Ints]:
    """Consumed power [row, cell], and how many users [row] are short of their rate by more than `tolerance`."""
    first_user, gain, needed_bps, local_power_w, radio = users
    drops, cells, subchannels = impairment_w.shape
    consumed_w, short = np.zeros((drops, cells)), np.zeros(drops, np.int64)
    sent_w = np.empty(first_user[-1])
    for d in range(drops):
        row = rows[d]
        sent_w[:] = 0.0
        for c in range(cells):
            cell_owner, cell_power_w = owner[row, first_column + c], power_w[row, first_column + c]
            for n in range(subchannels):
                if cell_power_w[n] > 0:
                    sent_w[first_user[c] + cell_owner[n]] += cell_power_w[n]
            for user in range(first_user[c], first_user[c + 1]):
                if sent_w[user] > 0:
                    rate = achieved_nats(
                        gain[row, user], impairment_w[d, c], cell_owner, user - first_user[c], cell_power_w
                    )
                    short[d] += rate < nats(needed_bps[row, user], radio) * (1 - tolerance)
                consumed_w[d, c] += (
                    offloading_power_w(sent_w[user], radio) if sent_w[user] > 0 else local_power_w[row, user]
                )
    return consumed_w, short
