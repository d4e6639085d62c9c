"""What the roles say to each other.

    once        user --Hello--> station
    a round     coordinator --Notice--> station [--Offer--> user --Request-->] station --Report--> coordinator
    settling    coordinator --SettlingNotice--> station --SettlingReport--> coordinator
    once        station --Order--> user --Transmission--> the feasibility check

One object stands for many messages: every array is [drop, node, ...], for the drops in `rows` of the batch, and
`sent` marks those that exist. `basis` is the round of the oldest report behind a message, or -1 if there is none.
A drop has converged only when every cell has acted on reports sent since the last change, so silence never counts.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from edgepad.network.arrays import Bools, Floats, Gains, Ints, Owners

Rounds = NDArray[np.int32]
LINKS = ("user_to_station", "station_to_user", "station_to_coordinator", "coordinator_to_station")
_HEADER_BYTES = 4  # the round number


@dataclass(frozen=True, eq=False)
class Message:
    round: int
    rows: Ints

    def arrays(self) -> Iterator[tuple[str, NDArray[Any]]]:
        return ((name, value) for name, value in vars(self).items() if name != "rows" and isinstance(value, np.ndarray))

    def for_node(self, node: int) -> Self:
        changes: dict[str, Any] = {name: value[:, node : node + 1] for name, value in self.arrays()}
        return dataclasses.replace(self, **changes)

    def size_bytes(self) -> int:
        """Of one node's message in one drop."""
        payload = (value for name, value in self.arrays() if name != "sent")
        return _HEADER_BYTES + sum(value.itemsize * int(np.prod(value.shape[2:])) for value in payload)


AnyMessage = TypeVar("AnyMessage", bound=Message)


def join(messages: Sequence[AnyMessage]) -> AnyMessage:
    """Several nodes' messages as one."""
    names = [name for name, _ in messages[0].arrays()]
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
class Notice(Message):
    sent: Bools
    basis: Rounds
    interference_w: Floats  # [drop, cell, subchannel]
    prices: Floats | None  # [drop, cell, near, subchannel]
    quantiser_bits: int

    def size_bytes(self) -> int:
        subchannels: int = self.interference_w.shape[2]
        coded_bytes = -(-subchannels * (self.quantiser_bits or 64) // 8)
        return super().size_bytes() - 8 * subchannels + coded_bytes


@dataclass(frozen=True, eq=False)
class Offer(Message):
    """Every user of a cell gets a copy."""

    sent: Bools
    basis: Rounds
    owner: Owners  # [drop, cell, subchannel]
    impairment_w: Floats  # [drop, cell, subchannel]


@dataclass(frozen=True, eq=False)
class Request(Message):
    sent: Bools
    basis: Rounds
    saving_w: Floats  # [drop, user]; zero is the decision to compute locally


@dataclass(frozen=True, eq=False)
class Report(Message):
    sent: Bools
    basis: Rounds
    owner: Owners
    power_w: Floats  # [drop, cell, subchannel]
    price: Floats | None  # [drop, cell, subchannel]
    lag: Floats  # [drop, cell], how far the cell knows itself to be from rest, in the units of the residual


@dataclass(frozen=True, eq=False)
class SettlingNotice(Message):
    interference_w: Floats
    may_shed: Bools  # [drop, cell]: no neighbour is in more distress


@dataclass(frozen=True, eq=False)
class SettlingReport(Message):
    owner: Owners
    power_w: Floats
    busy: Bools
    distress: Floats


@dataclass(frozen=True, eq=False)
class Order(Message):
    """The final allocation. Every user of a cell gets a copy."""

    owner: Owners
    power_w: Floats


@dataclass(frozen=True, eq=False)
class Transmission(Message):
    offload: Bools  # [drop, user]
    power_w: Floats  # [drop, user, subchannel]
