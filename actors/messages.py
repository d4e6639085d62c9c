"""What the roles say to each other. `protocol/order.py` has the order of a round's messages.

Before the rounds, users say `Hello`. After them come the steps of settling, and the `Order` that users obey.
One object stands for many messages: every array is [drop, node, ...], for the drops in `rows` of the batch.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import numpy as np
from numpy.typing import NDArray

from edgepad.support.arrays import Bools, Floats, Gains, Ints, Owners

Rounds = NDArray[np.int32]
ACCESS_LINKS = ("user_to_station", "station_to_user")
COORDINATOR_LINKS = ("station_to_coordinator", "coordinator_to_station")
LINKS = (*ACCESS_LINKS, *COORDINATOR_LINKS, "station_to_station")
TRAFFIC_COLUMNS = tuple(f"{link}_{unit}" for link in LINKS for unit in ("messages", "bytes"))
_ADDRESSES = ("rows", "copy_of_user")  # they say whom the arrays are for, and are not sent
_SIZED_APART = ("sent", "gain", "cross_gain")  # the first is no payload, and gains count as they are measured
HEADER_BYTES = 4  # the round number


@dataclass_transform(eq_default=False, frozen_default=True)
class _Frozen:
    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)


class Message(_Frozen):
    link: ClassVar[str | None] = None  # the one of `LINKS` that it is billed on
    packets: ClassVar[int] = 1  # 0 if it travels in the last message's
    round: int
    rows: Ints

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {name: v for name, v in vars(self).items() if name not in _ADDRESSES and isinstance(v, np.ndarray)}

    def mapped(self, change: Callable[[NDArray[Any]], Any], **others: Any) -> Self:
        return type(self)(**vars(self) | {name: change(array) for name, array in self.arrays().items()} | others)

    def for_node(self, node: int) -> Self:
        return self.mapped(lambda array: array[:, node : node + 1])

    def for_users(self, users: slice) -> Self:
        return self.mapped(lambda array: array[:, users])

    def size_bytes(self) -> int:
        """Of one node's message in one drop."""
        payload = (value for name, value in self.arrays().items() if name not in _SIZED_APART)
        return HEADER_BYTES + sum(value.itemsize * math.prod(value.shape[2:]) for value in payload)


class RoundMessage(Message):
    """Only these cross imperfect links."""

    heard_in_outage: ClassVar[bool] = True  # by its receiver, while the cell's station is out of service
    sent: Bools  # [drop, node]: whether the message exists
    basis: Rounds  # [drop, node]: the round of the oldest report behind it, or -1 if there is none

    def silence(self) -> Self:
        """What a receiver assumes until it hears anything: no interference, no powers and no subchannel in use."""
        nothing = {name: np.full_like(a, -1) for name, a in self.arrays().items() if name in ("basis", "owner")}
        return self.mapped(np.zeros_like, **nothing)


class Broadcast(Message):
    """From stations to their users. A cell's users share one copy, until a link or an actor takes them apart."""

    copy_of_user: Ints  # [user], an index along the axis of nodes

    def for_users(self, users: slice) -> Self:
        copies = self.copy_of_user[users]
        return self.mapped(lambda array: array.take(copies, axis=1), copy_of_user=np.arange(len(copies)))

    def for_node(self, node: int) -> Self:
        copy_of_user = np.zeros(np.count_nonzero(self.copy_of_user == node), np.int64)
        return dataclasses.replace(super().for_node(node), copy_of_user=copy_of_user)


AnyMessage = TypeVar("AnyMessage", bound=Message)


def join(messages: Sequence[AnyMessage]) -> AnyMessage:
    """Several nodes' messages as one."""
    names = messages[0].arrays()
    changes: dict[str, Any] = {name: np.concatenate([getattr(m, name) for m in messages], axis=1) for name in names}
    return dataclasses.replace(messages[0], **changes)


class Hello(Message):
    link = "user_to_station"
    gain: Gains  # [drop, user, subchannel]
    rate_bps: Floats
    local_power_w: Floats
    cross_gain: Gains | None  # [drop, user, near or neighbour, subchannel], if the algorithm asks for it


class InterferenceMessage(Message):
    _: dataclasses.KW_ONLY
    interference_w: Floats  # [drop, cell, subchannel]
    quantiser_bits: int = 0

    def size_bytes(self) -> int:
        subchannels: int = self.interference_w.shape[2]
        coded_bytes = -(-subchannels * (self.quantiser_bits or 64) // 8)
        return super().size_bytes() - 8 * subchannels + coded_bytes


class Notice(InterferenceMessage, RoundMessage):
    link = "coordinator_to_station"
    heard_in_outage = False
    bulletins: Floats | None  # with the next, as in `station.Post`
    total: Floats | None


class Offer(Broadcast, RoundMessage):
    """Its fields are those of `station.Offered`."""

    link = "station_to_user"
    owner: Owners
    impairment_w: Floats
    last_owner: Owners | None
    last_power_w: Floats | None


class Request(RoundMessage):
    link = "user_to_station"
    heard_in_outage = False
    saving_w: Floats  # [drop, user]; zero is the decision to compute locally


class Report(RoundMessage):
    link = "station_to_coordinator"
    owner: Owners
    power_w: Floats  # [drop, cell, subchannel]
    lag: Floats  # [drop, cell], how far the cell knows itself to be from rest, in the units of the residual
    bulletin: Floats | None  # with the next, as in `station.Post`
    addend: Floats | None


class Outbox(Message):
    """From stations to their neighbours."""

    link = "station_to_station"
    sending: Bools  # [drop, cell, neighbour]
    values: NDArray[Any]  # [drop, cell, neighbour, number]
    bits: int  # of each number
    basis: Rounds  # [drop, cell], as in a `RoundMessage`. It is for the instruments, and is not billed

    def size_bytes(self) -> int:
        """For each receiver."""
        length: int = self.values.shape[3]
        return HEADER_BYTES + math.ceil(length * self.bits / 8)


class Inbox(Message):
    """What stations hold of those, as in `station.X2`."""

    neighbours: Ints
    values: NDArray[Any]
    age_rounds: Floats


class SettlingNotice(InterferenceMessage):
    """Its `round` counts the steps of settling, however many rounds each takes."""

    may_shed: Bools  # [drop, cell]: no neighbour is in more distress
    gain: Gains | None = None  # [drop, cell, subchannel], of its user, as the station receives it. It is not sent


class SettlingReport(Message):
    owner: Owners
    power_w: Floats
    busy: Bools
    distress: Floats


class Order(Broadcast):
    owner: Owners  # of the final allocation
    power_w: Floats


class Transmission(Message):
    offload: Bools  # [drop, user]
    power_w: Floats  # [drop, user, subchannel]
