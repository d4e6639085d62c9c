"""Damping and hysteresis, for any algorithm. Neither is in the paper.

Under hysteresis a cell keeps its allocation, and only scales its powers, unless changing saves enough.
Scaling alone is power control with a standard interference function, which converges wherever it is
feasible. Water-filling afresh need not, even on fixed subchannels: neighbours can swap their powers back and forth.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from edgepad.algorithms.station import Cells, Demand, Plan, span
from edgepad.algorithms.steps.power_control import meet_rate
from edgepad.network.channel.radio import offloading_power_w
from edgepad.support.arrays import Bools, Floats, Ints, kernel

_GROWTH = 1.3  # of a cell's threshold with each change, which ends cycles of changes that all seem to pay


@kernel
def keep_unless_better(demand: Demand, plan: Plan, before: Plan, due: Bools, threshold: Floats) -> None:
    """In due cells, go back from `plan` to `before`, scaled to the rates, unless `plan` saves enough.

    Enough is the share `threshold` [drop, cell] of the cell's power, and it is raised in place at each change.
    `before` is given up in any case if it is idle, or if one of its users now breaks C1 or would do better locally.
    """
    local_power_w, radio = demand.local_power_w, demand.radio
    scratch = np.empty(plan.owner.shape[2])
    for d in range(len(due)):
        for c in range(due.shape[1]):
            a, b = span(demand, d, c)
            if not due[d, c] or not before.offload[d, a:b].any():
                continue
            owner, power_w = before.owner[d, c], before.power_w[d, c]
            kept_w, new_w = 0.0, plan.power_w[d, c].sum() / radio.amplifier_efficiency
            for user in range(a, b):
                new_w += radio.circuit_power_w if plan.offload[d, user] else local_power_w[d, user]
                if before.offload[d, user]:
                    tx_w = meet_rate(demand, d, c, user - a, owner, scratch, power_w, water_fill=False)
                    pays = tx_w <= radio.max_tx_power_w and offloading_power_w(tx_w, radio) < local_power_w[d, user]
                    kept_w += offloading_power_w(tx_w, radio) if pays else np.inf
                else:
                    kept_w += local_power_w[d, user]
            if kept_w < np.inf and new_w >= kept_w * (1 - threshold[d, c]):
                for user in range(a, b):
                    plan.offload[d, user] = before.offload[d, user]
                for n in range(len(owner)):
                    plan.owner[d, c, n], plan.power_w[d, c, n] = owner[n], power_w[n]
            else:
                threshold[d, c] = min(threshold[d, c] * _GROWTH, 1.0)


def with_hysteresis(decide: Callable[[Any, Cells], None]) -> Callable[[Any, Cells], None]:
    """For a `decide` that has no cost of its own to judge a change by. Then the cell's power is that cost."""

    @functools.wraps(decide)
    def judged(algorithm: Any, cells: Cells) -> None:
        if not cells.solver.hysteresis:
            return decide(algorithm, cells)
        before, threshold = cells.plan.copied(), np.full(cells.due.shape, cells.solver.hysteresis, float)
        decide(algorithm, cells)
        if not cells.ongoing:  # in an episode a threshold that only grows would freeze the cell for good
            threshold = cells.memory.setdefault("threshold of solver.hysteresis", threshold)
        return keep_unless_better(cells.demand, cells.plan, before, cells.due, threshold)

    return judged


class Damping:
    """With damping d, a cell that is due takes J = d J + (1 - d) (noise + I). `grid` is (drops, cells, subchannels)."""

    def __init__(self, damping: float, noise_w: float, grid: tuple[int, int, int]) -> None:
        self._damping, self._smoothed_w = damping, np.full(grid, noise_w) if damping else None

    def smooth(self, rows: Ints, heard_w: Floats, due: Bools) -> tuple[Floats, Floats]:
        """The noise plus interference J to act on, and [row, cell] its largest relative gap to what was heard."""
        if self._smoothed_w is None:
            return heard_w, np.zeros(due.shape)
        smoothed_w = self._smoothed_w[rows]
        smoothed_w += (1 - self._damping) * (heard_w - smoothed_w) * due[..., None]
        self._smoothed_w[rows] = smoothed_w
        return smoothed_w, due * abs(smoothed_w / heard_w - 1).max(axis=2)
