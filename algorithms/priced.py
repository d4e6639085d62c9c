"""Priced: each cell minimises its own power plus the harm that it does, at the prices that other cells publish."""

import math

import numpy as np

from edgepad.algorithms.policy import Cells, Demand, Plan, Policy
from edgepad.algorithms.power_control import least_power
from edgepad.algorithms.priced_market import Market, pour_weighted
from edgepad.algorithms.priced_search import search
from edgepad.network.arrays import Bools, Floats, Gains, Owners, kernel
from edgepad.network.radio import nats


@kernel
def _market(demand: Demand, near_gain: Gains, heard: Floats, d: int, c: int, share: float) -> Market:
    first, radio = demand.first_user[c], demand.radio
    users, subchannels = demand.first_user[c + 1] - first, demand.gain.shape[2]
    weight, floor_w, log_floor = (
        np.ones((users, subchannels)),
        np.empty((users, subchannels)),
        np.empty((users, subchannels)),
    )
    rate_nats, worth_w, load = np.empty(users), np.empty(users), np.empty(users)
    for user in range(users):
        for near in range(heard.shape[2]):
            for n in range(subchannels):
                weight[user, n] += heard[d, c, near, n] * near_gain[d, first + user, near, n]
        for n in range(subchannels):
            floor_w[user, n] = weight[user, n] * demand.impairment_w[d, c, n] / demand.gain[d, first + user, n]
            log_floor[user, n] = math.log(floor_w[user, n])
        rate_nats[user] = share * nats(demand.rate_bps[d, first + user], radio)
        worth_w[user] = (demand.local_power_w[d, first + user] - radio.circuit_power_w) * radio.amplifier_efficiency
        load[user] = demand.rate_bps[d, first + user] / demand.server_rate_bps[c]
    return Market(weight, floor_w, log_floor, rate_nats, worth_w, load, radio.max_tx_power_w)


@kernel
def _net_cost_w(market: Market, owner: Owners, power_w: Floats) -> float:
    total_w, counted = 0.0, np.zeros(len(market.load), np.bool_)
    for n in range(len(owner)):
        user = owner[n]
        if user >= 0:
            total_w += market.weight[user, n] * power_w[n] - (0.0 if counted[user] else market.worth_w[user])
            counted[user] = True
    return total_w


@kernel
def _round(
    demand: Demand,
    plan: Plan,
    near_gain: Gains,
    heard: Floats,
    published: Floats,
    due: Bools,
    awake: Bools,
    last_w: Floats,
    share: float,
    threshold: float,
    damp: float,
    warm: bool,
) -> None:
    first_user, gain, impairment_w, radio = demand.first_user, demand.gain, demand.impairment_w, demand.radio
    subchannels = gain.shape[2]
    scratch, new_owner, new_power_w = np.empty(subchannels), np.empty(subchannels, np.int16), np.empty(subchannels)
    sent_w = np.empty(gain.shape[1])
    for d in range(len(due)):
        sent_w[:] = 0.0
        for c in range(due.shape[1]):
            a, b = first_user[c], first_user[c + 1]
            if a == b or not awake[d, c]:
                continue
            owner, power_w = plan.owner[d, c], plan.power_w[d, c]
            for n in range(subchannels):
                if owner[n] >= 0:
                    power_w[n] *= impairment_w[d, c, n] / last_w[d, c, n]
                    sent_w[a + owner[n]] += power_w[n]
                last_w[d, c, n] = impairment_w[d, c, n]
            for n in range(subchannels):
                if owner[n] >= 0 and sent_w[a + owner[n]] > radio.max_tx_power_w:
                    power_w[n] *= radio.max_tx_power_w / sent_w[a + owner[n]]
            if due[d, c]:
                market = _market(demand, near_gain, heard, d, c, share)
                for n in range(subchannels):
                    new_owner[n] = owner[n]
                search(market, new_owner)
                pour_weighted(market, new_owner, new_power_w)
                keep = not warm
                for user in range(b - a):
                    if keep and plan.offload[d, a + user]:
                        tx_w = least_power(
                            gain[d, a + user],
                            impairment_w[d, c],
                            owner,
                            user,
                            market.rate_nats[user],
                            False,
                            scratch,
                            power_w,
                        )
                        keep = tx_w <= radio.max_tx_power_w
                if keep:
                    stake_w = power_w.sum()
                    keep = (
                        _net_cost_w(market, owner, power_w) - _net_cost_w(market, new_owner, new_power_w)
                        <= threshold * stake_w
                    )
                if not keep:
                    plan.offload[d, a:b] = False
                    for n in range(subchannels):
                        owner[n], power_w[n] = new_owner[n], new_power_w[n]
                        if owner[n] >= 0:
                            plan.offload[d, a + owner[n]] = True
            for n in range(subchannels):
                price = 0.0
                if owner[n] >= 0:
                    weight = 1.0
                    for near in range(heard.shape[2]):
                        weight += heard[d, c, near, n] * near_gain[d, a + owner[n], near, n]
                    price = min(weight * power_w[n], 1.0) / impairment_w[d, c, n]
                published[d, c, n] += damp * (price - published[d, c, n])


class Priced(Policy):
    settling = "scale"
    schedule = "colouring"
    turns = 60
    uses_prices = True
    R, S, T, G, D = 6, 0.4, 1e-3, 1.3, 0.5

    def decide_batch(self, cells: Cells) -> None:
        prices = cells.prices
        assert prices is not None
        last_w = cells.memory.setdefault("impairment_w", np.ones_like(prices.published))
        turn = (cells.round - 1) // cells.period
        share = min(1.0, self.S + (1 - self.S) * turn / self.R)
        cells.unfinished[:] = turn <= self.R
        _round(
            cells.demand,
            cells.plan,
            prices.near_gain,
            prices.heard,
            prices.published,
            cells.due,
            cells.awake,
            last_w,
            share,
            self.T * self.G ** min(turn - self.R, 100),
            self.D,
            turn <= self.R,
        )
