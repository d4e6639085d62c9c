"""User positions and link gains: path loss, shadowing and Rayleigh fading."""

import math
from typing import NamedTuple, Self

import numpy as np

from edgepad.network.arrays import Floats, Gains, Ints, Keys, inner_kernel, kernel
from edgepad.network.channel.randomness import child, exponential, normal, uniform
from edgepad.network.scenario.keys import PropagationSettings


class PathLoss(NamedTuple):
    """ln gain = `log_gain_at_1m` - `exponent` ln max(d, `min_distance_m`) + `shadowing_nepers` z, z standard normal."""

    log_gain_at_1m: float
    exponent: float
    min_distance_m: float
    shadowing_nepers: float
    rayleigh: bool

    @classmethod
    def of(cls, settings: PropagationSettings) -> Self:
        nepers_per_db = math.log(10) / 10
        loss_at_1m_db = settings.loss_at_1km_db + settings.penetration_loss_db - 30 * settings.exponent
        return cls(
            -loss_at_1m_db * nepers_per_db,
            settings.exponent,
            settings.min_distance_m,
            settings.shadowing_db * nepers_per_db,
            settings.fading == "rayleigh",
        )


@inner_kernel
def squared_distance_m2(dx_m: float, dy_m: float, copies_xy_m: Floats) -> float:
    """The squared length of an offset, to the nearest wrapped copy."""
    least = np.inf
    for copy in range(len(copies_xy_m)):
        least = min(least, (dx_m + copies_xy_m[copy, 0]) ** 2 + (dy_m + copies_xy_m[copy, 1]) ** 2)
    return least


@kernel
def log_path_gain(distance_m2: float, loss: PathLoss) -> float:
    return loss.log_gain_at_1m - 0.5 * loss.exponent * math.log(max(distance_m2, loss.min_distance_m**2))


@kernel
def draw_positions(
    keys: Keys, user_ids: Ints, home: Ints, site_xy_m: Floats, corners_xy_m: Floats, triangle_shares: Floats
) -> Floats:
    """[drop, user, 2], uniform in the area of each user's `home` site: a triangle by its share, then a point in it."""
    xy_m = np.empty((len(keys), len(user_ids), 2))
    corners = corners_xy_m.shape[1]
    for d in range(len(keys)):
        for user in range(len(user_ids)):
            key = child(keys[d], user_ids[user])
            area = home[user] % len(corners_xy_m)
            pick, a, b = uniform(key, 0), uniform(key, 1), uniform(key, 2)
            corner = 0
            while triangle_shares[area, corner] < pick:
                corner += 1
            if a + b > 1:
                a, b = 1 - a, 1 - b
            for axis in range(2):
                offset_m = a * corners_xy_m[area, corner, axis] + b * corners_xy_m[area, (corner + 1) % corners, axis]
                xy_m[d, user, axis] = site_xy_m[home[user], axis] + offset_m
    return xy_m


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
