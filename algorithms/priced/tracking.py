"""Priced in an episode: it follows the channel instead of seeking a fixed point.

A snapshot's warm-up and thresholds are there to make the loop stop. Here each cell searches on from its present
assignment in every turn, takes whatever it finds, and water-fills afresh in every slot.
"""

import numpy as np

from edgepad.algorithms.policy import Demand, Plan, span
from edgepad.algorithms.priced.cell import PricedCell, pour_user, priced_cell, weighted_fill
from edgepad.algorithms.priced.search import search
from edgepad.algorithms.steps.assignment import holds_any
from edgepad.algorithms.steps.offloading import send_local
from edgepad.algorithms.steps.power_control import cap_powers, least_power
from edgepad.network.arrays import Bools, Floats, Gains, Owners, kernel


@kernel
def _reassign(cell: PricedCell, bound: Bools, owner: Owners) -> None:
    """Search, and undo it if it would stop an upload: one slot's bad luck is no reason to give a task up."""
    before = owner.copy()
    search(cell, owner)
    for user in range(len(bound)):
        if bound[user] and holds_any(before, user) and not holds_any(owner, user):
            for n in range(len(owner)):
                owner[n] = before[n]
            return


@kernel
def track(demand: Demand, plan: Plan, due: Bools, awake: Bools, bound: Bools, near_gain: Gains, heard: Floats) -> None:
    """An upload whose priced powers would break the cap ignores the prices, and sends what the cap allows."""
    scratch = np.empty(heard.shape[3])
    for d in range(len(due)):
        for c in range(due.shape[1]):
            a, b = span(demand, d, c)
            if a == b or not awake[d, c]:
                continue
            offload, owner, power_w = plan.offload[d, a:b], plan.owner[d, c], plan.power_w[d, c]
            cell = priced_cell(demand, d, c, near_gain[d, a:b], heard[d, c], 1.0)
            if due[d, c]:
                _reassign(cell, bound[d, a:b], owner)
            power_w[:] = 0.0
            for user in range(b - a):
                fill, offload[user] = weighted_fill(cell, owner, user), True
                if fill.cost_w < np.inf and fill.excess_w == 0:
                    pour_user(cell, fill, owner, user, power_w)
                elif fill.cost_w < np.inf and bound[d, a + user]:
                    channel = (demand.gain[d, a + user], demand.impairment_w[d, c])
                    tx_w = least_power(*channel, owner, user, cell.rate_nats[user], True, scratch, power_w)
                    cap_powers(owner, user, tx_w, demand.radio, power_w)
                else:
                    send_local(user, offload, owner, power_w)
