"""An episode's tasks between leaving their phones and their deadlines, at which they are counted.

A phone and a server each tell their part of a task. They may be in different regions by then, so the parts meet here.
"""

import numpy as np

from edgepad.actors.episodes.task import DONE, LATE, PROCESSED, RETIRED, TASK, TaskRecords, due_s, joined


def in_order(tasks: TaskRecords) -> TaskRecords:
    """By drop, user and number, so that no sum depends on how the network is cut up."""
    return np.asarray(tasks[np.lexsort((tasks["number"], tasks["user"], tasks["row"]))])


class Ledger:
    def __init__(self, *, shared_servers: bool) -> None:
        self._shared_servers = shared_servers
        self.open: TaskRecords = np.empty(0, TASK)

    def close(self, news: TaskRecords, now_s: float) -> TaskRecords:
        """Take in a slot's news. Returns the tasks whose deadlines have now passed, in order."""
        tasks = joined([self.open, news]) if len(self.open) else news
        tasks = tasks[(tasks["news"] == RETIRED) | (tasks["news"] == PROCESSED)]
        due = due_s(tasks) <= now_s
        self.open, tasks = tasks[~due], tasks[due]
        if not self._shared_servers:
            return in_order(tasks)
        tasks = tasks[np.lexsort((tasks["news"], tasks["number"], tasks["user"], tasks["row"]))]
        processed = np.flatnonzero(tasks["news"] == PROCESSED)  # each follows its phone's record
        tasks["phase"][tasks["phase"] == DONE] = LATE
        tasks["phase"][processed - 1], tasks["crowded_s"][processed - 1] = DONE, tasks["crowded_s"][processed]
        return np.delete(tasks, processed)
