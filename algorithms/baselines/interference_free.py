"""The paper's lower curve: the optimum of the problem without interference, in which each cell stands alone.

`priced`'s search, with no prices, gives each cell's allocation. Two duals prove how near the optimum that is.
"""

import numpy as np

from edgepad.algorithms.bound.certify import cell_bounds_w
from edgepad.algorithms.bound.counted_dual import counted_saving_w
from edgepad.algorithms.policy import Demand, Plan
from edgepad.algorithms.priced.cell import pour_weighted, priced_cell
from edgepad.algorithms.priced.search import search
from edgepad.network.arrays import Floats, kernel

_CLOSE_ENOUGH = 1e-3  # a cell's gap, below which the second dual is not worth its time


@kernel
def _solve(demand: Demand, plan: Plan, lower_w: Floats) -> Floats:
    """Fill `plan`, and raise the bounds `lower_w` [drop, cell] where they are loose. Returns each cell's power."""
    drops, cells, subchannels = plan.owner.shape
    total_w, radio, no_prices = np.zeros((drops, cells)), demand.radio, np.zeros((0, subchannels))
    for d in range(drops):
        for c in range(cells):
            a, b = demand.first_user[c], demand.first_user[c + 1]
            if a == b:
                continue
            cell = priced_cell(demand, d, c, np.zeros((b - a, 0, subchannels), np.float32), no_prices, 1.0)
            owner, power_w, all_local_w = plan.owner[d, c], plan.power_w[d, c], demand.local_power_w[d, a:b].sum()
            for _ in range(2):  # the second search reconsiders those admitted in the first
                search(cell, owner)
            pour_weighted(cell, owner, power_w)
            saved_w = -power_w.sum()
            for user in owner:
                if user >= 0 and not plan.offload[d, a + user]:
                    plan.offload[d, a + user], saved_w = True, saved_w + cell.worth_w[user]
            total_w[d, c] = all_local_w - saved_w / radio.amplifier_efficiency
            if lower_w[d, c] < total_w[d, c] * (1 - _CLOSE_ENOUGH) and cell.rate_nats.min() > 0:
                limit_w = counted_saving_w(cell.floor_w, cell.rate_nats, cell.worth_w, radio.max_tx_power_w, saved_w)
                lower_w[d, c] = max(lower_w[d, c], all_local_w - limit_w / radio.amplifier_efficiency)
    return total_w


def interference_free_optimum(demand: Demand) -> tuple[Plan, Floats]:
    """For an impairment of noise alone: the best plan found, and [drop] the share of its power that is not proven."""
    grid, given = demand.impairment_w.shape, (demand.server_rate_bps, demand.radio)
    plan = Plan(np.zeros(demand.rate_bps.shape, bool), np.full(grid, -1, np.int16), np.zeros(grid))
    drops = zip(demand.gain, demand.rate_bps, demand.local_power_w, strict=True)
    lower_w = np.array([cell_bounds_w(demand.first_user, *drop, *given) for drop in drops])
    total_w = _solve(demand, plan, lower_w).sum(axis=1)
    return plan, np.maximum(total_w - lower_w.sum(axis=1), 0.0) / np.where(total_w > 0, total_w, 1.0)
