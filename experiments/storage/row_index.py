"""Which rows a folder holds. It is read from the parts themselves, so there is no journal to fall out of step."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from edgepad.experiments.statistics.estimates import Samples
from edgepad.experiments.storage.parts import groups, parts, read_part
from edgepad.experiments.storage.schema import KEY
from edgepad.support.arrays import Bools, Ints

Drops = range | Ints  # ascending. A range takes no memory, and no time to send
SAMPLED = ("total_power_w", "tasks", "missed_share")


def as_array(drops: Drops) -> Ints:
    return np.arange(drops.start, drops.stop, drops.step) if isinstance(drops, range) else drops


class ByDrop:
    """Arrays by any key, whose index is the drop's number. They grow as rows come, and hold `filler` elsewhere."""

    def __init__(self, filler: float = np.nan) -> None:
        self._none, self._filler, self.arrays = np.full(0, filler), filler, dict[Any, NDArray[Any]]()

    def get(self, key: Any, drops: int = 0) -> NDArray[Any]:
        """At least `drops` long."""
        if len(array := self.arrays.get(key, self._none)) >= drops:
            return array
        return np.concatenate([array, np.full(max(drops - len(array), len(array) // 4), self._filler)])

    def put(self, key: Any, drops: Ints, values: Any) -> None:
        self.arrays[key] = self.get(key, drops.max(initial=-1) + 1)
        self.arrays[key][drops] = values


class RowIndex:
    """A byte for each stored row; with `with_totals` also its power and misses, which a precision target needs."""

    def __init__(self, folder: Path, *, with_totals: bool = False) -> None:
        self._done, self._values = ByDrop(filler=False), ByDrop()
        self._sampled = SAMPLED if with_totals else ()
        for path in parts(folder, "results"):
            self.record(read_part(path, [*KEY, *self._sampled]))

    def record(self, results: pa.Table) -> None:
        all_drops = results["drop"].to_numpy()
        for point, algorithm, rows in groups(results):
            self._done.put((point, algorithm), drops := all_drops[rows], True)
            for name in (name for name in self._sampled if results[name].null_count < results.num_rows):
                self._values.put(
                    (point, algorithm, name), drops, results[name].take(rows).cast(pa.float64()).to_numpy()
                )

    def holds(self, algorithm: str) -> bool:
        return any(name == algorithm for _, name in self._done.arrays)

    def done(self, point: int, algorithm: str, drops: Drops) -> Bools:
        known = self._done.get((point, algorithm), 1)
        if isinstance(drops, range):
            within = known[drops.start : drops.stop : drops.step]
            return np.concatenate([within, np.zeros(len(drops) - len(within), bool)])
        return np.asarray(known.take(drops, mode="clip") & (drops < len(known)))

    def count(self, point: int, algorithm: str, drops: range) -> int:
        return int(np.count_nonzero(self._done.get((point, algorithm))[drops.start : drops.stop : drops.step]))

    def samples(self, point: int, algorithm: str, drops: int) -> Samples:
        """Of the first `drops`, in their order, without those that failed."""
        totals_w, tasks, missed_share = (self._values.get((point, algorithm, n), drops)[:drops] for n in self._sampled)
        episodes = ~np.isnan(tasks)
        missed = np.rint(np.nan_to_num(missed_share) * tasks)
        return Samples(totals_w[~np.isnan(totals_w)], tasks[episodes], missed[episodes])
