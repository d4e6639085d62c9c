"""Hysteresis for any policy: a cell keeps its allocation, and only scales its powers, unless changing saves enough.

Scaling alone is power control with a standard interference function, which converges wherever it is
feasible. Water-filling afresh need not, even on fixed subchannels: neighbours can swap their powers back and forth.
"""

import numpy as np

from edgepad.algorithms.policy import Demand, Plan
from edgepad.algorithms.steps.power_control import least_power
from edgepad.network.arrays import Bools, Floats, kernel
from edgepad.network.channel.radio import nats, offloading_power_w

_GROWTH = 1.3  # of a cell's threshold with each change, which ends cycles of changes that all seem to pay


@kernel
def keep_unless_better(demand: Demand, plan: Plan, before: Plan, due: Bools, threshold: Floats) -> None:
    """In due cells, go back from `plan` to `before`, scaled to the rates, unless `plan` saves enough.

    Enough is the share `threshold` [drop, cell] of the cell's power, and it is raised in place at each change.
    `before` is given up in any case if it is idle, or if one of its users now breaks C1 or would do better locally.
    """
    first_user, gain, rate_bps, local_power_w, _, impairment_w, radio = demand
    scratch = np.empty(gain.shape[2])
    for d in range(len(due)):
        for c in range(due.shape[1]):
            a, b = first_user[c], first_user[c + 1]
            if not due[d, c] or not before.offload[d, a:b].any():
                continue
            owner, power_w = before.owner[d, c], before.power_w[d, c]
            kept_w, new_w = 0.0, plan.power_w[d, c].sum() / radio.amplifier_efficiency
            for user in range(a, b):
                new_w += radio.circuit_power_w if plan.offload[d, user] else local_power_w[d, user]
                if before.offload[d, user]:
                    rate_nats = nats(rate_bps[d, user], radio)
                    tx_w = least_power(
                        gain[d, user], impairment_w[d, c], owner, user - a, rate_nats, False, scratch, power_w
                    )
                    pays = tx_w <= radio.max_tx_power_w and offloading_power_w(tx_w, radio) < local_power_w[d, user]
                    kept_w += offloading_power_w(tx_w, radio) if pays else np.inf
                else:
                    kept_w += local_power_w[d, user]
            if kept_w < np.inf and new_w >= kept_w * (1 - threshold[d, c]):
                for user in range(a, b):
                    plan.offload[d, user] = before.offload[d, user]
                for n in range(len(owner)):
                    plan.owner[d, c, n], plan.power_w[d, c, n] = owner[n], power_w[n]
            else:
                threshold[d, c] = min(threshold[d, c] * _GROWTH, 1.0)
