"""The study's results by drop, so that every comparison is paired.

A sample here is an array over drops whose mean is the estimate, and whose scatter gives its interval. A ratio of
means takes that form by the delta method, so samples can be subtracted, even between points.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.parts import parts, read_part
from edgepad.experiments.studies.paper.study import ASSIGNMENT, EDGE_FROM, LOSS, Campaign, Pair, Setting
from edgepad.network.arrays import Floats

NORMAL, EDGE = 0, 1
_BY_DROP = ("total_power_w", "all_local_power_w", "local_share", "optimality_gap")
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
        places = {
            tuple(values[i] for values, i in zip(axes.values(), index, strict=True)): place
            for place, index in enumerate(np.ndindex(*sizes))
        }
        place_of_point = np.array([places.get(tuple(p.values[key] for key in axes), -1) for p in manifest.points])
        shape = (len(campaign.algorithms), 2 if campaign.per_user else 1, len(places), campaign.drops)
        edge_m = EDGE_FROM * manifest.scenario.network.cell_radius_m
        stored = _BY_USER if campaign.per_user else _BY_DROP
        sums = {name: np.zeros(shape) for name in (*stored, "count")}
        for path in parts(folder, "users" if campaign.per_user else "results"):
            rows = read_part(path, ["point", "drop", "algorithm", *stored, *["distance_m"] * campaign.per_user])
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

    def under(self, setting: Setting) -> "Measured":
        """One setting's part of a campaign of variants."""
        if ASSIGNMENT not in self.axes:
            return self
        rule, loss = self.axes[ASSIGNMENT].index(setting.assignment), self.axes[LOSS].index(setting.loss_db)
        axes = {key: values for key, values in self.axes.items() if key not in (ASSIGNMENT, LOSS)}
        index: Any = (..., rule, loss, *[slice(None)] * (len(axes) + 1))
        return Measured(axes, self.algorithms, {name: values[index] for name, values in self.columns.items()})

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
    """What was measured under one setting, and the algorithms that are to be judged on it."""

    preset: str
    pair: Pair
    by_size: Measured
    by_deadline: Measured
    by_users: Measured
    regions: Measured
