"""How much memory a network takes, and the refusal of runs that cannot fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import pyarrow as pa

from edgepad.actors.placements.shapes import ACTOR_BYTES, TeamShape
from edgepad.actors.protocol.outcome import Records
from edgepad.actors.runtime.starting import footprint
from edgepad.actors.schedules import reported_cells
from edgepad.algorithms.record import Algorithm, Search
from edgepad.algorithms.station import Circumstances, Terms
from edgepad.network.drops.batch import DropSource
from edgepad.network.geometry.neighbourhoods import neighbourhoods
from edgepad.network.scenario.keys import MAX_DENSE_CELLS, USUAL_TILT_DEG, LinkSettings, NetworkSettings, Scenario
from edgepad.support import machine
from edgepad.support.arrays import Floats
from edgepad.support.errors import InputError
from edgepad.support.machine import Limit

_USUAL_MAST_M = (10, 40)  # measured: between them the far field's mean costs under 1% of the power
_USUAL_TILT_OFF_DEG = 1.0
_TOPOLOGY_BYTES_PER_LINK = 64  # while it is being built
_INDEX_BYTES_PER_LINK = 48  # of a user's, while they are all drawn at once
_PAIR_BYTES = 17  # of two near cells, in the topology and its copies
_FAR_FIELD_BYTES_PER_CELL = 2500
_X2_COPIES, _X2_ADDRESS_BYTES = 5, 32  # of a message between stations, on a link without delay
_SPARE_DEVIATIONS = 5
_GATHERED_ROW_BYTES = 3000  # a slot's row is many small arrays until the episode ends
_ADDRESS_BYTES_TO_COME = 300 * 2**20  # the compiler, and the writer's threads


def gibibytes(size_bytes: float) -> str:
    return f"{size_bytes / 2**30:,.1f} GiB"


def near_cells(network: NetworkSettings, cells: int, mounts: tuple[Floats, Floats] | None) -> int | None:
    """How many other cells have exact links with the large-network channel; None for the dense one.

    Both limits grow with the sectors, so that they cover as many sites. Links in sight reach far.
    `mounts` are for TR 38.901: the heights in metres and the tilts in degrees [cell]. At its own, distant users lie
    near a null of the antenna, and at others they do not, so exact links must reach twice as far.
    """
    if network.channel == "dense" or (network.channel == "auto" and cells <= MAX_DENSE_CELLS * network.sectors):
        return None
    (low_m, high_m), unusual = _USUAL_MAST_M, False
    if mounts:
        height_m, tilt_deg = mounts
        tilted = abs(tilt_deg - USUAL_TILT_DEG) > _USUAL_TILT_OFF_DEG
        unusual = bool(((height_m < low_m) | (height_m > high_m) | tilted).mean() > 0.1)
    return (network.near_cells + 1) * network.sectors * (4 if unusual else 1) - 1


@dataclass(frozen=True)
class Size:
    cells: int
    users: int
    subchannels: int
    near: int  # cells to which a user has exact links
    large: bool
    episode: bool = False
    roaming: bool = False  # users change cells from drop to drop
    fullest: int = 0  # the most users that have one cell as their home
    drawn_whole: bool = False  # no gain can be drawn on one subchannel alone
    antennas: int = 1
    places_per_user: int = 1

    @classmethod
    def of_source(cls, source: DropSource) -> Self:
        topology, users = source.topology, int(source.users_per_cell.sum())
        return cls(
            cells=topology.cells,
            users=users,
            subchannels=source.subchannels,
            near=topology.near.shape[1],
            large=topology.large,
            episode=bool(source.clock),
            roaming=source.roaming,
            fullest=int(source.users_per_cell.max()),
            drawn_whole=source.factors is None,
            antennas=source.antennas,
            places_per_user=source.places_per_user,
        )

    @classmethod
    def of_settings(cls, network: NetworkSettings, cells: int, users: int, near: int | None) -> Self:
        return cls(cells, users, network.subchannels, cells if near is None else min(cells, near + 1), near is not None)

    @property
    def phones(self) -> int:
        """The users' actors in `node`. Over a batch, roaming users may need one in every cell."""
        return max(self.users, self.cells * self.roaming)

    @property
    def seats(self) -> int:
        """The users that a learner must see of a cell. A roaming headcount is about Poisson's, and rarely above it."""
        return min(self.fullest + self.roaming * math.ceil(_SPARE_DEVIATIONS * math.sqrt(self.fullest)), self.users)

    def drop_bytes(self, *, reported: int = 0, bulletins: bool = False, links: LinkSettings | None = None) -> int:
        """Working memory for one drop, if each user has `reported` its gains to so many other cells."""
        by_cell, by_user = 8 * self.cells * self.subchannels, 8 * self.users * self.subchannels
        gains, cross_gains = by_user // 2 * self.near, by_user // 2 * reported
        messages = 3 * by_cell + bulletins * by_cell * self.near
        status = self.episode * (by_user // 2 + cross_gains)
        in_flight = (
            (links.delay_rounds + links.jitter_rounds + 2) * (messages + by_user + status)
            if links and (links.delay_rounds or links.jitter_rounds or links.loss or links.has_outage)
            else 0
        )
        fading = self.episode * (cross_gains + self.users * (16 * (self.near + reported) + 600) + status)
        fading += self.episode * (self.drawn_whole * 3 * (gains + cross_gains) + 4 * (self.antennas - 1) * by_user)
        air = (by_cell // 2 + 8 * self.users) * self.near  # see `near_links`
        air += gains * (self.episode or self.drawn_whole or not self.large)
        if links and not links.soundings_are_exact:  # the coordinator's own
            air += (3 * gains + by_cell // 2 * self.near) + _INDEX_BYTES_PER_LINK * self.users * self.near * self.large
        reports = 2 * cross_gains + self.large * _INDEX_BYTES_PER_LINK * self.users * reported
        return self.places_per_user * (air + reports + fading + 3 * messages + 4 * by_user + in_flight)

    def fixed_bytes(self) -> int:
        """Working memory for a batch, whatever its drops: the links' indices and the far field."""
        at_once = self.episode or self.roaming or self.drawn_whole or not self.large
        links_bytes = (at_once * _INDEX_BYTES_PER_LINK * self.users + _PAIR_BYTES * self.cells) * self.near
        return links_bytes + self.large * self.cells * _FAR_FIELD_BYTES_PER_CELL

    def __str__(self) -> str:
        return f"{self.cells:,} cells, {self.users:,} users and {self.subchannels:,} subchannels"


def _drop_bytes(algorithm: Algorithm, scenario: Scenario, source: DropSource, size: Size) -> int:
    if algorithm.is_central:
        return size.drop_bytes(links=scenario.links)
    links, given = scenario.links, Circumstances.of(algorithm.solver_in(scenario), source, in_rounds=True)
    terms: Terms = algorithm.specimen.terms_under(given)
    others = reported_cells(terms, source.topology)
    reported = 0 if others is None else others.shape[1]
    needed_bytes = size.drop_bytes(reported=reported, bulletins=bool(terms.bulletin_length), links=links)
    if x2 := terms.x2:
        copies = _X2_COPIES + links.delay_rounds + links.jitter_rounds
        link_bytes = copies * (_X2_ADDRESS_BYTES + x2.length * x2.dtype.itemsize) + 8 * x2.length
        needed_bytes += neighbourhoods(source.topology, x2.hops).cells.size * link_bytes
        needed_bytes += 8 * size.users * reported * size.subchannels  # a policy sees 64-bit copies, as of its inbox
    return needed_bytes


class Needs:
    """What some algorithms take on one network. Of `scenario`, only the solver and the links count."""

    def __init__(
        self, algorithms: Sequence[Algorithm], scenario: Scenario, source: DropSource, carried_bytes: int = 0
    ) -> None:
        size = Size.of_source(source)
        self.drop_bytes = carried_bytes + max(
            _drop_bytes(algorithm, scenario, source, size) for algorithm in algorithms
        )
        self.searches: list[Search] = [s for a in algorithms if (s := a.specimen.search(a.solver_in(scenario), size))]
        self.search_timeout_s = sum(search.timeout_s for search in self.searches)  # for each drop

    def batch_bytes(self, drops: int) -> int:
        return drops * self.drop_bytes + max((search.size_bytes for search in self.searches), default=0)


def rows_of_a_drop(source: DropSource, scenario: Scenario, records: Records) -> int:
    """About how many one algorithm stores."""
    users = int(source.users_per_cell.sum())
    rounds = source.clock.measured_slots if source.clock else scenario.solver.max_rounds or 100
    tasks = max(1, math.ceil(scenario.time.activity * scenario.time.duration_s / scenario.task.deadline_range_s()[0]))
    tasks = math.ceil(scenario.time.tasks_per_s * scenario.time.duration_s) or tasks
    return 1 + records.trace * rounds + records.users * users * tasks


def check_records_fit(source: DropSource, scenario: Scenario, records: Records) -> None:
    """An episode's rows stay in memory until it ends."""
    if source.clock:
        what = (
            f"Keeping the rows of --trace, --per-user or --metrics over time.duration_s = {scenario.time.duration_s:g}"
        )
        needed_bytes = _GATHERED_ROW_BYTES * rows_of_a_drop(source, scenario, records)
        refuse(what, needed_bytes, room_in_this_process(), "Run more and shorter episodes, or drop those flags.")


def refuse(what: str, needed_bytes: int, limit: Limit, remedy: str) -> None:
    if needed_bytes > limit.left:
        free = f"{gibibytes(max(0, limit.left))} is free under {limit.name}"
        raise InputError(f"{what} needs about {gibibytes(needed_bytes)}, and {free}. {remedy}")


def room_in_this_process() -> Limit:
    pa.allocate_buffer(1)  # Arrow reserves a gigabyte of address space on first use
    left, name = machine.address_space_bytes()
    return min(machine.memory_bytes(), Limit(left - _ADDRESS_BYTES_TO_COME, name))


def _network_remedy(size: Size) -> str:
    if not size.large and size.cells > MAX_DENSE_CELLS:
        return "Set network.channel = large, whose memory grows in step with the cells."
    fewer = "Lower network.cells, network.users_per_cell or network.subchannels"
    fewer += " (or network.near_cells, at a cost in accuracy)" * size.large
    return f"{fewer}, or spread it over a cluster with --placement packed --hosts K --address HOST:PORT."


def check_network_fits(size: Size, *, on_cluster: bool) -> None:
    """Before anything is built. For a cluster only the driver's share is judged here."""
    needed_bytes = _TOPOLOGY_BYTES_PER_LINK * size.cells * size.near
    if not on_cluster:
        needed_bytes = max(needed_bytes, size.drop_bytes() + size.fixed_bytes())
    refuse(f"A drop of {size}", needed_bytes, room_in_this_process(), _network_remedy(size))


def check_dense_fits(size: Size) -> None:
    needed_bytes = 3 * 4 * size.users * size.cells * size.subchannels + 8 * size.cells**2
    refuse(f"Writing out every gain of {size}", needed_bytes, room_in_this_process(), "Draw a smaller network.")


def check_teams_fit(shape: TeamShape, size: Size, workers: int | None) -> None:
    """On this machine. Without a count of workers one team must fit, and the pool starts as many as do."""
    remedy = "Lower --hosts." if shape.memory_bytes > 2 * shape.data_bytes and shape.members else _network_remedy(size)
    batch, remedy = f"A batch of {size}", f"{remedy} If you set --batch-size, lower it."
    if shape.placement == "inline":
        refuse(batch, shape.memory_bytes, room_in_this_process(), remedy)
        return
    memory, fewer = footprint.memory_for_teams_bytes(), "Use --placement packed, which puts many users in one actor."
    if shape.placement == "node":
        refuse(f"--placement node, with {shape.members + 1:,} actors for {size},", shape.memory_bytes, memory, fewer)
    refuse(batch, shape.memory_bytes, memory, remedy)
    if workers:
        refuse(f"--workers {workers}", workers * shape.memory_bytes, memory, "Lower --workers.")
    without_ray = "Raise the limit, or use --placement inline, which needs no Ray."
    largest_bytes = footprint.ACTOR_ADDRESS_BYTES + max(claim.memory_bytes for claim in shape.claims) - ACTOR_BYTES
    refuse("A Ray worker", largest_bytes, machine.address_space_bytes(fresh=True), without_ray)
    actors, allowed = (workers or 1) * (1 + shape.members), footprint.actors_allowed(node_started=False)
    if actors > allowed.left:
        raise InputError(
            f"There is room for {max(0, allowed.left):,} of this run's {actors:,} Ray actors under "
            f"{allowed.name}. {fewer if shape.placement == 'node' and allowed.left > 2 else without_ray}"
        )


def check_algorithms_fit(algorithms: Sequence[Algorithm], size: Size) -> None:
    for algorithm in algorithms:
        if size.episode and algorithm.is_central:
            raise InputError(
                f"{algorithm.name} solves the whole network at one moment and has no rounds, so it cannot follow an "
                "episode. Leave it out, or set time.duration_s = 0 for snapshots."
            )
        algorithm.specimen.check_fits(size)
