"""One convex step of the paper's network-wide D.C. programme (its section IV), for a fixed assignment.

    minimise    sum p / eta + sum (1 - s) P_local + s P_c + lambda (s - s^2)
    subject to  sum_n p <= s P_max                                        C1
                sum_n ln(noise + I + p h) - ln(noise + I) >= s R          C2
                sum over a cell of s L / T <= its server's rate           C3

s^2 and ln(noise + I) are replaced by their tangents at the present point. That overstates the objective and
understates the rates, so a step from a feasible point is feasible and no worse (Proposition 3).
"""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import multiply
from cvxpy.atoms.elementwise.log import log
from scipy import sparse

from edgepad.algorithms.steps.whole_drop import RelaxedPlan, WholeDrop
from edgepad.support.arrays import Bools, Floats, Ints

CAP_MARGIN = 1e-6  # the solver aims this far under the power cap, so that its own error does not break C1


@dataclass(frozen=True, eq=False)
class Step:
    """The solver's answer as it came."""

    plan: RelaxedPlan
    accurate: bool  # Clarabel reached its full tolerances


def _sums(group: Ints, groups: int, weight: Floats | None = None) -> sparse.csr_array:
    """The matrix [group, item] that adds up items by their group."""
    values = np.ones(len(group)) if weight is None else weight
    return sparse.csr_array((values, (group, np.arange(len(group)))), shape=(groups, len(group)))


class ConvexStep:
    """The programme for one assignment `owned` [user, subchannel]. Unless `relaxed`, every owner has s = 1.

    A link is a user with one of its subchannels. Each step measures a link's power against its water level and
    the received power against its present value, so that the solver sees numbers near 1.
    """

    def __init__(self, drop: WholeDrop, owned: Bools, *, relaxed: bool) -> None:
        self._drop, self._relaxed = drop, relaxed
        self._user, self._n = np.nonzero(owned)
        self._owners, owner_of_link = np.unique(self._user, return_inverse=True)
        self._cell = drop.cell[self._user]
        links = len(self._user)
        link_at = np.full((drop.cells, drop.subchannels), -1)
        link_at[self._cell, self._n] = np.arange(links)
        source_cell, victim = np.nonzero(link_at[:, self._n] >= 0)
        source = link_at[source_cell, self._n[victim]]
        cross_per_w = drop.cross_per_w[self._user[source], self._cell[victim], self._n[victim]]
        self._cross_per_w = sparse.csr_array((cross_per_w, (victim, source)), shape=(links, links))
        self._own_per_w = drop.own_per_w[self._user, self._n]
        self._by_owner = _sums(owner_of_link, len(self._owners))
        cell = drop.cell[self._owners]
        limited = np.flatnonzero(drop.load_bps(np.asarray(owned.any(axis=1))) > drop.server_rate_bps)
        load = drop.rate_bps[self._owners] / drop.server_rate_bps[cell]
        self._server_load = _sums(cell, drop.cells, load)[limited]

    def solve(self, at: RelaxedPlan, penalty_w: Floats) -> Step | None:
        """The step from `at` with lambda = `penalty_w` [user]. None if the solver found no answer."""
        drop, owners = self._drop, self._owners
        power_w = at.power_w[self._user, self._n]
        impairment = 1.0 + self._cross_per_w @ power_w
        received = impairment + self._own_per_w * power_w
        unit_w = np.minimum(received / self._own_per_w, drop.max_tx_power_w)
        cross = self._cross_per_w @ sparse.diags_array(unit_w)
        heard = sparse.diags_array(1 / received) @ (cross + sparse.diags_array(self._own_per_w * unit_w))
        slope = self._by_owner @ sparse.diags_array(1 / impairment) @ cross
        offset_nats = self._by_owner @ (np.log(received / impairment) + 1 - 1 / impairment)

        power = cp.Variable(len(power_w), nonneg=True)
        share = cp.Variable(len(owners), bounds=[0, 1])
        s = share if self._relaxed else np.ones(len(owners))
        rate_nats = self._by_owner @ log(heard @ power + 1 / received) - slope @ power + offset_nats
        radiated = self._by_owner @ sparse.diags_array(unit_w / drop.max_tx_power_w)
        constraints = [radiated @ power <= s * (1 - CAP_MARGIN), rate_nats >= multiply(drop.rate_nats[owners], s)]
        if self._relaxed:
            share_cost_w = (penalty_w * (1 - 2 * at.share) - drop.most_saving_w)[owners]
            scale_w = drop.most_saving_w[owners].mean()
            objective = (unit_w / drop.efficiency / scale_w) @ power + (share_cost_w / scale_w) @ share
            if self._server_load.shape[0]:
                constraints.append(self._server_load @ share <= 1)
        else:
            # Asking for eight digits of a negligible radio power would only make the solver stall.
            scale_w = max(power_w.sum(), 1e-3 * drop.total_power_w(at)) / len(owners)
            objective = (unit_w / scale_w) @ power

        problem = cp.Problem(cp.Minimize(objective), constraints)
        step = None
        # Clarabel's long steps now and then stall on exponential cones; shorter ones are slower and surer.
        for step_fraction in (0.99, 0.8):
            try:
                with warnings.catch_warnings(action="ignore"):  # the status says what the warning would
                    problem.solve(solver=cp.CLARABEL, warm_start=False, max_threads=1, max_step_fraction=step_fraction)
            except cp.SolverError:
                continue
            if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                plan = RelaxedPlan(np.zeros(drop.users), np.zeros_like(at.power_w))
                plan.share[owners] = share.value if self._relaxed else 1.0
                plan.power_w[self._user, self._n] = unit_w * np.asarray(power.value)
                step = Step(plan, accurate=problem.status == cp.OPTIMAL)
                if step.accurate:
                    break
        return step
