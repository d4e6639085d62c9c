"""The remove and exchange moves of `local-search` within one cell, each judged by the whole network's power.

At its water level a user values a subchannel at mu ln(1 + x) less the cost of x. Gaining it saves at most that, and
losing it costs at least that, so most exchanges are ruled out without solving for the powers.
"""

import math
from typing import NamedTuple

import numpy as np

from edgepad.algorithms.baselines.coupling import Costs, power_for, sinr_at, water_level_w
from edgepad.algorithms.priced.admission import FULL_LOAD
from edgepad.support.arrays import Floats, Ints, inner_kernel, kernel, large_inner_kernel

_CAP_WEIGHTS = (0.0, 1.0, 10.0, 1e6)  # multipliers on C1, tried in turn


class Cell(NamedTuple):
    """Powers are radiated watts: consumed watts times the amplifier's efficiency."""

    costs: Costs
    rate_nats: Floats  # [user]
    worth_w: Floats  # [user], what offloading would save if the radio were free; zero if it cannot gain
    load: Floats  # [user], its share of the server's rate
    cap_w: float
    least_gain_w: float
    others: Ints  # [cell, subchannel], the other cells' owners
    room_w: Floats  # [user of the network], left under C1 while this cell is silent


class Choice(NamedTuple):
    owner: Ints  # [subchannel], the user's index in the cell, or -1
    sinr: Floats  # [subchannel]
    saving_w: Floats  # [user], its worth less its cost; zero if local
    value_w: Floats  # [user, subchannel]; zero if local


@kernel
def _copy(choice: Choice) -> Choice:
    return Choice(choice.owner.copy(), choice.sinr.copy(), choice.saving_w.copy(), choice.value_w.copy())


@inner_kernel
def _value_w(cell: Cell, user: int, n: int, level_w: float) -> float:
    sinr = sinr_at(cell.costs, user, n, level_w, 0.0)
    return float(level_w * math.log1p(sinr) - cell.costs.weight[user, n] * power_for(cell.costs, user, n, sinr))


@large_inner_kernel
def _solve(cell: Cell, owner: Ints, user: int, sinr: Floats) -> tuple[float, float]:
    """Share a user's rate among its subchannels in `owner` at the least cost, and write their `sinr` [subchannel].

    Returns its saving and its water level. The saving is -inf if C1 forbids it, or the cost is far above its worth.
    """
    costs, rate_nats, worth_w = cell.costs, cell.rate_nats[user], cell.worth_w[user]
    for cap_weight in _CAP_WEIGHTS:
        most_w = 1e3 * (1 + cap_weight) * worth_w / min(1.0, rate_nats)
        level_w, cost_w, sent_w = water_level_w(costs, owner, user, rate_nats, cap_weight, most_w), 0.0, 0.0
        if not level_w < np.inf:
            break
        for n in range(len(owner)):
            if owner[n] == user:
                sinr[n] = sinr_at(costs, user, n, level_w, cap_weight)
                sent_w += power_for(costs, user, n, sinr[n])
                cost_w += power_for(costs, user, n, sinr[n]) * costs.weight[user, n]
        if sent_w <= cell.cap_w:
            return worth_w - cost_w, level_w
        if cost_w > worth_w:
            break
    return -np.inf, np.inf


@large_inner_kernel
def _remove(choice: Choice, user: int) -> None:
    choice.saving_w[user] = 0.0
    for n in range(len(choice.owner)):
        choice.value_w[user, n] = 0.0
        if choice.owner[n] == user:
            choice.owner[n], choice.sinr[n] = -1, 0.0


@large_inner_kernel
def _update(cell: Cell, choice: Choice, user: int) -> None:
    """Set the powers of a user whose subchannels have changed. If offloading no longer pays, it goes local."""
    choice.saving_w[user], level_w = _solve(cell, choice.owner, user, choice.sinr)
    if choice.saving_w[user] > 0:
        for n in range(len(choice.owner)):
            choice.value_w[user, n] = _value_w(cell, user, n, level_w)
    else:
        _remove(choice, user)


@large_inner_kernel
def _exchange(cell: Cell, choice: Choice, taker: int, n: int, returned: int, scratch: Floats) -> bool:
    """If it pays, `taker` gets subchannel `n`, and the user who had it gets `returned`, unless that is `n`."""
    owner, giver = choice.owner, choice.owner[n]
    owner[returned], owner[n] = giver, taker
    gain_w = _solve(cell, owner, taker, scratch)[0] - choice.saving_w[taker]
    if giver >= 0:
        gain_w += max(0.0, _solve(cell, owner, giver, scratch)[0]) - choice.saving_w[giver]
    if not gain_w > cell.least_gain_w:
        owner[returned], owner[n] = taker, giver
        return False
    choice.sinr[returned] = 0.0
    _update(cell, choice, taker)
    if giver >= 0:
        _update(cell, choice, giver)
    return True


@kernel
def _exchange_subchannels(cell: Cell, choice: Choice) -> None:
    """Among those who offload, for as long as any exchange pays."""
    owner, value_w, scratch = choice.owner, choice.value_w, np.empty(len(choice.owner))
    n, unchanged = 0, 0
    while unchanged < len(owner):
        n, unchanged = (n + 1) % len(owner), unchanged + 1
        for taker in range(len(value_w)):
            giver = owner[n]
            hope_w = value_w[taker, n] - (min(value_w[giver, n], choice.saving_w[giver]) if giver >= 0 else 0.0)
            if taker == giver or not hope_w > cell.least_gain_w:
                continue
            done = _exchange(cell, choice, taker, n, n, scratch)
            for m in range(len(owner)):
                if not done and owner[m] == taker:
                    back_w = (value_w[giver, m] if giver >= 0 else 0.0) - value_w[taker, m]
                    done = hope_w + back_w > cell.least_gain_w and _exchange(cell, choice, taker, n, m, scratch)
            unchanged = 0 if done else unchanged


@large_inner_kernel
def _prospect_w(cell: Cell, choice: Choice, user: int, level_w: float) -> float:
    """The most that a local user could add while the others stay, by duality at any water level."""
    prospect_w = cell.worth_w[user] - level_w * cell.rate_nats[user]
    for n in range(len(choice.owner)):
        prospect_w += max(0.0, _bargain_w(cell, choice, user, n, level_w))
    return float(prospect_w)


@inner_kernel
def _bargain_w(cell: Cell, choice: Choice, user: int, n: int, level_w: float) -> float:
    giver = choice.owner[n]
    return float(_value_w(cell, user, n, level_w) - (choice.value_w[giver, n] if giver >= 0 else 0.0))


@kernel
def _enter(cell: Cell, choice: Choice, user: int, needed_w: float) -> Choice:
    """A local user takes subchannels that others can spare, the best bargain first. Returns the best point on the way.

    It does not try if it cannot add `needed_w`, or the server has no room.
    """
    load, sharing, subchannels = cell.load[user], 1, len(choice.owner)
    for other, saving_w in enumerate(choice.saving_w):
        load, sharing = (load + cell.load[other], sharing + 1) if saving_w > 0 else (load, sharing)
    if load > FULL_LOAD:
        return choice
    for multiple in (1.0, 2.0, 0.5, 4.0):
        if _prospect_w(cell, choice, user, multiple * cell.worth_w[user] / cell.rate_nats[user]) <= needed_w:
            return choice
    trial, best, best_w = _copy(choice), choice, -np.inf
    level_w = most_w = cell.worth_w[user] / (cell.rate_nats[user] * min(1.0, sharing / subchannels))
    untried, scratch = cell.costs.floor_w[user] < np.inf, np.empty(subchannels)
    while True:
        taken, bargain_w = -1, 0.0 if best_w > -np.inf else -np.inf
        for n in range(subchannels):
            gain_w = _bargain_w(cell, trial, user, n, min(level_w, most_w)) if untried[n] else -np.inf
            taken, bargain_w = (n, gain_w) if gain_w > bargain_w else (taken, bargain_w)
        if taken < 0:
            break
        giver, trial.owner[taken], untried[taken] = trial.owner[taken], user, False
        if giver >= 0 and not _solve(cell, trial.owner, giver, scratch)[0] > 0:
            trial.owner[taken] = giver
            continue
        if giver >= 0:
            _update(cell, trial, giver)
        saving_w, level_w = _solve(cell, trial.owner, user, trial.sinr)
        if saving_w > 0 and saving_w + trial.saving_w.sum() > best_w:
            best, best_w = _copy(trial), saving_w + trial.saving_w.sum()
    if best_w > -np.inf:
        _update(cell, best, user)
        _exchange_subchannels(cell, best)
    return best


@kernel
def _beats(cell: Cell, choice: Choice, saving_w: float) -> bool:
    """Whether it saves more than that, and lets every other cell's users hold their SINRs under C1."""
    if not choice.saving_w.sum() > saving_w:
        return False
    room_w = cell.room_w.copy()
    for n, user in enumerate(choice.owner):
        if user >= 0:
            sent_w = power_for(cell.costs, user, n, choice.sinr[n])
            for k in range(len(cell.others)):
                room_w[cell.others[k, n]] -= cell.costs.rise[user, n, k] * sent_w  # zero where there is no owner
    return bool(room_w.min() >= 0)


@kernel
def _better_decisions(cell: Cell, choice: Choice, hope_w: Floats, to_beat_w: float) -> Choice:
    """The first move that beats `to_beat_w`: add a user, remove one, or exchange one for another. Else `choice`.

    A leaver may make room on a full server for several.
    """
    applicants = [user for user in np.argsort(-hope_w) if hope_w[user] > 0 and choice.saving_w[user] == 0]
    crowded = cell.load.sum() > 1
    for leaver in range(-1, len(hope_w)):
        rest = choice
        if leaver >= 0:
            if choice.saving_w[leaver] == 0:
                continue
            rest = _copy(choice)
            _remove(rest, leaver)
            _exchange_subchannels(cell, rest)
            if _beats(cell, rest, to_beat_w):
                return rest
        for first, user in enumerate(applicants):
            if crowded or rest.saving_w.sum() + hope_w[user] > to_beat_w:
                trial = rest
                for entrant in applicants[first : len(applicants) if crowded else first + 1]:
                    trial = _enter(cell, trial, entrant, 0.0 if crowded else to_beat_w - rest.saving_w.sum())
                    if _beats(cell, trial, to_beat_w):
                        return trial
    return choice


@kernel
def improve(cell: Cell, owner: Ints, sinr: Floats) -> float:
    """Move until no move pays, from the allocation in `owner` and `sinr` [subchannel]. Returns the power saved."""
    users, subchannels = cell.costs.weight.shape
    choice = Choice(owner.copy(), np.zeros(subchannels), np.zeros(users), np.zeros((users, subchannels)))
    start_w, hope_w = 0.0, np.zeros(users)  # what each would save with every subchannel to itself
    for user in range(users):
        if cell.worth_w[user] > 0:
            hope_w[user] = _solve(cell, np.full(subchannels, user), user, np.empty(subchannels))[0]
        if (owner == user).any():
            start_w += cell.worth_w[user]
            _update(cell, choice, user)
    for n, user in enumerate(owner):
        start_w -= cell.costs.weight[user, n] * power_for(cell.costs, user, n, sinr[n]) if sinr[n] > 0 else 0.0
    _exchange_subchannels(cell, choice)
    reached_w = start_w
    while True:
        if _beats(cell, choice, reached_w):
            reached_w = choice.saving_w.sum()
            for n in range(subchannels):
                owner[n], sinr[n] = choice.owner[n] if choice.sinr[n] > 0 else -1, choice.sinr[n]
        choice = _better_decisions(cell, choice, hope_w, reached_w + cell.least_gain_w)
        if not _beats(cell, choice, reached_w + cell.least_gain_w):
            return reached_w - start_w
