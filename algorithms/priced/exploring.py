"""A turn while cells explore: search on prices that are misheard on purpose, and adopt whatever comes out.

A victim adapts to interference, so its cost is concave in it. A price therefore overstates the harm of taking a
subchannel and understates the good of leaving one, which holds cells where they are. The errors lean against that.
"""

import math

import numpy as np

from edgepad.algorithms.priced.cell import PricedCell, adopt, priced_cell, set_weighted_powers
from edgepad.algorithms.priced.publishing import Prices, note_weights
from edgepad.algorithms.priced.search import search
from edgepad.algorithms.priced.timetable import Moment
from edgepad.algorithms.station import Demand, Plan, span
from edgepad.algorithms.steps.holding import worth_w
from edgepad.network.channel.radio import nats
from edgepad.network.channel.randomness import child, uniform
from edgepad.support.arrays import Bools, Ints, Keys, Owners, kernel

# Tuned on generated drops.
_LIGHT_LOAD_NATS = 0.25  # per subchannel: a cell that asks for less does not explore
_HARM_ERROR = 2.0
_WEIGHT_ERROR = 0.7


@kernel
def is_loaded(demand: Demand) -> Bools:
    """[drop, cell]: whether its users ask for enough for interference to shape the allocation."""
    drops, cells, subchannels = demand.impairment_w.shape
    loaded = np.empty((drops, cells), np.bool_)
    for d in range(drops):
        for c in range(cells):
            asked_bps = 0.0
            for user in range(demand.first_user[c], demand.first_user[c + 1]):
                asked_bps += demand.rate_bps[d, user] if worth_w(demand, d, user) > 0 else 0.0
            served_bps = min(asked_bps, demand.server_rate_bps[d, c])
            loaded[d, c] = nats(served_bps, demand.radio) > _LIGHT_LOAD_NATS * subchannels
    return loaded


@kernel
def misheard(cell: PricedCell, owner: Owners, heat: float, key: np.uint64) -> PricedCell:
    """Weights (1 + (w - 1) e^(+-a T x)) e^(b T y), for the heat T and uniform x, y, with + on own subchannels."""
    users, subchannels = cell.weight.shape
    weight, floor_w, log_floor = np.empty_like(cell.weight), np.empty_like(cell.weight), np.empty_like(cell.weight)
    for user in range(users):
        for n in range(subchannels):
            place, sign = 2 * (user * subchannels + n), 1.0 if owner[n] == user else -1.0
            harm = (cell.weight[user, n] - 1) * math.exp(sign * _HARM_ERROR * heat * uniform(key, place))
            weight[user, n] = (1 + harm) * math.exp(_WEIGHT_ERROR * heat * uniform(key, place + 1))
            floor_w[user, n] = cell.floor_w[user, n] * (weight[user, n] / cell.weight[user, n])
            log_floor[user, n] = math.log(floor_w[user, n])
    return PricedCell(weight, floor_w, log_floor, cell.rate_nats, cell.worth_w, cell.load, cell.max_tx_power_w)


@kernel
def explore(
    demand: Demand, plan: Plan, due: Bools, prices: Prices, moment: Moment, keys: Keys, numbers: Ints, round_number: int
) -> None:
    """Updates `plan` and `prices.weight` in the due cells."""
    owner, power_w = np.empty(prices.heard.shape[3], np.int16), np.empty(prices.heard.shape[3])
    for d in range(len(due)):
        for c in range(due.shape[1]):
            a, b = span(demand, d, c)
            if a < b and due[d, c]:
                cell = priced_cell(demand, d, c, prices.near_gain[d, a:b], prices.heard[d, c], moment.rate_share)
                for n in range(len(owner)):
                    owner[n] = plan.owner[d, c, n]
                search(misheard(cell, owner, moment.heat, child(child(keys[d], numbers[c]), round_number)), owner)
                set_weighted_powers(cell, owner, power_w)
                adopt(owner, power_w, plan.offload[d, a:b], plan.owner[d, c], plan.power_w[d, c])
                note_weights(cell, owner, prices.weight[d, c])
