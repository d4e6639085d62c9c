"""The `packed` placement: each host actor draws and keeps one region, with its shard of the coordinator."""

import itertools
import queue
from collections.abc import Callable, Sequence
from typing import Any, Concatenate

from edgepad.actors.placements import remote as wire
from edgepad.actors.protocol.cell_group import CellGroup
from edgepad.actors.protocol.region import Host
from edgepad.actors.protocol.team import Arguments, Result
from edgepad.actors.user import User
from edgepad.network.arrays import Ints
from edgepad.network.drops.batch import Batch
from edgepad.network.geometry.layout import BLOCK_CELLS
from edgepad.network.geometry.neighbours import Topology

_PIECE_BYTES = 96_000  # Ray sends a larger argument through its object store, which takes twice as long


def regions(topology: Topology, hosts: int) -> list[range]:
    """At most `hosts` runs of cells, of nearly equal length. The far field's blocks stay whole."""
    unit = BLOCK_CELLS if topology.large else 1
    units = -(-topology.cells // unit)
    edges = sorted({min(units * host // hosts * unit, topology.cells) for host in range(hosts + 1)})
    return [range(start, stop) for start, stop in itertools.pairwise(edges)]


class HostActor(wire.Served):
    """Mail goes from host to host, past the lead. A second thread takes it in while the first waits for it."""

    def __init__(self) -> None:
        self.target = Host(CellGroup(User()))
        self._letters: queue.SimpleQueue[tuple[int, bytes]] = queue.SimpleQueue()

    def meet(self, hosts: list[Any], own_index: int) -> None:
        self._hosts, self._own_index = hosts, own_index

    def deliver(self, step: int, *pieces: bytes) -> None:
        self._letters.put((step, b"".join(pieces)))

    def _read_mail(self, step: int, letters: int) -> None:
        """A quick host's next letter may overtake a slow one's. Older ones are left over from an error or a batch."""
        early = []
        while letters:
            sent_at, letter = self._letters.get()
            if sent_at == step:
                self.target.receive(wire.unpack(letter))
                letters -= 1
            elif sent_at > step:
                early.append((sent_at, letter))
        for entry in early:
            self._letters.put(entry)

    def exchange(self, packed: bytes, step: int, letters: int) -> tuple[bytes, bool]:
        """Read the `letters` of the step before, make the call, and say whether that gave mail for the others."""
        self._read_mail(step - 1, letters)
        result, outgoing = self.call(packed), self.target.outgoing()
        for index, mail in enumerate(outgoing):
            if index != self._own_index:
                letter = wire.pack(mail)
                pieces = (letter[start : start + _PIECE_BYTES] for start in range(0, len(letter), _PIECE_BYTES))
                self._hosts[index].deliver.remote(step, *pieces)
        return result, bool(outgoing)


class PackedHosts:
    def __init__(self, host_nodes: Sequence[str]) -> None:
        self._everyone, self._step = [wire.start(HostActor, node, threads=2) for node in host_nodes], 0
        wire.fetch([host.meet.remote(self._everyone, index) for index, host in enumerate(self._everyone)])

    def load(self, batch: Batch) -> list[Ints]:
        shares = regions(batch.source.topology, len(self._everyone))
        self._hosts, self._posted = self._everyone[: len(shares)], [False] * len(shares)
        return wire.call_each(self._hosts, "load", [(batch, region) for region in shares])

    def each(
        self, method: Callable[Concatenate[Host, Arguments], Result], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> list[Result]:
        packed, posters = wire.pack((method.__name__, args)), sum(self._posted)
        self._step += 1
        hosts = zip(self._hosts, self._posted, strict=True)
        replies = wire.fetch([host.exchange.remote(packed, self._step, posters - posted) for host, posted in hosts])
        self._posted = [False] * len(replies)  # after an error, the mail is void
        results = [wire.unpack(result) for result, _ in replies]
        self._posted = [posted for _, posted in replies]
        return results
