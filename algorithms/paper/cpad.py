"""C-PAD, repaired: the base station assigns subchannels, each user decides for itself, and the station sets powers."""

from edgepad.algorithms.paper.repaired import Repaired
from edgepad.algorithms.station import Cells
from edgepad.algorithms.steps.offloading import holders
from edgepad.support.arrays import Floats, Owners


class CPad(Repaired):
    asks_users = True
    users_weigh = "hurried offer"

    def weigh(self, cells: Cells, offered: Owners) -> Floats:
        """The users' answers. Over a poor link one may be to an older offer, so only those in this one count."""
        assert cells.saving_w is not None
        return cells.saving_w * holders(*cells.places(), offered)
