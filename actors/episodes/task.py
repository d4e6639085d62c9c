"""A task of an episode, as one record from its arrival to its deadline.

WAITING --the station takes it--> UPLOADING --the last bit--> DONE --the server is too slow--> LATE
   |                                  `--time is up--> MISSED
   |--the station declines it, or it has waited too long--> LOCAL
   `--likewise, but the queue has left too little time to compute it--> EXPIRED
"""

import numpy as np
from numpy.typing import NDArray

from edgepad.support.arrays import Bools, Floats

WAITING, LOCAL, UPLOADING, DONE, MISSED, LATE, EXPIRED = range(7)  # from MISSED on, all are misses
GIVEN = ("bits", "deadline_s", "upload_time_s", "local_power_w")
_COUNTS = (
    "number",  # from 1, among its user's
    "phase",
    "handovers",  # while it waited or was uploaded
    "guest",  # 1 if another cell admitted it
    # As it is passed on:
    "news",  # what of it
    "row",  # the drop's place in the batch
    "user",  # as results call it
    "cell",
)
_TIMES = (
    "start_s",
    "head_s",  # when it came to the head of its phone's queue
    "next_s",  # when the next joins that queue; inf without one
    "awake_s",  # until when the radio's tail runs on from earlier tasks
    "decided_s",
    "ended_s",  # when the phone stopped computing or sending
    "crowded_s",  # how much longer the server took than it would have alone
)
_PROGRESS = ("left_bits", "energy_j", "radiated_j", "first_rate_bps")
TASK = np.dtype([*((name, np.int64) for name in _COUNTS), *((f, np.float64) for f in (*GIVEN, *_TIMES, *_PROGRESS))])
TaskRecords = NDArray[np.void]  # of TASK
RETIRED, DELIVERED, PROCESSED, UNDER_WAY = range(4)  # by its phone; to the server; by that; as the episode ends


def due_s(tasks: TaskRecords) -> Floats:
    return np.asarray(tasks["start_s"] + tasks["deadline_s"])


def finished_s(tasks: TaskRecords) -> Floats:
    """When the answer is there, for those that have one."""
    edge_s = (tasks["deadline_s"] - tasks["upload_time_s"]) * offloaded(tasks)
    return np.asarray(tasks["ended_s"] + edge_s + tasks["crowded_s"])


def offloaded(tasks: TaskRecords) -> Bools:
    return np.asarray((tasks["phase"] >= UPLOADING) & (tasks["phase"] < EXPIRED))


def joined(parts: list[TaskRecords]) -> TaskRecords:
    """NumPy is slow to compare the types of records."""
    return np.concatenate([part.view(np.int64) for part in parts]).view(TASK)
