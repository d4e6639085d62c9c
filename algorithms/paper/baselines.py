"""The paper's baselines."""

from edgepad.algorithms.policy import Cells, Policy
from edgepad.algorithms.steps.offloading import commit, offer_subchannels, savings_at_station_w


class Local(Policy):
    """Nobody offloads."""

    keeps_tasks_waiting = False

    def decide_batch(self, cells: Cells) -> None:
        cells.plan.offload[:] = False


def _decide_at_station(cells: Cells, *, water_fill: bool) -> None:
    """C-PAD's steps, with the base station weighing the offer on its users' behalf."""
    offered = offer_subchannels(cells)
    commit(cells, offered, savings_at_station_w(cells, offered, water_fill=water_fill), water_fill=water_fill)


class EqualPower(Policy):
    """The same power on each of a user's subchannels, the least that meets C2."""

    settling = "scale"

    def decide_batch(self, cells: Cells) -> None:
        _decide_at_station(cells, water_fill=False)


class NoInterference(Policy):
    """A heuristic: each cell takes C-PAD's steps as if it were alone. Neither feasible nor a bound."""

    settling = "water-fill"
    hears_interference = False

    def decide_batch(self, cells: Cells) -> None:
        _decide_at_station(cells, water_fill=True)
