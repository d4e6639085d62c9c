"""A cell's local search: move and swap subchannels, and let users in and out, while the weighted cost falls.

At its water level mu a user values a subchannel at v = mu ln(mu / a) - mu + a, or 0 if a > mu. By duality, gaining
it saves at most v and losing it costs at least v. So most changes are ruled out without water-filling.
"""

import math
from typing import NamedTuple

import numpy as np

from edgepad.algorithms.priced_admission import FULL_LOAD, best_admission
from edgepad.algorithms.priced_market import OVER_CAP_PENALTY, Fill, Market, outlined, penalised_w, weighted_fill
from edgepad.network.arrays import Bools, Floats, Owners, inner_kernel, kernel

_MAX_PASSES = 8
_APPLICANTS = 12  # local users tried in a turn; one for each subchannel if that is more
_PROBED_LEVELS = (0.25, 0.5, 1.0, 2.0, 4.0)  # in worth per nat
_LEAST_GAIN = 1e-4  # of the cost of the two users who trade


class Draft(NamedTuple):
    """An assignment under revision."""

    owner: Owners  # [subchannel]
    offload: Bools  # [user]
    cost_w: Floats  # [user], penalised; 0 if local
    value_w: Floats  # [user, subchannel], v; 0 if local


@kernel
def _empty(users: int, subchannels: int) -> Draft:
    owner = np.full(subchannels, -1, np.int16)
    return Draft(owner, np.zeros(users, np.bool_), np.zeros(users), np.zeros((users, subchannels)))


@outlined
@inner_kernel
def _copy(source: Draft, target: Draft) -> None:
    for n in range(len(source.owner)):
        target.owner[n] = source.owner[n]
    for user in range(len(source.offload)):
        if source.offload[user] or target.offload[user]:
            target.offload[user], target.cost_w[user] = source.offload[user], source.cost_w[user]
            for n in range(len(source.owner)):
                target.value_w[user, n] = source.value_w[user, n]


@inner_kernel
def _holder(draft: Draft, n: int) -> int:
    return int(np.int64(draft.owner[n]))  # Numba's int() alone keeps 16 bits, and would compile each callee twice


@outlined
@inner_kernel
def _record(market: Market, draft: Draft, user: int, fill: Fill) -> None:
    draft.offload[user], draft.cost_w[user] = True, penalised_w(fill)
    urgency = 1 + OVER_CAP_PENALTY * (fill.excess_w > 0)
    for n in range(len(draft.owner)):
        rate_nats = fill.depth - (market.log_floor[user, n] - fill.lowest)
        value_w = fill.level_w * (rate_nats - 1) + market.floor_w[user, n]
        draft.value_w[user, n] = urgency * value_w if rate_nats > 0 else 0.0


@inner_kernel
def _dismiss(draft: Draft, user: int) -> None:
    draft.offload[user], draft.cost_w[user] = False, 0.0
    for n in range(len(draft.owner)):
        draft.value_w[user, n] = 0.0
        if draft.owner[n] == user:
            draft.owner[n] = -1


@inner_kernel
def _net_cost_w(market: Market, draft: Draft) -> float:
    """Relative to everyone computing locally."""
    total_w = 0.0
    for user in range(len(draft.offload)):
        if draft.offload[user]:
            total_w += draft.cost_w[user] - market.worth_w[user]
    return total_w


@outlined
@inner_kernel
def _trade(market: Market, draft: Draft, taker: int, n: int, returned: int) -> bool:
    """Give subchannel `n` to `taker`, and `returned` (unless it is `n`) to the one who held `n`, if that pays."""
    owner, giver = draft.owner, _holder(draft, n)
    owner[returned] = giver
    owner[n] = taker
    taken = weighted_fill(market, owner, taker)
    given, before_w, after_w = taken, draft.cost_w[taker], penalised_w(taken)
    if giver >= 0:
        given = weighted_fill(market, owner, giver)
        before_w, after_w = before_w + draft.cost_w[giver], after_w + penalised_w(given)
    pays = after_w < before_w * (1 - _LEAST_GAIN)
    if pays:
        _record(market, draft, taker, taken)
        if giver >= 0:
            _record(market, draft, giver, given)
    else:
        owner[returned] = taker
        owner[n] = giver
    return bool(pays)


@outlined
@inner_kernel
def _rearrange(market: Market, draft: Draft) -> None:
    """Move and swap subchannels among those who offload."""
    owner, value_w = draft.owner, draft.value_w
    unchanged = 0
    for step in range(_MAX_PASSES * len(owner)):
        n, unchanged = step % len(owner), unchanged + 1
        for taker in range(len(value_w)):
            giver = owner[n]
            gain_w = value_w[taker, n] - (value_w[giver, n] if giver >= 0 else 0.0)
            if not gain_w > _LEAST_GAIN * draft.cost_w[taker]:
                continue
            if _trade(market, draft, taker, n, n):
                unchanged = 0
            elif giver >= 0:
                for m in range(len(owner)):
                    promising = owner[m] == taker and gain_w + value_w[giver, m] > value_w[taker, m]
                    if promising and _trade(market, draft, taker, n, m):
                        unchanged = 0
                        break
        if unchanged >= len(owner):
            break


@outlined
@inner_kernel
def _enter(market: Market, draft: Draft, user: int) -> bool:
    """Give a local user the best subchannel that another can spare, then more while that pays. False if none."""
    owner, first = draft.owner, -1
    for n in range(len(owner)):
        if market.log_floor[user, n] < (market.log_floor[user, first] if first >= 0 else np.inf):
            held = 0
            for m in range(len(owner)):
                held += owner[m] == owner[n] and owner[n] >= 0 and market.log_floor[owner[n], m] < np.inf
            if held != 1:
                first = n
    if first < 0:
        return False
    giver, owner[first] = _holder(draft, first), user
    _record(market, draft, user, weighted_fill(market, owner, user))
    if giver >= 0:
        _record(market, draft, giver, weighted_fill(market, owner, giver))
    while True:
        best, best_w = -1, 0.0
        for n in range(len(owner)):
            gain_w = draft.value_w[user, n] - (draft.value_w[owner[n], n] if owner[n] >= 0 else 0.0)
            if gain_w > best_w:
                best, best_w = n, gain_w
        if best < 0 or not _trade(market, draft, user, best, best):
            return True


@outlined
@inner_kernel
def _adopt_if_better(market: Market, trial: Draft, draft: Draft) -> bool:
    _rearrange(market, trial)
    better = _net_cost_w(market, trial) < _net_cost_w(market, draft)
    if better:
        _copy(trial, draft)
    return better


@inner_kernel
def _surplus_w(market: Market, draft: Draft, user: int) -> float:
    """At least what the cell would lose if `user` went local and the others shared its subchannels."""
    surplus_w = market.worth_w[user] - draft.cost_w[user]
    for n in range(len(draft.owner)):
        if draft.owner[n] == user:
            rival_w = 0.0
            for rival in range(len(draft.offload)):
                if rival != user:
                    rival_w = max(rival_w, draft.value_w[rival, n])
            surplus_w -= rival_w
    return float(surplus_w)


@outlined
@inner_kernel
def _weakest(market: Market, draft: Draft) -> tuple[int, float]:
    weakest, least_w = -1, np.inf
    for user in range(len(draft.offload)):
        surplus_w = _surplus_w(market, draft, user) if draft.offload[user] else np.inf
        if surplus_w < least_w:
            weakest, least_w = user, surplus_w
    return weakest, least_w


@outlined
@inner_kernel
def _shed(market: Market, draft: Draft, trial: Draft) -> None:
    """Send the weakest user local, for as long as that pays."""
    while True:
        user, surplus_w = _weakest(market, draft)
        if surplus_w >= 0:
            return
        _copy(draft, trial)
        _dismiss(trial, user)
        if not _adopt_if_better(market, trial, draft):
            return


@inner_kernel
def _fits(market: Market, draft: Draft, applicant: int) -> bool:
    load = market.load[applicant]
    for user in range(len(draft.offload)):
        load += market.load[user] if draft.offload[user] else 0.0
    return bool(load <= FULL_LOAD)


@kernel
def _prospect_w(market: Market, draft: Draft, applicant: int) -> float:
    """The most that a local user could add, if each subchannel cost what the keenest other user values it at.

    Any water level mu gives a bound: worth - mu R + sum_n max(0, v_n - rent_n).
    """
    rent_w, prospect_w = np.zeros(len(draft.owner)), np.inf
    for user in range(len(draft.offload)):
        if draft.offload[user]:
            for n in range(len(rent_w)):
                rent_w[n] = max(rent_w[n], draft.value_w[user, n])
    for multiple in _PROBED_LEVELS:
        level_w = multiple * market.worth_w[applicant] / market.rate_nats[applicant]
        log_level, bound_w = math.log(level_w), (1 - multiple) * market.worth_w[applicant]
        for n in range(len(rent_w)):
            rate_nats = log_level - market.log_floor[applicant, n]
            if rate_nats > 0:
                bound_w += max(0.0, level_w * (rate_nats - 1) + market.floor_w[applicant, n] - rent_w[n])
        prospect_w = min(prospect_w, bound_w)
    for n in range(len(rent_w)):
        prospect_w += rent_w[n] if draft.owner[n] < 0 else 0.0
    return prospect_w


@outlined
@inner_kernel
def _apply(market: Market, trial: Draft, draft: Draft, applicant: int) -> bool:
    """Add `applicant` to `trial`, and adopt that as `draft` if it is better."""
    needed_w = _net_cost_w(market, trial) - _net_cost_w(market, draft)
    promising = _fits(market, trial, applicant) and _prospect_w(market, trial, applicant) > needed_w
    return promising and _enter(market, trial, applicant) and _adopt_if_better(market, trial, draft)


@outlined
@inner_kernel
def _readmit(market: Market, draft: Draft, trial: Draft, chosen: Bools) -> None:
    """Try letting just the `chosen` users offload."""
    _copy(draft, trial)
    changes = 0
    for user in range(len(chosen)):
        changes += chosen[user] != draft.offload[user]
        if not chosen[user]:
            _dismiss(trial, user)
    for user in range(len(chosen)):
        if chosen[user] and not trial.offload[user]:
            _enter(market, trial, user)
    if changes:
        _adopt_if_better(market, trial, draft)


@outlined
@inner_kernel
def _admit(market: Market, draft: Draft, trial: Draft, hope_w: Floats) -> None:
    """Try local users, the largest `hope_w` first: added, or else in the weakest user's place."""
    users, subchannels = draft.value_w.shape
    for user in range(users):
        if draft.offload[user] or market.load[user] > FULL_LOAD:
            hope_w[user] = 0.0
    for _ in range(max(_APPLICANTS, subchannels)):
        user = int(hope_w.argmax())
        if not hope_w[user] > 0:
            return
        _copy(draft, trial)
        if not _apply(market, trial, draft, user):
            weakest, surplus_w = _weakest(market, draft)
            if surplus_w < hope_w[user]:
                _copy(draft, trial)
                _dismiss(trial, weakest)
                _apply(market, trial, draft, user)
        hope_w[user] = 0.0


@kernel
def search(market: Market, owner: Owners) -> None:
    """Improve `owner` [subchannel] in place. It must meet C3, and will."""
    users, subchannels = market.weight.shape
    draft, trial = _empty(users, subchannels), _empty(users, subchannels)
    for n in range(subchannels):
        draft.owner[n] = owner[n]
    for user in range(users):
        fill = weighted_fill(market, owner, user)
        if fill.cost_w < np.inf:
            _record(market, draft, user, fill)
        else:
            _dismiss(draft, user)
    _rearrange(market, draft)
    _shed(market, draft, trial)
    if not draft.offload.all():
        hope_w, everything = np.empty(users), np.empty(subchannels, np.int16)  # the saving with the cell to itself
        for user in range(users):
            everything[:] = user
            hope_w[user] = market.worth_w[user] - penalised_w(weighted_fill(market, everything, user))
        if market.load.sum() > FULL_LOAD:
            _readmit(market, draft, trial, best_admission(hope_w, market.load, subchannels))
        _admit(market, draft, trial, hope_w)
    for n in range(subchannels):
        owner[n] = draft.owner[n]
