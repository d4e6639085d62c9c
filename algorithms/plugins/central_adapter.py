"""A user's `CentralPolicy`, as a central algorithm."""

import copy

import numpy as np

from edgepad.algorithms.central import DropByDrop
from edgepad.algorithms.plugins.cell_batch import powers_of_shape
from edgepad.algorithms.plugins.policy import CentralPolicy
from edgepad.algorithms.plugins.state_watch import copy_of
from edgepad.algorithms.record import Extent, Search
from edgepad.network.instance import Allocation, Instance
from edgepad.network.scenario.keys import SolverSettings
from edgepad.support.errors import InputError

_MOST_GAINS = 10**9
_BYTES_PER_GAIN = 3 * 4  # as drawn, as the policy's copy, and room for one more of its own


class CentralAdapter(DropByDrop):
    def __init__(self, policy: CentralPolicy) -> None:
        self._policy, self._name = policy, type(policy).__name__

    def check_fits(self, size: Extent) -> None:
        if size.users * size.cells * size.subchannels > _MOST_GAINS:
            raise InputError(
                f"{self._name} is given every gain of a drop, and {size} have over {_MOST_GAINS:,}, which is the "
                "limit. Use a smaller network."
            )

    def search(self, solver: SolverSettings, size: Extent) -> Search:
        return Search(_BYTES_PER_GAIN * size.users * size.cells * size.subchannels)

    def allocate(self, instance: Instance, solver: SolverSettings) -> Allocation:
        """On copies, so that nothing reaches the check, or the next drop."""
        who, rng = f"{self._name}.solve", np.random.default_rng([instance.seed, instance.drop])
        returned = copy_of(self._policy).solve(copy.deepcopy(instance), rng)
        power_w = powers_of_shape(returned, instance.gain.shape[::2], who)
        if not (np.isfinite(power_w) & (power_w >= 0)).all():
            raise ValueError(f"{who} returned a negative, infinite or NaN power; give a local user zeros")
        return Allocation(total_power_w=np.nan, offload=np.asarray(power_w.any(axis=1)), power_w=power_w.copy())
