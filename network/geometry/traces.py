"""Users' recorded movement."""

from typing import NamedTuple, Self

import numpy as np

from edgepad.support.arrays import Floats, Ints, kernel


class Trace(NamedTuple):
    """Its rows go by user, and then by time."""

    first_row: Ints  # [user + 1]
    time_s: Floats  # [row], from the trace's first
    track_m: Floats  # [row, 3]: east, north, and the way travelled so far

    @classmethod
    def of(cls, user: Ints, time_s: Floats, xy_m: Floats) -> Self:
        """From [row] in that order, with users numbered from 0."""
        first_row = np.searchsorted(user, np.arange(user[-1] + 2))
        steps_m = np.hypot(*np.diff(xy_m, axis=0).T) * (np.diff(user) == 0)
        return cls(first_row, time_s - time_s.min(), np.column_stack([xy_m, np.append(0, np.cumsum(steps_m))]))

    @property
    def span_s(self) -> float:
        return float(self.time_s[self.first_row[1:] - 1].max())

    def at(self, users: Ints, time_s: Floats) -> Floats:
        """[..., 3] as `track_m`. The arguments broadcast. Before its first row and after its last, a user stands."""
        users, time_s = np.broadcast_arrays(users, time_s)
        return _interpolated(self, users.flatten(), time_s.flatten()).reshape(*users.shape, 3)

    def speeds_mps(self) -> Floats:
        """From each row to its user's next."""
        within = np.ones(len(self.time_s) - 1, bool)
        within[self.first_row[1:-1] - 1] = False
        return np.asarray(np.diff(self.track_m[:, 2])[within] / np.diff(self.time_s)[within])

    def at_its_fullest(self) -> Floats:
        """[user, 2]: the positions at the first moment that has the most users."""
        first_s, last_s = self.time_s[self.first_row[:-1]], self.time_s[self.first_row[1:] - 1]
        present = np.searchsorted(np.sort(first_s), first_s, "right") - np.searchsorted(np.sort(last_s), first_s)
        moment_s = first_s[present == present.max()].min()
        return self.at(np.flatnonzero((first_s <= moment_s) & (moment_s <= last_s)), moment_s)[:, :2]


@kernel
def _interpolated(trace: Trace, users: Ints, time_s: Floats) -> Floats:
    found_m = np.empty((len(users), 3))
    for index in range(len(users)):
        first, last = trace.first_row[users[index]], trace.first_row[users[index] + 1] - 1
        row = first + np.searchsorted(trace.time_s[first + 1 : last], time_s[index])
        share = min(max((time_s[index] - trace.time_s[row]) / (trace.time_s[row + 1] - trace.time_s[row]), 0.0), 1.0)
        for axis in range(3):
            here_m = trace.track_m[row, axis]
            found_m[index, axis] = here_m + share * (trace.track_m[row + 1, axis] - here_m)
    return found_m
