"""Everything about a campaign that can be worked out, and refused, before its folder is touched."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from edgepad.actors.protocol.outcome import Records
from edgepad.algorithms.choosing import Choice
from edgepad.algorithms.naming import names_among
from edgepad.algorithms.record import Algorithm
from edgepad.algorithms.settings import SCENARIO_KEYS, refuse_idle_guard
from edgepad.experiments.campaign.backlog import Backlog
from edgepad.experiments.campaign.jobs import Job
from edgepad.experiments.campaign.metrics import find_metrics
from edgepad.experiments.campaign.request import (
    CampaignRequest,
    first_arguments,
    given_points,
    parse_precision,
    parse_shard,
    sweep_points,
)
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.execution.sizing import Needs, Size, check_algorithms_fit, check_records_fit
from edgepad.experiments.execution.sources import Supplier, Supply, file_hashes
from edgepad.experiments.storage.manifest import Manifest, Point
from edgepad.experiments.storage.row_index import RowIndex
from edgepad.network.scenario.loading import load_scenario
from edgepad.support.errors import InputError, suggest
from edgepad.support.phases import counted
from edgepad.support.quantities import check_count

_DEFAULT_DROPS = 1000
_DEFAULT_MOST_DROPS = 1_000_000  # with a precision target
_MAX_DROPS = 2_000_000_000


class PlannedPoint(NamedTuple):
    values: dict[str, Any]  # of the swept keys
    source: Supply
    algorithms: tuple[Algorithm, ...]
    size: Size
    needs: Needs
    batch_drops: int

    def as_stored(self) -> Point:
        own = {a.name: {SCENARIO_KEYS[key]: v for key, v in a.settings.items()} for a in self.algorithms if a.settings}
        variants = {algorithm.name: algorithm.variant for algorithm in self.algorithms if algorithm.variant}
        channel, instances = self.source.sample.topology.channel, self.source.scenario.instances
        return Point(
            values=self.values, channel=channel, drops={}, settings=own, variants=variants, instances=instances
        )


class CampaignPlan:
    """A request, checked and sized. Bad input raises InputError here."""

    def __init__(self, request: CampaignRequest, execution: Execution) -> None:
        self.request, self.execution = request, execution
        self._given = given_points(request.sweep)  # once, since the values may come from a generator
        self._choice = Choice(
            request.algorithms, first_arguments(request.scenario, self._given[0]), request.stored_keys
        )
        self.algorithms, self.precision = self._choice.algorithms, parse_precision(request.precision)
        if self.precision and request.shard is not None:
            raise InputError("--precision needs all the drops of a point, so it cannot go with --shard. Give --drops.")
        default_drops = _DEFAULT_MOST_DROPS if self.precision else _DEFAULT_DROPS
        self._supplier = Supplier(load_scenario(request.scenario), request.seed, on_cluster=execution.on_cluster)
        count = self._supplier.count
        self.drops = check_count(
            "--drops", (count or default_drops) if request.drops is None else request.drops, 1, _MAX_DROPS
        )
        if count and self.drops > count:
            raise InputError(
                f"--drops {self.drops:,} is more than the {count:,} that were given. Leave it out for all."
            )
        self.metrics = find_metrics(request.metrics, self._given[0])
        choices = ["failed", *(algorithm.name for algorithm in self.algorithms)]
        self.redo = [] if request.redo is None else list(names_among(request.redo, choices))
        for name in self.redo:
            if name not in choices:
                raise InputError(f"--redo {name} is none of this run's algorithms. {suggest(name, choices)}")
        self.points = list(self._planned_points())
        refuse_idle_guard(self.algorithms, [point.source.scenario for point in self.points])
        self.shape = execution.team_shape([(p.size, p.needs.batch_bytes(p.batch_drops)) for p in self.points])
        first, shard = self.points[0].source, parse_shard(request.shard)
        self.manifest = Manifest(
            scenario=first.scenario,
            seed=first.seed,
            files=file_hashes(first.scenario.network),
            left_out=tuple(dict.fromkeys(rows for p in self.points for rows in p.source.left_out)),
            points=[point.as_stored() for point in self.points],
            algorithms={algorithm.name: algorithm.edition for algorithm in self.algorithms},
            own_drops=self._supplier.marks(range(shard[0], self.drops, shard[1])),
            metrics={name: function.fingerprint for name, function in self.metrics.items()},
            trace=request.trace,
            per_user=request.per_user,
            shard=shard,
            versions=[],
        )

    def _planned_points(self) -> Iterator[PlannedPoint]:
        request = self.request
        points = sweep_points(request.scenario, request.settings, self._given)
        for values, scenario, arguments, own_arguments in counted(points, "planning points"):
            source = self._supplier.at(scenario, own_arguments)
            size, algorithms = Size.of_source(source.sample), self._choice.at(arguments)
            check_algorithms_fit(algorithms, size)
            check_records_fit(source.sample, scenario, Records(request.trace, request.per_user or bool(self.metrics)))
            needs = Needs(algorithms, scenario, source.sample, source.carried_bytes)
            batch_drops = min(self.drops, self.execution.batch_drops(needs.drop_bytes))
            yield PlannedPoint(values, source, algorithms, size, needs, batch_drops)

    def backlogs(self, manifest: Manifest, stored: RowIndex) -> Iterator[Backlog]:
        """Add this plan's points to the folder's `manifest`, and give what each of them lacks."""
        records = Records(manifest.trace, manifest.per_user)
        for index, point in zip(manifest.absorb(self.manifest), counted(self.points, "opening points"), strict=True):
            swept = manifest.points[index].values
            template = Job(
                index, swept, point.source, point.algorithms, np.arange(0), records, point.batch_drops, self.metrics
            )
            yield Backlog(template, point.needs, self.execution, stored, self.drops, manifest.shard, self.precision)
