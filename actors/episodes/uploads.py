"""What base stations know of their users' tasks in an episode.

A status may have been long on its way. But a station knows what it has decided since, and which uploads it receives.
"""

from dataclasses import replace

import numpy as np

from edgepad.actors.messages import Status
from edgepad.algorithms.station import Ongoing
from edgepad.support.arrays import Bools, Floats, Ints, kernel


@kernel
def _room_bps(first_user: Ints, server_rate_bps: Floats, held_bps: Floats, asked_bps: Floats) -> Floats:
    room_bps = np.empty((len(held_bps), len(server_rate_bps)))
    for d in range(len(held_bps)):
        for c in range(len(server_rate_bps)):
            free_bps, uploads_bps = server_rate_bps[c], 0.0
            for user in range(first_user[c], first_user[c + 1]):
                free_bps, uploads_bps = free_bps - held_bps[d, user], uploads_bps + asked_bps[d, user]
            room_bps[d, c] = max(free_bps, 0.0) + uploads_bps
    return room_bps


class Uploads:
    """Arrays are [drop, user]. `stake_w` is the local power that an upload is said to have."""

    def __init__(self, first_user: Ints, server_rate_bps: Floats, stake_w: float, shape: tuple[int, ...]) -> None:
        self._first_user, self._server_rate_bps, self._stake_w = first_user, server_rate_bps, stake_w
        self._decided_task = np.zeros(shape, np.int64)  # each user's last to get a verdict
        self._accepted, self._uploading = np.zeros(shape, bool), np.zeros(shape, bool)  # of that task

    def view(self, status: Status) -> tuple[Status, Ongoing, Floats]:
        """The status brought up to date, and the server's rate [drop, cell] as a policy is to see it.

        A policy adds up the rates that users ask for, which drift, while each offloaded task holds a fixed share.
        So it is shown the rate that is free plus what the uploads now ask for: they fit, and so does just what is free.
        """
        decided = status.task == self._decided_task
        uploading = decided & self._uploading
        held_bps = status.load_bps * ((status.task == 0) | (decided & self._accepted))
        room_bps = _room_bps(self._first_user, self._server_rate_bps, held_bps, status.rate_bps * uploading)
        known = replace(status, local_power_w=np.where(decided, self._stake_w * uploading, status.local_power_w))
        return known, Ongoing(status.task * (uploading | ~decided), uploading), room_bps

    def note(self, weighed_task: Ints, uploading: Bools) -> None:
        """After a verdict on `weighed_task`, with who is uploading since."""
        new = weighed_task > self._decided_task
        self._decided_task[new], self._accepted[new], self._uploading = weighed_task[new], uploading[new], uploading
