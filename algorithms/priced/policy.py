"""Priced: each cell minimises its own power plus the harm that it does, at the prices that other cells publish.

In every round a cell follows the interference with its powers, and publishes prices. In its turn it also seeks a new
allocation, and adopts it if that pays. Interference prices are from Huang, Berry and Honig, IEEE JSAC 24(5), 2006.
"""

import math
from typing import NamedTuple

import numpy as np

from edgepad.algorithms.policy import Cells, Demand, Plan, Policy, Prices, headcounts, span
from edgepad.algorithms.priced.annealing import MAX_SUBCHANNELS, choose, option_counts
from edgepad.algorithms.priced.cell import PricedCell, pour_weighted, priced_cell, stake_w, worth_w
from edgepad.algorithms.priced.search import search
from edgepad.algorithms.priced.tracking import track
from edgepad.algorithms.steps.offloading import send_local
from edgepad.algorithms.steps.power_control import least_power
from edgepad.network.arrays import Bools, Floats, Gains, Ints, Owners, kernel
from edgepad.network.channel.radio import nats, offloading_power_w
from edgepad.network.channel.randomness import child

# Tuned on generated drops.
_WARM_UP_TURNS = 6
_ANNEALING_TURNS = 100  # the warm-up where there are few subchannels
_LIGHT_LOAD_NATS = 0.25  # per subchannel: a cell that asks for less needs no warm-up
_FIRST_RATE_SHARE = 0.4
_PRICE_STEP = 0.3
_FIRST_THRESHOLD = 1e-3
_THRESHOLD_GROWTH = 1.6
_THRESHOLD_DECAY = 0.9  # in each quiet turn, down to the next value: else stale news leaves cells stuck
_RESTING_THRESHOLD = 0.1
_THRESHOLD_BASE = 0.01  # in stakes


class _Memory(NamedTuple):
    impairment_w: Floats  # [drop, cell, subchannel], for which the present powers were set
    threshold: Floats  # [drop, cell], the share of its radiated power that a change must save
    regret_w: Floats  # [drop, cell, option], of small cells
    expected_w: Floats  # [drop, cell], of small cells


@kernel
def _follow_interference(demand: Demand, plan: Plan, awake: Bools, before_w: Floats) -> None:
    """Move each power half way, in decibels, towards restoring its SINR, as far as C1 allows."""
    owner, power_w, impairment_w, cap_w = plan.owner, plan.power_w, demand.impairment_w, demand.radio.max_tx_power_w
    sent_w = np.empty(plan.offload.shape[1])
    for d in range(len(awake)):
        sent_w[:] = 0.0
        for c in range(awake.shape[1]):
            if not awake[d, c]:
                continue
            first = demand.first_user[c]
            for n in range(owner.shape[2]):
                factor = math.sqrt(impairment_w[d, c, n] / before_w[d, c, n])
                before_w[d, c, n] *= factor
                if owner[d, c, n] >= 0:
                    power_w[d, c, n] *= factor
                    sent_w[first + owner[d, c, n]] += power_w[d, c, n]
            for n in range(owner.shape[2]):
                if owner[d, c, n] >= 0 and sent_w[first + owner[d, c, n]] > cap_w:
                    power_w[d, c, n] *= cap_w / sent_w[first + owner[d, c, n]]


@kernel
def _publish(
    demand: Demand, plan: Plan, awake: Bools, near_gain: Gains, heard: Floats, step: Floats, published: Floats
) -> None:
    """Move each price by `step` [drop, cell] towards w p / (noise + I), the derivative of the weighted cost by I."""
    for d in range(len(awake)):
        for c in range(awake.shape[1]):
            if not awake[d, c]:
                continue
            for n in range(heard.shape[3]):
                price = 0.0
                if plan.owner[d, c, n] >= 0:
                    user, weight = demand.first_user[c] + plan.owner[d, c, n], 1.0
                    for near in range(heard.shape[2]):
                        weight += heard[d, c, near, n] * near_gain[d, user, near, n]
                    # A user can go local, so it has no more than its worth to lose. This keeps prices bounded.
                    cost_w = min(weight * plan.power_w[d, c, n], max(worth_w(demand, d, user), 0.0))
                    price = cost_w / demand.impairment_w[d, c, n]
                published[d, c, n] += step[d, c] * (price - published[d, c, n])


@kernel
def _net_cost_w(cell: PricedCell, owner: Owners, power_w: Floats) -> float:
    """Weighted power less the worth of those who offload."""
    total_w, counted = 0.0, np.zeros(len(cell.load), np.bool_)
    for n in range(len(owner)):
        user = owner[n]
        if user >= 0:
            total_w += cell.weight[user, n] * power_w[n] - (0.0 if counted[user] else cell.worth_w[user])
            counted[user] = True
    return total_w


@kernel
def _rescale(
    cell: PricedCell, gain: Gains, impairment_w: Floats, offload: Bools, owner: Owners, power_w: Floats
) -> None:
    """Scale each user's powers to its rate. Whoever then breaks C1, or would do better locally, goes local."""
    scratch = np.empty(len(owner))
    for user in range(len(offload)):
        if offload[user]:
            tx_w = least_power(gain[user], impairment_w, owner, user, cell.rate_nats[user], False, scratch, power_w)
            if not tx_w <= min(cell.max_tx_power_w, cell.worth_w[user]):
                send_local(user, offload, owner, power_w)


@kernel
def _take_turns(
    demand: Demand,
    plan: Plan,
    due: Bools,
    near_gain: Gains,
    heard: Floats,
    progress: Floats,
    small: Bools,
    numbers: Ints,
    round_number: int,
    memory: _Memory,
) -> None:
    new_owner, new_power_w = np.empty(heard.shape[3], np.int16), np.empty(heard.shape[3])
    for d in range(len(due)):
        for c in range(due.shape[1]):
            a, b = span(demand, d, c)
            if a == b or not due[d, c]:
                continue
            offload, owner, power_w = plan.offload[d, a:b], plan.owner[d, c], plan.power_w[d, c]
            rate_share = 1.0 if small[d, c] else 1 - (1 - _FIRST_RATE_SHARE) * (1 - min(progress[d, c], 1.0))
            cell = priced_cell(demand, d, c, near_gain[d, a:b], heard[d, c], rate_share)
            for n in range(len(owner)):
                new_owner[n] = owner[n]
                power_w[n] *= demand.impairment_w[d, c, n] / memory.impairment_w[d, c, n]
                memory.impairment_w[d, c, n] = demand.impairment_w[d, c, n]
            expected_w = np.nan
            if small[d, c]:
                key = child(child(np.uint64(0), numbers[c]), round_number)
                known = (memory.regret_w[d, c], memory.expected_w[d, c])
                expected_w = choose(cell, near_gain[d, a:b], heard[d, c], progress[d, c], key, *known, new_owner)
            else:
                search(cell, new_owner)
            pour_weighted(cell, new_owner, new_power_w)
            if progress[d, c] > 1:
                _rescale(cell, demand.gain[d, a:b], demand.impairment_w[d, c], offload, owner, power_w)
                saving_w = _net_cost_w(cell, owner, power_w) - _net_cost_w(cell, new_owner, new_power_w)
                threshold = memory.threshold[d, c]
                if saving_w <= threshold * (power_w.sum() + _THRESHOLD_BASE * stake_w(cell)):
                    if not small[d, c]:  # its jumps are so large that a falling threshold would let them cycle
                        memory.threshold[d, c] = max(threshold * _THRESHOLD_DECAY, min(threshold, _RESTING_THRESHOLD))
                    memory.expected_w[d, c] = np.nan
                    continue
                memory.threshold[d, c] *= _THRESHOLD_GROWTH
            memory.expected_w[d, c], offload[:] = expected_w, False
            for n in range(len(owner)):
                owner[n], power_w[n] = new_owner[n], new_power_w[n]
                if owner[n] >= 0:
                    offload[owner[n]] = True


@kernel
def _is_loaded(demand: Demand) -> Bools:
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


def _warm_up_progress(cells: Cells, has_neighbours: bool) -> Floats:
    """[drop, cell]: from 0 in the first turn to 1 in the last of the warm-up, and above 1 after it.

    Its length depends only on what all cells know, so that they finish together.
    """
    turns = _ANNEALING_TURNS if cells.plan.owner.shape[2] <= MAX_SUBCHANNELS else _WARM_UP_TURNS
    if cells.solver.max_rounds:
        turns = min(turns, cells.solver.max_rounds // cells.period // 2)
    progress = (cells.round - 1) // cells.period / turns if turns and has_neighbours else np.inf
    return np.where(_is_loaded(cells.demand), min(progress, 2.0), 2.0)


def _recall(cells: Cells, options: int) -> _Memory:
    if "threshold" not in cells.memory:
        fresh = _Memory(
            impairment_w=cells.demand.impairment_w.copy(),
            threshold=np.full(cells.due.shape, _FIRST_THRESHOLD),
            regret_w=np.zeros((*cells.due.shape, options)),
            expected_w=np.full(cells.due.shape, np.nan),
        )
        cells.memory.update(fresh._asdict())
    return _Memory(*(cells.memory[name] for name in _Memory._fields))


def _track(cells: Cells, prices: Prices) -> None:
    """An upload's stake would leave its price unbounded, so prices count no worth above the power cap."""
    demand, plan = cells.demand, cells.plan
    track(demand, plan, cells.due, cells.awake, cells.bound(), prices.near_gain, prices.heard)
    most_w = offloading_power_w(demand.radio.max_tx_power_w, demand.radio)
    modest, step = (
        demand._replace(local_power_w=np.minimum(demand.local_power_w, most_w)),
        np.full(cells.due.shape, _PRICE_STEP),
    )
    _publish(modest, plan, cells.awake, prices.near_gain, prices.heard, step, prices.published)


class Priced(Policy):
    settling = "scale"
    schedule = "colouring"
    schedule_in_episodes = "simultaneous"
    turns = 160
    uses_prices = True

    def decide_batch(self, cells: Cells) -> None:
        demand, plan, prices = cells.demand, cells.plan, cells.prices
        assert prices is not None
        if cells.ongoing:
            _track(cells, prices)
            return
        options = option_counts(headcounts(demand), plan.owner.shape[2])
        small, memory = options > 0, _recall(cells, int(options.max()))
        progress = _warm_up_progress(cells, has_neighbours=prices.heard.shape[2] > 1)
        cells.unfinished[:] = progress <= 1
        _follow_interference(demand, plan, cells.awake, memory.impairment_w)
        _take_turns(
            demand, plan, cells.due, prices.near_gain, prices.heard, progress, small, cells.numbers, cells.round, memory
        )
        step = np.where(small & (progress < 1), 1.0, _PRICE_STEP)
        _publish(demand, plan, cells.awake, prices.near_gain, prices.heard, step, prices.published)
