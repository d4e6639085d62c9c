"""Baselines that decide without looking at the cost. Their subchannels and powers are as good as C-PAD's."""

import numpy as np

from edgepad.algorithms.station import Cells, Policy
from edgepad.algorithms.steps.hurrying import hurry
from edgepad.algorithms.steps.offloading import commit, savings_at_station_w
from edgepad.algorithms.steps.thinning import thinned_offer
from edgepad.support.arrays import Bools

_LEAST_WORTH_W = 1e-30  # a user who computes for nothing is still admitted, last


class AllOffload(Policy):
    """Everyone offloads who can be served. A full server takes those with the most local power per bit/s first."""

    settling = "water-fill"
    keeps_decisions = True
    skips_unservable = True
    schedule = "colouring"  # all at once, crowded cells would enter and be ruled out together, round after round
    schedule_in_episodes = "simultaneous"  # where tasks come one by one, and decisions bind

    def willing(self, cells: Cells) -> Bools:
        """[drop, user]"""
        return np.ones_like(cells.plan.offload)

    def decide_batch(self, cells: Cells) -> None:
        willing = self.willing(cells) & (cells.ongoing.task > 0 if cells.ongoing else True)
        stake_w = np.where(willing, np.inf, 0.0)
        offered = thinned_offer(cells, tolled=False, stake_w=stake_w)
        servable = savings_at_station_w(cells, offered, local_power_w=stake_w) > 0
        commit(cells, offered, np.where(servable, np.maximum(cells.demand.local_power_w, _LEAST_WORTH_W), 0.0))
        hurry(cells)


class CoinToss(AllOffload):
    """Each user tosses a fair coin, once, and on heads offloads if it can be served."""

    def willing(self, cells: Cells) -> Bools:
        return cells.luck_of_users(1)[..., 0] < 0.5
