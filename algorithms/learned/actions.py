"""From a learner's action to a legal allocation. Trained models depend on every step, so none may change.

An action has a wish x_u for each user, then a loyalty z_u for each user, then a preference y_n for each subchannel, all
from -1 to 1. Users with x_u > 0 offload, the keenest first if the server cannot take all. A watt on subchannel n counts
as w_n = 10^(-y_n) watts, so each user minimises sum_n w_n p_n for its rate, by water-filling on w_n (noise + I_n).
When subchannels are handed out, those on which a user last sent seem 10^z_u times as good to it besides.
"""

import math

import numpy as np

from edgepad.algorithms.learned.observations import Singles, with_tasks
from edgepad.algorithms.policy import Cells, Demand, Plan, span
from edgepad.algorithms.steps.assignment import RULES, assign, weakest_first
from edgepad.algorithms.steps.offloading import admit, send_local
from edgepad.algorithms.steps.power_control import cap_powers, least_power
from edgepad.network.arrays import Bools, Floats, Owners, inner_kernel, kernel
from edgepad.network.channel.radio import nats
from edgepad.network.errors import InputError

_LN_10 = math.log(10)


def action_size(users: int, subchannels: int) -> int:
    return 2 * users + subchannels


def checked_actions(given: object, shape: tuple[int, ...], whose: str) -> Singles:
    """As float32, which also rounds away the last digits in which a float64 model's batches differ."""
    try:
        actions = np.asarray(given)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{whose} cannot be read as an array: {error}. Give a NumPy array of shape {shape}."
        ) from error
    if actions.shape != shape or actions.dtype.kind not in "fiub":
        found = f"has shape {actions.shape}" if actions.dtype.kind in "fiub" else f"is a {type(given).__name__}"
        raise InputError(
            f"{whose} {found}. Give numbers of shape {shape}: a station has two a user, then one a subchannel."
        )
    if not np.isfinite(actions).all():
        index = np.argwhere(~np.isfinite(actions))[0].tolist()
        raise InputError(
            f"{whose} has {actions[*index]} at {index}. Give numbers from -1 to 1; has the training diverged?"
        )
    return np.ascontiguousarray(np.clip(actions, -1, 1), np.float32)


@inner_kernel
def _unweighted_w(owner: Owners, user: int, weight: Floats, power_w: Floats) -> float:
    """Turn `user`'s w_n p_n into p_n, and return their sum."""
    tx_w = 0.0
    for n in range(len(owner)):
        if owner[n] == user:
            power_w[n] /= weight[n]
            tx_w += power_w[n]
    return tx_w


@kernel
def _carry_out(demand: Demand, plan: Plan, due: Bools, busy: Bools, bound: Bools, rule: int, actions: Singles) -> None:
    _, gain, rate_bps, _, server_rate_bps, impairment_w, radio = demand
    subchannels = gain.shape[2]
    users = (actions.shape[2] - subchannels) // 2
    scratch, weight, weighted_w = np.empty(subchannels), np.empty(subchannels), np.empty(subchannels)
    order, worth = np.empty(gain.shape[1], np.int64), np.empty(gain.shape[1])
    liked = np.empty(gain.shape[1:], np.float32)
    for d in range(len(due)):
        for c in range(due.shape[1]):
            if not due[d, c]:
                continue
            a, b = span(demand, d, c)
            offload, owner, power_w = plan.offload[d, a:b], plan.owner[d, c], plan.power_w[d, c]
            for user in range(a, b):  # `admit` goes by worth per bit/s
                worth[user] = actions[d, c, user - a] * rate_bps[d, user] if busy[d, user] and user - a < users else 0.0
                for n in range(subchannels):
                    liked[user, n] = gain[d, user, n]
            for n in range(subchannels):
                weight[n] = math.exp(-_LN_10 * actions[d, c, 2 * users + n])
                weighted_w[n] = weight[n] * impairment_w[d, c, n]
                if power_w[n] > 0:
                    liked[a + owner[n], n] *= math.exp(_LN_10 * actions[d, c, users + owner[n]])
            weakest_first(gain[d, a:b], order[a:b])
            while True:
                admit(worth[a:b], rate_bps[d, a:b], server_rate_bps[d, c], bound[d, a:b], offload)
                for n in range(subchannels):
                    owner[n], power_w[n] = -1, 0.0
                assign(liked[a:b], weighted_w, order[a:b], offload, rule, owner, scratch)
                worst, worst_w = -1, radio.max_tx_power_w
                for user in range(b - a):
                    if not offload[user]:
                        continue
                    rate_nats = nats(rate_bps[d, a + user], radio)
                    tx_w = least_power(gain[d, a + user], weighted_w, owner, user, rate_nats, True, scratch, power_w)
                    tx_w = _unweighted_w(owner, user, weight, power_w) if tx_w < np.inf else np.inf
                    if not bound[d, a + user]:
                        worst, worst_w = (user, tx_w) if tx_w > worst_w else (worst, worst_w)
                        worth[a + user] *= tx_w < np.inf  # all at once, or a crowded cell would take very long
                    elif tx_w < np.inf:
                        cap_powers(owner, user, tx_w, radio, power_w)
                    else:
                        send_local(user, offload, owner, power_w)
                if worst < 0:
                    break
                worth[a + worst] = 0.0


def carry_out(cells: Cells, actions: Singles) -> None:
    """Set the plans of the cells that are due, from `actions` [drop, cell, number].

    While anyone would break C1, the one who needs most goes local and the rest start again. An episode's uploads
    stay admitted whatever is wished, and send at the cap if their rate is out of reach.
    """
    rule = RULES[cells.solver.assignment]
    _carry_out(cells.demand, cells.plan, cells.due, with_tasks(cells), cells.bound(), rule, actions)
