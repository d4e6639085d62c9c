"""One cell's problem at given interference and prices, and weighted inverse water-filling on it.

A watt that user u radiates on subchannel n costs the network w_un = 1 + sum_c price_cn gain_ucn watts. With the
weighted floor a_un = w_un (noise + I_n) / h_un, the cheapest way to carry R nats is w p = max(0, mu - a).
All costs are radiated watts: consumed watts times the amplifier's efficiency.
"""

import math
from typing import NamedTuple

import numpy as np

from edgepad.network.arrays import Floats, Owners, kernel

OVER_CAP_PENALTY = 1e3  # per watt above C1: finite, so that a search can find its way back under the cap


class Market(NamedTuple):
    weight: Floats  # [user, subchannel]
    floor_w: Floats  # [user, subchannel], weighted; inf where the gain is zero
    log_floor: Floats  # [user, subchannel]
    rate_nats: Floats  # [user]
    worth_w: Floats  # [user], what offloading would save if the radio were free
    load: Floats  # [user], its share of the server's rate
    max_tx_power_w: float


class Fill(NamedTuple):
    cost_w: float  # sum_n w p; inf if no power will do
    excess_w: float  # sum_n p above the cap
    lowest: float  # ln of the lowest weighted floor
    depth: float  # ln mu - lowest, kept apart so that small rates stay exact
    level_w: float  # mu


@kernel
def weighted_fill(market: Market, owner: Owners, user: int) -> Fill:
    """Carry `user`'s rate on its subchannels in `owner` [subchannel] at the least weighted power."""
    log_floor, floor_w = market.log_floor, market.floor_w
    best, lowest = 0, np.inf
    for n in range(len(owner)):
        if owner[n] == user and log_floor[user, n] < lowest:
            best, lowest = n, log_floor[user, n]
    if lowest == np.inf:
        return Fill(np.inf, 0.0, 0.0, 0.0, 0.0)
    depth = market.rate_nats[user]
    while True:  # each pass drops the subchannels that lie above the water
        used, log_sum, steps_w, highest = 0, market.rate_nats[user], 0.0, 0.0
        for n in range(len(owner)):
            step = log_floor[user, n] - lowest
            if owner[n] == user and step <= depth:
                used, log_sum, highest = used + 1, log_sum + step, max(highest, step)
                steps_w += floor_w[user, n] - floor_w[user, best]
        depth = log_sum / used
        if highest <= depth:
            break
    rise_w = floor_w[user, best] * math.expm1(depth)
    cost_w, level_w, sent_w = used * rise_w - steps_w, floor_w[user, best] + rise_w, 0.0
    if cost_w > market.max_tx_power_w and cost_w < np.inf:  # weights are at least 1
        for n in range(len(owner)):
            if owner[n] == user:
                sent_w += max(0.0, level_w - floor_w[user, n]) / market.weight[user, n]
    return Fill(cost_w, max(0.0, sent_w - market.max_tx_power_w), lowest, depth, level_w)


@kernel
def penalised_w(fill: Fill) -> float:
    return fill.cost_w + OVER_CAP_PENALTY * fill.excess_w


@kernel
def pour_weighted(market: Market, owner: Owners, power_w: Floats) -> None:
    """Water-fill every user in `owner`, and free the subchannels that stay dry or whose user breaks C1."""
    power_w[:] = 0.0
    for user in range(len(market.rate_nats)):
        fill = weighted_fill(market, owner, user)
        if fill.cost_w < np.inf and fill.excess_w == 0:
            for n in range(len(owner)):
                rate_nats = fill.depth - (market.log_floor[user, n] - fill.lowest)
                if owner[n] == user and rate_nats > 0:
                    power_w[n] = market.floor_w[user, n] / market.weight[user, n] * math.expm1(rate_nats)
    for n in range(len(owner)):
        if power_w[n] == 0:
            owner[n] = -1
