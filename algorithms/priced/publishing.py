"""What a cell tells the others: what interference costs it and, where tries are compared, its own cost."""

from typing import NamedTuple

import numpy as np

from edgepad.algorithms.priced.cell import PricedCell
from edgepad.algorithms.station import Demand, Plan, span
from edgepad.algorithms.steps.holding import worth_w
from edgepad.algorithms.steps.power_control import meet_rate
from edgepad.support.arrays import Bools, Floats, Gains, Owners, inner_kernel, kernel


class Prices(NamedTuple):
    """`near` runs over a cell's row of `Topology.near`."""

    near_gain: Gains  # [drop, user, near, subchannel]
    heard: Floats  # [drop, cell, near, subchannel], the prices that those cells published; zero for the cell itself
    published: Floats  # [drop, cell, subchannel], this cell's own: update in place
    weight: Floats  # [drop, cell, subchannel], of those who send, as of its last turn: weighing in every round is slow


@inner_kernel
def note_weights(cell: PricedCell, owner: Owners, weight: Floats) -> None:
    """Set `weight` [subchannel] to w of the user on each subchannel."""
    for n in range(len(owner)):
        weight[n] = cell.weight[owner[n], n] if owner[n] >= 0 else 1.0


@kernel
def publish_prices(demand: Demand, plan: Plan, awake: Bools, prices: Prices, step: float) -> None:
    """Move each price by `step` towards w p / (noise + I), the derivative of the weighted cost by I."""
    published, weight = prices.published, prices.weight
    for d in range(len(awake)):
        for c in range(awake.shape[1]):
            if not awake[d, c]:
                continue
            for n in range(weight.shape[2]):
                price = 0.0
                if plan.owner[d, c, n] >= 0:
                    user = demand.first_user[c] + plan.owner[d, c, n]
                    weighted_w = weight[d, c, n] * plan.power_w[d, c, n]
                    # A user can go local, so it has no more than its worth to lose. This keeps prices bounded.
                    price = min(weighted_w, max(worth_w(demand, d, user), 0.0)) / demand.impairment_w[d, c, n]
                published[d, c, n] += step * (price - published[d, c, n])


@kernel
def costs_w(demand: Demand, plan: Plan, weight: Floats) -> Floats:
    """[drop, cell]: the radiated power that its users need, less their worth.

    Power that a user has yet to add counts with its harm. One who cannot be served, or only at a loss, counts as local.
    """
    drops, cells, subchannels = weight.shape
    cost_w, scratch, needed_w = np.zeros((drops, cells)), np.empty(subchannels), np.empty(subchannels)
    for d in range(drops):
        for c in range(cells):
            (a, b), owner, power_w = span(demand, d, c), plan.owner[d, c], plan.power_w[d, c]
            for n in range(len(owner)):
                needed_w[n] = power_w[n]
            for user in range(a, b):
                need_w = meet_rate(demand, d, c, user - a, owner, scratch, needed_w, water_fill=False)
                if need_w <= demand.radio.max_tx_power_w:
                    for n in range(len(owner)):
                        if owner[n] == user - a and needed_w[n] > power_w[n]:
                            need_w += (weight[d, c, n] - 1) * (needed_w[n] - power_w[n])
                    cost_w[d, c] += min(need_w - worth_w(demand, d, user), 0.0)
    return cost_w
