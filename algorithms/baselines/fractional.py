"""What networks do today: 3GPP's fractional power control (TS 38.213, clause 7.1), under a plain scheduler.

A user sends P0 + alpha PL dBm on each subchannel, for its path loss PL in dB, or the cap spread evenly if that is less.
Users who are short of their rate take their best free subchannel in turn. One who still is, or who would do better
locally, goes local. In a snapshot users keep what they hold, so the loop comes to rest. It is not settled.
"""

import math

import numpy as np

from edgepad.algorithms.station import Cells, Demand, Plan, StationAlgorithm, Terms, span
from edgepad.algorithms.steps.offloading import admit, send_local, turn_order
from edgepad.network.channel.radio import nats, offloading_power_w
from edgepad.support.arrays import Bools, Floats, Ints, Owners, inner_kernel, kernel

_ENTRIES = 3  # of a user in a snapshot: one who leaves makes room, and so could come and go for ever


@inner_kernel
def _set_powers(demand: Demand, plan: Plan, d: int, c: int, user: int, level_w: float) -> tuple[float, float]:
    """On the subchannels that `user` holds. Returns the share of its rate that it gets, and what it consumes."""
    owner, place, held, rate_nats = plan.owner[d, c], demand.first_user[c] + user, 0, 0.0
    for n in range(len(owner)):
        held += owner[n] == user
    each_w = min(level_w, demand.radio.max_tx_power_w / max(held, 1))
    for n in range(len(owner)):
        if owner[n] == user:
            plan.power_w[d, c, n] = each_w
            rate_nats += math.log1p(each_w * demand.gain[d, place, n] / demand.impairment_w[d, c, n])
    return rate_nats / nats(demand.rate_bps[d, place], demand.radio), offloading_power_w(held * each_w, demand.radio)


@inner_kernel
def _take_best_free(quality: Floats, user: int, owner: Owners) -> bool:
    best, choice = 0.0, -1
    for n in range(len(owner)):
        if owner[n] < 0 and quality[n] > best:
            best, choice = quality[n], n
    if choice >= 0:
        owner[choice] = user
    return choice >= 0


@kernel
def _share_out(demand: Demand, plan: Plan, d: int, c: int, order: Ints, level_w: Floats, score: Floats) -> None:
    """Serve those who offload, as far as the free subchannels go. A `score` [user] under 1 marks a failure."""
    a, b = span(demand, d, c)
    quality, short = demand.gain[d, a:b] / demand.impairment_w[d, c], plan.offload[d, a:b].copy()
    while short.any():
        for user in order:
            if short[user]:
                share, consumed_w = _set_powers(demand, plan, d, c, user, level_w[user])
                pays = consumed_w < demand.local_power_w[d, a + user]
                score[user] = min(share, 1.0) * pays
                short[user] = share < 1 and pays and _take_best_free(quality[user], user, plan.owner[d, c])


@kernel
def _schedule(demand: Demand, plan: Plan, due: Bools, order: Ints, level_w: Floats, bound: Bools, may: Bools) -> None:
    """Those `bound` to upload stay whatever they get, and those who `may` enter are tried. All are [drop, user]."""
    for d in range(len(due)):
        for c in range(due.shape[1]):
            if not due[d, c]:
                continue
            a, b = span(demand, d, c)
            offload, score = plan.offload[d, a:b], np.empty(b - a)
            staying = offload | bound[d, a:b]
            saving_w = (demand.local_power_w[d, a:b] - demand.radio.circuit_power_w) * may[d, a:b]
            offload[:] = staying
            while True:
                admit(saving_w, demand.rate_bps[d, a:b], demand.server_rate_bps[d, c], offload.copy(), offload)
                _share_out(demand, plan, d, c, order[d, a:b], level_w[d, a:b], score)
                failing = offload & (score < 1)
                newcomers = failing | (failing & staying).any()  # they also make way for those who were there first
                newcomers &= offload & ~staying
                leaving = newcomers if newcomers.any() else failing & ~bound[d, a:b]
                if not leaving.any():
                    break
                worst = int(np.where(leaving, score, np.inf).argmin())
                send_local(worst, offload, plan.owner[d, c], plan.power_w[d, c])
                saving_w[worst] = 0.0


class FractionalPowerControl(StationAlgorithm):
    terms = Terms(interference="measured", settling=None, sees_unservable=False, turns=100)

    def __init__(self, p0_dbm: float = -40.0, alpha: float = 0.4) -> None:
        """The defaults are the best on `loaded`, by `benchmarks/practical.py`."""
        self._p0_w, self._alpha = 10 ** (p0_dbm / 10 - 3), alpha

    def decide(self, cells: Cells) -> None:
        demand, plan, due = cells.demand, cells.plan, cells.due.take(cells.places()[0], axis=1)
        with np.errstate(divide="ignore"):  # the path loss is that of the mean gain over the band
            level_w = self._p0_w * demand.gain.mean(axis=2, dtype=np.float64) ** -self._alpha
        left = cells.memory.setdefault("left", np.zeros(due.shape, np.int64))
        if cells.ongoing:  # the channel moves, so each slot is scheduled afresh
            plan.offload[due], plan.owner[cells.due], plan.power_w[cells.due] = False, -1, 0.0
        before, order = plan.offload.copy(), turn_order(cells, afresh=cells.ongoing is not None)
        _schedule(demand, plan, cells.due, order, level_w, cells.uploading(), left < _ENTRIES)
        left += before & ~plan.offload
