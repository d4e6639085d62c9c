"""Everything about a campaign that can be worked out, and refused, before its folder is touched."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from edgepad.algorithms.catalogue import Algorithm
from edgepad.experiments.campaign.execution import Execution, uses_prices
from edgepad.experiments.campaign.request import sweep_points
from edgepad.experiments.campaign.sizing import Size, check_algorithms_fit
from edgepad.experiments.campaign.sources import drops_of
from edgepad.experiments.storage.manifest import Point
from edgepad.network.drops.batch import RandomDrops
from edgepad.network.scenario.loading import ScenarioLike


@dataclass(frozen=True)
class PlannedPoint:
    values: dict[str, Any]  # of the swept keys
    source: RandomDrops
    size: Size
    batch_drops: int
    batch_bytes: int

    def for_manifest(self) -> Point:
        return Point(values=self.values, channel="large" if self.size.large else "dense", drops={})


def plan_points(
    scenario: ScenarioLike,
    settings: Mapping[str, Any],
    sweep: Mapping[str, Iterable[Any]],
    seed: int,
    drops: int,
    algorithms: tuple[Algorithm, ...],
    execution: Execution,
) -> list[PlannedPoint]:
    planned, prices = [], uses_prices(algorithms)
    for values, loaded in sweep_points(scenario, settings, sweep):
        source = drops_of(loaded, seed, on_cluster=execution.on_cluster)
        size = Size.of_source(source)
        check_algorithms_fit(algorithms, size)
        batch_drops = min(drops, execution.batch_drops(size, loaded.links, prices=prices))
        batch_bytes = batch_drops * size.drop_bytes(prices=prices, links=loaded.links)
        planned.append(PlannedPoint(values, source, size, batch_drops, batch_bytes))
    return planned
