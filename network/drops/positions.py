"""Where users stand."""

import numpy as np

from edgepad.network.channel.randomness import child, uniform
from edgepad.support.arrays import Floats, Ints, Keys, kernel

_ATTEMPTS = 32  # a real site's whole area may be too near


@kernel
def draw_positions(
    keys: Keys,
    user_ids: Ints,
    home: Ints,
    site_xy_m: Floats,
    corners_xy_m: Floats,
    triangle_shares: Floats,
    keep_clear_m: float,
) -> Floats:
    """[drop, user, 2], uniform in the area of each user's `home` cell: a triangle by its share, then a point in it.

    `user_ids` and `home` are [drop or 1, user]. A point within `keep_clear_m` of the site is drawn again.
    """
    xy_m = np.empty((len(keys), user_ids.shape[1], 2))
    corners = corners_xy_m.shape[1]
    for d in range(len(keys)):
        for user in range(user_ids.shape[1]):
            key, cell = child(keys[d], user_ids[d % len(home), user]), home[d % len(home), user]
            area = cell % len(corners_xy_m)
            for first in range(0, 3 * _ATTEMPTS, 3):
                pick, a, b = uniform(key, first), uniform(key, first + 1), uniform(key, first + 2)
                corner, distance_m2 = 0, 0.0
                while triangle_shares[area, corner] < pick:
                    corner += 1
                if a + b > 1:
                    a, b = 1 - a, 1 - b
                after = (corner + 1) % corners
                for axis in range(2):
                    offset_m = a * corners_xy_m[area, corner, axis] + b * corners_xy_m[area, after, axis]
                    xy_m[d, user, axis] = site_xy_m[cell, axis] + offset_m
                    distance_m2 += offset_m**2
                if distance_m2 >= keep_clear_m**2:
                    break
    return xy_m
