"""Link gains: path loss, shadowing and Rayleigh fading."""

import math

import numpy as np

from edgepad.network.arrays import Floats, Gains, Ints, Keys, kernel
from edgepad.network.channel.path_loss import PathLoss, log_path_gain, squared_distance_m2
from edgepad.network.channel.randomness import child, exponential, normal


@kernel
def power_law_gains(
    keys: Keys,
    user_ids: Ints,
    user_xy_m: Floats,
    link_user: Ints,
    link_cell: Ints,
    site_xy_m: Floats,
    copies_xy_m: Floats,
    loss: PathLoss,
) -> Floats:
    gain = np.zeros((len(keys), len(link_user)))
    for d in range(len(keys)):
        ids = user_ids[d % len(user_ids)]
        for link in range(len(link_user)):
            user, cell = link_user[link], link_cell[link]
            if ids[user] < 0:
                continue
            key = child(child(keys[d], ids[user]), cell)
            distance_m2 = squared_distance_m2(
                user_xy_m[d, user, 0] - site_xy_m[cell, 0], user_xy_m[d, user, 1] - site_xy_m[cell, 1], copies_xy_m
            )
            gain[d, link] = math.exp(log_path_gain(distance_m2, loss) + loss.shadowing_nepers * normal(key))
    return gain


@kernel
def faded(
    slow_gain: Floats, keys: Keys, user_ids: Ints, link_user: Ints, link_cell: Ints, subchannels: int, rayleigh: bool
) -> Gains:
    """[drop, link, subchannel]: `slow_gain` [drop, link] times a unit-mean exponential for each subchannel."""
    gain = np.empty((len(keys), len(link_user), subchannels), np.float32)
    for d in range(len(keys)):
        ids = user_ids[d % len(user_ids)]
        for link in range(len(link_user)):
            slow = slow_gain[d, link]
            if rayleigh and slow > 0:
                key = child(child(keys[d], ids[link_user[link]]), link_cell[link])
                for n in range(subchannels):
                    gain[d, link, n] = slow * exponential(key, 2 + n)
            else:
                gain[d, link] = slow
    return gain
