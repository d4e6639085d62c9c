"""A host holds one region. With the whole network as its region it is a team: the placements `inline` and `worker`."""

import functools
from collections.abc import Callable

from edgepad.actors.episodes.user import users_for
from edgepad.actors.protocol.cell_group import CellGroup
from edgepad.actors.protocol.episode_cells import cell_group
from edgepad.actors.protocol.region import DrawnRegion, Region
from edgepad.actors.protocol.team import Arguments, Result, Step
from edgepad.actors.schedules import Rules
from edgepad.algorithms.station import MakeAlgorithm
from edgepad.network.drops.batch import Batch
from edgepad.support.arrays import Ints

MakeCells = Callable[[Rules, MakeAlgorithm], CellGroup]


def cells_here(batch: Batch, cells: range) -> MakeCells:
    return functools.partial(cell_group, users_for(batch, batch.users_of(cells)), batch, cells)


class Host:
    """Its shard of the coordinator is in this process. So are its cells, unless `draw_cells` puts them elsewhere."""

    def __init__(self, draw_cells: Callable[[Batch, range], MakeCells] = cells_here) -> None:
        self._draw_cells = draw_cells
        self._loaded: tuple[MakeCells, DrawnRegion] | None = None
        self.region: Region | None = None

    def load(self, batch: Batch) -> None:
        self.load_region(batch, batch.cells)

    def load_region(self, batch: Batch, cells: range) -> Ints:
        """Returns the cells of which the region must hear."""
        self._loaded = self.region = None  # free the last batch's gains before drawing the next
        _, drawn = self._loaded = self._draw_cells(batch, cells), DrawnRegion(batch, cells)
        return drawn.true_gains.senders

    def begin(self, rules: Rules, make: MakeAlgorithm) -> None:
        assert self._loaded is not None
        make_cells, drawn = self._loaded
        self.region = Region(drawn, rules, make_cells(rules, make))

    def undivided(self) -> "Host":
        return self if self._draw_cells is cells_here else Host()

    def each(self, step: Step[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs) -> list[Result]:
        assert self.region is not None
        return [step(self.region, *args, **kwargs)]
