"""Coming to rest: each move that a cell makes raises its reluctance to make the next.

Reluctance r is one number for each cell. A new allocation must save the share r of the cell's radiated power. A user
holds its powers while it has its rate and sends at most 1 + 2 m + r / 100 times its need. Otherwise it takes 1 + m
times its need. The margin m is r, up to 1%.

So moves are finite in number, however stale the news. Savings and excesses are bounded, and r outgrows them. From
then on powers only rise, each time by m or to the cap, and users only leave.
"""

import numpy as np

from edgepad.algorithms.priced.cell import adopt, priced_cell, saves_enough, set_weighted_powers
from edgepad.algorithms.priced.publishing import Prices, note_weights
from edgepad.algorithms.priced.search import search
from edgepad.algorithms.station import Demand, Plan, span
from edgepad.algorithms.steps.holding import hold_rates, surely_held
from edgepad.support.arrays import Bools, Floats, kernel

# Tuned on generated drops.
FIRST_RELUCTANCE = 1e-3
GROWTH = 1.5  # in a round in which the cell moves
_MAX_MARGIN = 0.01  # larger ones feed on each other where sites are close
_EXCESS_SHARE = 0.01


@kernel
def rest(
    demand: Demand,
    plan: Plan,
    awake: Bools,
    due: Bools,
    may_search: Bools,
    prices: Prices,
    reluctance: Floats,
    growth: float,
    hysteresis: float,
) -> None:
    """One round. Cells that are due also shed users and search. Updates `reluctance` [drop, cell] and the weights."""
    subchannels = prices.heard.shape[3]
    owner, power_w, needed_w = np.empty(subchannels, np.int16), np.empty(subchannels), np.empty(subchannels)
    for d in range(len(due)):
        for c in range(due.shape[1]):
            a, b = span(demand, d, c)
            if a == b or not awake[d, c]:
                continue
            margin = min(reluctance[d, c], _MAX_MARGIN)
            most_excess = 2 * margin + _EXCESS_SHARE * reluctance[d, c]
            if not due[d, c] and surely_held(demand, plan, d, c, most_excess):
                continue
            moved = hold_rates(demand, plan, d, c, margin, most_excess, power_w, needed_w, may_shed=due[d, c])
            if due[d, c]:
                cell = priced_cell(demand, d, c, prices.near_gain[d, a:b], prices.heard[d, c], 1.0)
                if may_search[d, c]:
                    for n in range(subchannels):
                        owner[n] = plan.owner[d, c, n]
                    search(cell, owner)
                    set_weighted_powers(cell, owner, power_w)
                    share = max(reluctance[d, c], hysteresis)
                    if saves_enough(cell, plan.owner[d, c], needed_w, owner, power_w, share):
                        adopt(owner, power_w, plan.offload[d, a:b], plan.owner[d, c], plan.power_w[d, c])
                        moved = True
                note_weights(cell, plan.owner[d, c], prices.weight[d, c])
            reluctance[d, c] *= growth if moved else 1.0
