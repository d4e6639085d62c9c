"""The interface between a base station and its algorithm, for built-in algorithms and users' own alike."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgepad.algorithms.plugins.cell_batch import CellBatch, Memory, allocations, powers_by_user, powers_of_shape
from edgepad.network.channel.radio import Radio
from edgepad.network.channel.randomness import uniforms
from edgepad.network.scenario.keys import MAX_USERS_PER_CELL, SolverSettings
from edgepad.support.arrays import Bools, Floats, Gains, Ints, Keys, Owners, inner_kernel, put, take


class Demand(NamedTuple):
    """What base stations know of their cells. Users are sorted by cell.

    In some drops a cell's last places may be vacant: they have no gain, no local power and a negative rate.
    """

    first_user: Ints  # [cell + 1]
    gain: Gains  # [drop, user, subchannel], to the serving cell
    rate_bps: Floats  # [drop, user], needed to meet the deadline
    local_power_w: Floats  # [drop, user]
    server_rate_bps: Floats  # [drop, cell], what the rates of those who offload may add up to
    impairment_w: Floats  # [drop, cell, subchannel], noise plus the interference last heard of
    radio: Radio


@inner_kernel
def span(demand: Demand, d: int, c: int) -> tuple[int, int]:
    """The start and the end of the users of cell `c` in drop `d`, without its vacant places."""
    start, stop = demand.first_user[c], demand.first_user[c + 1]
    while stop > start and demand.rate_bps[d, stop - 1] < 0:
        stop -= 1
    return start, stop


def headcounts(demand: Demand) -> Ints:
    """[drop, cell]"""
    so_far = np.pad(np.cumsum(demand.rate_bps >= 0, axis=1), ((0, 0), (1, 0)))
    return np.diff(so_far.take(demand.first_user, axis=1), axis=1)


class Plan(NamedTuple):
    """Base stations' allocations. Storing one owner a subchannel makes C4 hold by construction."""

    offload: Bools  # [drop, user]
    owner: Owners  # [drop, cell, subchannel], the user's index within its cell, or -1
    power_w: Floats  # [drop, cell, subchannel]

    def take(self, rows: Ints) -> "Plan":
        return Plan(take(self.offload, rows), take(self.owner, rows), take(self.power_w, rows))

    def copied(self) -> "Plan":
        return Plan(self.offload.copy(), self.owner.copy(), self.power_w.copy())

    def put(self, rows: Ints, taken: "Plan") -> None:
        put(self.offload, rows, taken.offload)
        put(self.owner, rows, taken.owner)
        put(self.power_w, rows, taken.power_w)


@dataclass(frozen=True, eq=False)
class Prices:
    """What a policy with `uses_prices` gets besides. `near` runs over a cell's row of `Topology.near`."""

    near_gain: Gains  # [drop, user, near, subchannel]
    heard: Floats  # [drop, cell, near, subchannel], the prices that those cells published; zero for the cell itself
    published: Floats  # [drop, cell, subchannel], this cell's own: update in place
    cost_w: Floats | None = None  # [drop, cell], if it `shares_costs`: this cell's own, to update in place
    network_cost_w: Floats | None = None  # [drop, cell], their sum as last heard


class Ongoing(NamedTuple):
    """Users' tasks in an episode, as last heard of. Both are [drop, user]."""

    task: Ints  # its number while it waits for a decision or uploads, else 0
    uploading: Bools

    @property
    def waiting(self) -> Bools:
        return np.asarray((self.task > 0) & ~self.uploading)


@dataclass(frozen=True, eq=False)
class Cells:
    """Many cells in many drops, in one round. A policy updates `plan` in place wherever `due` is set."""

    round: int  # from 1
    numbers: Ints  # [cell], in the network
    demand: Demand
    plan: Plan
    due: Bools  # [drop, cell]: the schedule lets it decide now
    awake: Bools  # [drop, cell]: it is not out of service
    unfinished: Bools  # [drop, cell]: set it to keep the drop from converging, and waiting tasks from going local
    solver: SolverSettings
    period: int  # rounds in which the schedule gives each cell one turn
    memory: dict[str, NDArray[Any]]  # kept between rounds; every array has a leading axis of drops
    keys: Keys  # [drop], of the policy's random numbers
    prices: Prices | None = None
    offered: Owners | None = None  # [drop, cell, subchannel], from `offer`
    saving_w: Floats | None = None  # [drop, user], the users' answers to it; zero to stay local
    ongoing: Ongoing | None = None  # in an episode
    round_trip: int = 1  # the mean rounds from a report to the notice that shows it

    def places(self) -> tuple[Ints, Ints]:
        """For each user, its cell's place in `numbers`, and its index in that cell."""
        first_user = self.demand.first_user
        cell = np.repeat(np.arange(len(self.numbers)), np.diff(first_user))
        return cell, np.arange(len(cell)) - first_user[cell]

    def bound(self) -> Bools:
        """[drop, user]: uploading in an episode, and so unable to go local."""
        return self.ongoing.uploading if self.ongoing else np.zeros_like(self.plan.offload)

    def luck_of_users(self, count: int) -> Floats:
        """[drop, user, count] uniform numbers, the same in every round. They are addressed by cell and index."""
        cell, index = self.places()
        return uniforms(self.keys, self.numbers[cell] * MAX_USERS_PER_CELL + index, 0, count)

    def luck_of_cells(self, count: int) -> Floats:
        """[drop, cell, count] uniform numbers, fresh in each round."""
        return uniforms(self.keys, self.numbers, self.round, count)


@dataclass(frozen=True, eq=False)
class Cell:
    """What one base station knows in one round. The arrays are copies."""

    number: int
    round: int  # from 1
    gain: Floats  # [user, subchannel], linear, to this base station
    interference_w: Floats  # [subchannel], as last heard
    rate_bps: Floats  # [user], needed to meet the deadline
    local_power_w: Floats  # [user]
    power_w: Floats  # [user, subchannel], the present allocation
    server_rate_bps: float
    noise_w: float
    bandwidth_hz: float
    max_tx_power_w: float
    circuit_power_w: float
    amplifier_efficiency: float
    memory: dict[str, Any]  # this cell's own, kept between the rounds of a drop


Settling = Literal["raise", "scale", "water-fill"]


class About(int):
    """A number of turns that nobody asked for, so that each drop draws a few more. A plain number is exact."""


class Policy:
    """An algorithm for one cell. Subclass it and write `decide` or `decide_cells`. Keep no state on `self`."""

    # How the settling phase adjusts a user's powers on its frozen subchannels:
    # scale them up when the rate falls short; scale them to the least that serves; or water-fill afresh.
    settling: Settling = "raise"
    schedule: Literal["simultaneous", "sequential", "random", "colouring", "spaced"] = "simultaneous"
    schedule_in_episodes: str | None = None  # if it is another
    turns: int = About(30)  # for each cell, unless solver.max_rounds is set
    keeps_decisions = False  # settling sends a user local only if it cannot be served, not because that costs less
    asks_users = False
    # What a user sets against its local power: what the offer would take; the same, but hurried in an episode;
    # or what it last sent.
    users_weigh: Literal["offer", "hurried offer", "last power"] = "offer"
    skips_unservable = False  # it is not shown users who cannot be served at all, so they change nothing
    uses_prices = False
    hears_interference = True
    applies_hysteresis = False  # itself, by a cost of its own; else a change is judged by the cell's power
    own_hysteresis = 0.0  # in a snapshot, unless solver.hysteresis is set
    keeps_tasks_waiting = True  # in an episode, for its decision; else each is computed locally from its start
    stops_at_rest = True  # else a drop takes all its rounds, even once it has converged
    pools_cells = False  # it needs all base stations in one process

    def decide(self, cell: Cell) -> ArrayLike:
        """Return powers [user, subchannel] in watts, one user a subchannel. Users without power compute locally."""
        raise NotImplementedError(f"{type(self).__name__} needs a method decide(self, cell)")

    def decide_cells(self, cells: CellBatch) -> ArrayLike:
        """In place of `decide`, for many cells in one call. Return powers [cell, user, subchannel] in watts."""
        raise NotImplementedError(f"{type(self).__name__} needs a method decide_cells(self, cells)")

    def offer(self, cells: Cells) -> Owners:
        """With `asks_users`: the subchannels [drop, cell, subchannel] on which users are to base their decisions."""
        raise NotImplementedError(f"{type(self).__name__} sets asks_users, so it needs a method offer(self, cells)")

    def turns_under(self, solver: SolverSettings) -> int:
        return self.turns

    def shares_costs(self, subchannels: int) -> bool:
        """With `uses_prices`: whether cells publish a cost and hear its sum, in snapshots on the dense channel."""
        return False

    def decide_batch(self, cells: Cells) -> None:
        """Ask for the powers of each cell that is due and has users. The built-in algorithms override it."""
        headcount = headcounts(cells.demand)
        if (asked := cells.due & (headcount > 0)).any():
            (_ask_each if type(self).decide_cells is Policy.decide_cells else _ask_all)(self, cells, asked, headcount)


MakePolicy = Callable[[], Policy]


def _ask_each(policy: Policy, cells: Cells, asked: Bools, headcount: Ints) -> None:
    demand, plan, who = cells.demand, cells.plan, f"{type(policy).__name__}.decide"
    memories = cells.memory.setdefault("cells", np.full(cells.due.shape, None))
    for d, c in np.argwhere(asked):
        users = slice(demand.first_user[c], demand.first_user[c] + headcount[d, c])
        shape = demand.gain[d, users].shape
        if memories[d, c] is None:
            memories[d, c] = {}
        cell = Cell(
            number=int(cells.numbers[c]),
            round=cells.round,
            gain=demand.gain[d, users].astype(np.float64),
            interference_w=demand.impairment_w[d, c] - demand.radio.noise_w,
            rate_bps=demand.rate_bps[d, users].copy(),
            local_power_w=demand.local_power_w[d, users].copy(),
            power_w=plan.power_w[d, c] * (plan.owner[d, c] == np.arange(shape[0])[:, None]),
            server_rate_bps=float(demand.server_rate_bps[d, c]),
            memory=memories[d, c],
            **demand.radio._asdict(),
        )
        power_w = powers_of_shape(policy.decide(cell), shape, f"{who}, in cell {cell.number},")
        offload, owner, sent_w = allocations(power_w[None], np.ones((1, shape[0]), bool), cells.numbers[c:], who)
        plan.offload[d, users], plan.owner[d, c], plan.power_w[d, c] = offload[0], owner[0], sent_w[0]


def _ask_all(policy: Policy, cells: Cells, asked: Bools, headcount: Ints) -> None:
    demand, plan, who = cells.demand, cells.plan, f"{type(policy).__name__}.decide_cells"
    drop, cell = np.nonzero(asked)
    chosen = drop, cell
    places = np.arange(np.diff(demand.first_user).max())  # the same in every round, for what is recalled by user
    present, memory = places < headcount[chosen][:, None], Memory(cells.memory, asked.shape, chosen)
    users = (drop * demand.gain.shape[1] + demand.first_user[cell])[:, None] + places  # counted through all drops

    def by_user(values: NDArray[Any]) -> Floats:
        taken = values.reshape(-1, *values.shape[2:]).take(users, axis=0, mode="clip").astype(np.float64, copy=False)
        taken[~present] = 0.0
        return np.asarray(taken)

    batch = CellBatch(
        number=cells.numbers[cell],
        round=cells.round,
        present=present.copy(),
        gain=by_user(demand.gain),
        interference_w=demand.impairment_w[chosen] - demand.radio.noise_w,
        rate_bps=by_user(demand.rate_bps),
        local_power_w=by_user(demand.local_power_w),
        power_w=powers_by_user(plan.owner[chosen], plan.power_w[chosen], len(places)),
        server_rate_bps=demand.server_rate_bps[chosen],
        _recall=memory.recall,
        **demand.radio._asdict(),
    )
    power_w = powers_of_shape(policy.decide_cells(batch), (*present.shape, demand.gain.shape[2]), who)
    offload, plan.owner[chosen], plan.power_w[chosen] = allocations(power_w, present, cells.numbers[cell], who)
    plan.offload.put(users[present], offload[present])
    memory.take_back()
