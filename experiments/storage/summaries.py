"""A campaign's means and paired differences, worked out a file at a time so that memory stays small."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgepad.experiments.statistics.estimates import interval, mean_of, ratio_of, share_of
from edgepad.experiments.storage.identity import bounds_among
from edgepad.experiments.storage.parts import groups, parts, read_part
from edgepad.experiments.storage.row_index import grown
from edgepad.support.arrays import Floats

# Stored column -> the name of its mean.
_MEANS = {
    "local_share": "local_share",
    "rounds": "rounds",
    "converged": "converged_share",
    "stalled": "stalled_share",
    "feasible": "feasible_share",
    "settling_rounds": "settling_rounds",
    "settling_bytes": "settling_bytes",
    "short_before_settling": "short_before_settling",
    "access_messages": "access_messages",
    "access_bytes": "access_bytes",
    "backhaul_messages": "backhaul_messages",
    "backhaul_bytes": "backhaul_bytes",
}
_BY_DROP = ("optimality_gap", "short_share", "missed_share")  # of the algorithms and formats that have them
_NUMBERS = ["drop", "total_power_w", "all_local_power_w", "failed", "tasks", *_BY_DROP, *_MEANS]
_NUMBERS.remove("stalled")  # it is an outcome
_WITH_INTERVALS = ("total_power_w", "saving", "local_share", "certified_gap")
_DIFFERENCES = ("difference_w", "relative_difference", "missed_share_difference")
SUMMARY_COLUMNS = {
    "algorithm": pa.string(),
    "drops": pa.int64(),
    "failed": pa.int64(),
    **{f"{name}{suffix}": pa.float64() for name in _WITH_INTERVALS for suffix in ("", "_ci95")},
    "all_local_power_w": pa.float64(),
    **dict.fromkeys(_MEANS.values(), pa.float64()),
    **dict.fromkeys(("optimality_gap", "tasks", "missed_share", "missed_share_ci95"), pa.float64()),
    **dict.fromkeys(("short_share", "total_rounds", "total_bytes"), pa.float64()),
}
DIFFERENCE_COLUMNS = {
    "algorithm": pa.string(),
    "baseline": pa.string(),
    "drops": pa.int64(),
    **{f"{name}{suffix}": pa.float64() for name in _DIFFERENCES for suffix in ("", "_ci95")},
}


def _paired(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The values of the drops that both have."""
    size = min(len(first), len(second))
    both = ~(np.isnan(first[:size]) | np.isnan(second[:size]))
    count = np.count_nonzero(both)
    if both[:count].all():  # as in any complete campaign: no copies
        return first[:count], second[:count]
    return first[:size][both], second[:size][both]


class PointSamples:
    """Real numbers by drop, NaN where there is none, and sums of the whole ones: neither depends on rows' order."""

    def __init__(self) -> None:
        self._all_local_w = np.zeros(0)
        self._totals_w: dict[str, Floats] = defaultdict(lambda: np.zeros(0))
        self._local_shares: dict[str, Floats] = defaultdict(lambda: np.zeros(0))
        self._by_drop: dict[str, dict[str, Floats]] = defaultdict(dict)
        self._tasks: dict[str, dict[str, Floats]] = defaultdict(dict)  # of episodes: all, the missed and the local
        self._sums: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        self._counts: dict[str, Counter[str]] = defaultdict(Counter)  # of the rows in each sum

    def add(self, algorithm: str, columns: dict[str, Floats]) -> None:
        sums, good = self._sums[algorithm], columns["failed"] == 0
        sums["failed"] += float((~good).sum())
        drops = columns["drop"][good].astype(np.int64)
        size = int(drops.max(initial=-1)) + 1
        self._totals_w[algorithm] = grown(self._totals_w[algorithm], size, np.nan)
        self._all_local_w = grown(self._all_local_w, size, np.nan)
        self._totals_w[algorithm][drops] = columns["total_power_w"][good]
        self._all_local_w[drops] = columns["all_local_power_w"][good]
        self._local_shares[algorithm] = grown(self._local_shares[algorithm], size, np.nan)
        self._local_shares[algorithm][drops] = columns["local_share"][good]
        for name in _BY_DROP:
            if not np.isnan(values := columns[name][good]).all():
                kept = self._by_drop[algorithm]
                kept[name] = grown(kept.get(name, np.zeros(0)), size, np.nan)
                kept[name][drops] = values
        if not np.isnan(tasks := columns["tasks"][good]).all():
            shares = {"all": 1.0, "missed": columns["missed_share"][good], "local": columns["local_share"][good]}
            for kind, share in shares.items():
                counts = self._tasks[algorithm][kind] = grown(
                    self._tasks[algorithm].get(kind, np.zeros(0)), size, np.nan
                )
                counts[drops] = np.rint(np.nan_to_num(share) * tasks)
        for name in _MEANS.keys() - {"local_share"}:
            sums[name] += float(np.nansum(values := columns[name][good]))
            self._counts[algorithm][name] += int(np.count_nonzero(~np.isnan(values)))

    def summary(self, order: Sequence[str]) -> Iterator[dict[str, Any]]:
        for algorithm in (name for name in order if name in self._sums):
            shares = self._local_shares[algorithm][~np.isnan(self._totals_w[algorithm])]
            sums = self._sums[algorithm] | {"local_share": float(shares.sum())}
            totals_w, all_local_w = _paired(self._totals_w[algorithm], self._all_local_w)
            count, by_drop = len(totals_w), self._by_drop[algorithm]
            counts = Counter({**self._counts[algorithm], "local_share": count})
            row: dict[str, Any] = {name: sums[key] / (counts[key] or math.nan) for key, name in _MEANS.items()}
            row["total_rounds"] = row["rounds"] + row["settling_rounds"]
            settling_bytes = row["settling_bytes"] if row["settling_rounds"] else 0  # older formats lack them
            row["total_bytes"] = row["access_bytes"] + row["backhaul_bytes"] + settling_bytes
            for name in by_drop.keys() - {"optimality_gap"}:
                known = by_drop[name][~np.isnan(by_drop[name])]
                row[name], row[f"{name}_ci95"] = share_of(known, np.ones(len(known)))
            row |= {"algorithm": algorithm, "drops": count, "failed": int(sums["failed"])}
            row["all_local_power_w"] = mean_of(all_local_w).mean
            row["total_power_w"], row["total_power_w_ci95"] = mean_of(totals_w)
            spent, row["saving_ci95"] = ratio_of(totals_w, all_local_w)
            row["saving"] = 1 - spent
            variance = float(np.maximum((shares**2).sum() - count * row["local_share"] ** 2, 0)) / max(count - 1, 1)
            row["local_share_ci95"] = interval(row["local_share"], variance, count).half_width
            if tasks := self._tasks.get(algorithm):  # shares of all tasks, with the episode as the sample
                row["tasks"] = float(np.nanmean(tasks["all"]))
                row["missed_share"], row["missed_share_ci95"] = share_of(*_paired(tasks["missed"], tasks["all"]))
                row["local_share"], row["local_share_ci95"] = ratio_of(*_paired(tasks["local"], tasks["all"]))
            if "optimality_gap" in by_drop:
                gaps, weights_w = _paired(by_drop["optimality_gap"], self._totals_w[algorithm])
                row["optimality_gap"] = ratio_of(gaps * weights_w, weights_w).mean
            # A gap certifies nothing about allocations that break a constraint.
            if bounds_among(self._sums) and row["feasible_share"] == 1:
                over_bound, row["certified_gap_ci95"] = ratio_of(*_paired(self._totals_w[algorithm], self._bound_w()))
                row["certified_gap"] = over_bound - 1
            yield row

    def _bound_w(self) -> Floats:
        """[drop]: the highest of the lower bounds."""
        bounds_w = [self._totals_w[name] for name in bounds_among(self._sums)]
        size = max(map(len, bounds_w))
        return np.asarray(np.fmax.reduce([grown(bound_w, size, np.nan)[:size] for bound_w in bounds_w]))

    def differences(self, order: Sequence[str]) -> Iterator[dict[str, Any]]:
        for baseline, algorithm in itertools.combinations((name for name in order if name in self._sums), 2):
            totals_w, baseline_w = _paired(self._totals_w[algorithm], self._totals_w[baseline])
            row: dict[str, Any] = {"algorithm": algorithm, "baseline": baseline, "drops": len(totals_w)}
            row["difference_w"], row["difference_w_ci95"] = mean_of(totals_w - baseline_w)
            ratio, row["relative_difference_ci95"] = ratio_of(totals_w, baseline_w)
            if algorithm in self._tasks and baseline in self._tasks:  # both had the same tasks
                own, other = self._tasks[algorithm], self._tasks[baseline]
                more_missed = np.subtract(*_paired(own["missed"], other["missed"]))
                estimate = share_of(more_missed, _paired(own["all"], other["all"])[0])
                row["missed_share_difference"], row["missed_share_difference_ci95"] = estimate
            elif all("missed_share" in self._by_drop[name] for name in (algorithm, baseline)):
                shares = _paired(self._by_drop[algorithm]["missed_share"], self._by_drop[baseline]["missed_share"])
                estimate = share_of(np.subtract(*shares), np.ones(len(shares[0])))
                row["missed_share_difference"], row["missed_share_difference_ci95"] = estimate
            yield row | {"relative_difference": ratio - 1}


def _columns_by_group(path: Path) -> Iterator[tuple[int, str, dict[str, Floats]]]:
    rows = read_part(path, ["point", "algorithm", "outcome", *_NUMBERS])
    columns = {name: rows[name] for name in _NUMBERS}
    columns["stalled"] = pc.if_else(rows["converged"].is_valid(), pc.equal(rows["outcome"], "stalled"), None)
    for point, algorithm, indices in groups(rows):
        yield (
            point,
            algorithm,
            {name: all_.take(indices).cast(pa.float64()).to_numpy() for name, all_ in columns.items()},
        )


def samples_by_point(folder: Path) -> Iterator[tuple[int, PointSamples]]:
    """Each point as soon as the last file that holds it has been read."""
    paths = parts(folder, "results")
    last_file = {point: path for path in paths for point in read_part(path, ["point"])["point"].unique().to_pylist()}
    gathering: dict[int, PointSamples] = defaultdict(PointSamples)
    for path in paths:
        for point, algorithm, columns in _columns_by_group(path):
            gathering[point].add(algorithm, columns)
        pa.default_memory_pool().release_unused()
        for point in list(gathering):
            if last_file.get(point) == path:
                yield point, gathering.pop(point)
    yield from gathering.items()  # --redo has taken rows away since the files were first read
