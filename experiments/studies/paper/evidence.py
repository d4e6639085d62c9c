"""The study's results by drop, so that every comparison is paired.

A sample here is an array over drops whose mean is the estimate, and whose scatter gives its interval. A ratio of
means takes that form by the delta method, so samples can be subtracted, even between points.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.parts import parts, read_part
from edgepad.experiments.storage.schema import KEY
from edgepad.experiments.studies.paper import study
from edgepad.experiments.studies.paper.study import BITS, DEADLINE, EDGE_FROM, SWEEP_NAMES, Campaign, Case, task_bits
from edgepad.support.arrays import Floats

NORMAL, EDGE = 0, 1
_BY_DROP = ("total_power_w", "all_local_power_w", "local_share", "optimality_gap", *study.OURS.byte_columns)
_OF_ROUNDS = ("rounds", "settling_rounds", "converged", "stalled")
_BY_USER = ("offload", "power_w", "local_power_w")


def ratio_sample(numerators: Floats, denominators: Floats) -> Floats:
    """Of the ratio of the means over the last axis, which is drops. NaN where there is nothing to divide by."""
    scale = denominators.mean(axis=-1, keepdims=True)
    scale = np.where(scale > 0, scale, np.nan)
    ratio = numerators.mean(axis=-1, keepdims=True) / scale
    return np.asarray(ratio + (numerators - ratio * denominators) / scale)


@dataclass(frozen=True, eq=False)
class Measured:
    """One campaign's first drops. A folder may hold more, from a longer run; they are left out."""

    axes: dict[str, list[Any]]  # the swept values
    algorithms: tuple[str, ...]
    columns: dict[str, Floats]  # [algorithm, an axis for each swept key, drop]; by user, [algorithm, kind, ...]

    @classmethod
    def read(cls, out: Path, campaign: Campaign) -> Self:
        folder, axes = out / campaign.folder, campaign.sweep
        manifest, sizes = Manifest.read(folder), [len(values) for values in axes.values()]
        places = {values: place for place, values in enumerate(itertools.product(*axes.values()))}
        place_of_point = np.array([places.get(tuple(p.values[key] for key in axes), -1) for p in manifest.points])
        shape = (len(campaign.algorithms), 2 if campaign.per_user else 1, len(places), campaign.drops)
        edge_m = EDGE_FROM * manifest.scenario.network.cell_radius_m
        stored = _BY_USER if campaign.per_user else _BY_DROP + _OF_ROUNDS
        sums = {name: np.zeros(shape) for name in (*stored, "count")}
        for path in parts(folder, "users" if campaign.per_user else "results"):
            if campaign.per_user:
                rows = read_part(path, [*KEY, *stored, "distance_m"])
            else:
                rows = read_part(path, [*KEY, *stored[:-1], "outcome"])
                rows = rows.append_column("stalled", pc.equal(rows["outcome"], pa.scalar("stalled")))
            algorithm = pc.index_in(rows["algorithm"], pa.array(campaign.algorithms)).fill_null(-1).to_numpy()
            kind = rows["distance_m"].to_numpy() >= edge_m if campaign.per_user else np.zeros(len(rows))
            place, drop = place_of_point[rows["point"].to_numpy()], rows["drop"].to_numpy()
            wanted = (algorithm >= 0) & (place >= 0) & (drop < campaign.drops)
            index = (algorithm[wanted], kind[wanted].astype(int), place[wanted], drop[wanted])
            np.add.at(sums["count"], index, 1)
            for name in stored:
                np.add.at(sums[name], index, rows[name].cast(pa.float64()).to_numpy()[wanted])
        full = (*shape[: 1 + campaign.per_user], *sizes, campaign.drops)
        return cls(axes, campaign.algorithms, {name: values.reshape(full) for name, values in sums.items()})

    def only(self, key: str, values: Sequence[float]) -> "Measured":
        """Cut down to some values of one swept key."""
        places, axis = [self.axes[key].index(value) for value in values], self._axis(key)
        columns = {name: column.take(places, axis) for name, column in self.columns.items()}
        return Measured(self.axes | {key: list(values)}, self.algorithms, columns)

    def at(self, key: str, value: float) -> "Measured":
        """At one value of a key, which is then swept no more."""
        place, axis = self.axes[key].index(value), self._axis(key)
        columns = {name: np.asarray(column.take(place, axis)) for name, column in self.columns.items()}
        return Measured({other: self.axes[other] for other in self.axes if other != key}, self.algorithms, columns)

    def _axis(self, key: str) -> int:
        return list(self.axes).index(key) - len(self.axes) - 1

    def of(self, column: str, algorithm: str) -> Floats:
        return np.asarray(self.columns[column][self.algorithms.index(algorithm)])

    def saving(self, algorithm: str) -> Floats:
        """[point, drop]"""
        return 1 - ratio_sample(self.of("total_power_w", algorithm), self.of("all_local_power_w", algorithm))

    def proven_w(self, algorithm: str) -> Floats:
        """[point, drop]: its power, less the gap to the optimum that it leaves unproven, if it states one."""
        return self.of("total_power_w", algorithm) * (1 - np.nan_to_num(self.of("optimality_gap", algorithm)))

    def excess(self, algorithm: str, baseline: str, *, proven: bool = False) -> Floats:
        """[point, drop]: the share by which the algorithm's power exceeds the baseline's."""
        baseline_w = self.proven_w(baseline) if proven else self.of("total_power_w", baseline)
        return ratio_sample(self.of("total_power_w", algorithm), baseline_w) - 1

    def offloading(self, algorithm: str, kind: int) -> Floats:
        """[task size, deadline, drop]: the share of one kind of users who offload."""
        return ratio_sample(self.of("offload", algorithm)[kind], self.of("count", algorithm)[kind])

    def users_saving(self, algorithm: str, kind: int) -> Floats:
        """[task size, deadline, drop]"""
        return 1 - ratio_sample(self.of("power_w", algorithm)[kind], self.of("local_power_w", algorithm)[kind])


@dataclass(frozen=True, eq=False)
class Evidence:
    """What was measured in one case, over the ranges that it is judged on."""

    preset: str
    case: Case
    by_size: Measured
    by_deadline: Measured
    by_users: Measured
    regions: Measured


class Measurements:
    """All the study's campaigns, by folder."""

    def __init__(self, out: Path, planned: Sequence[Campaign]) -> None:
        self.by_drop = {plan.folder: Measured.read(out, replace(plan, per_user=False)) for plan in planned}
        self.by_user = {plan.folder: Measured.read(out, plan) for plan in planned if plan.per_user}

    def evidence(self, preset: str, case: Case) -> Evidence:
        *sweeps, grid = (study.case_folder(preset, case, name) for name in (*SWEEP_NAMES.values(), study.REGIONS))
        regions = self.by_user[grid].only(DEADLINE, study.JUDGED_DEADLINES_S)
        if case.folder:
            by_size = self.by_drop[grid].at(DEADLINE, study.SHORT_DEADLINE_S)
            by_deadline = self.by_drop[grid].at(BITS, task_bits(preset, 1))
        else:
            by_size, by_deadline = self.by_drop[sweeps[0]], self.by_drop[sweeps[1]]
        if case == study.WITH_CENTRAL:  # its few sizes stand for the regions too
            by_size, regions = (of[f"{preset}/{study.CENTRAL}"] for of in (self.by_drop, self.by_user))
        sizes = [bits for bits in by_size.axes[BITS] if bits <= task_bits(preset, case.largest_task)]
        deadlines_s = [deadline_s for deadline_s in by_deadline.axes[DEADLINE] if deadline_s >= case.short_deadline_s]
        by_size, by_deadline = by_size.only(BITS, sizes), by_deadline.only(DEADLINE, deadlines_s)
        return Evidence(preset, case, by_size, by_deadline, self.by_drop[sweeps[2]], regions.only(BITS, sizes))
