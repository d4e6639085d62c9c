"""Baselines that decide without looking at the cost. Their subchannels and powers are as good as C-PAD's."""

from dataclasses import replace

import numpy as np

from edgepad.algorithms.station import Cells, Circumstances, Settling, StationAlgorithm, Terms
from edgepad.algorithms.steps.hurrying import hurry
from edgepad.algorithms.steps.offloading import commit, savings_w
from edgepad.algorithms.steps.stabilisers import with_hysteresis
from edgepad.algorithms.steps.thinning import thinned_offer
from edgepad.support.arrays import Bools

_LEAST_WORTH_W = 1e-30  # a user who computes for nothing is still admitted, last


class AllOffload(StationAlgorithm):
    """Everyone offloads who can be served. A full server takes those with the most local power per bit/s first."""

    terms = Terms(settling=Settling(lowers=True, water_fills=True), sees_unservable=False)

    def terms_under(self, given: Circumstances) -> Terms:
        """All at once, a snapshot's crowded cells would enter and be ruled out together, round after round."""
        return self.terms if given.episode else replace(self.terms, schedule="colouring")

    def willing(self, cells: Cells) -> Bools:
        """[drop, user]"""
        return np.ones_like(cells.plan.offload)

    @with_hysteresis
    def decide(self, cells: Cells) -> None:
        willing = self.willing(cells) & (cells.ongoing.task > 0 if cells.ongoing else True)
        at_any_cost = replace(cells, demand=cells.demand._replace(local_power_w=np.where(willing, np.inf, 0.0)))
        offered = thinned_offer(at_any_cost, tolled=False)
        servable = savings_w(at_any_cost.phones(), offered, cells.demand.impairment_w, water_fill=True) > 0
        commit(cells, offered, np.where(servable, np.maximum(cells.demand.local_power_w, _LEAST_WORTH_W), 0.0))
        hurry(cells)


class CoinToss(AllOffload):
    """Each user tosses a fair coin, once, and on heads offloads if it can be served."""

    def willing(self, cells: Cells) -> Bools:
        return cells.uniforms_by_user(1)[..., 0] < 0.5
