"""The public `Policy`, and what its `decide` sees."""

from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import ArrayLike

from edgepad.algorithms.plugins.cell_batch import CellBatch
from edgepad.algorithms.station import USUAL_TURNS
from edgepad.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Cell:
    """What one base station knows in one round. The arrays are copies."""

    number: int
    round: int  # from 1
    gain: Floats  # [user, subchannel], linear, to this base station
    interference_w: Floats  # [subchannel], as last heard
    rate_bps: Floats  # [user], needed to meet the deadline
    local_power_w: Floats  # [user]
    power_w: Floats  # [user, subchannel], the present allocation
    server_rate_bps: float
    noise_w: float
    bandwidth_hz: float
    max_tx_power_w: float
    circuit_power_w: float
    amplifier_efficiency: float
    memory: dict[str, Any]  # this cell's own, kept between the rounds of a drop


class Policy:
    """An algorithm for one cell. Subclass it and write `decide` or `decide_cells`. Keep no state on `self`."""

    # How the settling phase adjusts a user's powers on its frozen subchannels:
    # scale them up when the rate falls short; scale them to the least that serves; or water-fill afresh.
    settling: Literal["raise", "scale", "water-fill"] = "raise"
    schedule: Literal["simultaneous", "sequential", "random", "colouring"] = "simultaneous"
    turns: int = USUAL_TURNS  # for each cell, unless solver.max_rounds is set. A subclass's own number is exact

    def decide(self, cell: Cell) -> ArrayLike:
        """Return powers [user, subchannel] in watts, one user a subchannel. Users without power compute locally."""
        raise NotImplementedError(f"{type(self).__name__} needs a method decide(self, cell)")

    def decide_cells(self, cells: CellBatch) -> ArrayLike:
        """In place of `decide`, for many cells in one call. Return powers [cell, user, subchannel] in watts."""
        raise NotImplementedError(f"{type(self).__name__} needs a method decide_cells(self, cells)")
