"""Many cells at once, as a user's `Policy.decide_cells` sees them and answers for them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from edgepad.algorithms.plugins.view import View
from edgepad.support.arrays import Bools, Floats, Ints, Owners, kernel

_NO_POWER, _SHARED = 1, 2


@dataclass(frozen=True, eq=False, kw_only=True)
class CellBatch(View):
    """What many base stations know in one round: `Cell`, with a first axis of cells from any drops. Arrays are copies.

    A cell's users come first on the axis of users. After them every array holds zeros, but `users` -1, and powers are
    ignored. So too on the axis of neighbours, where `neighbours` holds -1, `inbox_age` inf, and nothing is sent.
    """

    number: Ints  # [cell]
    round: int  # from 1
    present: Bools  # [cell, user]
    neighbour_present: Bools  # [cell, neighbour]
    gain: Floats  # [cell, user, subchannel]
    interference_w: Floats  # [cell, subchannel]
    rate_bps: Floats  # [cell, user]
    local_power_w: Floats  # [cell, user]
    power_w: Floats  # [cell, user, subchannel]
    server_rate_bps: Floats  # [cell]
    noise_w: float
    bandwidth_hz: float
    max_tx_power_w: float
    circuit_power_w: float
    amplifier_efficiency: float
    _recall: Callable[[str, tuple[int, ...]], Floats] = field(repr=False)

    def recall(self, name: str, shape: int | tuple[int, ...] = ()) -> Floats:
        """An array [cell, *shape] that each cell keeps between its turns in a drop. It starts as zeros.

        Change it in place.
        """
        return self._recall(name, tuple(np.atleast_1d(shape).tolist()))


@kernel
def powers_by_user(owner: Owners, power_w: Floats, users: int) -> Floats:
    """[cell, user, subchannel], from [cell, subchannel]."""
    by_user_w = np.zeros((len(owner), users, owner.shape[1]))
    for c in range(len(owner)):
        for n in range(owner.shape[1]):
            if owner[c, n] >= 0:
                by_user_w[c, owner[c, n], n] = power_w[c, n]
    return by_user_w


@kernel
def _by_subchannel(by_user_w: Floats, present: Bools, offload: Bools, owner: Owners, power_w: Floats) -> Ints:
    """Fill the last three. Returns the first fault, its cell and its subchannel, or zeros."""
    for c in range(len(owner)):
        for user in range(present.shape[1]):
            for n in range(owner.shape[1] * present[c, user]):
                sent_w = by_user_w[c, user, n]
                if sent_w != 0:
                    if not 0 < sent_w < np.inf or owner[c, n] >= 0:
                        return np.array([_SHARED if 0 < sent_w < np.inf else _NO_POWER, c, n])
                    offload[c, user], owner[c, n], power_w[c, n] = True, user, sent_w
    return np.zeros(3, np.int64)


def powers_of_shape(returned: ArrayLike, shape: tuple[int, ...], who: str) -> Floats:
    power_w = np.asarray(returned)
    if power_w.shape != shape or power_w.dtype.kind not in "fiu":
        found = f"{power_w.dtype} of shape {power_w.shape}" if returned is not None else "None"
        axes = ", ".join(("cell", "user", "subchannel")[-len(shape) :])
        raise ValueError(f"{who} returned {found}; return powers in watts of shape {shape}, [{axes}]")
    return np.require(power_w, np.float64, ["C", "W"])


def allocations(by_user_w: Floats, present: Bools, numbers: Ints, who: str) -> tuple[Bools, Owners, Floats]:
    """Who offloads [cell, user], and each subchannel's user and power [cell, subchannel]. Refuses illegal powers."""
    grid = by_user_w.shape[::2]
    offload, owner, power_w = np.zeros(present.shape, bool), np.full(grid, -1, np.int16), np.zeros(grid)
    fault, c, subchannel = _by_subchannel(by_user_w, present, offload, owner, power_w)
    if fault == _NO_POWER:
        mistake = "returned a negative, infinite or NaN power; give a local user zeros"
    elif fault == _SHARED:
        mistake = f"gave subchannel {subchannel} to several users; give each to one at most"
    else:
        return offload, owner, power_w
    raise ValueError(f"{who}, in cell {numbers[c]}, {mistake}")
