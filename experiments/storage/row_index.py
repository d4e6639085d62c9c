"""Which rows a folder holds. It is read from the parts themselves, so there is no journal to fall out of step."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from edgepad.experiments.storage.parts import groups, parts, read_part
from edgepad.network.arrays import Bools, Floats, Ints


def grown(array: NDArray[Any], size: int, filler: float) -> NDArray[Any]:
    """At least `size` long, with room to spare."""
    if len(array) >= size:
        return array
    return np.concatenate([array, np.full(max(size - len(array), len(array) // 4), filler, array.dtype)])


class RowIndex:
    """A byte for each stored row; with `with_totals` also its total power, which a precision target needs."""

    def __init__(self, folder: Path, *, with_totals: bool = False) -> None:
        self._done: dict[tuple[int, str], Bools] = {}
        self._totals_w: dict[tuple[int, str], Floats] | None = {} if with_totals else None
        for path in parts(folder, "results"):
            self.record(read_part(path, ["point", "drop", "algorithm", "total_power_w"]))

    def record(self, results: pa.Table) -> None:
        all_drops = results["drop"].to_numpy()
        for point, algorithm, rows in groups(results):
            key, drops = (point, algorithm), all_drops[rows]
            self._done[key] = grown(self._done.get(key, np.zeros(0, bool)), drops.max() + 1, False)
            self._done[key][drops] = True
            if self._totals_w is not None:
                self._totals_w[key] = grown(self._totals_w.get(key, np.zeros(0)), drops.max() + 1, np.nan)
                self._totals_w[key][drops] = results["total_power_w"].to_numpy()[rows]

    def holds(self, algorithm: str) -> bool:
        return any(name == algorithm for _, name in self._done)

    def done(self, point: int, algorithm: str, drops: Ints) -> Bools:
        known = self._done.get((point, algorithm), np.zeros(1, bool))
        return np.asarray(known.take(drops, mode="clip") & (drops < len(known)))

    def count(self, point: int, algorithm: str, drops: range) -> int:
        known = self._done.get((point, algorithm), np.zeros(0, bool))
        return int(np.count_nonzero(known[drops.start : drops.stop : drops.step]))

    def totals_w(self, point: int, algorithm: str, drops: int) -> Floats:
        """Of the first `drops`, in their order, without those that failed."""
        assert self._totals_w is not None
        totals_w = self._totals_w[point, algorithm][:drops]
        return np.asarray(totals_w[~np.isnan(totals_w)])
