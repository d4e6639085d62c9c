"""Link gains: path loss, shadowing and Rayleigh fading."""

import math

import numpy as np

from edgepad.network.arrays import Floats, Gains, Ints, Keys, kernel
from edgepad.network.channel.path_loss import PathLoss, log_path_gain, squared_distance_m2
from edgepad.network.channel.randomness import child, exponential, normal


@kernel
def draw_gains(
    keys: Keys,
    user_ids: Ints,
    user_xy_m: Floats,
    link_user: Ints,
    link_cell: Ints,
    site_xy_m: Floats,
    copies_xy_m: Floats,
    loss: PathLoss,
    subchannels: int,
) -> Gains:
    """[drop, link, subchannel] gains from `link_user` (an index into `user_ids` and `user_xy_m`) to `link_cell`.

    Shadowing is independent for each link, and fading, a unit-mean exponential, for each subchannel of it.
    """
    gain = np.empty((len(keys), len(link_user), subchannels), np.float32)
    for d in range(len(keys)):
        for link in range(len(link_user)):
            user, cell = link_user[link], link_cell[link]
            key = child(child(keys[d], user_ids[user]), cell)
            distance_m2 = squared_distance_m2(
                user_xy_m[d, user, 0] - site_xy_m[cell, 0], user_xy_m[d, user, 1] - site_xy_m[cell, 1], copies_xy_m
            )
            slow = math.exp(log_path_gain(distance_m2, loss) + loss.shadowing_nepers * normal(key))
            if loss.rayleigh:
                for n in range(subchannels):
                    gain[d, link, n] = slow * exponential(key, 2 + n)
            else:
                gain[d, link] = slow
    return gain
