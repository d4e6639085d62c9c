"""Algorithms 1 and 2 as the paper prints them. docs/paper.md gives each line, and what was chosen where it is silent.

A cell's first turn is line 1, the random start, which it reports so that the first I comes from it. Each later turn is
one pass of the loop. Either class takes the names of repairs to make, of those that `jpad` and `cpad` make.
"""

from dataclasses import replace

import numpy as np

from edgepad.algorithms.paper.jpad import NEARLY, PENALTY_GROWTH, TakesConvexSteps, decisions
from edgepad.algorithms.station import (
    SETTLINGS,
    USUAL_TURNS,
    Cells,
    Demand,
    Offered,
    Plan,
    StationAlgorithm,
    Terms,
    span,
)
from edgepad.algorithms.steps.answering import weigh_last_power, weigh_offer
from edgepad.algorithms.steps.offloading import admit, commit, holders, offer_subchannels
from edgepad.algorithms.steps.power_control import cap_powers, least_power
from edgepad.algorithms.steps.seating import renumbered
from edgepad.algorithms.steps.stabilisers import with_hysteresis
from edgepad.network.channel.radio import nats
from edgepad.support.arrays import Bools, Floats, Owners, kernel

# The paper gives lambda no unit. Every power in its table is in mW or dBm, and it means the first lambda to be weak.
_PENALTY_UNIT_W = 1e-3
_LAST_PENALTY = 1e5


@kernel
def _start_at_random(demand: Demand, plan: Plan, due: Bools, draws: Floats, tx_power_w: Floats) -> None:
    """Give each subchannel to any user of its cell, who spreads `tx_power_w` [drop, user] evenly over those it gets."""
    for d in range(len(due)):
        for c in range(due.shape[1]):
            first, end = span(demand, d, c)
            if not due[d, c] or first == end:
                continue
            owner, held = plan.owner[d, c], np.zeros(end - first)
            for n in range(len(owner)):
                owner[n] = int(draws[d, c, n] * len(held))
                held[owner[n]] += 1
            for n in range(len(owner)):
                plan.power_w[d, c, n] = tx_power_w[d, first + owner[n]] / held[owner[n]]


class _Printed(StationAlgorithm):
    def __init__(self, *changes: str) -> None:
        self._changes, settling = changes, SETTLINGS["water-fill"]._replace(sheds_losers="settling" in changes)
        self.terms = Terms(settling=settling, turns=USUAL_TURNS + ("start" not in changes))

    def _begin(self, cells: Cells, *, relaxed: bool) -> Cells:
        """Line 1, in the cells whose first turn this is. Unless `relaxed`, s is 0 or 1. The others are left due."""
        started = cells.memory.setdefault("started", np.full(cells.due.shape, "start" in self._changes))
        starting = cells.due & ~started
        if starting.any():
            share, power_share = cells.uniforms_by_user(2).transpose(2, 0, 1)
            tx_power_w = (share if relaxed else share.round()) * power_share * cells.demand.radio.max_tx_power_w
            draws = cells.uniforms_by_cell(cells.plan.owner.shape[2])
            _start_at_random(cells.demand, cells.plan, starting, draws, tx_power_w)
        started |= starting
        cells.unfinished[starting] = True
        return replace(cells, due=cells.due & ~starting)


@kernel
def _send_shares(
    demand: Demand, plan: Plan, due: Bools, held: Owners, share: Floats, uploading: Bools, *, capped: bool
) -> None:
    """Water-fill for s R. Only a user whose s is 1 offloads in the end.

    An s that was rounded or set to 1 can break C1. Settling mends that, so only episodes need `capped`.
    """
    _, _, gain, rate_bps, _, server_rate_bps, impairment_w, radio = demand
    scratch = np.empty(gain.shape[2])
    for d in range(len(due)):
        for c in range(due.shape[1]):
            if not due[d, c]:
                continue
            a, b = span(demand, d, c)
            offload, owner, power_w = plan.offload[d, a:b], plan.owner[d, c], plan.power_w[d, c]
            admit(1.0 * (share[d, a:b] == 1), rate_bps[d, a:b], server_rate_bps[d, c], uploading[d, a:b], offload)
            for n in range(len(owner)):
                owner[n], power_w[n] = held[d, c, n], 0.0
            for user in range(a, b):
                if share[d, user] > 0:
                    rate_nats = share[d, user] * nats(rate_bps[d, user], radio)
                    tx_w = least_power(
                        gain[d, user], impairment_w[d, c], owner, user - a, rate_nats, scratch, power_w, water_fill=True
                    )
                    if capped:
                        cap_powers(owner, user - a, tx_w, radio, power_w)


class JPadPrinted(TakesConvexSteps, _Printed):
    """Algorithm 1: one convex step a round, from the last round's s, with a lambda that grows from round to round."""

    @with_hysteresis
    def decide(self, cells: Cells) -> None:
        share, penalty = self._recall(cells)
        cells, (cell_of_user, index) = self._begin(cells, relaxed=True), cells.places()
        offered, due = offer_subchannels(cells), cells.due[:, cell_of_user]
        np.copyto(share, self._solve(cells, offered, share, penalty), where=due)
        share[uploading := cells.uploading()] = 1.0
        held = renumbered(offered, cells.demand.first_user, np.where(share > 0, index, -1))  # the rest give theirs up
        if "release" in self._changes:
            held = offer_subchannels(cells, share > 0, held)
        _send_shares(cells.demand, cells.plan, cells.due, held, share, uploading, capped=cells.ongoing is not None)
        drops, users = np.nonzero(due & (share > 0) & (share < 1) & (penalty < _LAST_PENALTY))
        cells.unfinished[drops, cell_of_user[users]] = True
        penalty[due] = np.minimum(penalty[due] * PENALTY_GROWTH, _LAST_PENALTY)

    def _recall(self, cells: Cells) -> tuple[Floats, Floats]:
        """s and lambda [drop, user]. In an episode each task starts them anew, or the first decision would stay."""
        task = np.zeros_like(cells.plan.offload, np.int64)
        if cells.ongoing:  # a place may pass to another user
            task = cells.ongoing.task + (cells.user_numbers + 1) * 2**32
        last_task = cells.memory.setdefault("task", np.full_like(task, -1))
        share, penalty = (cells.memory.setdefault(name, np.zeros(task.shape)) for name in ("share", "penalty"))
        if (new := task != last_task).any():
            np.copyto(share, 0.5 if "start" in self._changes else cells.uniforms_by_user(1)[..., 0], where=new)
            penalty[new], last_task[:] = 1.0, task
        return share, penalty

    def _solve(self, cells: Cells, offered: Owners, share: Floats, penalty: Floats) -> Floats:
        """The next s [drop, user], with lambda (s - s^2) linearised at `share`."""
        demand, step = cells.demand, self.convex_step(cells, offered)
        if "penalty" in self._changes:
            return decisions(demand, cells.due, step, cells.uploading()).astype(np.float64)
        penalty_w = penalty * (1.0 if "watts" in self._changes else _PENALTY_UNIT_W)
        slope_w = demand.radio.circuit_power_w - demand.local_power_w + penalty_w * (1 - 2 * share)
        solved = step(cells.due, slope_w, slope_w < 0)
        return np.where(np.minimum(solved, 1 - solved) <= NEARLY, solved.round(), solved)


class CPadPrinted(_Printed):
    """Algorithm 2: users decide before powers are set, and so on the last round's. A local user's was zero."""

    def __init__(self, *changes: str) -> None:
        super().__init__(*changes)
        self.terms = replace(self.terms, users_answer=weigh_offer if "decision" in changes else weigh_last_power)

    def offer(self, cells: Cells) -> Offered:
        offered = Offered(offer_subchannels(cells), cells.demand.impairment_w)
        if "decision" in self._changes:
            return offered
        return offered._replace(last_owner=cells.plan.owner, last_power_w=cells.plan.power_w)

    @with_hysteresis
    def decide(self, cells: Cells) -> None:
        assert cells.offered is not None
        assert cells.saving_w is not None
        cell, index = cells.places()
        asks = (cells.saving_w > 0) & holders(cell, index, cells.offered)
        by_arrival = cells.demand.rate_bps / (1 + index)  # `admit` divides by the rate
        priority = np.where(asks, cells.saving_w if "admission" in self._changes else by_arrival, 0.0)
        commit(self._begin(cells, relaxed=False), cells.offered, priority)
