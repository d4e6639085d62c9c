"""The public `Policy` and `CentralPolicy`, and what a policy's `decide` sees."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from edgepad.algorithms.plugins.cell_batch import CellBatch
from edgepad.algorithms.plugins.view import View
from edgepad.algorithms.station import USUAL_TURNS
from edgepad.network.instance import Instance
from edgepad.support.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Cell(View):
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
    # With none, the policy is judged as it leaves things.
    settling: Literal["raise", "scale", "water-fill", "none"] = "raise"
    schedule: Literal["simultaneous", "sequential", "random", "colouring"] = "simultaneous"
    turns: int = USUAL_TURNS  # for each cell, unless solver.max_rounds is set. A subclass's own number is exact
    interference: Literal["coordinator", "measured"] = "coordinator"  # measured is over the air, and sends nothing
    neighbour_hops: int = 0  # it talks to the cells within so many borders
    message_length: int | None = None  # unless set, one number for each subchannel
    message_bits: int = 64  # of each number: 32 and 64 are floats, and fewer are whole numbers below 2**bits
    needs_cross_gains: bool = False  # users report their gains to the neighbours
    follows_users: bool = False  # by `users`. Else a cell's memory is emptied whenever one comes or goes

    def decide(self, cell: Cell) -> ArrayLike:
        """Return powers [user, subchannel] in watts, one user a subchannel. Users without power compute locally."""
        raise NotImplementedError(f"{type(self).__name__} needs a method decide(self, cell)")

    def decide_cells(self, cells: CellBatch) -> ArrayLike:
        """In place of `decide`, for many cells in one call. Return powers [cell, user, subchannel] in watts."""
        raise NotImplementedError(f"{type(self).__name__} needs a method decide_cells(self, cells)")


class CentralPolicy:
    """An algorithm that sees a whole drop, and sends no messages. Subclass it and write `solve`."""

    def solve(self, instance: Instance, rng: np.random.Generator) -> ArrayLike:
        """Return radiated powers [user, subchannel] in watts. `rng` follows from the seed and the drop."""
        raise NotImplementedError(f"{type(self).__name__} needs a method solve(self, instance, rng)")


AnyPolicy = Policy | CentralPolicy
