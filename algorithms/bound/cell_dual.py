"""The Lagrangian dual of one cell without interference. docs/optimum.md has the proof that it is a bound.

A user's multipliers are a water level nu for its rate and a weight w >= 1 for its power cap. Subchannel n is
worth  v_n = w max_r (nu r - f_n (e^r - 1))  to it. At subchannel prices mu_n >= 0 its radiated power plus the
prices that it pays is at least

    w nu R - (w - 1) P_max - sum_n max(0, v_n - mu_n).

That holds for any multipliers: searching for good ones affects only how tight the bound is. Powers are radiated
watts throughout, and savings are scaled to match.
"""

import math
from typing import NamedTuple

import numpy as np

from edgepad.support.arrays import Bools, Floats, kernel

ASCENT_STEPS, STEP_DECAY = 90, 0.94
MAX_ENUMERATED_USERS = 12
MAX_SETS = 24  # admitted sets priced in a cell
ROUNDING = 1e-12  # thousands of times the error of one operation, charged on the size of the terms that cancel


class Cell(NamedTuple):
    """The users of a cell who could gain by offloading."""

    floor_w: Floats  # [user, subchannel], noise / gain
    log_floor: Floats  # [user, subchannel]
    most_nats: Floats  # [user, subchannel], the most that a subchannel need or can carry
    most_w: Floats  # [user, subchannel], the power for that
    rate_nats: Floats  # [user]
    rate_bps: Floats  # [user]
    worth_w: Floats  # [user], the radiated power at which offloading stops paying
    log_lone_level: Floats  # [user], ln nu with every subchannel to itself
    server_rate_bps: float
    max_tx_power_w: float


@kernel
def _use(cell: Cell, user: int, n: int, log_level: float, level_w: float) -> tuple[float, float]:
    """The rate and power that maximise nu r - p on a subchannel."""
    rate_nats = min(max(log_level - cell.log_floor[user, n], 0.0), cell.most_nats[user, n])
    return rate_nats, min(max(level_w - cell.floor_w[user, n], 0.0), cell.most_w[user, n])


@kernel
def _find_prices(cell: Cell, admitted: Bools, weight: Floats, bids_w: Floats, *, optional: bool) -> None:
    """Subgradient ascent on the `admitted` users' multipliers, each subchannel going to its highest bidder.

    Writes their `weight` [user], and the highest and second bids to `bids_w` [2, subchannel]. If offloading is
    `optional`, nobody bids more than it would save.
    """
    users, subchannels = cell.floor_w.shape
    ceiling = np.log(cell.worth_w / cell.rate_nats) if optional else np.full(users, np.inf)
    log_level, trial_weight = np.minimum(cell.log_lone_level, ceiling), np.ones(users)
    got_nats, spent_w = np.empty(users), np.empty(users)
    first_w, second_w = np.empty(subchannels), np.empty(subchannels)
    winner, level_w = np.empty(subchannels, np.int64), np.empty(users)
    best_w, step = -np.inf, 1.5
    for _ in range(ASCENT_STEPS):
        first_w[:], second_w[:], winner[:], got_nats[:], spent_w[:] = 0.0, 0.0, -1, 0.0, 0.0
        dual_w = 0.0
        for user in range(users):
            if not admitted[user]:
                continue
            log_nu, nu, w = log_level[user], math.exp(log_level[user]), trial_weight[user]
            level_w[user] = nu
            dual_w += w * nu * cell.rate_nats[user] - (w - 1) * cell.max_tx_power_w
            for n in range(subchannels):
                rate_nats, power_w = _use(cell, user, n, log_nu, nu)
                bid_w = w * (nu * rate_nats - power_w)
                winner[n] = user if bid_w > first_w[n] else winner[n]
                second_w[n] = max(second_w[n], min(first_w[n], bid_w))
                first_w[n] = max(first_w[n], bid_w)
        for n in range(subchannels):
            user = winner[n]
            if user >= 0:
                rate_nats, power_w = _use(cell, user, n, log_level[user], level_w[user])
                got_nats[user] += rate_nats
                spent_w[user] += power_w
                dual_w -= first_w[n]
        if dual_w > best_w:
            best_w = dual_w
            for n in range(subchannels):
                bids_w[0, n], bids_w[1, n] = first_w[n], second_w[n]
            for user in range(users):
                weight[user] = trial_weight[user] if admitted[user] else weight[user]
        for user in range(users):
            short = max(-1.0, 1 - got_nats[user] / cell.rate_nats[user])
            log_level[user] = min(log_level[user] + step * short, ceiling[user])
            if not optional:
                excess = min(1.0, spent_w[user] / cell.max_tx_power_w - 1)
                trial_weight[user] = max(1.0, trial_weight[user] * (1 + 0.5 * step * excess))
        step *= STEP_DECAY


@kernel
def _least_cost_w(cell: Cell, user: int, weight: float, price_w: Floats) -> float:
    """A lower bound on a user's radiated power plus the prices that it pays: bisection on its concave dual."""
    low = cell.log_lone_level[user]
    high, best_w = low + 32.0, 0.0
    for _ in range(18):
        log_nu = 0.5 * (low + high)
        nu, got_nats, surplus_w = math.exp(log_nu), 0.0, 0.0
        for n in range(len(price_w)):
            rate_nats, power_w = _use(cell, user, n, log_nu, nu)
            gain_w = weight * (nu * rate_nats - power_w) - price_w[n]
            surplus_w += max(gain_w, 0.0)
            got_nats += rate_nats if gain_w > 0 else 0.0
        cap_w = (weight - 1) * cell.max_tx_power_w
        error_w = ROUNDING * (weight * nu * (cell.rate_nats[user] + 1) * len(price_w) + cap_w)
        best_w = max(best_w, weight * nu * cell.rate_nats[user] - cap_w - surplus_w - error_w)
        low, high = (log_nu, high) if got_nats < cell.rate_nats[user] else (low, log_nu)
    return best_w


@kernel
def _savings_at(cell: Cell, weight: Floats, price_w: Floats, saving_w: Floats) -> float:
    """Fill `saving_w` [user] so that no set of users saves more than its sum plus the returned refund of prices."""
    size_w = price_w.sum()
    for user in range(len(saving_w)):
        cost_w = _least_cost_w(cell, user, 1.0, price_w)
        if weight[user] > 1:
            cost_w = max(cost_w, _least_cost_w(cell, user, weight[user], price_w))
        saving_w[user] = cell.worth_w[user] - cost_w
        size_w += cost_w
    return float(price_w.sum() + ROUNDING * size_w)


@kernel
def _subset_sums(values: Floats, start: float, sums: Floats) -> None:
    """sums[set] = start + the values of the set's members, a set being a bit mask."""
    sums[0] = start
    for member in range(len(values)):
        for rest in range(1 << member):
            sums[(1 << member) + rest] = sums[rest] + values[member]


@kernel
def _by_enumeration(cell: Cell) -> float:
    """Keep a limit on the saving of every set that fits the server, and price the most promising set in turn."""
    users, subchannels = cell.floor_w.shape
    sums, limit_w, priced = np.empty(1 << users), np.full(1 << users, np.inf), np.zeros(1 << users, np.bool_)
    for size, capacity in ((cell.rate_bps, cell.server_rate_bps), (np.ones(users), float(subchannels))):
        _subset_sums(size, 0.0, sums)
        for members in range(len(sums)):
            limit_w[members] = limit_w[members] if sums[members] <= capacity else -np.inf
    admitted, weight, saving_w = np.ones(users, np.bool_), np.ones(users), np.empty(users)
    bids_w, best = np.zeros((2, subchannels)), 0
    for attempt in range(MAX_SETS + 1):
        for rank in range(2 if attempt else 1):
            _subset_sums(saving_w, _savings_at(cell, weight, bids_w[rank], saving_w), sums)
            for members in range(len(sums)):
                limit_w[members] = min(limit_w[members], sums[members])
        best = int(np.argmax(limit_w))
        if priced[best] or attempt == MAX_SETS:
            break
        priced[best] = True
        for user in range(users):
            admitted[user] = (best >> user) & 1
        _find_prices(cell, admitted, weight, bids_w, optional=False)
    return float(limit_w[best])


@kernel
def _knapsack_limit_w(cell: Cell, saving_w: Floats, admitted: Bools) -> float:
    """The lesser of two limits: the fractional knapsack, whose users it marks, and the best users as many as fit."""
    room_bps, fractional_w = cell.server_rate_bps, 0.0
    for user in np.argsort(-saving_w / cell.rate_bps):
        admitted[user] = room_bps > 0 and saving_w[user] > 0
        if admitted[user]:
            fractional_w += saving_w[user] * min(1.0, room_bps / cell.rate_bps[user])
            room_bps -= cell.rate_bps[user]
    fit = min((np.cumsum(np.sort(cell.rate_bps)) <= cell.server_rate_bps).sum(), cell.floor_w.shape[1])
    return float(min(fractional_w, np.sort(np.maximum(saving_w, 0.0))[len(saving_w) - fit :].sum()))


@kernel
def _by_knapsack(cell: Cell) -> float:
    """For cells with too many sets: one price list at a time, moved towards the bids of those whom it admits."""
    users, subchannels = cell.floor_w.shape
    admitted, weight, saving_w = np.ones(users, np.bool_), np.ones(users), np.empty(users)
    price_w, bids_w, limit_w = np.zeros(subchannels), np.zeros((2, subchannels)), np.inf
    for attempt in range(6):
        refund_w = _savings_at(cell, weight, price_w, saving_w)
        limit_w = min(limit_w, refund_w + _knapsack_limit_w(cell, saving_w, admitted))
        _find_prices(cell, admitted, weight, bids_w, optional=True)
        price_w += (bids_w[0] - price_w) / (attempt + 1)
    return limit_w


@kernel
def greatest_saving_w(cell: Cell) -> float:
    """An upper limit on sum (worth - radiated power) over the offloading users of any feasible allocation."""
    return _by_enumeration(cell) if len(cell.worth_w) <= MAX_ENUMERATED_USERS else _by_knapsack(cell)
