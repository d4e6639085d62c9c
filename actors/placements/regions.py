"""How `packed` cuts a network up among its hosts."""

import itertools

from edgepad.network.geometry.layout import BLOCK_CELLS
from edgepad.network.geometry.neighbours import Topology


def regions(topology: Topology, hosts: int) -> list[range]:
    """At most `hosts` runs of cells, of nearly equal length. The far field's blocks stay whole."""
    unit = BLOCK_CELLS if topology.large else 1
    units = -(-topology.cells // unit)
    edges = sorted({min(units * host // hosts * unit, topology.cells) for host in range(hosts + 1)})
    return [range(start, stop) for start, stop in itertools.pairwise(edges)]
