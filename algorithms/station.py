"""The one interface between a base station and any distributed algorithm, built in or a user's."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgepad.algorithms.record import Implementation
from edgepad.network.channel.radio import Radio
from edgepad.network.channel.randomness import uniforms
from edgepad.network.drops.batch import DropSource
from edgepad.network.scenario.keys import LONGEST_WAIT, MAX_USERS_PER_CELL, SolverSettings
from edgepad.support.arrays import Bools, Floats, Gains, Ints, Keys, Owners, inner_kernel, put, take

USUAL_TURNS = 30


class Demand(NamedTuple):
    """What base stations know of their cells. Users are sorted by cell."""

    first_user: Ints  # [cell + 1], of each cell's places
    headcount: Ints  # [drop, cell]: its users, who come first. Any other places are vacant, and have no local power
    gain: Gains  # [drop, user, subchannel], to the serving cell
    rate_bps: Floats  # [drop, user], needed to meet the deadline
    local_power_w: Floats  # [drop, user]
    server_rate_bps: Floats  # [drop, cell], what the rates of those who offload may add up to
    impairment_w: Floats  # [drop, cell, subchannel], noise plus the interference last heard of
    radio: Radio


@inner_kernel
def span(demand: Demand, d: int, c: int) -> tuple[int, int]:
    """The start and the end of the users of cell `c` in drop `d`."""
    return demand.first_user[c], demand.first_user[c] + demand.headcount[d, c]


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


class Ongoing(NamedTuple):
    """Users' tasks in an episode, as last heard of. Arrays are [drop, user]."""

    task: Ints  # its number while it waits for a decision or uploads, else 0
    uploading: Bools
    tail_s: float  # for which circuit power runs on after an upload, at most to its deadline
    tail_share: Floats  # the most tail that hurrying adds, over the time that the upload takes at its `rate_bps`; to 1

    @property
    def waiting(self) -> Bools:
        return np.asarray((self.task > 0) & ~self.uploading)


class Backlog(NamedTuple):
    """Of cells' servers."""

    shared_bps: float  # among a cell's uploaded tasks; inf if none waits for another
    bits: Floats  # [drop, cell], admitted and not yet processed; zero at an infinite rate


class Phones(NamedTuple):
    """What users know of themselves as they weigh an offer."""

    gain: Gains  # [drop, user, subchannel]
    rate_bps: Floats  # [drop, user]
    local_power_w: Floats  # [drop, user]
    radio: Radio
    cell: Ints  # [user], an index into the offer
    index_in_cell: Ints  # [user]
    tail_share: Floats  # [drop, user], as in `Ongoing`


@dataclass(eq=False)
class Post:
    """What cells tell each other through the coordinator, if the `Terms` ask for it. Set the last two in each round."""

    bulletins: Floats | None = None  # [drop, cell, near, number], of its row of `Topology.near`; zeros for itself
    total: Floats | None = None  # [drop, cell], of all cells' addends
    bulletin: Floats | None = None  # [drop, cell, number]
    addend: Floats | None = None  # [drop, cell]


class X2Terms(NamedTuple):
    """Of messages that go straight from station to station, as over LTE's interface X2."""

    hops: int  # a station's neighbours lie within so many borders
    length: int  # numbers in a message
    bits: int  # of each: floats if 32 or 64, and else whole numbers

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(f"float{self.bits}") if self.bits >= 32 else np.min_scalar_type(2**self.bits - 1)


class X2(NamedTuple):
    """One round's messages between neighbours. Set the last two."""

    terms: X2Terms
    neighbours: Ints  # [cell, neighbour], ascending, and padded with -1
    inbox: NDArray[Any]  # [drop, cell, neighbour, number], the newest from each; zeros before the first
    inbox_age: Floats  # [drop, cell, neighbour], the rounds since it was sent; inf before the first
    outbox: NDArray[Any]  # [drop, cell, neighbour, number]
    sending: Bools  # [drop, cell, neighbour]


@dataclass(eq=False)
class Cells:
    """Many cells in many drops, in one round. An algorithm updates `plan` in place wherever `due` is set."""

    round: int  # from 1
    rows: Ints  # [drop], their places in the batch
    numbers: Ints  # [cell], in the network
    demand: Demand
    plan: Plan
    due: Bools  # [drop, cell]: the schedule lets it decide now
    awake: Bools  # [drop, cell]: it is not out of service
    unfinished: Bools  # [drop, cell]: set it to keep the drop from converging, and waiting tasks from going local
    residual: Floats  # [drop, cell]: raise it to the tolerance to make the round a change, whatever the powers do
    solver: SolverSettings
    period: int  # rounds in which the schedule gives each cell one turn
    max_rounds: int  # of a snapshot, before any that a drop draws
    round_trip: int  # the mean rounds from a report to the notice that shows it
    memory: dict[str, NDArray[Any]]  # kept between rounds; every array has a leading axis of drops
    keys: Keys  # [drop], of the algorithm's random numbers
    user_numbers: Ints  # [drop of the batch, user], as results call them; negative for a vacant place
    post: Post
    cross_gain: Gains | None = None  # [drop, user, near or neighbour, subchannel], if the `Terms` ask for it
    x2: X2 | None = None  # likewise
    offered: Owners | None = None  # [drop, cell, subchannel], from `offer`
    saving_w: Floats | None = None  # [drop, user], the users' answers to it; zero to stay local
    ongoing: Ongoing | None = None  # in an episode
    backlog: Backlog | None = None  # likewise
    users_move: bool = False  # from cell to cell, so that a place is not always the same user's

    def places(self) -> tuple[Ints, Ints]:
        """For each user, its cell's place in `numbers`, and its index in that cell."""
        first_user = self.demand.first_user
        cell = np.arange(len(self.numbers)).repeat(first_user[1:] - first_user[:-1])
        return cell, np.arange(len(cell)) - first_user[cell]

    def phones(self) -> Phones:
        """As the stations know them."""
        demand = self.demand
        return Phones(
            demand.gain, demand.rate_bps, demand.local_power_w, demand.radio, *self.places(), self.tail_share()
        )

    def present(self) -> Bools:
        """[drop, user]: the place is not vacant."""
        cell, index = self.places()
        return np.asarray(index < self.demand.headcount.take(cell, axis=1))

    def uploading(self) -> Bools:
        """[drop, user]: in the middle of an episode's upload, and so unable to go local."""
        return self.ongoing.uploading if self.ongoing else np.zeros_like(self.plan.offload)

    def tail_share(self) -> Floats:
        """[drop, user]. In a snapshot circuit power always runs to the deadline."""
        return self.ongoing.tail_share if self.ongoing else np.ones(self.plan.offload.shape)

    def uniforms_by_user(self, count: int) -> Floats:
        """[drop, user, count] random numbers, the same in every round. Users who stay go by cell and index."""
        cell, index = self.places()
        addresses = self.user_numbers if self.users_move else self.numbers[cell] * MAX_USERS_PER_CELL + index
        return uniforms(self.keys, addresses, 0, count)

    def uniforms_by_cell(self, count: int) -> Floats:
        """[drop, cell, count] random numbers, fresh in each round."""
        return uniforms(self.keys, self.numbers, self.round, count)


class Offered(NamedTuple):
    """What users are to base their decisions on. All are [drop, cell, subchannel]."""

    owner: Owners
    impairment_w: Floats
    last_owner: Owners | None = None  # of the last round's allocation, if users decide on that
    last_power_w: Floats | None = None


class Settling(NamedTuple):
    """How the settling phase adjusts powers on their frozen subchannels. It always raises those that fall short."""

    lowers: bool = False  # also to the least that serves
    water_fills: bool = False  # afresh, in place of scaling them
    sheds_losers: bool = False  # a user goes local because that costs less, and not only if it cannot be served


SETTLINGS = {
    "raise": Settling(),
    "scale": Settling(lowers=True, sheds_losers=True),
    "water-fill": Settling(lowers=True, water_fills=True, sheds_losers=True),
}


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What an algorithm asks of the protocol. Whatever that makes anyone send is billed to it."""

    schedule: str = "simultaneous"  # unless solver.schedule is set
    turns: int = USUAL_TURNS  # for each cell, unless solver.max_rounds is set
    exact_turns: bool = False  # else each drop draws a few more
    stops_at_rest: bool = True  # else a drop takes all its rounds, even once it has converged
    settling: Settling | None = SETTLINGS["raise"]  # without any, it is judged as it leaves things
    interference: Literal["coordinator", "measured", "ignored"] = "coordinator"
    sees_unservable: bool = True  # else users who cannot be served at all are hidden from it, and change nothing
    users_answer: Callable[[Phones, Offered], Floats] | None = None  # gives `saving_w`. It runs at the users
    cross_gains: Literal["near", "neighbours"] | None = None  # the cells to which users report them
    x2: X2Terms | None = None
    bulletin_length: int = 0
    shares_total: bool = False  # only where there are totals
    longest_wait: float = LONGEST_WAIT  # of an episode's task for its decision, as a share of its deadline


class Circumstances(NamedTuple):
    solver: SolverSettings
    subchannels: int
    episode: bool
    has_totals: bool  # every cell hears all others, round by round

    @classmethod
    def of(cls, solver: SolverSettings, source: DropSource, *, in_rounds: bool) -> "Circumstances":
        return cls(solver, source.subchannels, bool(source.clock), has_totals=in_rounds and not source.topology.large)


class StationAlgorithm(Implementation, ABC):
    """What base stations do in a round. One object runs one batch, in some of its cells."""

    terms = Terms()

    def terms_under(self, given: Circumstances) -> Terms:
        return self.terms

    def offer(self, cells: Cells) -> Offered:
        """Called before `decide`, if users answer."""
        raise NotImplementedError(f"{type(self).__name__} has its users answer, so it needs a method offer")

    @abstractmethod
    def decide(self, cells: Cells) -> None:
        """Update `cells.plan`. For solver.hysteresis, weigh the change itself or use `with_hysteresis`."""

    def conclude(self) -> None:
        """After the last round."""


MakeAlgorithm = Callable[[], StationAlgorithm]
