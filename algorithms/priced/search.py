"""A cell's local search: let users in and out, and rearrange their subchannels, while the weighted cost falls."""

import math

import numpy as np

from edgepad.algorithms.priced.admission import FULL_LOAD, best_admission
from edgepad.algorithms.priced.cell import PricedCell, penalised_w, weighted_fill
from edgepad.algorithms.priced.trades import (
    Assignment,
    copy_into,
    dismiss,
    enter,
    net_cost_w,
    rearrange,
    record,
    unrecorded,
)
from edgepad.support.arrays import Bools, Floats, Owners, inner_kernel, kernel, large_inner_kernel

_APPLICANTS = 12  # local users tried in a turn; one for each subchannel if that is more
_PROBED_LEVELS = (0.25, 0.5, 1.0, 2.0, 4.0)  # in worth per nat


@large_inner_kernel
def _adopt_if_better(cell: PricedCell, trial: Assignment, current: Assignment) -> bool:
    rearrange(cell, trial)
    better = net_cost_w(cell, trial) < net_cost_w(cell, current)
    if better:
        copy_into(trial, current)
    return better


@inner_kernel
def _surplus_w(cell: PricedCell, current: Assignment, user: int) -> float:
    """At least what the cell would lose if `user` went local and the others shared its subchannels."""
    surplus_w = cell.worth_w[user] - current.cost_w[user]
    for n in range(len(current.owner)):
        if current.owner[n] == user:
            rival_w = 0.0
            for rival in range(len(current.offload)):
                if rival != user:
                    rival_w = max(rival_w, current.value_w[rival, n])
            surplus_w -= rival_w
    return float(surplus_w)


@large_inner_kernel
def _weakest(cell: PricedCell, current: Assignment) -> tuple[int, float]:
    weakest, least_w = -1, np.inf
    for user in range(len(current.offload)):
        surplus_w = _surplus_w(cell, current, user) if current.offload[user] else np.inf
        if surplus_w < least_w:
            weakest, least_w = user, surplus_w
    return weakest, least_w


@large_inner_kernel
def _shed(cell: PricedCell, current: Assignment, trial: Assignment) -> None:
    """Send the weakest user local, for as long as that pays."""
    while True:
        user, surplus_w = _weakest(cell, current)
        if surplus_w >= 0:
            return
        copy_into(current, trial)
        dismiss(trial, user)
        if not _adopt_if_better(cell, trial, current):
            return


@inner_kernel
def _fits(cell: PricedCell, current: Assignment, applicant: int) -> bool:
    load = cell.load[applicant]
    for user in range(len(current.offload)):
        load += cell.load[user] if current.offload[user] else 0.0
    return bool(load <= FULL_LOAD)


@kernel
def _prospect_w(cell: PricedCell, current: Assignment, applicant: int) -> float:
    """The most that a local user could add, if each subchannel cost what the keenest other user values it at.

    Any water level mu gives a bound: worth - mu R + sum_n max(0, v_n - rent_n).
    """
    rent_w, prospect_w = np.zeros(len(current.owner)), np.inf
    for user in range(len(current.offload)):
        if current.offload[user]:
            for n in range(len(rent_w)):
                rent_w[n] = max(rent_w[n], current.value_w[user, n])
    for multiple in _PROBED_LEVELS:
        level_w = multiple * cell.worth_w[applicant] / cell.rate_nats[applicant]
        log_level, bound_w = math.log(level_w), (1 - multiple) * cell.worth_w[applicant]
        for n in range(len(rent_w)):
            rate_nats = log_level - cell.log_floor[applicant, n]
            if rate_nats > 0:
                bound_w += max(0.0, level_w * (rate_nats - 1) + cell.floor_w[applicant, n] - rent_w[n])
        prospect_w = min(prospect_w, bound_w)
    for n in range(len(rent_w)):
        prospect_w += rent_w[n] if current.owner[n] < 0 else 0.0
    return prospect_w


@large_inner_kernel
def _apply(cell: PricedCell, trial: Assignment, current: Assignment, applicant: int) -> bool:
    """Add `applicant` to `trial`, and adopt that as `current` if it is better."""
    needed_w = net_cost_w(cell, trial) - net_cost_w(cell, current)
    promising = _fits(cell, trial, applicant) and _prospect_w(cell, trial, applicant) > needed_w
    return promising and enter(cell, trial, applicant) and _adopt_if_better(cell, trial, current)


@large_inner_kernel
def _readmit(cell: PricedCell, current: Assignment, trial: Assignment, chosen: Bools) -> None:
    """Try letting just the `chosen` users offload."""
    copy_into(current, trial)
    changes = 0
    for user in range(len(chosen)):
        changes += chosen[user] != current.offload[user]
        if not chosen[user]:
            dismiss(trial, user)
    for user in range(len(chosen)):
        if chosen[user] and not trial.offload[user]:
            enter(cell, trial, user)
    if changes:
        _adopt_if_better(cell, trial, current)


@large_inner_kernel
def _admit(cell: PricedCell, current: Assignment, trial: Assignment, hope_w: Floats) -> None:
    """Try local users, the largest `hope_w` first: added, or else in the weakest user's place."""
    users, subchannels = current.value_w.shape
    for user in range(users):
        if current.offload[user] or cell.load[user] > FULL_LOAD:
            hope_w[user] = 0.0
    for _ in range(max(_APPLICANTS, subchannels)):
        user = int(hope_w.argmax())
        if not hope_w[user] > 0:
            return
        copy_into(current, trial)
        if not _apply(cell, trial, current, user):
            weakest, surplus_w = _weakest(cell, current)
            if surplus_w < hope_w[user]:
                copy_into(current, trial)
                dismiss(trial, weakest)
                _apply(cell, trial, current, user)
        hope_w[user] = 0.0


@kernel
def search(cell: PricedCell, owner: Owners) -> None:
    """Improve `owner` [subchannel] in place. It must meet C3, and will."""
    users, subchannels = cell.weight.shape
    current, trial = unrecorded(cell, owner), unrecorded(cell, owner.copy())
    for user in range(users):
        fill = weighted_fill(cell, owner, user)
        if fill.cost_w < np.inf:
            record(cell, current, user, fill)
        else:
            dismiss(current, user)
    rearrange(cell, current)
    _shed(cell, current, trial)
    if not current.offload.all():
        hope_w, everything = np.empty(users), np.empty(subchannels, np.int16)  # the saving with the cell to itself
        for user in range(users):
            everything[:] = user
            hope_w[user] = cell.worth_w[user] - penalised_w(weighted_fill(cell, everything, user))
        if cell.load.sum() > FULL_LOAD:
            _readmit(cell, current, trial, best_admission(hope_w, cell.load, subchannels))
        _admit(cell, current, trial, hope_w)
