"""C-PAD, repaired: the base station assigns subchannels, each user decides for itself, and the station sets powers."""

from dataclasses import replace

from edgepad.algorithms.paper.repaired import Repaired
from edgepad.algorithms.station import Cells, Circumstances, Terms
from edgepad.algorithms.steps.answering import weigh_hurried_offer, weigh_offer
from edgepad.algorithms.steps.offloading import holders
from edgepad.support.arrays import Floats, Owners


class CPad(Repaired):
    def terms_under(self, given: Circumstances) -> Terms:
        return replace(super().terms_under(given), users_answer=weigh_hurried_offer if given.episode else weigh_offer)

    def weigh(self, cells: Cells, offered: Owners) -> Floats:
        """The users' answers. Over a poor link one may be to an older offer, so only those in this one count."""
        assert cells.saving_w is not None
        return cells.saving_w * holders(*cells.places(), offered)
