"""One cell's problem at given interference and prices, and weighted inverse water-filling on it.

A watt that user u radiates on subchannel n costs the network w_un = 1 + sum_c price_cn gain_ucn watts. With the
weighted floor a_un = w_un (noise + I_n) / h_un, the cheapest way to carry R nats is w p = max(0, mu - a).
All costs are radiated watts: consumed watts times the amplifier's efficiency.
"""

import math
from typing import NamedTuple

import numpy as np

from edgepad.algorithms.station import Demand
from edgepad.algorithms.steps.holding import worth_w
from edgepad.network.channel.radio import nats
from edgepad.support.arrays import Bools, Floats, Gains, Owners, inner_kernel, kernel, large_inner_kernel

OVER_CAP_PENALTY = 1e3  # per watt above C1: finite, so that a search can find its way back under the cap
_MAX_EXPONENT = 200.0  # beyond it costs grow as a square: finite, and still falling with each subchannel gained
_LEAST_BASE = 0.01  # of `mean_worth_w`: a cell that sends next to nothing must still save something worth having


class PricedCell(NamedTuple):
    weight: Floats  # [user, subchannel]
    floor_w: Floats  # [user, subchannel], weighted; inf where the gain is zero
    log_floor: Floats  # [user, subchannel]
    rate_nats: Floats  # [user]
    worth_w: Floats  # [user]
    load: Floats  # [user], its share of the server's rate
    max_tx_power_w: float


class Fill(NamedTuple):
    cost_w: float  # sum_n w p; inf without a subchannel of positive gain
    excess_w: float  # sum_n p above the cap
    lowest: float  # ln of the lowest weighted floor
    depth: float  # ln mu - lowest, kept apart so that small rates stay exact
    level_w: float  # mu


@kernel
def priced_cell(demand: Demand, d: int, c: int, near_gain: Gains, heard: Floats, rate_share: float) -> PricedCell:
    """Cell `c` in drop `d`. `near_gain` is [user of the cell, near, subchannel], `heard` [near, subchannel]."""
    first, (users, nears, subchannels) = demand.first_user[c], near_gain.shape
    shape = (users, subchannels)
    weight, floor_w, log_floor = np.ones(shape), np.empty(shape), np.empty(shape)
    rate_nats, worths_w, load = np.empty(users), np.empty(users), np.empty(users)
    for user in range(users):
        for near in range(nears):
            for n in range(subchannels):
                weight[user, n] += heard[near, n] * near_gain[user, near, n]
        for n in range(subchannels):
            floor_w[user, n] = weight[user, n] * demand.impairment_w[d, c, n] / demand.gain[d, first + user, n]
            log_floor[user, n] = math.log(floor_w[user, n])
        rate_nats[user] = rate_share * nats(demand.rate_bps[d, first + user], demand.radio)
        worths_w[user] = worth_w(demand, d, first + user)
        load[user] = demand.rate_bps[d, first + user] / demand.server_rate_bps[d, c]
    return PricedCell(weight, floor_w, log_floor, rate_nats, worths_w, load, demand.radio.max_tx_power_w)


@inner_kernel
def mean_worth_w(cell: PricedCell) -> float:
    """The scale of the cell's decisions: its users' mean worth, each counted between zero and the power cap."""
    total_w = 0.0
    for user_w in cell.worth_w:
        total_w += min(max(user_w, 0.0), cell.max_tx_power_w)
    return total_w / len(cell.worth_w)


@large_inner_kernel
def weighted_fill(cell: PricedCell, owner: Owners, user: int) -> Fill:
    """Carry `user`'s rate on its subchannels in `owner` [subchannel] at the least weighted power."""
    log_floor, floor_w = cell.log_floor, cell.floor_w
    best, lowest = 0, np.inf
    for n in range(len(owner)):
        if owner[n] == user and log_floor[user, n] < lowest:
            best, lowest = n, log_floor[user, n]
    if lowest == np.inf:
        return Fill(np.inf, 0.0, 0.0, 0.0, 0.0)
    depth = cell.rate_nats[user]
    while True:  # each pass drops the subchannels that lie above the water
        used, log_sum, steps_w, highest = 0, cell.rate_nats[user], 0.0, 0.0
        for n in range(len(owner)):
            step = log_floor[user, n] - lowest
            if owner[n] == user and step <= depth:
                used, log_sum, highest = used + 1, log_sum + step, max(highest, step)
                steps_w += floor_w[user, n] - floor_w[user, best]
        depth = log_sum / used
        if highest <= depth:
            break
    rise_w = floor_w[user, best] * math.expm1(min(depth, _MAX_EXPONENT)) * max(1.0, depth / _MAX_EXPONENT) ** 2
    cost_w, level_w, sent_w = used * rise_w - steps_w, floor_w[user, best] + rise_w, 0.0
    if cost_w > cell.max_tx_power_w:  # weights are at least 1
        for n in range(len(owner)):
            if owner[n] == user:
                sent_w += max(0.0, level_w - floor_w[user, n]) / cell.weight[user, n]
    return Fill(cost_w, max(0.0, sent_w - cell.max_tx_power_w), lowest, depth, level_w)


@inner_kernel
def penalised_w(fill: Fill) -> float:
    return fill.cost_w + OVER_CAP_PENALTY * fill.excess_w


@inner_kernel
def set_user_powers(cell: PricedCell, fill: Fill, owner: Owners, user: int, power_w: Floats) -> None:
    for n in range(len(owner)):
        if owner[n] == user:
            rate_nats = fill.depth - (cell.log_floor[user, n] - fill.lowest)
            power_w[n] = cell.floor_w[user, n] / cell.weight[user, n] * math.expm1(rate_nats) if rate_nats > 0 else 0.0


@large_inner_kernel
def set_weighted_powers(cell: PricedCell, owner: Owners, power_w: Floats) -> None:
    """Water-fill every user in `owner`, and free the subchannels that stay dry or whose user breaks C1."""
    power_w[:] = 0.0
    for user in range(len(cell.rate_nats)):
        fill = weighted_fill(cell, owner, user)
        if fill.cost_w < np.inf and fill.excess_w == 0:
            set_user_powers(cell, fill, owner, user, power_w)
    for n in range(len(owner)):
        if power_w[n] == 0:
            owner[n] = -1


@inner_kernel
def _net_cost_w(cell: PricedCell, owner: Owners, power_w: Floats) -> float:
    """Weighted power less the worth of those who offload."""
    total_w = 0.0
    for user in range(len(cell.worth_w)):
        offloads = False
        for n in range(len(owner)):
            if owner[n] == user:
                total_w, offloads = total_w + cell.weight[user, n] * power_w[n], True
        total_w -= cell.worth_w[user] if offloads else 0.0
    return total_w


@large_inner_kernel
def saves_enough(
    cell: PricedCell, owner: Owners, power_w: Floats, new_owner: Owners, new_power_w: Floats, share: float
) -> bool:
    """Whether the new allocation lowers the cell's cost by `share` of what the present one radiates."""
    base_w = _LEAST_BASE * mean_worth_w(cell)
    for n in range(len(owner)):
        base_w += power_w[n] if owner[n] >= 0 else 0.0
    return bool(_net_cost_w(cell, owner, power_w) - _net_cost_w(cell, new_owner, new_power_w) > share * base_w)


@inner_kernel
def adopt(new_owner: Owners, new_power_w: Floats, offload: Bools, owner: Owners, power_w: Floats) -> None:
    offload[:] = False
    for n in range(len(owner)):
        owner[n], power_w[n] = new_owner[n], new_power_w[n]
        if owner[n] >= 0:
            offload[owner[n]] = True
