"""Where users stand."""

import numpy as np

from edgepad.network.arrays import Floats, Ints, Keys, kernel
from edgepad.network.channel.randomness import child, uniform


@kernel
def draw_positions(
    keys: Keys, user_ids: Ints, home: Ints, site_xy_m: Floats, corners_xy_m: Floats, triangle_shares: Floats
) -> Floats:
    """[drop, user, 2], uniform in the area of each user's `home` site: a triangle by its share, then a point in it."""
    xy_m = np.empty((len(keys), user_ids.shape[1], 2))
    corners = corners_xy_m.shape[1]
    for d in range(len(keys)):
        for user in range(user_ids.shape[1]):
            key, cell = child(keys[d], user_ids[d % len(home), user]), home[d % len(home), user]
            area = cell % len(corners_xy_m)
            pick, a, b = uniform(key, 0), uniform(key, 1), uniform(key, 2)
            corner = 0
            while triangle_shares[area, corner] < pick:
                corner += 1
            if a + b > 1:
                a, b = 1 - a, 1 - b
            for axis in range(2):
                offset_m = a * corners_xy_m[area, corner, axis] + b * corners_xy_m[area, (corner + 1) % corners, axis]
                xy_m[d, user, axis] = site_xy_m[cell, axis] + offset_m
    return xy_m
