"""A small cell weighs every assignment, and anneals its choice among them.

With few subchannels each change is a large jump, which a price, being a derivative, misjudges in both directions.
A victim can move or go local, so in the warm-up harm counts as concave. A victim that stays answers with more power,
so the cell remembers by how much each assignment turned out worse than it looked.

An option is an assignment as a number in base users + 1: digit n is the owner of subchannel n, plus one.
"""

import math

import numpy as np

from edgepad.algorithms.priced.admission import FULL_LOAD
from edgepad.algorithms.priced.cell import PricedCell, poured_w, stake_w, weighted_fill
from edgepad.network.arrays import Floats, Gains, Ints, Owners, inner_kernel, kernel
from edgepad.network.channel.randomness import uniform

MAX_SUBCHANNELS = 6
MAX_OPTIONS = 1024
# Tuned on generated drops. Pairs run from the start of the warm-up to its end; all but the last are in stakes.
_TEMPERATURE = (0.19, 0.02)
_HARM_SCALE = (0.3, 0.6)
_MAX_REGRET = 0.6
_LEARNING_RATE = 0.3


def option_counts(users: Ints, subchannels: int) -> Ints:
    """[drop, cell]: how many assignments each small cell has, and 0 for the others."""
    if subchannels > MAX_SUBCHANNELS:
        return np.zeros_like(users)
    counts = (users + 1.0) ** subchannels
    return np.where(counts <= MAX_OPTIONS, counts.round(), 0).astype(np.int64)


@kernel
def _subset_costs_w(cell: PricedCell, near_gain: Gains, heard: Floats, harm_scale_w: float) -> Floats:
    """[user, subset of subchannels as bits]: power plus harm less worth; inf if C1 breaks or a subchannel stays dry.

    A harm x to one cell on one subchannel counts as s ln(1 + x / s), for s = `harm_scale_w`; as x if s is 0.
    """
    users, nears, subchannels = near_gain.shape
    cost_w, owner = np.zeros((users, 1 << subchannels)), np.empty(subchannels, np.int16)
    for user in range(users):
        for subset in range(1, 1 << subchannels):
            for n in range(subchannels):
                owner[n] = user if subset >> n & 1 else -1
            fill = weighted_fill(cell, owner, user)
            total_w = -cell.worth_w[user] if fill.excess_w == 0 else np.inf
            for n in range(subchannels):
                if owner[n] == user and total_w < np.inf:
                    power_w = poured_w(cell, fill, user, n)
                    total_w += power_w if power_w > 0 else np.inf
                    for near in range(nears):
                        harm_w = heard[near, n] * near_gain[user, near, n] * power_w
                        total_w += harm_scale_w * math.log1p(harm_w / harm_scale_w) if harm_scale_w else harm_w
            cost_w[user, subset] = total_w
    return cost_w


@kernel
def _option_costs_w(cell: PricedCell, subset_cost_w: Floats) -> Floats:
    """[option]: relative to everyone computing locally; inf if it breaks a constraint."""
    users, subchannels = cell.weight.shape
    cost_w, subsets = np.zeros((users + 1) ** subchannels), np.zeros(users + 1, np.int64)
    for option in range(len(cost_w)):
        digits, load = option, 0.0
        for n in range(subchannels):
            subsets[digits % (users + 1)] |= 1 << n
            digits //= users + 1
        for user in range(users):
            if subsets[user + 1]:
                cost_w[option] += subset_cost_w[user, subsets[user + 1]]
                load, subsets[user + 1] = load + cell.load[user], 0
        if load > FULL_LOAD:
            cost_w[option] = np.inf
    return cost_w


@inner_kernel
def _between(ends: tuple[float, float], progress: float) -> float:
    return ends[0] + (ends[1] - ends[0]) * progress


@kernel
def choose(
    cell: PricedCell,
    near_gain: Gains,
    heard: Floats,
    progress: float,
    key: np.uint64,
    regret_w: Floats,
    expected_w: float,
    owner: Owners,
) -> float:
    """Replace `owner` [subchannel]: by a Gibbs sample while the warm-up's `progress` is below 1, then by the best.

    `regret_w` [option] learns from `expected_w`, what the present assignment was to cost if it is new, else NaN.
    Returns the same for the choice. `near_gain` is [user, near, subchannel], `heard` [near, subchannel].
    """
    base, scale_w = len(cell.load) + 1, stake_w(cell)
    warm_w = scale_w if progress < 1 else 0.0
    subset_cost_w = _subset_costs_w(cell, near_gain, heard, warm_w * _between(_HARM_SCALE, progress))
    cost_w, temperature_w = _option_costs_w(cell, subset_cost_w), warm_w * _between(_TEMPERATURE, progress)
    present = 0
    for n in range(len(owner)):
        present += (owner[n] + 1) * base**n
    if not math.isnan(expected_w):
        surprise_w = min(max(cost_w[present] - expected_w, 0.0), _MAX_REGRET * scale_w)
        regret_w[present] += _LEARNING_RATE * (surprise_w - regret_w[present])
    best, best_w = 0, np.inf
    for option in range(len(cost_w)):
        score_w = cost_w[option] + (regret_w[option] if option != present else 0.0)
        if temperature_w and score_w < np.inf:  # the least after Gumbel noise is a Gibbs sample
            score_w += temperature_w * math.log(-math.log(uniform(key, option)))
        if score_w < best_w:
            best, best_w = option, score_w
    for n in range(len(owner)):
        owner[n] = best // base**n % base - 1
    return float(cost_w[best]) if best != present else np.nan
