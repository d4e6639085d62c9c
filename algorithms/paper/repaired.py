"""The round that the repaired algorithms share: offer, weigh, admit and set powers; then come to rest, or hurry.

Under hysteresis h a cell holds its allocation, and a user in distress only leaves. The round's new allocation is taken
only if it saves the share h of what the cell's uploads consume, with the toll on radiated power. Each one that is taken
raises that threshold, so they are finite in number. From then on users only leave, and powers come to rest.
"""

from dataclasses import replace

import numpy as np

from edgepad.algorithms.station import (
    SETTLINGS,
    Cells,
    Circumstances,
    Demand,
    Offered,
    Plan,
    StationAlgorithm,
    Terms,
    span,
)
from edgepad.algorithms.steps.holding import hold_rates, surely_held
from edgepad.algorithms.steps.hurrying import demand_with_haste, hurry, toll_of
from edgepad.algorithms.steps.offloading import commit, savings_w
from edgepad.algorithms.steps.stabilisers import keep_unless_better
from edgepad.algorithms.steps.thinning import thinned_offer
from edgepad.support.arrays import Bools, Floats, Owners, inner_kernel, kernel

# Tuned on generated drops.
_GROWTH = 1.2  # of a cell's threshold with each new allocation, and of its margin with each move of its powers
_FIRST_MARGIN, _MAX_MARGIN = 1e-3, 0.05
_MOST_EXCESS = 3.0  # margins
_TURNS_TO_REST = 150


@inner_kernel
def _accounts_w(demand: Demand, plan: Plan, d: int, c: int, power_w: Floats, toll: float) -> tuple[float, float]:
    """What a cell's uploads consume at `power_w` [subchannel], with the toll; and what that saves."""
    consumed_w, local_w = 0.0, 0.0
    for n in range(len(power_w)):
        consumed_w += toll * power_w[n] / demand.radio.amplifier_efficiency if plan.owner[d, c, n] >= 0 else 0.0
    for user in range(*span(demand, d, c)):
        if plan.offload[d, user]:
            consumed_w, local_w = consumed_w + demand.radio.circuit_power_w, local_w + demand.local_power_w[d, user]
    return consumed_w, local_w - consumed_w


@kernel
def _rest(
    demand: Demand, plan: Plan, new: Plan, due: Bools, hysteresis: float, threshold: Floats, margin: Floats
) -> None:
    """In due cells, hold `plan` or take `new`. Updates `threshold` and `margin`, which are [drop, cell]."""
    scratch, needed_w = np.empty(plan.owner.shape[2]), np.empty(plan.owner.shape[2])
    for d in range(len(due)):
        for c in range(due.shape[1]):
            if not due[d, c]:
                continue
            toll, most_excess = toll_of(demand.impairment_w[d, c], demand.radio), _MOST_EXCESS * margin[d, c]
            new_w, new_saving_w = _accounts_w(demand, new, d, c, new.power_w[d, c], toll)
            # Most cells move nothing in most rounds. What is held saves no less at its needs than at its powers.
            most_gain_w = new_saving_w - _accounts_w(demand, plan, d, c, plan.power_w[d, c], toll)[1]
            if most_gain_w <= threshold[d, c] * new_w and surely_held(demand, plan, d, c, most_excess):
                continue
            if hold_rates(demand, plan, d, c, margin[d, c], most_excess, scratch, needed_w, may_shed=True):
                margin[d, c] = min(margin[d, c] * _GROWTH, _MAX_MARGIN)
            held_w, held_saving_w = _accounts_w(demand, plan, d, c, needed_w, toll)
            if new_saving_w - held_saving_w > threshold[d, c] * max(held_w, new_w):
                threshold[d, c] = max(threshold[d, c] * _GROWTH, hysteresis)
                for user in range(*span(demand, d, c)):
                    plan.offload[d, user] = new.offload[d, user]
                for n in range(len(scratch)):
                    plan.owner[d, c, n], plan.power_w[d, c, n] = new.owner[d, c, n], new.power_w[d, c, n]


class Repaired(StationAlgorithm):
    """The base station weighs its offer on its users' behalf, unless a subclass does that another way."""

    terms = Terms(settling=SETTLINGS["water-fill"], sees_unservable=False)
    water_fills = True

    def terms_under(self, given: Circumstances) -> Terms:
        """A loop that will come to rest is given the time to."""
        return replace(self.terms, turns=_TURNS_TO_REST) if given.solver.hysteresis else self.terms

    def offer(self, cells: Cells) -> Offered:
        """The plain loop of a snapshot has no toll."""
        tolled = bool(cells.ongoing or cells.solver.hysteresis)
        return Offered(thinned_offer(cells, tolled=tolled), cells.demand.impairment_w)

    def weigh(self, cells: Cells, offered: Owners) -> Floats:
        """[drop, user]: what each saves by offloading, or zero if it is to compute locally."""
        phones = cells.phones()._replace(local_power_w=demand_with_haste(cells, offered).local_power_w)
        return savings_w(phones, offered, cells.demand.impairment_w, water_fill=self.water_fills)

    def _allocate(self, cells: Cells) -> None:
        offered = self.offer(cells).owner if cells.offered is None else cells.offered
        commit(cells, offered, self.weigh(cells, offered), water_fill=self.water_fills)

    def decide(self, cells: Cells) -> None:
        hysteresis, grid = float(cells.solver.hysteresis or 0), cells.due.shape
        if not hysteresis:
            self._allocate(cells)
        elif cells.ongoing:  # no rest is to be had, so the threshold does not grow
            before = cells.plan.copied()
            self._allocate(cells)
            keep_unless_better(cells.demand, cells.plan, before, cells.due, np.full(grid, hysteresis))
        else:
            self._allocate(proposal := replace(cells, plan=cells.plan.copied()))
            threshold = cells.memory.setdefault("threshold", np.zeros(grid))  # the first allocation is free
            margin = cells.memory.setdefault("margin", np.full(grid, _FIRST_MARGIN))
            _rest(cells.demand, cells.plan, proposal.plan, cells.due, hysteresis, threshold, margin)
        hurry(cells, water_fill=self.water_fills)
