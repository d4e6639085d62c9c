"""Which user of a cell gets which subchannel."""

import numpy as np

from edgepad.support.arrays import Bools, Floats, Gains, Ints, Owners, inner_kernel, kernel

TURNS, BEST_USER, BEST_SUBCHANNEL = range(3)
RULES = {"turns": TURNS, "best-user": BEST_USER, "best-subchannel": BEST_SUBCHANNEL}  # by solver.assignment


@kernel
def weakest_first(gain: Gains, order: Ints) -> None:
    """Fill `order` [user] with a cell's users by rising mean gain. `gain` is [user, subchannel]."""
    users, subchannels = gain.shape
    strength = np.zeros(users)
    for user in range(users):
        for n in range(subchannels):
            strength[user] += gain[user, n]
        slot = user
        while slot > 0 and strength[order[slot - 1]] > strength[user]:
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = user


@inner_kernel
def holds_any(owner: Owners, user: int) -> bool:
    held = False
    for n in range(len(owner)):
        held |= owner[n] == user
    return held


@inner_kernel
def assign(
    gain: Gains, impairment_w: Floats, order: Ints, takers: Bools, rule: int, owner: Owners, free_per_w: Floats
) -> None:
    """Hand a cell's free subchannels (`owner` < 0) to the `takers`, by e_n = h_n / (noise + I_n).

    BEST_USER gives each subchannel to its best user (Proposition 1). By BEST_SUBCHANNEL, the equation after it, users
    in `order` who have none take their best free one. By TURNS they go on taking until none is left.
    Nobody takes a subchannel on which it has no gain.
    `gain` is [user, subchannel], `order` and `takers` are [user], and `free_per_w` [subchannel] is scratch.
    """
    users, subchannels = gain.shape
    left = 0
    for n in range(subchannels):
        free_per_w[n] = 1.0 / impairment_w[n] if owner[n] < 0 else 0.0
        left += owner[n] < 0
    if rule == BEST_USER:
        for n in range(subchannels):
            best = 0.0
            for user in range(users):
                if takers[user] and gain[user, n] * free_per_w[n] > best:
                    best, owner[n] = gain[user, n] * free_per_w[n], user
        return
    while left > 0:
        left_before = left
        for turn in range(users):
            user = order[turn]
            if not takers[user] or left == 0 or (rule == BEST_SUBCHANNEL and holds_any(owner, user)):
                continue
            best, choice = 0.0, -1
            for n in range(subchannels):
                quality = gain[user, n] * free_per_w[n]
                if quality > best:
                    best, choice = quality, n
            if choice >= 0:
                owner[choice], free_per_w[choice] = user, 0.0
                left -= 1
        if left == left_before:
            return
