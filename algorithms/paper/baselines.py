"""The paper's baselines."""

from edgepad.algorithms.paper.repaired import Repaired
from edgepad.algorithms.station import Cells, Policy


class Local(Policy):
    """Nobody offloads."""

    keeps_tasks_waiting = False

    def decide_batch(self, cells: Cells) -> None:
        cells.plan.offload[:] = False


class EqualPower(Repaired):
    """The same power on each of a user's subchannels, the least that meets C2."""

    settling = "scale"
    water_fills = False


class NoInterference(Repaired):
    """A heuristic: each cell takes C-PAD's steps as if it were alone. Neither feasible nor a bound."""

    hears_interference = False
    own_hysteresis = 0.0
