"""Priced in an episode: it follows the channel instead of seeking a fixed point.

A snapshot's exploring and reluctance are there to end in a good place. Here a cell searches only when a user
applies. In every turn it moves subchannels to where hurrying makes them worth most, and in every slot it water-fills.
"""

import numpy as np

from edgepad.algorithms.priced.cell import (
    PricedCell,
    priced_cell,
    saves_enough,
    set_user_powers,
    set_weighted_powers,
    weighted_fill,
)
from edgepad.algorithms.priced.pacing import pace
from edgepad.algorithms.priced.publishing import Prices, note_weights, publish_prices
from edgepad.algorithms.priced.search import search
from edgepad.algorithms.station import Cells, Demand, Plan, span
from edgepad.algorithms.steps.assignment import holds_any
from edgepad.algorithms.steps.hurrying import demand_with_haste
from edgepad.algorithms.steps.offloading import offer_subchannels, send_local
from edgepad.algorithms.steps.power_control import cap_powers, least_power
from edgepad.network.channel.radio import offloading_power_w
from edgepad.support.arrays import Bools, Floats, Owners, kernel

_PRICE_STEP = 0.5  # in a round trip; tuned on generated drops


@kernel
def _clears(cell: PricedCell, before: Owners, after: Owners, hysteresis: float) -> bool:
    old, new, old_w, new_w = before.copy(), after.copy(), np.empty(len(before)), np.empty(len(before))
    set_weighted_powers(cell, old, old_w)
    set_weighted_powers(cell, new, new_w)
    return saves_enough(cell, old, old_w, new, new_w, hysteresis)


@kernel
def _reassign(cell: PricedCell, uploading: Bools, hysteresis: float, owner: Owners) -> None:
    """Search, and undo it if it would stop an upload: one slot's deep fade is no reason to give a task up."""
    before = owner.copy()
    search(cell, owner)
    undo = hysteresis > 0 and not _clears(cell, before, owner, hysteresis)
    for user in range(len(uploading)):
        undo |= uploading[user] and holds_any(before, user) and not holds_any(owner, user)
    for n in range(len(owner) if undo else 0):
        owner[n] = before[n]


@kernel
def _track(
    demand: Demand,
    plan: Plan,
    due: Bools,
    awake: Bools,
    uploading: Bools,
    tail_share: Floats,
    prices: Prices,
    hysteresis: float,
) -> None:
    """An upload whose priced powers would break the cap ignores the prices, and sends what the cap allows."""
    scratch = np.empty(prices.heard.shape[3])
    for d in range(len(due)):
        for c in range(due.shape[1]):
            a, b = span(demand, d, c)
            if a == b or not awake[d, c]:
                continue
            offload, owner, power_w = plan.offload[d, a:b], plan.owner[d, c], plan.power_w[d, c]
            cell = priced_cell(demand, d, c, prices.near_gain[d, a:b], prices.heard[d, c], 1.0)
            applicants = False
            for user in range(b - a):
                applicants |= cell.worth_w[user] > 0 and not holds_any(owner, user)
            if due[d, c] and applicants:
                _reassign(cell, uploading[d, a:b], hysteresis, owner)
            pace(cell, demand.radio, tail_share[d, a:b], hysteresis * power_w.sum() if due[d, c] else np.inf, owner)
            power_w[:] = 0.0
            for user in range(b - a):
                fill, offload[user] = weighted_fill(cell, owner, user), True
                if fill.cost_w < np.inf and fill.excess_w == 0:
                    set_user_powers(cell, fill, owner, user, power_w)
                elif fill.cost_w < np.inf and uploading[d, a + user]:
                    gain, heard_w, rate_nats = demand.gain[d, a + user], demand.impairment_w[d, c], cell.rate_nats[user]
                    tx_w = least_power(gain, heard_w, owner, user, rate_nats, scratch, power_w, water_fill=True)
                    cap_powers(owner, user, tx_w, demand.radio, power_w)
                else:
                    send_local(user, offload, owner, power_w)
            note_weights(cell, owner, prices.weight[d, c])


def track_and_publish(cells: Cells, prices: Prices) -> None:
    """An upload's forfeit would leave its price unbounded, so prices count no worth above the power cap."""
    demand, plan = cells.demand, cells.plan
    assert cells.ongoing is not None
    with_haste = demand_with_haste(cells, offer_subchannels(cells, cells.ongoing.task > 0))
    _track(
        with_haste,
        plan,
        cells.due,
        cells.awake,
        cells.uploading(),
        cells.tail_share(),
        prices,
        cells.solver.hysteresis or 0.0,
    )
    most_w = offloading_power_w(demand.radio.max_tx_power_w, demand.radio)
    modest = demand._replace(local_power_w=np.minimum(demand.local_power_w, most_w))
    publish_prices(modest, plan, cells.awake, prices, _PRICE_STEP / cells.round_trip)
