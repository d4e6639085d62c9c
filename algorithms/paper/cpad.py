"""C-PAD, repaired: the base station assigns subchannels, each user decides for itself, and the station sets powers."""

from edgepad.algorithms.policy import Cells, Policy
from edgepad.algorithms.steps.offloading import commit, offer_subchannels
from edgepad.network.arrays import Owners


class CPad(Policy):
    settling = "water-fill"
    asks_users = True

    def offer(self, cells: Cells) -> Owners:
        return offer_subchannels(cells)

    def decide_batch(self, cells: Cells) -> None:
        assert cells.offered is not None
        assert cells.saving_w is not None
        commit(cells, cells.offered, cells.saving_w)
