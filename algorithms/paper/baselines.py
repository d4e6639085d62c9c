"""The paper's baselines."""

from dataclasses import replace

from edgepad.algorithms.paper.repaired import Repaired
from edgepad.algorithms.station import SETTLINGS, Cells, StationAlgorithm, Terms


class Local(StationAlgorithm):
    """Nobody offloads."""

    terms = Terms(longest_wait=0.0)

    def decide(self, cells: Cells) -> None:
        cells.plan.offload[:] = False


class EqualPower(Repaired):
    """The same power on each of a user's subchannels, the least that meets C2."""

    terms = replace(Repaired.terms, settling=SETTLINGS["scale"])
    water_fills = False


class NoInterference(Repaired):
    """A heuristic: each cell takes C-PAD's steps as if it were alone. Neither feasible nor a bound."""

    terms = replace(Repaired.terms, interference="ignored", settling=None)
