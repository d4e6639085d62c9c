"""Each user keeps a random heading. It wraps around, or turns straight back at the edge, so the density stays even."""

import numpy as np

from edgepad.network.geometry.layout import Geometry
from edgepad.network.motion.paths import Positions
from edgepad.support.arrays import Floats, Ints, inner_kernel, kernel

_SEAM_M = 0.05  # sites are rounded to the centimetre, so neighbouring areas may not quite touch


@inner_kernel
def _crossing_m(east_m: float, north_m: float, heading: Floats, outline_m: Floats) -> tuple[float, float]:
    """How far a point must go along `heading` to enter and to leave the convex `outline_m` [corner, 2]."""
    enter_m, leave_m = -np.inf, np.inf
    for corner in range(len(outline_m)):
        x_m, y_m = outline_m[corner - 1, 0], outline_m[corner - 1, 1]
        outward_x, outward_y = outline_m[corner, 1] - y_m, x_m - outline_m[corner, 0]
        inside = outward_x * (x_m - east_m) + outward_y * (y_m - north_m)
        approach = outward_x * heading[0] + outward_y * heading[1]
        if approach > 0:
            leave_m = min(leave_m, inside / approach)
        elif approach < 0:
            enter_m = max(enter_m, inside / approach)
        elif inside < 0:
            return np.inf, -np.inf
    return enter_m, leave_m


@kernel
def _room_m(
    xy_m: Floats, heading: Floats, home: Ints, site_xy_m: Floats, near: Ints, outline_m: Floats, reach_m: float
) -> Floats:
    """[user]: how far each can go within the sites' outlines, up to `reach_m`."""
    room_m = np.zeros(len(home))
    for user in range(len(home)):
        cell = home[user]
        while room_m[user] < reach_m:
            gone_m = room_m[user]
            for other in near[cell]:
                east_m, north_m = xy_m[user, 0] - site_xy_m[other, 0], xy_m[user, 1] - site_xy_m[other, 1]
                enter_m, leave_m = _crossing_m(east_m, north_m, heading[user], outline_m)
                if enter_m <= gone_m + _SEAM_M and leave_m > room_m[user]:
                    room_m[user], cell = leave_m, other
            if room_m[user] == gone_m:
                break
    return np.minimum(room_m, reach_m)


class StraightPaths:
    one_speed = True

    def __init__(
        self, geometry: Geometry, near: Ints, ids: Ints, xy_m: Floats, turns: Floats, speed_mps: float, span_s: float
    ) -> None:
        """The users `ids` [traveller] start at `xy_m` [drop, traveller, 2], with headings in `turns` of a circle."""
        self.ids, self._xy_m, self._speed_mps = np.broadcast_to(ids, turns.shape), xy_m, speed_mps
        self.first_s, self.last_s = np.full(turns.shape, -np.inf), np.full(turns.shape, np.inf)
        self._heading = np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], axis=2)
        self._periods_m, reach_m = geometry.copies_xy_m[1:3], speed_mps * span_s
        self._ahead_m = self._behind_m = np.full(turns.shape, reach_m)
        if not len(self._periods_m):
            home = np.tile(np.repeat(np.arange(geometry.cells), geometry.users_per_cell), len(turns))
            places = (home, geometry.site_xy_m, near, geometry.outline_xy_m, reach_m)
            self._ahead_m, self._behind_m = (
                _room_m(xy_m.reshape(-1, 2), way * self._heading.reshape(-1, 2), *places).reshape(turns.shape)
                for way in (1, -1)
            )

    def at(self, rows: Ints, travellers: Ints, time_s: Floats | float) -> Positions:
        ahead_m, behind_m = self._ahead_m[rows, travellers], self._behind_m[rows, travellers]
        travelled_m, chord_m = self._speed_mps * time_s + 0 * ahead_m, np.maximum(ahead_m + behind_m, 1e-9)
        back_m = (travelled_m - ahead_m) % (2 * chord_m)  # since it last turned at the end ahead
        along_m = np.select(
            [travelled_m <= ahead_m, back_m <= chord_m],
            [travelled_m, ahead_m - back_m],
            back_m - 2 * chord_m + ahead_m,
        )
        moved_m = along_m[..., None] * self._heading[rows, travellers]
        return Positions(self._xy_m[rows, travellers] + self._wrapped(moved_m), moved_m, travelled_m)

    def _wrapped(self, moved_m: Floats) -> Floats:
        if not len(self._periods_m):
            return moved_m
        (a, b), (c, d) = one_m, other_m = self._periods_m
        east_m, north_m = moved_m[..., :1], moved_m[..., 1:]
        ones, others = (d * east_m - c * north_m) / (a * d - b * c), (a * north_m - b * east_m) / (a * d - b * c)
        return np.asarray(moved_m - np.rint(ones) * one_m - np.rint(others) * other_m)
