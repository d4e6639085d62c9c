"""The central local search of Tran and Pompili (IEEE Transactions on Vehicular Technology 68(1), 2019), adapted.

From nobody offloading, it removes and exchanges users and subchannels for as long as a move lowers the network's power
by a small threshold. Each state is feasible under its true interference. The cells are visited in turn.

A move is judged with the other cells' links holding their SINRs. With few subchannels that is too stiff, so a tiny
network also tries removals to which every cell responds in full.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edgepad.algorithms.baselines.coupling import Links, costs_of, couple, powers_w
from edgepad.algorithms.baselines.moves import Cell, improve
from edgepad.algorithms.central import DropByDrop
from edgepad.algorithms.record import Extent
from edgepad.algorithms.steps.whole_drop import WholeDrop
from edgepad.network.instance import Allocation, Instance
from edgepad.network.scenario.keys import SolverSettings
from edgepad.support.arrays import Bools, Floats, Ints, kernel
from edgepad.support.errors import InputError

_LEAST_GAIN = 1e-4  # of the users' mean worth, each counted up to the power cap
_MAX_SWEEPS = 200
_MAX_CELLS = 200  # its time grows as their cube
_FEW_CHOICES = 24  # users who could gain, times subchannels
_CAP_MARGIN = 1e-6  # for the rounding in B


class _Network(NamedTuple):
    first_user: Ints  # [cell + 1]
    own_per_w: Floats  # [user, subchannel]
    cross_per_w: Floats  # [user, subchannel, cell]
    rate_nats: Floats  # [user], as are the next two; see `Cell`
    worth_w: Floats
    load: Floats
    cap_w: float
    least_gain_w: float


@kernel
def _visit(network: _Network, links: Links, c: int) -> float:
    """Improve one cell. Returns the power saved."""
    a, b = network.first_user[c], network.first_user[c + 1]
    own_per_w, worth_w, subchannels = network.own_per_w[a:b], network.worth_w[a:b], len(links.response)
    if worth_w.sum() == 0:
        return 0.0
    couple(links, network.cross_per_w, c, -1.0)
    costs = costs_of(links, own_per_w, network.cross_per_w[a:b], c)
    room_w = np.full(len(network.worth_w), network.cap_w * (1 + _CAP_MARGIN / 2))
    owner, sinr = np.full(subchannels, -1), np.zeros(subchannels)
    for n in range(subchannels):
        for k in range(len(links.owner)):
            room_w[links.owner[k, n]] -= costs.others_w[k, n]  # zero where there is no owner
        if links.owner[c, n] >= 0:
            owner[n], sinr[n] = links.owner[c, n] - a, links.need_w[c, n] * network.own_per_w[links.owner[c, n], n]
    rate_nats, load = network.rate_nats[a:b], network.load[a:b]
    cell = Cell(costs, rate_nats, worth_w, load, network.cap_w, network.least_gain_w, links.owner, room_w)
    saved_w = improve(cell, owner, sinr)
    for n in range(subchannels):
        links.owner[c, n] = a + owner[n] if owner[n] >= 0 else -1
        links.need_w[c, n] = sinr[n] / own_per_w[owner[n], n] if owner[n] >= 0 else 0.0
    couple(links, network.cross_per_w, c, 1.0)
    return saved_w


@kernel
def _descend(network: _Network, links: Links) -> int:
    """Sweep over the cells until none finds a move. Returns the sweeps."""
    cells = len(links.owner)
    for sweeps in range(1, _MAX_SWEEPS):
        for n in range(len(links.response)):  # afresh, so that rounding does not add up
            for k in range(cells):
                for m in range(cells):
                    links.response[n, k, m] = k == m
        for cell in range(cells):
            couple(links, network.cross_per_w, cell, 1.0)
        saved_w = 0.0
        for cell in range(cells):
            saved_w = max(saved_w, _visit(network, links, cell))
        if saved_w <= network.least_gain_w:
            return sweeps
    return _MAX_SWEEPS


def _saving_w(network: _Network, links: Links) -> float:
    return float(network.worth_w[np.unique(links.owner[links.owner >= 0])].sum() - powers_w(links).sum())


def _removals(network: _Network) -> Iterator[Bools]:
    """[user, subchannel] masks: each user, each subchannel of each cell, and all but each user."""
    users, subchannels = np.indices(network.own_per_w.shape)
    cells = np.searchsorted(network.first_user, users, side="right")
    yield from (users == user for user in np.flatnonzero(network.worth_w))
    yield from ((cells == c) & (subchannels == n) for c in np.unique(cells) for n in np.unique(subchannels))
    yield from (users != user for user in np.flatnonzero(network.worth_w))


def _better_after_a_removal(network: _Network, links: Links) -> Links | None:
    """Take users or links out, let every cell respond, and only then let them back."""
    to_beat_w = _saving_w(network, links) + 10 * network.least_gain_w  # more than mere polishing finds
    for removed in _removals(network):
        without = network._replace(own_per_w=network.own_per_w * ~removed)
        lost = without.own_per_w[links.owner, np.arange(len(links.response))] == 0
        kept = ~np.isin(links.owner, links.owner[lost])  # a user who loses a link starts afresh
        trial = Links(np.where(kept, links.owner, -1), links.need_w * kept, links.response.copy())
        if (trial.owner != links.owner).any():
            _descend(without, trial)
            _descend(network, trial)
            if _saving_w(network, trial) > to_beat_w:
                return trial
    return None


class LocalSearch(DropByDrop):
    def check_fits(self, size: Extent) -> None:
        if size.cells > _MAX_CELLS:
            raise InputError(
                f"local-search takes at most {_MAX_CELLS} cells, and this network has {size}. "
                "Use priced, or a smaller network."
            )

    def allocate(self, instance: Instance, solver: SolverSettings) -> Allocation:
        """A feasible allocation. `rounds` counts sweeps over the cells; it has converged if the last found no move."""
        drop = WholeDrop(instance)
        with np.errstate(divide="ignore", invalid="ignore"):
            load = drop.rate_bps / drop.server_rate_bps[drop.cell]
        worth_w = np.where(drop.could_gain(), drop.worth_w, 0.0)
        network = _Network(
            drop.first_user,
            drop.own_per_w,
            np.ascontiguousarray(drop.cross_per_w.transpose(0, 2, 1)),
            drop.rate_nats,
            worth_w,
            np.where(worth_w > 0, np.nan_to_num(load), 0.0),
            drop.max_tx_power_w * (1 - _CAP_MARGIN),
            _LEAST_GAIN * np.minimum(worth_w, drop.max_tx_power_w).sum() / max(1, np.count_nonzero(worth_w)),
        )
        grid = (drop.cells, drop.subchannels)
        links = Links(np.full(grid, -1), np.zeros(grid), np.empty((drop.subchannels, drop.cells, drop.cells)))
        sweeps = _descend(network, links)
        tiny = np.count_nonzero(worth_w) * drop.subchannels <= _FEW_CHOICES
        while tiny and (better := _better_after_a_removal(network, links)):
            links = better
        power_w = (links.owner[drop.cell] == np.arange(drop.users)[:, None]) * powers_w(links)[drop.cell]
        plan = drop.make_feasible(np.asarray(power_w.any(axis=1)), power_w)
        return drop.allocation(plan, rounds=sweeps, converged=sweeps < _MAX_SWEEPS)
