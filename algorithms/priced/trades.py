"""A cell's assignment under revision, and the trades of subchannels that lower its weighted cost.

At its water level mu a user values a subchannel at v = mu ln(mu / a) - mu + a, or 0 if a > mu. By duality, gaining
it saves at most v and losing it costs at least v. So most changes are ruled out without water-filling.
"""

from typing import NamedTuple

import numpy as np

from edgepad.algorithms.priced.cell import OVER_CAP_PENALTY, Fill, PricedCell, penalised_w, weighted_fill
from edgepad.support.arrays import Bools, Floats, Owners, inner_kernel, kernel, large_inner_kernel

_MAX_PASSES = 8
_LEAST_GAIN = 1e-4  # of the cost of the two users who trade


class Assignment(NamedTuple):
    """An assignment under revision."""

    owner: Owners  # [subchannel]
    offload: Bools  # [user]
    cost_w: Floats  # [user], penalised; 0 if local
    value_w: Floats  # [user, subchannel], v; 0 if local


@kernel
def unrecorded(cell: PricedCell, owner: Owners) -> Assignment:
    """It revises `owner` in place, and has yet to `record` or `dismiss` its users."""
    users, subchannels = cell.weight.shape
    return Assignment(owner, np.zeros(users, np.bool_), np.zeros(users), np.zeros((users, subchannels)))


@large_inner_kernel
def copy_into(source: Assignment, target: Assignment) -> None:
    for n in range(len(source.owner)):
        target.owner[n] = source.owner[n]
    for user in range(len(source.offload)):
        if source.offload[user] or target.offload[user]:
            target.offload[user], target.cost_w[user] = source.offload[user], source.cost_w[user]
            for n in range(len(source.owner)):
                target.value_w[user, n] = source.value_w[user, n]


@inner_kernel
def holder(trial: Assignment, n: int) -> int:
    return int(np.int64(trial.owner[n]))  # Numba's int() alone keeps 16 bits, and would compile each callee twice


@large_inner_kernel
def record(cell: PricedCell, trial: Assignment, user: int, fill: Fill) -> None:
    trial.offload[user], trial.cost_w[user] = True, penalised_w(fill)
    urgency = 1 + OVER_CAP_PENALTY * (fill.excess_w > 0)
    for n in range(len(trial.owner)):
        rate_nats = fill.depth - (cell.log_floor[user, n] - fill.lowest)
        value_w = fill.level_w * (rate_nats - 1) + cell.floor_w[user, n]
        trial.value_w[user, n] = urgency * value_w if rate_nats > 0 else 0.0


@inner_kernel
def dismiss(trial: Assignment, user: int) -> None:
    trial.offload[user], trial.cost_w[user] = False, 0.0
    for n in range(len(trial.owner)):
        trial.value_w[user, n] = 0.0
        if trial.owner[n] == user:
            trial.owner[n] = -1


@inner_kernel
def net_cost_w(cell: PricedCell, trial: Assignment) -> float:
    """Relative to everyone computing locally."""
    total_w = 0.0
    for user in range(len(trial.offload)):
        if trial.offload[user]:
            total_w += trial.cost_w[user] - cell.worth_w[user]
    return total_w


@large_inner_kernel
def _trade(cell: PricedCell, trial: Assignment, taker: int, n: int, returned: int) -> bool:
    """Give subchannel `n` to `taker`, and `returned` (unless it is `n`) to the one who held `n`, if that pays."""
    owner, giver = trial.owner, holder(trial, n)
    owner[returned] = giver
    owner[n] = taker
    taken = weighted_fill(cell, owner, taker)
    given, before_w, after_w = taken, trial.cost_w[taker], penalised_w(taken)
    if giver >= 0:
        given = weighted_fill(cell, owner, giver)
        before_w, after_w = before_w + trial.cost_w[giver], after_w + penalised_w(given)
    pays = after_w < before_w * (1 - _LEAST_GAIN)
    if pays:
        record(cell, trial, taker, taken)
        if giver >= 0:
            record(cell, trial, giver, given)
    else:
        owner[returned] = taker
        owner[n] = giver
    return bool(pays)


@large_inner_kernel
def rearrange(cell: PricedCell, trial: Assignment) -> None:
    """Move and swap subchannels among those who offload."""
    owner, value_w = trial.owner, trial.value_w
    unchanged = 0
    for step in range(_MAX_PASSES * len(owner)):
        n, unchanged = step % len(owner), unchanged + 1
        for taker in range(len(value_w)):
            giver = owner[n]
            gain_w = value_w[taker, n] - (value_w[giver, n] if giver >= 0 else 0.0)
            if not gain_w > _LEAST_GAIN * trial.cost_w[taker]:
                continue
            if _trade(cell, trial, taker, n, n):
                unchanged = 0
            elif giver >= 0:
                for m in range(len(owner)):
                    promising = owner[m] == taker and gain_w + value_w[giver, m] > value_w[taker, m]
                    if promising and _trade(cell, trial, taker, n, m):
                        unchanged = 0
                        break
        if unchanged >= len(owner):
            break


@large_inner_kernel
def enter(cell: PricedCell, trial: Assignment, user: int) -> bool:
    """Give a local user the best subchannel that another can spare, then more while that pays. False if none."""
    owner, first = trial.owner, -1
    for n in range(len(owner)):
        if cell.log_floor[user, n] < (cell.log_floor[user, first] if first >= 0 else np.inf):
            held = 0
            for m in range(len(owner)):
                held += owner[m] == owner[n] and owner[n] >= 0 and cell.log_floor[owner[n], m] < np.inf
            if held != 1:
                first = n
    if first < 0:
        return False
    giver, owner[first] = holder(trial, first), user
    record(cell, trial, user, weighted_fill(cell, owner, user))
    if giver >= 0:
        record(cell, trial, giver, weighted_fill(cell, owner, giver))
    while True:
        best, best_w = -1, 0.0
        for n in range(len(owner)):
            gain_w = trial.value_w[user, n] - (trial.value_w[owner[n], n] if owner[n] >= 0 else 0.0)
            if gain_w > best_w:
                best, best_w = n, gain_w
        if best < 0 or not _trade(cell, trial, user, best, best):
            return True
