"""The `packed` placement: each host actor draws and keeps one region, with its shard of the coordinator."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, Concatenate

import ray

from edgepad.actors import wire
from edgepad.actors.cell_group import CellGroup
from edgepad.actors.failures import RemoteError
from edgepad.actors.host import Host
from edgepad.actors.team import Arguments, Result
from edgepad.actors.user import User
from edgepad.network.arrays import Ints
from edgepad.network.drops import Batch
from edgepad.network.geometry import BLOCK_CELLS
from edgepad.network.topology import Topology


def regions(topology: Topology, hosts: int) -> list[range]:
    """At most `hosts` runs of cells, of nearly equal length. The far field's blocks stay whole."""
    unit = BLOCK_CELLS if topology.large else 1
    units = -(-topology.cells // unit)
    edges = sorted({min(units * host // hosts * unit, topology.cells) for host in range(hosts + 1)})
    return [range(start, stop) for start, stop in itertools.pairwise(edges)]


class HostActor(wire.Served):
    def __init__(self) -> None:
        self.target = Host(CellGroup(User()))

    def exchange(self, packed: bytes, incoming: list[Any], own_index: int) -> tuple[bytes, list[Any]]:
        """Read the mail, make the call, and post mail for the others. Mail goes by reference, past the lead."""
        for mail in wire.results(incoming):
            self.target.receive(mail)
        result = self.call(packed)
        outgoing = enumerate(self.target.outgoing())
        return result, [None if index == own_index else ray.put(wire.pack(mail)) for index, mail in outgoing]


class PackedHosts:
    def __init__(self, host_nodes: Sequence[str]) -> None:
        self._everyone = [wire.start(HostActor, node) for node in host_nodes]
        wire.results([actor.ready.remote() for actor in self._everyone])

    def load(self, batch: Batch) -> list[Ints]:
        shares = regions(batch.source.topology, len(self._everyone))
        self._hosts, self._mail = self._everyone[: len(shares)], list[list[Any]]()
        return wire.call_each(self._hosts, "load", [(batch, region) for region in shares])

    def each(
        self, method: Callable[Concatenate[Host, Arguments], Result], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> list[Result]:
        packed = wire.pack((method.__name__, args))
        replies = wire.fetch(
            [
                host.exchange.remote(packed, [mail[index] for mail in self._mail if mail and mail[index]], index)
                for index, host in enumerate(self._hosts)
            ]
        )
        self._mail = [mail for _, mail in replies]
        try:
            return [wire.unpack(result) for result, _ in replies]
        except RemoteError:
            self._mail = []
            raise
