"""A cell's subchannels in an episode, where each upload runs at its own pace: hurried, or as its deadline needs.

Prices give each watt its true weight, so there is no toll. A user's water level falls with each subchannel that it
gains, and so does its value for the next. A subchannel passes to whoever values it more, midway through the move.
"""

from typing import NamedTuple

import numpy as np

from edgepad.algorithms.priced.cell import PricedCell, weighted_fill
from edgepad.algorithms.priced.trades import Assignment, dismiss, holder, record, unrecorded
from edgepad.algorithms.steps.hurrying import paced_nats
from edgepad.algorithms.steps.waterfilling import sorted_floors
from edgepad.network.channel.radio import Radio
from edgepad.support.arrays import Floats, Gains, Owners, kernel, large_inner_kernel


class _Pacing(NamedTuple):
    needed_nats: Floats  # [user], by its deadline
    tail_share: Floats  # [user]
    radio: Radio
    unit_gain: Gains  # [subchannel], since a priced cell has its floors already
    scratch: Floats


@large_inner_kernel
def _set_pace(cell: PricedCell, trial: Assignment, pacing: _Pacing, user: int) -> bool:
    """Set `user`'s rate for the subchannels that it holds, and its values at that rate. False if it holds none."""
    floors_w = pacing.scratch
    count = sorted_floors(pacing.unit_gain, cell.floor_w[user], trial.owner, user, floors_w)
    if count == 0 or not floors_w[0] < np.inf:
        return False
    cell.rate_nats[user] = paced_nats(
        floors_w, count, pacing.needed_nats[user], 1.0, pacing.tail_share[user], pacing.radio
    )
    record(cell, trial, user, weighted_fill(cell, trial.owner, user))
    return True


@kernel
def pace(cell: PricedCell, radio: Radio, tail_share: Floats, least_gain_w: float, owner: Owners) -> None:
    """Improve `owner` [subchannel] among those who hold any, and raise `cell.rate_nats` to their hurried rates.

    A subchannel moves only if its taker values it more than its holder by `least_gain_w`.
    """
    users, subchannels = cell.weight.shape
    trial = unrecorded(cell, owner)
    pacing = _Pacing(cell.rate_nats.copy(), tail_share, radio, np.ones(subchannels, np.float32), np.empty(subchannels))
    for user in range(users):
        if not _set_pace(cell, trial, pacing, user):
            dismiss(trial, user)
    value_w = trial.value_w
    for n in range(subchannels):
        taker, giver = int(value_w[:, n].argmax()), holder(trial, n)
        taken_w, given_w = value_w[taker, n], value_w[giver, n] if giver >= 0 else 0.0
        if taken_w > given_w + least_gain_w:
            owner[n] = taker
            _set_pace(cell, trial, pacing, taker)
            spared = giver < 0 or _set_pace(cell, trial, pacing, giver)
            if giver >= 0 and not (spared and taken_w * value_w[taker, n] > given_w * value_w[giver, n]):
                owner[n] = giver
                _set_pace(cell, trial, pacing, taker)
                _set_pace(cell, trial, pacing, giver)
