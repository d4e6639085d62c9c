"""The lower bound on a batch, with the effort that is asked for."""

import numpy as np

from edgepad.algorithms.bound.certify import cell_bounds_w, lower_bound
from edgepad.algorithms.central import CentralAlgorithm, each_drop
from edgepad.algorithms.record import Extent, Search
from edgepad.network.drops.batch import Batch
from edgepad.network.scenario.keys import SolverSettings
from edgepad.support.arrays import Floats

_THOROUGH_BYTES_PER_CELL, _THOROUGH_BYTES_PER_USER = 13_000, 700  # on each subchannel
_THOROUGH_TIMEOUT_S_PER_CELL = 30.0  # about 30 times the usual


class LowerBound(CentralAlgorithm):
    def search(self, solver: SolverSettings, size: Extent) -> Search | None:
        if solver.bound_effort != "thorough":
            return None
        size_bytes = size.subchannels * (_THOROUGH_BYTES_PER_CELL * size.cells + _THOROUGH_BYTES_PER_USER * size.users)
        return Search(size_bytes, _THOROUGH_TIMEOUT_S_PER_CELL * size.cells)

    def solve(self, batch: Batch, solver: SolverSettings) -> Floats:
        """The thorough bound takes the exact links alone. Leaving out the far field can only lower the optimum."""
        source, users = batch.source, batch.users_of(batch.cells)
        tasks, bounds_w = batch.tasks(users), np.empty(len(batch.drops))
        own_gain = batch.own_gains(users) if source.topology.large else None
        near_gain = batch.near_gains(users) if solver.bound_effort == "thorough" else None
        server_bps, radio, near = source.server_rate_bps, source.radio, source.topology.near
        for row, drop in enumerate(each_drop(batch)):
            rate_bps, local_w = tasks.rate_bps[row], tasks.local_power_w[row]
            if own_gain is None:
                bounds_w[row] = lower_bound(source.instance(drop)).total_power_w
            else:
                by_cell_w = cell_bounds_w(batch.first_user, own_gain[row], rate_bps, local_w, server_bps, radio)
                bounds_w[row] = by_cell_w.sum()
            if near_gain is not None:
                from edgepad.algorithms.bound.thorough.bound import thorough_bound_w
                from edgepad.algorithms.bound.thorough.problem import Drop

                whole = Drop(batch.serving_cell, near, near_gain[row], rate_bps, local_w, server_bps, radio)
                bounds_w[row] = max(bounds_w[row], thorough_bound_w(whole))
        return bounds_w
