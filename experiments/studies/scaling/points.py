"""What a scaling study is to measure. Bad input ends here, before anything is timed."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from edgepad.actors.placements.regions import regions
from edgepad.algorithms.record import Algorithm, Kind
from edgepad.algorithms.settings import refuse_idle_guard
from edgepad.experiments.campaign.jobs import Job
from edgepad.experiments.campaign.request import sweep_points
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.execution.sizing import Size, check_algorithms_fit
from edgepad.experiments.execution.sources import drops_of
from edgepad.experiments.studies.scaling import measuring
from edgepad.network.drops.random_drops import RandomDrops
from edgepad.network.scenario.keys import Scenario
from edgepad.network.scenario.loading import load_scenario
from edgepad.network.scenario.mistakes import idle_keys
from edgepad.support.errors import InputError, suggest
from edgepad.support.machine import usable_cpus
from edgepad.support.quantities import check_count

WORKERS, HOSTS, WEAK_HOSTS = "workers", "hosts", "weak-hosts"  # axes, named as their options are
DEFAULT_SIZES: dict[str, Sequence[int]] = {
    "network.cells": (7, 19, 61, 127, 331, 1027, 3169),  # whole rings of sites, which can wrap around too
    "network.users_per_cell": (2, 4, 8, 16),
    "network.subchannels": (12, 25, 50, 100),
}
LEAST_DROPS = 3
_USUAL_DROPS, _USUAL_CELLS, _USUAL_ROUNDS = 500, 100, 50  # more cells or slots than these get fewer drops


@dataclass(frozen=True, kw_only=True)
class ScalingRequest:
    """Each axis varies on its own, about the scenario. Without any, the default sizes and workers do."""

    scenario: Scenario
    algorithms: Sequence[Algorithm]
    sizes: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    counts: Mapping[str, Sequence[int]] = field(default_factory=dict)  # of workers or hosts, by axis
    drops: int | None = None
    seed: int = 0
    address: str | None = None

    def source(self, scenario: Scenario, execution: Execution | None = None) -> RandomDrops:
        return drops_of(scenario, self.seed, on_cluster=bool(execution and execution.on_cluster))

    @property
    def unswept(self) -> RandomDrops:
        return self.source(self.scenario, Execution(address=self.address))


class Point(NamedTuple):
    axis: str
    value: int
    algorithm: str
    measure: Callable[[], dict[str, Any]]
    on_cluster: bool = False


def _with_default_axes(request: ScalingRequest) -> ScalingRequest:
    if request.sizes or request.counts:
        return request
    sizes = {key: values for key, values in DEFAULT_SIZES.items() if key not in idle_keys(request.scenario)}
    if "network.cells" in sizes:
        sizes["network.cells"] = [sites * request.scenario.network.sectors for sites in sizes["network.cells"]]
    workers = sorted({2**power for power in range(usable_cpus().bit_length())} | {usable_cpus()})
    return dataclasses.replace(request, sizes=sizes, counts={WORKERS: workers})


def _jobs(request: ScalingRequest, source: RandomDrops, drops: float) -> Iterator[Job]:
    check_algorithms_fit(request.algorithms, Size.of_source(source))
    for algorithm in request.algorithms:
        yield measuring.job_of(source, algorithm, max(LEAST_DROPS, math.ceil(drops)))


def _batched_drops(request: ScalingRequest, source: RandomDrops) -> float:
    """A network that is larger than the scenario's gets fewer, in proportion."""
    unswept = request.unswept
    size, slots = Size.of_source(unswept), unswept.clock.slots if unswept.clock else 0
    usual = _USUAL_DROPS / max(1, size.cells / _USUAL_CELLS) / max(1, slots / _USUAL_ROUNDS)
    return (request.drops or usual) / max(1, Size.of_source(source).drop_bytes() / size.drop_bytes())


def _of_size(request: ScalingRequest, key: str) -> Iterator[Point]:
    if key not in DEFAULT_SIZES:
        raise InputError(f"--sweep {key} is no size of the network. {suggest(key, DEFAULT_SIZES)}")
    for at in sweep_points(request.scenario, {}, {key: request.sizes[key]}):
        source = request.source(at.scenario)
        for job in _jobs(request, source, _batched_drops(request, source)):
            yield Point(key, at.values[key], job.algorithms[0].name, partial(measuring.measure_here, job))


def _on_workers(request: ScalingRequest, axis: str, workers: int) -> Iterator[Point]:
    execution, source = Execution("worker", workers, address=request.address), request.source(request.scenario)
    for job in _jobs(request, source, _batched_drops(request, source)):
        measuring.shape_for([job], execution)
        measure = partial(measuring.measure_on_workers, job, execution)
        yield Point(axis, workers, job.algorithms[0].name, measure, execution.on_cluster)


def _grown(request: ScalingRequest, hosts: int, execution: Execution) -> RandomDrops:
    """With the scenario's cells for each host. On the dense channel a cell's work would grow with the network."""
    network = request.scenario.network
    if reason := idle_keys(request.scenario).get("network.cells"):
        raise InputError(f"--{WEAK_HOSTS} multiplies network.cells, but {reason}. Use --{HOSTS}, or a preset's grid.")
    changes = {"network.cells": hosts * network.cells, "network.channel": network.channel.replace("auto", "large")}
    try:
        return request.source(load_scenario(request.scenario, changes), execution)
    except InputError as error:
        remedy = " Set network.wrap_around = false, or give 1, 3, 4, 7 or 9 hosts." * ("wrap around" in str(error))
        raise InputError(f"--{WEAK_HOSTS} {hosts} needs {hosts * network.cells:,} cells: {error}{remedy}") from None


def _on_hosts(request: ScalingRequest, axis: str, hosts: int) -> Iterator[Point]:
    execution = Execution("packed", workers=1, hosts=hosts, address=request.address)
    source = _grown(request, hosts, execution) if axis == WEAK_HOSTS else request.source(request.scenario, execution)
    if (parts := len(regions(source.topology, hosts))) < hosts:
        raise InputError(
            f"--{axis} {hosts} would leave hosts idle, as {source.topology.cells:,} cells can be cut into only "
            f"{parts:,}. Give a larger network, as with --set network.cells=1000."
        )
    for job in _jobs(request, source, request.drops or LEAST_DROPS):
        (algorithm,) = job.algorithms
        if algorithm.kind is not Kind.DISTRIBUTED:
            raise InputError(
                f"{algorithm.name} needs the whole network in one process, so --{axis} would not spread it. Leave it "
                "out here, and measure it with --sweep or --workers, into the same folder if you like."
            )
        measuring.shape_for([dataclasses.replace(job, batch_drops=1)], execution)
        measure = partial(measuring.measure_on_hosts, job, execution)
        yield Point(axis, hosts, algorithm.name, measure, execution.on_cluster)


PARALLEL_AXES = {WORKERS: _on_workers, HOSTS: _on_hosts, WEAK_HOSTS: _on_hosts}


def points_of(request: ScalingRequest) -> list[Point]:
    request = _with_default_axes(request)
    if request.drops is not None:
        check_count("--drops", request.drops, LEAST_DROPS, 10**7)
    if request.address and not request.counts:
        raise InputError(f"--address is for --{WORKERS}, --{HOSTS} and --{WEAK_HOSTS}. Give one of them, or drop it.")
    refuse_idle_guard(request.algorithms, [request.scenario])
    points = [point for key in request.sizes for point in _of_size(request, key)]
    for axis, counts in request.counts.items():
        for count in counts:
            points += PARALLEL_AXES[axis](request, axis, check_count(f"--{axis}", count, 1, 10**5))
    return points
