"""What each cell saves in a step, and the price of its misses.

A miss is priced at the most that computing the task can cost plus the most that uploading it can. So a task that
fails costs more than one that is delivered in either way, even if the attempt took nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from edgepad.actors.episodes.task import MISSED
from edgepad.actors.episodes.working import TOP_SPEED
from edgepad.actors.protocol.episode import Reading
from edgepad.network.channel.radio import offloading_power_w
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.feasibility import CheckedAllocation
from edgepad.network.drops.random_drops import RandomDrops
from edgepad.network.scenario.keys import LONGEST_WAIT
from edgepad.support.arrays import Bools, Floats, Ints


class Account(NamedTuple):
    """Of one step. All are [drop, cell]."""

    power_w: Floats
    all_local_power_w: Floats
    missed: Ints
    penalty_w: Floats

    @property
    def reward_w(self) -> Floats:
        return self.all_local_power_w - self.power_w - self.penalty_w


class Accountant:
    def __init__(self, batch: Batch, source: RandomDrops) -> None:
        self._source, self._grid = source, batch.grid(batch.cells)[:2]
        self._cap_w = offloading_power_w(source.radio.max_tx_power_w, source.radio)
        # Cells are counted through all drops.
        self._cell_of_place = batch.serving_cell + len(batch.cells) * np.arange(len(batch.drops))[:, None]
        self._cell_of_user = self._cell_of_place if source.clock else batch.without_vacancies(self._cell_of_place)
        self._local_power_w = batch.tasks(batch.users_of(batch.cells)).local_power_w
        self._all_local_w = self._by_cell(self._cell_of_place, self._local_power_w)

    def _by_cell(self, cell: Ints, values: Floats) -> Floats:
        sums = np.bincount(cell.ravel(), values.ravel(), math.prod(self._grid))
        return sums.astype(np.float64, copy=False).reshape(self._grid)

    def _misses(self, cell: Ints, price_w: Floats) -> tuple[Ints, Floats]:
        return np.bincount(cell, minlength=math.prod(self._grid)).reshape(self._grid), self._by_cell(cell, price_w)

    def of_round(self, consumed_w: Floats, missed: Bools) -> Account:
        """Of a snapshot, from `Region.owed`."""
        misses = self._misses(self._cell_of_place[missed], self._local_power_w[missed] + self._cap_w)
        return Account(self._by_cell(self._cell_of_place, consumed_w), self._all_local_w.copy(), *misses)

    def of_settled(self, checked: CheckedAllocation) -> Account:
        """Of a snapshot's final allocation. Settling leaves users short only where the links mislead it."""
        misses = self._misses(self._cell_of_user[checked.missed], checked.local_power_w[checked.missed] + self._cap_w)
        return Account(self._by_cell(self._cell_of_user, checked.consumed_w), self._all_local_w.copy(), *misses)

    def of_slot(self, reading: Reading) -> Account:
        """Energies over the slot's length. A miss is charged as its deadline passes."""
        scenario = self._source.scenario
        slot_s, lost = scenario.time.slot_s, reading.tasks[reading.tasks["phase"] >= MISSED]
        speed = TOP_SPEED if scenario.time.tasks_per_s else 1 / (1 - LONGEST_WAIT)  # if it waited as long as it may
        price_j = (speed ** (scenario.local.exponent - 1) * lost["local_power_w"] + self._cap_w) * lost["deadline_s"]
        cell = lost["cell"] + self._grid[1] * lost["row"]
        power_w = self._by_cell(self._cell_of_place, reading.energy_j) / slot_s
        all_local_w = self._by_cell(self._cell_of_place, reading.all_local_j) / slot_s
        return Account(power_w, all_local_w, *self._misses(cell, price_j / slot_s))
