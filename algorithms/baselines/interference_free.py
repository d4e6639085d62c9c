"""The paper's lower curve: the optimum of the problem without interference, in which each cell stands alone.

`priced`'s search, with no prices, gives each cell's allocation, and two duals prove how near the optimum that is. Where
they leave much open, the slower moves of `local-search` go on from it.
"""

import numpy as np

from edgepad.algorithms.baselines.coupling import Costs
from edgepad.algorithms.baselines.moves import Cell, improve
from edgepad.algorithms.bound.certify import cell_bounds_w
from edgepad.algorithms.bound.counted_dual import counted_saving_w
from edgepad.algorithms.central import CentralAlgorithm, Solution
from edgepad.algorithms.priced.cell import PricedCell, mean_worth_w, priced_cell, set_weighted_powers
from edgepad.algorithms.priced.search import search
from edgepad.algorithms.station import Demand, span
from edgepad.algorithms.steps.assignment import TURNS, assign, holds_any, weakest_first
from edgepad.algorithms.steps.offloading import weakest_users_first
from edgepad.algorithms.steps.seating import Seating, unservable
from edgepad.algorithms.steps.thinning import thin
from edgepad.network.drops.batch import Batch
from edgepad.network.scenario.keys import SolverSettings
from edgepad.support.arrays import Floats, Gains, Owners, kernel

_GAP_FOR_SECOND_DUAL, _GAP_FOR_MORE_MOVES = 1e-3, 0.02  # of a cell


@kernel
def _fill_and_saving_w(cell: PricedCell, owner: Owners, power_w: Floats) -> float:
    """Set the powers. Returns the saving, in radiated watts."""
    set_weighted_powers(cell, owner, power_w)
    saved_w = -power_w.sum()
    for user, worth_w in enumerate(cell.worth_w):
        saved_w += worth_w if holds_any(owner, user) else 0.0
    return float(saved_w)


@kernel
def _move_on(cell: PricedCell, gain: Gains, thinned: Owners, owner: Owners, power_w: Floats, saved_w: float) -> float:
    """From this allocation, from nobody, from shares for all, and from C-PAD's. Keeps the best; returns its saving."""
    users, subchannels = cell.floor_w.shape
    nobody_w = np.zeros((0, subchannels))
    costs = Costs(cell.floor_w, np.zeros_like(cell.weight), cell.weight, np.zeros((users, subchannels, 0)), nobody_w)
    worth_w = np.where(cell.load <= 1, np.maximum(cell.worth_w, 0.0), 0.0)
    cap_w, least_gain_w = cell.max_tx_power_w * (1 - 1e-6), 1e-5 * mean_worth_w(cell)
    alone = Cell(costs, cell.rate_nats, worth_w, cell.load, cap_w, least_gain_w, nobody_w.astype(np.int64), np.ones(1))
    starts, order, trial_w = np.full((4, subchannels), -1, np.int16), np.empty(users, np.int64), np.empty(subchannels)
    starts[0] += owner + 1
    starts[3] += thinned + 1
    weakest_first(gain, order)
    assign(gain, np.ones(subchannels), order, worth_w > 0, TURNS, starts[2], trial_w)
    for start in starts[: 4 if cell.load.sum() <= 1 else 2]:  # shares must fit the server
        set_weighted_powers(cell, start, trial_w)
        moved, sinr = start.astype(np.int64), np.zeros(subchannels)
        for n in range(subchannels):
            sinr[n] = trial_w[n] / cell.floor_w[start[n], n]
        improve(alone, moved, sinr)
        trial = moved.astype(np.int16)
        trial_saved_w = _fill_and_saving_w(cell, trial, trial_w)
        if trial_saved_w > saved_w:
            saved_w = trial_saved_w
            for n in range(subchannels):
                owner[n], power_w[n] = trial[n], trial_w[n]
    return saved_w


@kernel
def _solve(demand: Demand, thinned: Owners, owners: Owners, powers_w: Floats, lower_w: Floats) -> Floats:
    """Fill the allocation, and raise the bounds `lower_w` [drop, cell] where loose. Returns each cell's power."""
    drops, cells, subchannels = owners.shape
    total_w, no_prices = np.zeros((drops, cells)), np.zeros((0, subchannels))
    efficiency = demand.radio.amplifier_efficiency
    for d in range(drops):
        for c in range(cells):
            a, b = span(demand, d, c)
            if a == b:
                continue
            cell = priced_cell(demand, d, c, np.zeros((b - a, 0, subchannels), np.float32), no_prices, 1.0)
            owner, power_w, all_local_w = owners[d, c], powers_w[d, c], demand.local_power_w[d, a:b].sum()
            for _ in range(2):  # the second search reconsiders those admitted in the first
                search(cell, owner)
            saved_w = _fill_and_saving_w(cell, owner, power_w)
            found_w = all_local_w - saved_w / efficiency
            if lower_w[d, c] < found_w * (1 - _GAP_FOR_SECOND_DUAL):
                limit_w = counted_saving_w(cell.floor_w, cell.rate_nats, cell.worth_w, cell.max_tx_power_w, saved_w)
                lower_w[d, c] = max(lower_w[d, c], all_local_w - limit_w / efficiency)
            if lower_w[d, c] < found_w * (1 - _GAP_FOR_MORE_MOVES):
                saved_w = _move_on(cell, demand.gain[d, a:b], thinned[d, c], owner, power_w, saved_w)
            total_w[d, c] = all_local_w - saved_w / efficiency
    return total_w


class InterferenceFree(CentralAlgorithm):
    def solve(self, batch: Batch, solver: SolverSettings) -> Solution:
        """The best allocation found under noise alone, with the unproven share of its power as the gap."""
        users, radio, cell_of_user = batch.users_of(batch.cells), batch.source.radio, batch.serving_cell
        gain, tasks, rows = batch.own_gains(users), batch.tasks(users), np.arange(len(batch.drops))
        rate_bps, server_rate_bps, grid = tasks.rate_bps, batch.source.server_rate_bps, batch.grid(batch.cells)
        hidden = unservable(gain, rate_bps, server_rate_bps[cell_of_user], np.ones(rate_bps.shape, bool), radio)
        seating, movable_w = Seating(batch.first_user, cell_of_user, ~hidden), tasks.local_power_w * ~hidden
        lower_w = np.array(
            [cell_bounds_w(batch.first_user, gain[d], rate_bps[d], movable_w[d], server_rate_bps, radio) for d in rows]
        )
        servable = Demand(
            first_user=batch.first_user,
            headcount=seating.headcount,
            gain=seating.seated(gain, rows),
            rate_bps=seating.seated(rate_bps, rows),
            local_power_w=seating.seated(movable_w, rows),
            server_rate_bps=np.tile(server_rate_bps, (len(rows), 1)),
            impairment_w=np.full(grid, radio.noise_w),
            radio=radio,
        )
        owner, power_w = np.full(grid, -1, np.int16), np.zeros(grid)
        thinned, every_cell, order = owner.copy(), np.ones(lower_w.shape, bool), weakest_users_first(servable)
        thin(servable, every_cell, order, np.zeros_like(hidden), TURNS, thinned, np.ones(hidden.shape), tolled=False)
        found_w = _solve(servable, thinned, owner, power_w, lower_w).sum(axis=1)
        total_w = found_w + (tasks.local_power_w * hidden).sum(axis=1)
        gap = np.maximum(found_w - lower_w.sum(axis=1), 0.0) / np.where(total_w > 0, total_w, 1.0)
        holds = seating.announced(owner, rows)[:, cell_of_user] == (users - batch.first_user[cell_of_user])[:, None]
        sent_w = np.ascontiguousarray(power_w[:, cell_of_user] * holds)
        return Solution(np.asarray(sent_w.any(axis=2)), sent_w, np.zeros_like(rows), np.ones(len(rows), bool), gap)
