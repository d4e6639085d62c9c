"""Which rows a folder holds. It is read from the parts themselves, so there is no journal to fall out of step."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from edgepad.experiments.statistics.estimates import Samples
from edgepad.experiments.storage.parts import groups, parts, read_part
from edgepad.support.arrays import Bools, Floats, Ints


def grown(array: NDArray[Any], size: int, filler: float) -> NDArray[Any]:
    """At least `size` long, with room to spare."""
    if len(array) >= size:
        return array
    return np.concatenate([array, np.full(max(size - len(array), len(array) // 4), filler, array.dtype)])


class RowIndex:
    """A byte for each stored row; with `with_totals` also its power and misses, which a precision target needs."""

    def __init__(self, folder: Path, *, with_totals: bool = False) -> None:
        self._done: dict[tuple[int, str], Bools] = {}
        self._sampled = ("total_power_w", "tasks", "missed_share") if with_totals else ()
        self._values: dict[tuple[int, str, str], Floats] = {}
        for path in parts(folder, "results"):
            self.record(read_part(path, ["point", "drop", "algorithm", *self._sampled]))

    def record(self, results: pa.Table) -> None:
        all_drops = results["drop"].to_numpy()
        for point, algorithm, rows in groups(results):
            key, drops = (point, algorithm), all_drops[rows]
            self._done[key] = grown(self._done.get(key, np.zeros(0, bool)), drops.max() + 1, False)
            self._done[key][drops] = True
            for name in (name for name in self._sampled if results[name].null_count < results.num_rows):
                values = grown(self._values.get((*key, name), np.zeros(0)), drops.max() + 1, np.nan)
                values[drops] = results[name].take(rows).cast(pa.float64()).to_numpy()
                self._values[(*key, name)] = values

    def holds(self, algorithm: str) -> bool:
        return any(name == algorithm for _, name in self._done)

    def done(self, point: int, algorithm: str, drops: Ints) -> Bools:
        known = self._done.get((point, algorithm), np.zeros(1, bool))
        return np.asarray(known.take(drops, mode="clip") & (drops < len(known)))

    def count(self, point: int, algorithm: str, drops: range) -> int:
        known = self._done.get((point, algorithm), np.zeros(0, bool))
        return int(np.count_nonzero(known[drops.start : drops.stop : drops.step]))

    def samples(self, point: int, algorithm: str, drops: int) -> Samples:
        """Of the first `drops`, in their order, without those that failed."""
        stored = (self._values.get((point, algorithm, name), np.zeros(0)) for name in self._sampled)
        totals_w, tasks, missed_share = (grown(values, drops, np.nan)[:drops] for values in stored)
        episodes = ~np.isnan(tasks)
        missed = np.rint(np.nan_to_num(missed_share) * tasks)
        return Samples(totals_w[~np.isnan(totals_w)], tasks[episodes], missed[episodes])
