"""A drop as a central solver sees it: users in cell order, gains in units of the noise, rates in nats/s/Hz."""

import math
from dataclasses import dataclass

import numpy as np

from edgepad.algorithms.steps.waterfilling import fill
from edgepad.network.instance import Allocation, Instance
from edgepad.support.arrays import Bools, Floats, Ints

ROUNDING = 1e-10  # relative room for floating-point error in a constraint that is met exactly
TINY_NATS = 1e-30  # stands in for the rate of an empty task, since rates are divided by


@dataclass(frozen=True, eq=False)
class RelaxedPlan:
    """Decisions, which may be relaxed, and powers."""

    share: Floats  # [user], s in [0, 1]
    power_w: Floats  # [user, subchannel]


class WholeDrop:
    """Sorting by cell makes every result independent of how the users of different cells were interleaved."""

    def __init__(self, instance: Instance) -> None:
        self.order: Ints = np.argsort(instance.serving_cell, kind="stable")
        self.cell: Ints = instance.serving_cell[self.order]
        self.users, self.cells, self.subchannels = instance.gain.shape
        self.first_user: Ints = np.searchsorted(self.cell, np.arange(self.cells + 1))
        # [user, cell, subchannel], zero towards the user's own cell
        self.cross_per_w: Floats = instance.gain[self.order].astype(np.float64) / instance.noise_w
        self.own_per_w: Floats = self.cross_per_w[np.arange(self.users), self.cell]  # [user, subchannel]
        self.cross_per_w[np.arange(self.users), self.cell] = 0.0
        self.rate_bps: Floats = (instance.bits / instance.deadline_s)[self.order]
        self.rate_nats: Floats = np.maximum(self.rate_bps * math.log(2) / instance.bandwidth_hz, TINY_NATS)
        self.local_power_w: Floats = instance.local_power_w[self.order]
        self.most_saving_w: Floats = self.local_power_w - instance.circuit_power_w  # what a free radio would save
        self.server_rate_bps: Floats = instance.server_rate_bps
        self.max_tx_power_w = instance.max_tx_power_w
        self.circuit_power_w = instance.circuit_power_w
        self.efficiency = instance.amplifier_efficiency
        self.worth_w: Floats = self.most_saving_w * self.efficiency

    def members(self, cell: int) -> slice:
        """The users of a cell."""
        return slice(self.first_user[cell], self.first_user[cell + 1])

    def impairment(self, power_w: Floats) -> Floats:
        """1 + I / noise, [cell, subchannel], for powers [user, subchannel]."""
        interference: Floats = np.einsum("un,ucn->cn", power_w, self.cross_per_w)
        return 1.0 + interference

    def sinr(self, power_w: Floats) -> Floats:
        """[user, subchannel]."""
        return power_w * self.own_per_w / self.impairment(power_w)[self.cell]

    def load_bps(self, share: Floats | Bools) -> Floats:
        """The left side of C3, [cell], when each user offloads `share` [user] of its task."""
        return np.bincount(self.cell, share * self.rate_bps, self.cells).astype(np.float64)

    def total_power_w(self, plan: RelaxedPlan) -> float:
        """sum (1 - s) P_local + s P_c + sum p / eta."""
        fixed_w = (1.0 - plan.share) * self.local_power_w + plan.share * self.circuit_power_w
        return float(fixed_w.sum() + plan.power_w.sum() / self.efficiency)

    def water_fill(self, usable: Bools, rate_nats: Floats) -> Floats:
        """Least powers [user, subchannel] on `usable` subchannels without interference; zero if a user has none."""
        power_w = np.zeros_like(self.own_per_w)
        for user, mine in enumerate(usable & (self.own_per_w > 0)):
            if mine.any():
                floors_w = 1.0 / self.own_per_w[user, mine]
                depth_w, _ = fill(np.sort(floors_w), len(floors_w), rate_nats[user])
                power_w[user, mine] = np.maximum(0.0, depth_w - (floors_w - floors_w.min()))
        return power_w

    def could_gain(self) -> Bools:
        """[user]: whether offloading would be possible and pay if the user had the network to itself."""
        alone_w = self.water_fill(self.own_per_w > 0, self.rate_nats).sum(axis=1)
        fits = self.rate_bps <= self.server_rate_bps[self.cell] * (1 + ROUNDING)
        pays = (alone_w <= self.max_tx_power_w) & (alone_w < self.worth_w)
        result: Bools = self.own_per_w.any(axis=1) & fits & pays
        return result

    def meet_rates(self, share: Floats | Bools, power_w: Floats) -> Floats | None:
        """The powers that carry exactly `share` of each rate, split over subchannels as `power_w` splits it.

        With its SINR targets fixed a subchannel is a linear system. None if some system has no positive solution.
        """
        power_w = power_w * (share > 0)[:, None]
        impairment, sinr = self.impairment(power_w), self.sinr(power_w)
        carried_nats, needed_nats = np.log1p(sinr).sum(axis=1), share * self.rate_nats
        user, n = np.nonzero(sinr)
        cell = self.cell[user]
        # The unknowns are the ratios of new to old powers, which are near 1 however unequal the powers are.
        growth = np.zeros((self.subchannels, self.cells))
        coupling = np.zeros((self.subchannels, self.cells, self.cells))
        coupling[n, :, cell] = self.cross_per_w[user, :, n] * power_w[user, n, None]
        with np.errstate(over="ignore", invalid="ignore"):
            stretch = needed_nats[user] * (1 + ROUNDING / 100) / carried_nats[user]
            growth[n, cell] = np.expm1(stretch * np.log1p(sinr[user, n])) / sinr[user, n] / impairment[cell, n]
            try:
                ratio = np.linalg.solve(np.eye(self.cells) - growth[..., None] * coupling, growth[..., None])
            except np.linalg.LinAlgError:
                return None
        met_w = np.zeros_like(power_w)
        met_w[user, n] = power_w[user, n] * ratio[n, cell, 0]
        if not np.isfinite(met_w).all() or (met_w < 0).any():
            return None
        return met_w if (np.log1p(self.sinr(met_w)).sum(axis=1) >= needed_nats * (1 - ROUNDING)).all() else None

    def make_feasible(self, offload: Bools, power_w: Floats) -> RelaxedPlan:
        """Turn a solver's nearly feasible answer into a feasible one. Users who stand in the way go local."""
        offload = offload.copy()
        while True:
            power_w = power_w * offload[:, None]
            met_w = self.meet_rates(offload, power_w)
            overloaded = self.load_bps(offload) > self.server_rate_bps * (1 + ROUNDING)
            if overloaded.any():
                blame = np.where(overloaded[self.cell], -self.most_saving_w, -np.inf)
            elif met_w is None:
                blame = -np.log1p(self.sinr(power_w)).sum(axis=1) / np.where(offload, self.rate_nats, 1.0)
            else:
                # Past the second limit a user spends more than it would locally.
                blame = met_w.sum(axis=1) - np.minimum(self.max_tx_power_w * (1 + ROUNDING), self.worth_w)
                if not (blame[offload] > 0).any():
                    return RelaxedPlan(offload.astype(np.float64), met_w)
            offload[np.argmax(np.where(offload, blame, -np.inf))] = False

    def allocation(self, plan: RelaxedPlan, *, rounds: int, converged: bool, gap: float | None = None) -> Allocation:
        """A plan with whole shares, in the instance's own order of users."""
        back = np.argsort(self.order)
        return Allocation(
            total_power_w=self.total_power_w(plan),
            offload=plan.share[back] > 0,
            power_w=plan.power_w[back],
            rounds=rounds,
            converged=converged,
            optimality_gap=gap,
        )
