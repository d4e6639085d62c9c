"""From a learner's action to a legal allocation. Trained models depend on every step, so none may change.

An action has a wish x_u for each user, then a loyalty z_u for each user, then a preference y_n for each subchannel, all
from -1 to 1. Users with x_u > 0 offload, the keenest first if the server cannot take all. A watt on subchannel n counts
as w_n = 10^(-y_n) watts, so each user minimises sum_n w_n p_n for its rate, by water-filling on w_n (noise + I_n).
When subchannels are handed out, those on which a user last sent seem 10^z_u times as good to it besides.
"""

import math
from typing import NamedTuple

import numpy as np

from edgepad.algorithms.learned.observations import Singles, with_tasks
from edgepad.algorithms.station import Cells, Demand, Plan, span
from edgepad.algorithms.steps.assignment import RULES, assign, weakest_first
from edgepad.algorithms.steps.offloading import admit, send_local
from edgepad.algorithms.steps.power_control import cap_powers, least_power
from edgepad.network.channel.radio import nats
from edgepad.support.arrays import Bools, Floats, Gains, Ints, Owners, inner_kernel
from edgepad.support.errors import InputError

_LN_10 = math.log(10)


class _Terms(NamedTuple):
    """One cell's action, as the steps take it."""

    liked: Gains  # [user, subchannel], with the loyalty
    order: Ints  # [user]
    worth: Floats  # [user]
    loyalty: Floats  # [user]
    weight: Floats  # [subchannel]
    weighted_w: Floats  # [subchannel], noise plus interference
    scratch: Floats  # [subchannel]


def action_size(users: int, subchannels: int) -> int:
    return 2 * users + subchannels


def checked_actions(given: object, shape: tuple[int, ...], whose: str) -> Singles:
    """As float32, which also rounds away the last digits in which a float64 model's batches differ."""
    if isinstance(given, tuple) and len(given) == 2 and given[1] is None:
        raise InputError(f"{whose} is a pair, as from Stable-Baselines3's predict. Give its first part, with [0].")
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


@inner_kernel
def _weigh(demand: Demand, plan: Plan, d: int, c: int, busy: Bools, action: Singles, terms: _Terms) -> None:
    """Fill `terms` from the action of cell `c` in drop `d`."""
    (a, b), subchannels = span(demand, d, c), len(terms.weight)
    users = (len(action) - subchannels) // 2
    for user in range(b - a):  # `admit` goes by worth per bit/s
        terms.worth[user] = action[user] * demand.rate_bps[d, a + user] if user < users and busy[a + user] else 0.0
        terms.loyalty[user] = math.exp(_LN_10 * action[users + user]) if user < users else 1.0
        for n in range(subchannels):
            terms.liked[user, n] = demand.gain[d, a + user, n]
    for n in range(subchannels):
        terms.weight[n] = math.exp(-_LN_10 * action[2 * users + n])
        terms.weighted_w[n] = terms.weight[n] * demand.impairment_w[d, c, n]
        if plan.power_w[d, c, n] > 0:
            terms.liked[plan.owner[d, c, n], n] *= terms.loyalty[plan.owner[d, c, n]]


@inner_kernel
def _allocate(demand: Demand, plan: Plan, d: int, c: int, uploading: Bools, rule: int, terms: _Terms) -> bool:
    """Returns whether all could be served. If not, the worst off have lost their worth."""
    (a, b), radio, worth, scratch = span(demand, d, c), demand.radio, terms.worth, terms.scratch
    offload, owner, power_w = plan.offload[d, a:b], plan.owner[d, c], plan.power_w[d, c]
    admit(worth[: b - a], demand.rate_bps[d, a:b], demand.server_rate_bps[d, c], uploading[a:b], offload)
    for n in range(len(owner)):
        owner[n], power_w[n] = -1, 0.0
    assign(terms.liked[: b - a], terms.weighted_w, terms.order, offload, rule, owner, scratch)
    worst, worst_w = -1, radio.max_tx_power_w
    for user in range(b - a):
        if not offload[user]:
            continue
        gain, rate_nats = demand.gain[d, a + user], nats(demand.rate_bps[d, a + user], radio)
        tx_w = least_power(gain, terms.weighted_w, owner, user, rate_nats, scratch, power_w, water_fill=True)
        tx_w = _unweighted_w(owner, user, terms.weight, power_w) if tx_w < np.inf else np.inf
        if not uploading[a + user]:
            worst, worst_w = (user, tx_w) if tx_w > worst_w else (worst, worst_w)
            worth[user] *= tx_w < np.inf  # all at once, or a crowded cell would take very long
        elif tx_w < np.inf:
            cap_powers(owner, user, tx_w, radio, power_w)
        else:
            send_local(user, offload, owner, power_w)
    if worst >= 0:
        worth[worst] = 0.0
    return worst < 0


@inner_kernel
def _carry_out(
    demand: Demand, plan: Plan, due: Bools, busy: Bools, uploading: Bools, rule: int, actions: Singles, terms: _Terms
) -> None:
    for d in range(len(due)):
        for c in range(due.shape[1]):
            if due[d, c]:
                a, b = span(demand, d, c)
                _weigh(demand, plan, d, c, busy[d], actions[d, c], terms)
                weakest_first(demand.gain[d, a:b], terms.order)
                while not _allocate(demand, plan, d, c, uploading[d], rule, terms):
                    pass


def carry_out(cells: Cells, actions: Singles) -> None:
    """Set the plans of the cells that are due, from `actions` [drop, cell, number].

    While anyone would break C1, the one who needs most goes local and the rest start again. An episode's uploads
    stay admitted whatever is wished, and send at the cap if their rate is out of reach.
    """
    rule = RULES[cells.solver.assignment]
    users, subchannels = int(np.diff(cells.demand.first_user).max()), cells.demand.gain.shape[2]
    liked, order = np.empty((users, subchannels), np.float32), np.empty(users, np.int64)
    terms = _Terms(liked, order, *np.empty((2, users)), *np.empty((3, subchannels)))
    _carry_out(cells.demand, cells.plan, cells.due, with_tasks(cells), cells.uploading(), rule, actions, terms)
