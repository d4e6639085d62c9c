"""What the roles say to each other.

    once        user --Hello--> station
    a round     coordinator --Notice--> station [--Offer--> user --Request-->] station --Report--> coordinator
    settling    coordinator --SettlingNotice--> station --SettlingReport--> coordinator
    once        station --Order--> user --Transmission--> the feasibility check

An episode has a round in each slot, and neither of the last two lines. Around the round's messages come:

    before      user --Status--> station
    at Report   station --Verdict--> user
    after       the channel --Air--> user --Receipt--> the instruments

One object stands for many messages: every array is [drop, node, ...], for the drops in `rows` of the batch.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from edgepad.support.arrays import Bools, Floats, Gains, Ints, Owners

Rounds = NDArray[np.int32]
LINKS = ("user_to_station", "station_to_user", "station_to_coordinator", "coordinator_to_station")
TRAFFIC_COLUMNS = tuple(f"{link}_{unit}" for link in LINKS for unit in ("messages", "bytes"))
_ADDRESSES = ("rows", "copy_of_user")  # they say whom the arrays are for, and are not sent
_HEADER_BYTES = 4  # the round number


@dataclass(frozen=True, eq=False)
class Message:
    round: int
    rows: Ints

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {name: v for name, v in vars(self).items() if name not in _ADDRESSES and isinstance(v, np.ndarray)}

    def mapped(self, change: Callable[[NDArray[Any]], Any], **others: Any) -> Self:
        return dataclasses.replace(self, **{name: change(array) for name, array in self.arrays().items()} | others)

    def for_node(self, node: int) -> Self:
        return self.for_nodes(slice(node, node + 1))

    def for_nodes(self, nodes: slice) -> Self:
        return self.mapped(lambda array: array[:, nodes])

    def size_bytes(self) -> int:
        """Of one node's message in one drop."""
        payload = (value for name, value in self.arrays().items() if name != "sent")
        return _HEADER_BYTES + sum(value.itemsize * math.prod(value.shape[2:]) for value in payload)


@dataclass(frozen=True, eq=False)
class RoundMessage(Message):
    """One of a round's four, or a Status. Only these cross imperfect links."""

    sent: Bools  # [drop, node]: whether the message exists
    basis: Rounds  # [drop, node]: the round of the oldest report behind it, or -1 if there is none

    def silence(self) -> Self:
        """What a receiver assumes until it hears anything: no interference, no powers and no subchannel in use."""
        nothing = {name: np.full_like(a, -1) for name, a in self.arrays().items() if name in ("basis", "owner")}
        return self.mapped(np.zeros_like, **nothing)


@dataclass(frozen=True, eq=False)
class Broadcast(Message):
    """From stations to their users. A cell's users share one copy, until a link or an actor takes them apart."""

    copy_of_user: Ints  # [user], an index along the axis of nodes

    def for_users(self, users: slice) -> Self:
        copies = self.copy_of_user[users]
        return self.mapped(lambda array: array.take(copies, axis=1), copy_of_user=np.arange(len(copies)))

    def for_cell(self, cell: int) -> Self:
        copy_of_user = np.zeros(np.count_nonzero(self.copy_of_user == cell), np.int64)
        return self.mapped(lambda array: array[:, cell : cell + 1], copy_of_user=copy_of_user)


AnyMessage = TypeVar("AnyMessage", bound=Message)


def join(messages: Sequence[AnyMessage]) -> AnyMessage:
    """Several nodes' messages as one."""
    names = messages[0].arrays()
    changes: dict[str, Any] = {name: np.concatenate([getattr(m, name) for m in messages], axis=1) for name in names}
    return dataclasses.replace(messages[0], **changes)


def traffic(link: str, messages: Ints, size_bytes: int) -> Ints:
    """[drop, link, (messages, bytes)] for `messages` [drop] of one size on one of `LINKS`."""
    counts = np.zeros((len(messages), len(LINKS), 2), np.int64)
    counts[:, LINKS.index(link), 0] = messages
    counts[:, LINKS.index(link), 1] = messages * size_bytes
    return counts


@dataclass(frozen=True, eq=False)
class Hello(Message):
    gain: Gains  # [drop, user, subchannel]
    rate_bps: Floats
    local_power_w: Floats
    near_gain: Gains | None  # [drop, user, near, subchannel], if the policy uses prices


@dataclass(frozen=True, eq=False)
class Status(Hello, RoundMessage):
    """An episode's Hello, anew in each slot. Its gains, and its `basis`, are those of the slot before."""

    task: Ints  # [drop, user]: its number while it waits or uploads, else 0
    load_bps: Floats  # [drop, user]: what its task holds of the server, or would hold

    def silence(self) -> Self:
        """The first is known from the start, as a snapshot's Hello is."""
        return self.mapped(np.copy)


@dataclass(frozen=True, eq=False, kw_only=True)
class InterferenceMessage(Message):
    interference_w: Floats  # [drop, cell, subchannel]
    quantiser_bits: int = 0

    def size_bytes(self) -> int:
        subchannels: int = self.interference_w.shape[2]
        coded_bytes = -(-subchannels * (self.quantiser_bits or 64) // 8)
        return super().size_bytes() - 8 * subchannels + coded_bytes


@dataclass(frozen=True, eq=False)
class Notice(InterferenceMessage, RoundMessage):
    prices: Floats | None  # [drop, cell, near, subchannel]
    network_cost_w: Floats | None = None  # [drop, cell], the sum of the costs that cells share


@dataclass(frozen=True, eq=False)
class Offer(Broadcast, RoundMessage):
    owner: Owners  # [drop, cell, subchannel]
    impairment_w: Floats  # [drop, cell, subchannel]
    last_owner: Owners | None = None  # with the next, the last round's powers, if users are to decide on those
    last_power_w: Floats | None = None
    hurried: bool = False  # an upload will end early where that takes less energy


@dataclass(frozen=True, eq=False)
class Request(RoundMessage):
    saving_w: Floats  # [drop, user]; zero is the decision to compute locally
    task: Ints | None = None  # [drop, user], in an episode: the one that was weighed


@dataclass(frozen=True, eq=False)
class Report(RoundMessage):
    owner: Owners
    power_w: Floats  # [drop, cell, subchannel]
    price: Floats | None  # [drop, cell, subchannel]
    lag: Floats  # [drop, cell], how far the cell knows itself to be from rest, in the units of the residual
    cost_w: Floats | None = None  # [drop, cell], if the policy shares costs


@dataclass(frozen=True, eq=False)
class SettlingNotice(InterferenceMessage):
    """Its `round` counts the steps of settling, however many rounds each takes."""

    may_shed: Bools  # [drop, cell]: no neighbour is in more distress


@dataclass(frozen=True, eq=False)
class SettlingReport(Message):
    owner: Owners
    power_w: Floats
    busy: Bools
    distress: Floats


@dataclass(frozen=True, eq=False)
class Order(Broadcast):
    owner: Owners  # of the final allocation
    power_w: Floats


@dataclass(frozen=True, eq=False)
class Transmission(Message):
    offload: Bools  # [drop, user]
    power_w: Floats  # [drop, user, subchannel]


@dataclass(frozen=True, eq=False)
class Verdict(Message):
    task: Ints  # [drop, user]: the one that is now decided, or 0
    offload: Bools


@dataclass(frozen=True, eq=False)
class Air(Order):
    """A slot as it really was: the allocation that users obeyed, and what their stations heard meanwhile."""

    impairment_w: Floats  # [drop, cell, subchannel], noise plus the true interference


@dataclass(frozen=True, eq=False)
class Receipt(Message):
    """What a slot did for each user. All are [drop, user]."""

    asked_bps: Floats
    rate_bps: Floats
    energy_j: Floats
    all_local_j: Floats  # had every task been computed locally from its start
    load_bps: Floats  # on the server
    tasks: NDArray[np.void]  # records of `workload.TASK`
    over: Bools  # that task's deadline has passed
