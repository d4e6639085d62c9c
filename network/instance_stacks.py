"""Many instances in one file: `gain` has a first axis of drops, and so may any other key."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from edgepad.network.instance_checks import check_layout
from edgepad.network.instance_files import WANTED, unchecked
from edgepad.support.errors import InputError
from edgepad.tables.array_files import StoredRows, is_matlab, read_arrays


def _by_drop(arrays: dict[str, Any]) -> list[str]:
    """The keys that have the axis of drops. Their sizes tell, since MATLAB gives every array two axes or more."""
    if len(shape := np.shape(arrays.get("gain", ()))) != 4:
        return []
    drops, users, cells, _ = shape
    sizes = dict.fromkeys(("serving_cell", "bits", "deadline_s", "local_power_w"), users)
    sizes |= {"server_rate_bps": cells, "user_xy_m": 2 * users, "site_xy_m": 2 * cells, "gain": math.prod(shape[1:])}
    found = []
    for name in arrays.keys() & set(WANTED):
        own, one = np.shape(arrays[name]), sizes.get(name, 1)
        fits = len(own) == 3 if name == "neighbour_pairs" else math.prod(own) == drops * one
        if fits and own and (own[0] == drops or own == (1, drops)):
            found.append(name)
    return found


def _row(array: Any, drops: int, drop: int) -> Any:
    return array[drop] if array.shape[0] == drops else array[0][drop]


class Stack:
    """A file of one instance is a stack of one drop."""

    def __init__(self, path: Path) -> None:
        self.matlab = is_matlab(path)
        arrays = read_arrays(path, WANTED, self._check_outline, in_rows=True)
        self._by_drop = _by_drop(arrays)
        self.drops: int = arrays["gain"].shape[0] if self._by_drop else 1
        for name, array in arrays.items():
            if isinstance(array, StoredRows) and not (name in self._by_drop and array.shape[0] == self.drops):
                arrays[name] = np.array([array[row] for row in range(array.shape[0])])
        self._arrays = {name: array for name, array in arrays.items() if name in WANTED}
        if self.drops > 1 and "drop" not in self._by_drop:  # one number for all would give them the same luck
            self._arrays.pop("drop", None)

    def _check_outline(self, outline: dict[str, Any]) -> None:
        if not (by_drop := _by_drop(outline)):
            return check_layout(unchecked(outline), matlab=self.matlab)
        if not (drops := len(outline["gain"])):
            raise InputError("gain has no drops along its first axis. Give at least one.")
        try:
            first = outline | {name: _row(outline[name], drops, 0) for name in by_drop}
            return check_layout(unchecked(first), matlab=self.matlab)
        except InputError as error:
            order = f"gain has four axes, so it is read as {drops:,} drops of [user, cell, subchannel]"
            raise InputError(f"{order}, and any other key has those drops first, or none. In a drop, {error}") from None

    def arrays(self, drop: int) -> dict[str, Any]:
        """Of one instance, not yet checked."""
        return {"drop": drop} | self._arrays | {n: _row(self._arrays[n], self.drops, drop) for n in self._by_drop}
