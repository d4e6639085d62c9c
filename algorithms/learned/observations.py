"""What a base station has heard, as numbers from -1 to 1. Trained models depend on every one, so none may change.

A station's vector has a row for each user, then three rows over the subchannels, then two numbers (docs/learning.md).
Quantities that span decades are logarithms, and each is measured against the radio's own constants.
"""

import math

import numpy as np
from numpy.typing import NDArray

from edgepad.algorithms.policy import Cells, Demand, Plan, span
from edgepad.network.arrays import Bools, inner_kernel, kernel
from edgepad.network.channel.radio import nats, offloading_power_w

Singles = NDArray[np.float32]
_OF_A_USER, _OF_A_SUBCHANNEL, _OF_THE_CELL = 8, 3, 2
_POWER_DECADES, _SINR_DECADES = 3.0, 5.0  # that make one unit
_MIDDLE_SINR = 1e3
_LN_10 = math.log(10)


def observation_size(users: int, subchannels: int) -> int:
    return users * (_OF_A_USER + subchannels) + _OF_A_SUBCHANNEL * subchannels + _OF_THE_CELL


@inner_kernel
def _scaled(ratio: float, decades: float) -> float:
    """log10(ratio) / decades, within -1 and 1."""
    return min(max(math.log(np.float32(ratio)) * (1 / (_LN_10 * decades)), -1.0), 1.0) if ratio > 0 else -1.0


@inner_kernel
def _share_of_cap(ratio: float) -> float:
    """1 at the cap, and 0 from 60 dB below it."""
    return 1 + min(_scaled(ratio, 2 * _POWER_DECADES), 0.0)


@kernel
def _observe(demand: Demand, plan: Plan, busy: Bools, bound: Bools, due: Bools, users: int, seen: Singles) -> None:
    _, gain, rate_bps, local_power_w, server_rate_bps, impairment_w, radio = demand
    subchannels, cap_w = gain.shape[2], radio.max_tx_power_w
    reach, sent_w, held = np.empty(subchannels), np.empty(gain.shape[1]), np.empty(gain.shape[1])
    for d in range(len(due)):
        for c in range(due.shape[1]):
            (a, b), vector, at = span(demand, d, c), seen[d, c], users * (_OF_A_USER + subchannels)
            sent_w[a:b], held[a:b] = 0.0, 0.0
            for n in range(subchannels):
                heard_w, power_w, user = impairment_w[d, c, n], plan.power_w[d, c, n], a + plan.owner[d, c, n]
                reach[n] = cap_w / (heard_w * _MIDDLE_SINR)
                vector[at + n] = _scaled(heard_w / radio.noise_w, _SINR_DECADES)
                if power_w > 0:
                    sent_w[user], held[user] = sent_w[user] + power_w, held[user] + 1
                    vector[at + subchannels + n] = _share_of_cap(power_w / cap_w)
                    vector[at + 2 * subchannels + n] = _scaled(1 + power_w * gain[d, user, n] / heard_w, _POWER_DECADES)
            vector[-2], b = due[d, c], min(b, a + users)
            sharers = busy[d, a:b].sum()
            for user in range(a, b):
                if not busy[d, user]:
                    continue
                at, mean = (user - a) * (_OF_A_USER + subchannels), 0.0
                for n in range(subchannels):
                    vector[at + _OF_A_USER + n] = quality = _scaled(gain[d, user, n] * reach[n], _SINR_DECADES)
                    mean += quality / subchannels
                share, sinr = subchannels / sharers, _MIDDLE_SINR * math.exp(mean * _SINR_DECADES * _LN_10)
                rough = share * math.expm1(nats(rate_bps[d, user], radio) / share) / sinr
                vector[at], vector[at + 1] = 1.0, plan.offload[d, user] | bound[d, user]
                vector[at + 2] = _scaled(rate_bps[d, user] / radio.bandwidth_hz, _POWER_DECADES)
                vector[at + 3] = min(rate_bps[d, user] / server_rate_bps[d, c], 1.0)
                vector[at + 4] = _scaled(local_power_w[d, user] / offloading_power_w(cap_w, radio), _POWER_DECADES)
                vector[at + 5] = _scaled(rough, _POWER_DECADES)
                vector[at + 6] = _share_of_cap(sent_w[user] / cap_w)
                vector[at + 7] = held[user] / subchannels


def with_tasks(cells: Cells) -> Bools:
    """[drop, user]: those who wait for a decision or upload. In a snapshot that is everyone."""
    return np.asarray(cells.ongoing.task > 0 if cells.ongoing else cells.demand.rate_bps >= 0)


def observe(cells: Cells, users: int, rounds: int) -> Singles:
    """[drop, cell, feature], of each cell's first `users` users. A snapshot has `rounds` rounds."""
    seen = np.zeros((*cells.due.shape, observation_size(users, cells.demand.gain.shape[2])), np.float32)
    _observe(cells.demand, cells.plan, with_tasks(cells), cells.bound(), cells.due, users, seen)
    seen[..., -1] = 0.0 if cells.ongoing else min((cells.round - 1) / rounds, 1.0)
    return seen
