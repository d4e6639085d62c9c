"""J-PAD, repaired: the base station decides and allocates jointly, with s in [0, 1] and a penalty lambda (s - s^2).

Each round starts again from s = 1/2 and raises lambda until s is binary. A lambda that kept growing from round to
round would freeze decisions taken under interference that no longer holds.
"""

from collections.abc import Callable

import numpy as np

from edgepad.algorithms.paper.jpad_step import ClosedFormStep
from edgepad.algorithms.paper.repaired import Repaired
from edgepad.algorithms.record import Extent, Implementation, Search
from edgepad.algorithms.station import Cells, Demand, span
from edgepad.algorithms.steps.hurrying import demand_with_haste
from edgepad.network.scenario.keys import SolverSettings
from edgepad.support.arrays import Bools, Floats, Ints, Owners, kernel

Step = Callable[[Bools, Floats, Bools], Floats]

_FIRST_PENALTY = 0.25  # times the cell's largest saving
PENALTY_GROWTH = 4.0
_MAX_STEPS = 10
NEARLY = 1e-4  # in s; a solver's answers are no finer


@kernel
def _advance(
    demand: Demand,
    uploading: Bools,
    solved: Floats,
    share: Floats,
    slope_w: Floats,
    allowed: Bools,
    steps: Ints,
    pending: Bools,
) -> None:
    """Take a step's answer in each pending cell: finish, start again without those held back, or raise lambda."""
    _, _, _, rate_bps, local_power_w, server_rate_bps, _, radio = demand
    for d in range(len(pending)):
        for c in range(pending.shape[1]):
            if not pending[d, c]:
                continue
            users = range(*span(demand, d, c))
            fractional, waiting, moved, load_bps, most_saving_w = False, False, 0.0, 0.0, 0.0
            for user in users:
                fractional |= NEARLY < solved[d, user] < 1 - NEARLY
                waiting |= allowed[d, user] and solved[d, user] <= NEARLY
                moved = max(moved, abs(solved[d, user] - share[d, user]))
                load_bps += solved[d, user] * rate_bps[d, user]
                if solved[d, user] > NEARLY and not uploading[d, user]:
                    most_saving_w = max(most_saving_w, local_power_w[d, user] - radio.circuit_power_w)
                share[d, user] = solved[d, user]
            held = moved < NEARLY or steps[d, c] == _MAX_STEPS
            server_full = load_bps > server_rate_bps[d, c] * (1 - NEARLY)
            # An s that a constraint holds below 1 ends at 0; the server capacity that it took may fit someone else.
            pending[d, c] = fractional and (not held or (server_full and waiting))
            penalty_w = _FIRST_PENALTY * most_saving_w * PENALTY_GROWTH ** steps[d, c]
            steps[d, c] = 0 if held else steps[d, c] + 1
            for user in users:
                if held and pending[d, c]:
                    allowed[d, user] &= not NEARLY < share[d, user] < 1 - NEARLY
                    share[d, user] = 0.5
                slope_w[d, user] = radio.circuit_power_w - local_power_w[d, user] + penalty_w * (1 - 2 * share[d, user])


def decisions(demand: Demand, due: Bools, step: Step, uploading: Bools) -> Bools:
    """[drop, user]: who offloads in the `due` cells. The forfeits of those `uploading` do not scale lambda."""
    slope_w = demand.radio.circuit_power_w - demand.local_power_w
    share, allowed = np.full(slope_w.shape, 0.5), slope_w < 0
    steps, pending = np.zeros(due.shape, np.int64), due.copy()
    while pending.any():
        _advance(demand, uploading, step(pending, slope_w, allowed), share, slope_w, allowed, steps, pending)
    return share >= 1 - NEARLY


class TakesConvexSteps(Implementation):
    """In closed form, or by CVXPY, as solver.jpad_step says."""

    def search(self, solver: SolverSettings, size: Extent) -> Search | None:
        return Search() if solver.jpad_step == "cvxpy" else None

    def convex_step(self, cells: Cells, offered: Owners) -> Step:
        if cells.solver.jpad_step == "cvxpy":
            from edgepad.algorithms.paper.jpad_step_cvxpy import CvxpyStep

            return CvxpyStep(cells.demand, cells.due, offered)
        return ClosedFormStep(cells.demand, cells.due, offered)


class JPad(TakesConvexSteps, Repaired):
    def weigh(self, cells: Cells, offered: Owners) -> Floats:
        demand = demand_with_haste(cells, offered)
        most_saving_w = demand.local_power_w - demand.radio.circuit_power_w
        return decisions(demand, cells.due, self.convex_step(cells, offered), cells.uploading()) * most_saving_w
