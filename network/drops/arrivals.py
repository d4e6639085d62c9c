"""The tasks of an episode. When they come and what they are does not depend on any algorithm.

A user keeps the class of its snapshot's task, and each task has its own size and deadline. A task fills its deadline
T, however early its upload ends. The gap before it is exponential, with the mean T (1 - a) / a for the activity a.
With time.tasks_per_s they come as a Poisson process instead, whatever the last one is doing.
"""

import functools

import numpy as np

from edgepad.network.channel.randomness import Purpose, drop_keys, uniforms
from edgepad.network.drops.attachment import VACANT
from edgepad.network.drops.tasks import Tasks, tasks_of
from edgepad.network.scenario.keys import Scenario
from edgepad.support.arrays import Floats, Ints


class Arrivals:
    """Of the users `ids` [drop or 1, user] in `drops`. Task 0 is the one under way as the warm-up begins."""

    def __init__(self, scenario: Scenario, local_coefficient: float, seed: int, drops: Ints, ids: Ints) -> None:
        self._tasks_of = functools.partial(tasks_of, scenario, local_coefficient)
        self._ids, self._activity, self.local_exponent = ids, scenario.time.activity, scenario.local.exponent
        self._keys = drop_keys(seed, drops, Purpose.ARRIVAL)
        of_snapshot = uniforms(drop_keys(seed, drops, Purpose.TASK), ids, 0, 3)
        self._class_draws, self.snapshot_tasks = of_snapshot[..., 2], self._tasks_of(of_snapshot)
        phase, busy = uniforms(self._keys, ids, 0, 2).transpose(2, 0, 1)
        self.first_wait_s = self.snapshot_tasks.deadline_s * phase * (busy < self._activity)  # [drop, user]
        self.tasks_per_s, self.longest_s = scenario.time.tasks_per_s, scenario.task.deadline_range_s()[1]
        self._shared_bps = scenario.server.shared_bps
        if self.tasks_per_s:
            self.first_wait_s = -np.log(phase) / self.tasks_per_s
        np.copyto(self.first_wait_s, np.inf, where=ids == VACANT)

    def draw(self, rows: Ints, users: Ints, numbers: Ints) -> tuple[Tasks, Floats]:
        """Some tasks, and in seconds the gap before each or, if Poisson, the time to the next. All are [task]."""
        draws = uniforms(self._keys[rows], self._ids[rows % len(self._ids), users, None], numbers, 3)[:, 0]
        exponential = -np.log(draws[:, 2])
        draws[:, 2] = self._class_draws[rows, users]
        tasks = self._tasks_of(draws, self._shared_bps)
        if self.tasks_per_s:
            return tasks, exponential / self.tasks_per_s
        return tasks, exponential * (1 / self._activity - 1) * tasks.deadline_s
