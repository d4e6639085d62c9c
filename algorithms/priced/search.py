"""A cell's local search: let users in and out, and rearrange their subchannels, while the weighted cost falls."""

import math

import numpy as np

from edgepad.algorithms.priced.admission import FULL_LOAD, best_admission
from edgepad.algorithms.priced.cell import Market, penalised_w, weighted_fill
from edgepad.algorithms.priced.trades import (
    Draft,
    copy_draft,
    dismiss,
    empty_draft,
    enter,
    net_cost_w,
    rearrange,
    record,
)
from edgepad.network.arrays import Bools, Floats, Owners, inner_kernel, kernel, large_inner_kernel

_APPLICANTS = 12  # local users tried in a turn; one for each subchannel if that is more
_PROBED_LEVELS = (0.25, 0.5, 1.0, 2.0, 4.0)  # in worth per nat


@large_inner_kernel
def _adopt_if_better(market: Market, trial: Draft, draft: Draft) -> bool:
    rearrange(market, trial)
    better = net_cost_w(market, trial) < net_cost_w(market, draft)
    if better:
        copy_draft(trial, draft)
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


@large_inner_kernel
def _weakest(market: Market, draft: Draft) -> tuple[int, float]:
    weakest, least_w = -1, np.inf
    for user in range(len(draft.offload)):
        surplus_w = _surplus_w(market, draft, user) if draft.offload[user] else np.inf
        if surplus_w < least_w:
            weakest, least_w = user, surplus_w
    return weakest, least_w


@large_inner_kernel
def _shed(market: Market, draft: Draft, trial: Draft) -> None:
    """Send the weakest user local, for as long as that pays."""
    while True:
        user, surplus_w = _weakest(market, draft)
        if surplus_w >= 0:
            return
        copy_draft(draft, trial)
        dismiss(trial, user)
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


@large_inner_kernel
def _apply(market: Market, trial: Draft, draft: Draft, applicant: int) -> bool:
    """Add `applicant` to `trial`, and adopt that as `draft` if it is better."""
    needed_w = net_cost_w(market, trial) - net_cost_w(market, draft)
    promising = _fits(market, trial, applicant) and _prospect_w(market, trial, applicant) > needed_w
    return promising and enter(market, trial, applicant) and _adopt_if_better(market, trial, draft)


@large_inner_kernel
def _readmit(market: Market, draft: Draft, trial: Draft, chosen: Bools) -> None:
    """Try letting just the `chosen` users offload."""
    copy_draft(draft, trial)
    changes = 0
    for user in range(len(chosen)):
        changes += chosen[user] != draft.offload[user]
        if not chosen[user]:
            dismiss(trial, user)
    for user in range(len(chosen)):
        if chosen[user] and not trial.offload[user]:
            enter(market, trial, user)
    if changes:
        _adopt_if_better(market, trial, draft)


@large_inner_kernel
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
        copy_draft(draft, trial)
        if not _apply(market, trial, draft, user):
            weakest, surplus_w = _weakest(market, draft)
            if surplus_w < hope_w[user]:
                copy_draft(draft, trial)
                dismiss(trial, weakest)
                _apply(market, trial, draft, user)
        hope_w[user] = 0.0


@kernel
def search(market: Market, owner: Owners) -> None:
    """Improve `owner` [subchannel] in place. It must meet C3, and will."""
    users, subchannels = market.weight.shape
    draft, trial = empty_draft(users, subchannels), empty_draft(users, subchannels)
    for n in range(subchannels):
        draft.owner[n] = owner[n]
    for user in range(users):
        fill = weighted_fill(market, owner, user)
        if fill.cost_w < np.inf:
            record(market, draft, user, fill)
        else:
            dismiss(draft, user)
    rearrange(market, draft)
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
