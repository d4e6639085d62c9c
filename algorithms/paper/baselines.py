"""The paper's baselines."""

import numpy as np

from edgepad.algorithms.policy import Cells, Policy
from edgepad.algorithms.steps.offloading import commit, offer_subchannels, savings_w


class Local(Policy):
    """Nobody offloads."""

    def decide_batch(self, cells: Cells) -> None:
        cells.plan.offload[:] = False


def _decide_at_station(cells: Cells, *, water_fill: bool) -> None:
    """C-PAD's steps, with the base station weighing the offer on its users' behalf."""
    first_user, gain, rate_bps, local_power_w, _, impairment_w, radio = cells.demand
    cell_of_user = np.repeat(np.arange(len(cells.numbers)), np.diff(first_user))
    index_in_cell = np.arange(first_user[-1]) - first_user[cell_of_user]
    offered = offer_subchannels(cells)
    saving_w = savings_w(
        gain, rate_bps, local_power_w, radio, cell_of_user, index_in_cell, offered, impairment_w, water_fill
    )
    commit(cells, offered, saving_w, water_fill=water_fill)


class EqualPower(Policy):
    """The same power on each of a user's subchannels, the least that meets C2."""

    settling = "scale"

    def decide_batch(self, cells: Cells) -> None:
        _decide_at_station(cells, water_fill=False)


class NoInterference(Policy):
    """The paper's lower curve: each cell plans as if it were alone. Neither feasible nor a bound."""

    settling = "water-fill"
    hears_interference = False

    def decide_batch(self, cells: Cells) -> None:
        _decide_at_station(cells, water_fill=True)
