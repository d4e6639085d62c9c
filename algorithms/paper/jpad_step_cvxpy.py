"""J-PAD's convex step for one cell, in CVXPY: the reference for the closed form, whose file states the problem."""

import functools
import math
import warnings

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import multiply
from cvxpy.atoms.elementwise.exp import exp

from edgepad.algorithms.station import Demand
from edgepad.support.arrays import Bools, Floats, Owners

# A shorter step gets Clarabel through the exponential cones on which its default stalls.
_ATTEMPTS: tuple[dict[str, float], ...] = ({}, {"max_step_fraction": 0.8}, {"max_step_fraction": 0.5, "max_iter": 1000})


class CellProblem:
    """Compiled once for a shape, then solved with new parameters. Powers are in units of P_max.

    The variables are each subchannel's rate y_n, so that p_n = f_n (e^y - 1): gains near 1e-13 enter only as ln f.
    """

    def __init__(self, users: int, subchannels: int) -> None:
        self._share, rate, power = cp.Variable(users), cp.Variable(subchannels), cp.Variable(subchannels)
        self._holds = cp.Parameter((users, subchannels))
        self._floor, self._log_floor = cp.Parameter(subchannels), cp.Parameter(subchannels)
        self._slope, self._rate, self._load, self._allowed = (cp.Parameter(users) for _ in range(4))
        self._problem = cp.Problem(
            cp.Minimize(np.ones(subchannels) @ power + self._slope @ self._share),
            [
                exp(rate + self._log_floor) <= power + self._floor,
                rate >= 0,
                self._holds @ power <= self._share,
                self._holds @ rate >= multiply(self._rate, self._share),
                self._load @ self._share <= 1,
                self._share >= 0,
                self._share <= self._allowed,
            ],
        )

    def solve(
        self, demand: Demand, d: int, c: int, owner: Owners, slope_w: Floats, allowed: Bools
    ) -> tuple[Floats, float]:
        """The optimal s [user of the cell] and objective in watts, for cell `c` of drop `d`."""
        radio, users = demand.radio, slice(demand.first_user[c], demand.first_user[c] + len(slope_w))
        unit_w = radio.max_tx_power_w / radio.amplifier_efficiency
        rate_nats = demand.rate_bps[d, users] / radio.bandwidth_hz * math.log(2)
        with np.errstate(divide="ignore"):
            floor = demand.impairment_w[d, c] / demand.gain[d, users] / radio.max_tx_power_w
        floor[owner != np.arange(len(floor))[:, None]] = np.inf
        lowest = floor.min(axis=1)
        # Leave out what can carry nothing: such floors may be any size, and spoil the solver's scaling.
        allowed = allowed & (lowest * rate_nats < 1) & (demand.server_rate_bps[d, c] > 0)
        holds = allowed[:, None] & (floor < lowest[:, None] + 1)
        used_floor = np.where(holds.any(axis=0), floor.min(axis=0), 1.0)
        self._holds.value, self._allowed.value = holds.astype(float), allowed.astype(float)
        self._floor.value, self._log_floor.value = used_floor, np.log(used_floor)
        self._slope.value, self._rate.value = slope_w * allowed / unit_w, rate_nats * allowed
        self._load.value = demand.rate_bps[d, users] * allowed / (demand.server_rate_bps[d, c] or 1.0)
        inaccurate = None
        for options in _ATTEMPTS:
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Solution may be inaccurate")
                    # A warm start would make the answer depend on the problem solved before.
                    self._problem.solve(cp.CLARABEL, warm_start=False, enforce_dpp=True, **options)
            except cp.SolverError:
                continue
            if self._problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                answer = np.clip(np.asarray(self._share.value), 0, 1), float(self._problem.value) * unit_w
                if self._problem.status == cp.OPTIMAL:
                    return answer
                inaccurate = answer
        if inaccurate is None:
            raise RuntimeError("Clarabel found no optimum of a J-PAD cell step; use solver.jpad_step = closed-form")
        return inaccurate  # it only steers the decisions: powers are set, and checked, afterwards


cell_problem = functools.cache(CellProblem)


class CvxpyStep:
    """The counterpart of `ClosedFormStep`."""

    def __init__(self, demand: Demand, due: Bools, owner: Owners) -> None:
        self._demand, self._owner = demand, owner

    def __call__(self, pending: Bools, slope_w: Floats, allowed: Bools) -> Floats:
        demand, owner, share = self._demand, self._owner, np.zeros(slope_w.shape)
        for d, c in np.argwhere(pending & (demand.headcount > 0)):
            users = slice(demand.first_user[c], demand.first_user[c] + demand.headcount[d, c])
            problem = cell_problem(int(demand.headcount[d, c]), owner.shape[2])
            share[d, users] = problem.solve(demand, d, c, owner[d, c], slope_w[d, users], allowed[d, users])[0]
        return share
