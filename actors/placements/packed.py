"""The `packed` placement: each host actor draws and keeps one region, with its shard of the coordinator."""

import functools
import queue
from collections.abc import Sequence
from typing import Any

from edgepad.actors.placements import remote
from edgepad.actors.placements.actor import Actor
from edgepad.actors.placements.host import Host
from edgepad.actors.placements.packing import pack, unpack
from edgepad.actors.placements.regions import regions
from edgepad.actors.placements.shapes import Claim
from edgepad.actors.protocol.team import Arguments, Result, Step
from edgepad.actors.schedules import Rules
from edgepad.algorithms.station import MakeAlgorithm
from edgepad.network.drops.batch import Batch
from edgepad.support.arrays import Ints

_PIECE_BYTES = 96_000  # Ray sends a larger argument through its object store, which takes twice as long


class HostActor(Actor):
    """Border reports and stations' messages go straight from host to host. A second thread takes them in."""

    serves = "edgepad.actors.placements.host:Host"

    def __init__(self) -> None:
        super().__init__()
        self.target = self._make()
        self._peers: Sequence[Any] = ()
        self._their_regions: Sequence[range] = ()
        self._wanted: Sequence[Ints] = ()  # by each peer: the cells of this region that it must hear of
        self._arrived: queue.SimpleQueue[tuple[int, bytes]] = queue.SimpleQueue()

    def meet(self, peers: Sequence[Any], their_regions: Sequence[range], wanted: Sequence[Ints]) -> None:
        self._peers, self._their_regions, self._wanted = peers, their_regions, wanted

    def deliver(self, step: int, *pieces: bytes) -> None:
        self._arrived.put((step, b"".join(pieces)))

    def take_step(self, packed: bytes, step: int, reporting_peers: int) -> tuple[bytes, bool]:
        """Hear the borders as the last step left them, make the call, and say whether it changed this region's."""
        self._collect_borders(step - 1, reporting_peers)
        result = self.call(packed)
        by_map = [own.report_borders(self._wanted) for own in self.target.region.maps]
        changed = any(map(any, by_map))
        x2 = self.target.region.cells.x2  # messages are sent only in a round, which always changes the maps
        messages = x2.outgoing(self._their_regions) if x2 else [None] * len(self._peers)
        for peer, *news in zip(self._peers, messages, *by_map, strict=True) if changed else ():
            whole = pack(news)
            peer.deliver.remote(step, *(whole[at : at + _PIECE_BYTES] for at in range(0, len(whole), _PIECE_BYTES)))
        return result, changed

    def _collect_borders(self, step: int, awaited: int) -> None:
        """A quick host's next report may overtake a slow one's. Older ones are left over from an error."""
        early = []
        while awaited:
            sent_at, packed = self._arrived.get()
            if sent_at > step:
                early.append((sent_at, packed))
            elif sent_at == step:
                awaited -= 1
                messages, *reports = unpack(packed)
                if messages:
                    self.target.region.cells.x2.receive(messages)
                for own, report in zip(self.target.region.maps, reports, strict=True):
                    if report:
                        own.collect_border(report)
        for entry in early:
            self._arrived.put(entry)


class PackedTeam:
    def __init__(self, for_hosts: Sequence[Claim]) -> None:
        self.actors = self._hosts = [remote.start(HostActor, claim, threads=2) for claim in for_hosts]
        self._step, self._reported = 0, list[bool]()  # which hosts sent border reports in that step

    def load(self, batch: Batch) -> None:
        shares = regions(batch.source.topology, len(self.actors))
        hosts = self._hosts = self.actors[: len(shares)]
        heard = remote.call_each(hosts, "load_region", [(batch, region) for region in shares])
        meetings = []
        for own, region in enumerate(shares):
            wanted = [c[(c >= region.start) & (c < region.stop)] for c in heard[:own] + heard[own + 1 :]]
            meetings.append(
                hosts[own].meet.remote(hosts[:own] + hosts[own + 1 :], shares[:own] + shares[own + 1 :], wanted)
            )
        remote.fetch(meetings)

    def begin(self, rules: Rules, make: MakeAlgorithm) -> None:
        self._reported = [False] * len(self._hosts)
        remote.call_all(self._hosts, "begin", rules, make)

    def undivided(self) -> Host:
        return Host()

    def each(self, step: Step[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs) -> list[Result]:
        packed, reports = pack(("each", (functools.partial(step, **kwargs), *args))), sum(self._reported)
        self._step += 1
        hosts = zip(self._hosts, self._reported, strict=True)
        replies = remote.fetch([host.take_step.remote(packed, self._step, reports - own) for host, own in hosts])
        self._reported = [changed for _, changed in replies]
        return [unpack(result)[0] for result, _ in replies]
