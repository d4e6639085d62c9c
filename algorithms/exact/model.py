"""The whole problem as a mixed-integer nonlinear programme for SCIP.

A link is a user with a subchannel. It has a binary x, a rate r and a power p. For each cell and subchannel,

    sum r + ln(1 + I) <= ln(1 + I + sum p h)

in units of the noise. ln(1 + I) is the only nonconvex term, so once the binaries are fixed SCIP branches on
interference alone. Tangents of p h >= x (e^(r/x) - 1) make the relaxation aware of what sharing a subchannel costs.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyscipopt as scip

from edgepad.algorithms.steps.whole_drop import ROUNDING, RelaxedPlan, WholeDrop

TANGENTS = 12


@dataclass(frozen=True, eq=False)
class _Link:
    user: int
    n: int
    unit_nats: float  # the most that the link need or can carry
    unit_w: float  # the power for that without interference
    used: Any  # SCIP's variables, in those units
    rate: Any
    power: Any


@dataclass(frozen=True, eq=False)
class Search:
    """What SCIP found and proved. Its plan meets the constraints only to SCIP's tolerances."""

    plan: RelaxedPlan | None
    lower_bound_w: float
    finished: bool


class ExactModel:
    """The programme for one drop, with a feasible `start` as its first incumbent."""

    def __init__(self, drop: WholeDrop, start: RelaxedPlan) -> None:
        self._drop, self._start = drop, start
        self._model = scip.Model()
        self._model.hideOutput()
        self._start_values: list[tuple[Any, float]] = []
        able = drop.could_gain()
        # At an optimum nobody spends more on the radio than offloading saves.
        self._cap_w = np.minimum(drop.max_tx_power_w, drop.worth_w) * able
        self._offloads = {int(user): self._binary(start.share[user] > 0, priority=2) for user in np.flatnonzero(able)}
        self._links = [link for user in self._offloads for link in self._add_user(user)]
        for cell in range(drop.cells):
            if drop.load_bps(able)[cell] > drop.server_rate_bps[cell] * (1 + ROUNDING):
                load = [drop.rate_bps[user] * s for user, s in self._offloads.items() if drop.cell[user] == cell]
                self._model.addCons(scip.quicksum(load) / drop.server_rate_bps[cell] <= 1)
            for n in range(drop.subchannels):
                self._add_subchannel(cell, n)
        total_w = drop.local_power_w[~able].sum() + scip.quicksum(
            drop.local_power_w[user] * (1 - s) + drop.circuit_power_w * s for user, s in self._offloads.items()
        )
        total_w += scip.quicksum(link.unit_w / drop.efficiency * link.power for link in self._links)
        self._unit_w = drop.total_power_w(start)
        self._model.setObjective(total_w / self._unit_w)

    def _variable(self, start: float, **options: Any) -> Any:
        variable = self._model.addVar(**options)
        self._start_values.append((variable, float(start)))
        return variable

    def _binary(self, start: float, priority: int) -> Any:
        variable = self._variable(start, vtype="B")
        self._model.chgVarBranchPriority(variable, priority)
        return variable

    def _add_user(self, user: int) -> list[_Link]:
        """The user's links, with C1 and C2."""
        drop, model, cap_w = self._drop, self._model, self._cap_w[user]
        heard = drop.cross_per_w[:, drop.cell[user]] * self._cap_w[:, None]
        loudest = 1 + np.sum([heard[drop.members(c)].max(axis=0, initial=0.0) for c in range(drop.cells)], axis=0)
        start_w, start_nats = self._start.power_w[user], np.log1p(drop.sinr(self._start.power_w)[user])
        links = []
        for n in map(int, np.flatnonzero(drop.own_per_w[user])):
            gain_per_w = drop.own_per_w[user, n]
            unit_nats = min(drop.rate_nats[user], math.log1p(gain_per_w * cap_w))
            unit_w = math.expm1(unit_nats) / gain_per_w
            most_power = min(cap_w / unit_w, loudest[n])
            used = self._binary(start_w[n] > 0, priority=1)
            rate = self._variable(start_nats[n] / unit_nats, ub=1)
            power = self._variable(start_w[n] / unit_w, ub=most_power)
            model.addCons(used <= self._offloads[user])
            model.addCons(rate <= used)
            model.addCons(power <= most_power * used)
            for at_nats in np.linspace(0, unit_nats, TANGENTS):
                slope = math.expm1(unit_nats) * math.exp(-at_nats) / unit_nats
                model.addCons(slope * power >= rate - (math.expm1(-at_nats) + at_nats) / unit_nats * used)
            links.append(_Link(user, n, unit_nats, unit_w, used, rate, power))
        model.addCons(scip.quicksum(link.unit_w / cap_w * link.power for link in links) <= self._offloads[user])
        carried = scip.quicksum(link.unit_nats / drop.rate_nats[user] * link.rate for link in links)
        model.addCons(carried == self._offloads[user])
        return links

    def _add_subchannel(self, cell: int, n: int) -> None:
        """C4, and what the subchannel can carry."""
        drop, model = self._drop, self._model
        links = [link for link in self._links if link.n == n]
        own = [link for link in links if drop.cell[link.user] == cell]
        if not own:
            return
        model.addCons(scip.quicksum(link.used for link in own) <= 1)
        start_impairment = drop.impairment(self._start.power_w)[cell, n]
        start_signal = (self._start.power_w * drop.own_per_w)[drop.members(cell), n].sum()
        impairment = self._variable(start_impairment, lb=1)
        received = self._variable(start_impairment + start_signal, lb=1)
        interference = scip.quicksum(drop.cross_per_w[link.user, cell, n] * link.unit_w * link.power for link in links)
        signal = scip.quicksum(math.expm1(link.unit_nats) * link.power for link in own)
        rate_nats = scip.quicksum(link.unit_nats * link.rate for link in own)
        model.addCons(impairment == 1 + interference)
        model.addCons(received == impairment + signal)
        model.addCons(rate_nats + scip.log(impairment) <= scip.log(received))

    def solve(self, time_limit_s: float, gap: float) -> Search:
        """Branch and bound until the relative `gap` is proven or the time is up."""
        model = self._model
        incumbent = model.createSol()
        for variable, value in self._start_values:
            incumbent[variable] = value
        model.addSol(incumbent)
        # The time goes into proving, not finding: most heuristics and cuts cost more than they save.
        model.setHeuristics(scip.SCIP_PARAMSETTING.OFF)
        model.setSeparating(scip.SCIP_PARAMSETTING.FAST)
        model.setParams({"heuristics/subnlp/freq": 1, "lp/threads": 1})
        model.setParams({"limits/time": min(time_limit_s, model.infinity()), "limits/gap": gap})
        try:
            model.optimizeNogil()
        except Exception as error:
            # PySCIPOpt has no exception classes. Unresolved numerical trouble proves nothing, but ends no run.
            if "error in LP solver" not in str(error):
                raise
            return Search(None, 0.0, finished=False)
        status = model.getStatus()
        if status == "userinterrupt":  # SCIP takes Ctrl-C for itself
            raise KeyboardInterrupt
        plan = self._plan(model.getBestSol()) if model.getNSols() else None
        trusted = status in ("optimal", "gaplimit", "timelimit")  # "infeasible" is an error: all can stay local
        bound_w = model.getDualbound() * self._unit_w if trusted else 0.0
        return Search(plan, bound_w, finished=status in ("optimal", "gaplimit"))

    def _plan(self, solution: Any) -> RelaxedPlan:
        plan = RelaxedPlan(np.zeros(self._drop.users), np.zeros_like(self._drop.own_per_w))
        for user, offloads in self._offloads.items():
            plan.share[user] = round(solution[offloads])
        for link in self._links:
            plan.power_w[link.user, link.n] = max(0.0, solution[link.power]) * link.unit_w * round(solution[link.used])
        return plan
