"""The interface of algorithms that see the whole network. They take no batch with vacant places."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edgepad.algorithms.record import Extent, Implementation, Search
from edgepad.network.drops.batch import Batch
from edgepad.network.instance import Allocation, Instance
from edgepad.network.scenario.keys import SolverSettings
from edgepad.support import phases
from edgepad.support.arrays import Bools, Floats, Ints


class Solution(NamedTuple):
    """Allocations, for the platform to check. Users are in the batch's order."""

    offload: Bools  # [drop, user]
    power_w: Floats  # [drop, user, subchannel]
    rounds: Ints  # [drop], of its own search
    converged: Bools  # [drop]
    optimality_gap: Floats | None = None  # [drop]


class CentralAlgorithm(Implementation, ABC):
    @abstractmethod
    def solve(self, batch: Batch, solver: SolverSettings) -> Solution | Floats:
        """A bound gives only its total power [drop]."""


def each_drop(batch: Batch) -> Iterator[int]:
    for done, drop in enumerate(batch.drops.tolist()):
        phases.reached(phases.Step(done / len(batch.drops), "drop", done, len(batch.drops)))
        yield drop


class DropByDrop(CentralAlgorithm):
    """One that is given each drop written out in full."""

    @abstractmethod
    def allocate(self, instance: Instance, solver: SolverSettings) -> Allocation: ...

    def search(self, solver: SolverSettings, size: Extent) -> Search:
        return Search()

    def solve(self, batch: Batch, solver: SolverSettings) -> Solution:
        rows = []
        for instance in map(batch.instance, each_drop(batch)):
            found, by_cell = self.allocate(instance, solver), np.argsort(instance.serving_cell, kind="stable")
            assert found.offload is not None
            assert found.power_w is not None
            rows.append(
                (found.offload[by_cell], found.power_w[by_cell], found.rounds, found.converged, found.optimality_gap)
            )
        offload, power_w, rounds, converged, gap = map(np.array, zip(*rows, strict=True))
        return Solution(offload, power_w, rounds, converged, None if gap[0] is None else gap)
