"""What a base station has heard, as numbers from -1 to 1. Trained models depend on every one, so none may change.

A station's vector has a row for each user, then three rows over the subchannels, then two numbers (docs/learning.md).
Quantities that span decades are logarithms, and each is measured against the radio's own constants.
"""

import math

import numpy as np
from numpy.typing import NDArray

from edgepad.algorithms.station import Cells, Demand, Plan, span
from edgepad.network.channel.logarithm import series_log
from edgepad.network.channel.radio import nats, offloading_power_w
from edgepad.support.arrays import Bools, Floats, inner_kernel

Singles = NDArray[np.float32]
_OF_A_USER, _OF_A_SUBCHANNEL, _OF_THE_CELL = 8, 3, 2
_MIDDLE_SINR = 1e3
_LN_10 = math.log(10)
_BUSY, _OFFLOADS, _RATE, _LOAD, _LOCAL, _ROUGH, _SENT, _HELD = range(_OF_A_USER)
_USUAL_DECADES, _SINR_DECADES, _SENT_DECADES = 3, 5, 6  # that make one unit


def observation_size(users: int, subchannels: int) -> int:
    return users * (_OF_A_USER + subchannels) + _OF_A_SUBCHANNEL * subchannels + _OF_THE_CELL


@inner_kernel
def _scaled(ratio: float, decades: int) -> float:
    """log10(ratio) / decades, within -1 and 1. That holds for zero and infinity too."""
    return min(max(series_log(ratio) * (1 / (_LN_10 * decades)), -1.0), 1.0)


@inner_kernel
def _observe_subchannels(demand: Demand, plan: Plan, d: int, c: int, ratios: Floats, seen: Singles) -> None:
    """`seen` is the three rows. `ratios` is scratch of that size, so that the logarithms get a loop of their own."""
    subchannels, first, radio = plan.owner.shape[2], demand.first_user[c], demand.radio
    for n in range(subchannels):
        heard_w, power_w = demand.impairment_w[d, c, n], plan.power_w[d, c, n]
        sinr = power_w * demand.gain[d, first + plan.owner[d, c, n], n] / heard_w if power_w > 0 else 0.0
        ratios[0, n], ratios[1, n], ratios[2, n] = heard_w / radio.noise_w, power_w / radio.max_tx_power_w, 1 + sinr
    for n in range(subchannels):
        seen[n] = _scaled(ratios[0, n], _SINR_DECADES)
    for n in range(subchannels):
        seen[np.uint64(subchannels + n)] = 1 + min(_scaled(ratios[1, n], _SENT_DECADES), 0.0)
    for n in range(subchannels):
        seen[np.uint64(2 * subchannels + n)] = _scaled(ratios[2, n], _USUAL_DECADES)


@inner_kernel
def _observe_user(
    demand: Demand, plan: Plan, d: int, c: int, user: int, sharers: int, reach: Floats, row: Singles
) -> None:
    """All of its `row` but the first two numbers. `reach` [subchannel] times a gain is an SINR over the middle one."""
    radio, subchannels, quality, gain = demand.radio, len(reach), row[_OF_A_USER:], demand.gain[d, user]
    for n in range(subchannels):
        quality[n] = _scaled(gain[n] * reach[n], _SINR_DECADES)
    total, sent_w, held = 0.0, 0.0, 0
    for n in range(subchannels):
        own_w = plan.power_w[d, c, n] * (plan.owner[d, c, n] == user - demand.first_user[c])
        total, sent_w, held = total + quality[n], sent_w + own_w, held + (own_w > 0)
    share, sinr = subchannels / sharers, _MIDDLE_SINR * math.exp(total / subchannels * _SINR_DECADES * _LN_10)
    rate_bps, cap_w = demand.rate_bps[d, user], radio.max_tx_power_w
    row[_RATE] = _scaled(rate_bps / radio.bandwidth_hz, _USUAL_DECADES)
    row[_LOAD] = min(rate_bps / demand.server_rate_bps[d, c], 1.0)
    row[_LOCAL] = _scaled(demand.local_power_w[d, user] / offloading_power_w(cap_w, radio), _USUAL_DECADES)
    row[_ROUGH] = _scaled(share * math.expm1(nats(rate_bps, radio) / share) / sinr, _USUAL_DECADES)
    row[_SENT], row[_HELD] = 1 + min(_scaled(sent_w / cap_w, _SENT_DECADES), 0.0), held / subchannels


@inner_kernel
def _observe(
    demand: Demand, plan: Plan, busy: Bools, offloads: Bools, users: int, scratch: Floats, seen: Singles
) -> None:
    subchannels, reach = demand.gain.shape[2], scratch[0]
    width = _OF_A_USER + subchannels
    for d in range(len(seen)):
        for c in range(seen.shape[1]):
            _observe_subchannels(demand, plan, d, c, scratch, seen[d, c, users * width :])
            for n in range(subchannels):
                reach[n] = demand.radio.max_tx_power_w / (demand.impairment_w[d, c, n] * _MIDDLE_SINR)
            a, b = span(demand, d, c)
            b, sharers = min(b, a + users), 0
            for user in range(a, b):
                sharers += busy[d, user]
            for user in range(a, b):
                if busy[d, user]:
                    row = seen[d, c, (user - a) * width : (user - a + 1) * width]
                    row[_BUSY], row[_OFFLOADS] = 1.0, offloads[d, user]
                    _observe_user(demand, plan, d, c, user, sharers, reach, row)


def with_tasks(cells: Cells) -> Bools:
    """[drop, user]: those who wait for a decision or upload. In a snapshot that is everyone."""
    return np.asarray(cells.ongoing.task > 0 if cells.ongoing else cells.present())


def observe(cells: Cells, users: int, rounds: int) -> Singles:
    """[drop, cell, feature], of each cell's first `users` users. A snapshot has `rounds` rounds."""
    subchannels, offloads = cells.demand.gain.shape[2], cells.plan.offload | cells.uploading()
    seen = np.zeros((*cells.due.shape, observation_size(users, subchannels)), np.float32)
    scratch = np.empty((_OF_A_SUBCHANNEL, subchannels))
    _observe(cells.demand, cells.plan, with_tasks(cells), offloads, users, scratch, seen)
    seen[..., -2], seen[..., -1] = cells.due, 0.0 if cells.ongoing else min((cells.round - 1) / rounds, 1.0)
    seen[~cells.awake] = 0.0
    return seen


def made_up(draws: Floats, users: int, subchannels: int) -> Singles:
    """Observations of the right form from uniform `draws` [row, feature]: with whole flags, and some users missing."""
    seen, end = draws.astype(np.float32), users * (_OF_A_USER + subchannels)
    rows = seen[:, :end].reshape(len(seen), users, -1)
    signed = [_RATE, _LOCAL, _ROUGH, *range(_OF_A_USER, rows.shape[2])]
    rows[..., signed] -= 0.5
    rows[..., _BUSY], rows[..., _OFFLOADS] = rows[..., _BUSY] > 0.1, rows[..., _OFFLOADS] > 0.5
    seen[:, :end] = (rows * rows[..., _BUSY, None]).reshape(len(seen), -1)
    seen[:, -2], seen[::4, -1] = 1.0, 0.0
    return seen
