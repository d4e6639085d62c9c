"""Instances and allocations as .npz and .mat files."""

import dataclasses
import difflib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from edgepad.network.instance import Allocation, Instance
from edgepad.network.instance_checks import check_layout, checked
from edgepad.support.errors import InputError
from edgepad.tables.array_files import is_matlab, read_arrays, write_arrays

FORMAT_VERSION = 1

_KEYS = [field.name for field in dataclasses.fields(Instance)]
WANTED = [*_KEYS, "format_version"]
_REQUIRED_KEYS = [field.name for field in dataclasses.fields(Instance) if field.default is dataclasses.MISSING]


def read_instance(path: Path, content: bytes | None = None, drop: int = 0) -> Instance:
    """The checked instance in an .npz or .mat file, with cells counted from 0. `drop` stands unless it has its own."""
    matlab = is_matlab(path)
    arrays = read_arrays(path, WANTED, lambda outline: check_layout(unchecked(outline), matlab=matlab), content=content)
    return instance_of({"drop": drop} | arrays, str(path), matlab=matlab)


def instance_of(arrays: dict[str, Any], origin: str, *, matlab: bool) -> Instance:
    try:
        instance = checked(unchecked(arrays), matlab=matlab)
        if "format_version" not in arrays:
            _check_counting(instance, matlab=matlab)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    return instance


def write_instance(instance: Instance, path: Path) -> None:
    """Write an instance atomically. In a .mat file, cells count from 1."""
    arrays = _stamped(instance)
    if is_matlab(path):
        arrays |= {key: np.asarray(arrays[key]) + 1 for key in ("serving_cell", "neighbour_pairs") if key in arrays}
    write_arrays(arrays, path)


def write_allocation(allocation: Allocation, path: Path) -> None:
    """Write an allocation atomically. A bound's file holds its total alone."""
    is_bound = allocation.offload is None
    write_arrays({"total_power_w": allocation.total_power_w} if is_bound else _stamped(allocation), path)


def _stamped(record: Instance | Allocation) -> dict[str, Any]:
    return {key: value for key, value in vars(record).items() if value is not None} | {"format_version": FORMAT_VERSION}


def unchecked(arrays: dict[str, Any]) -> Instance:
    _check_version(arrays.get("format_version", FORMAT_VERSION))
    _check_keys(arrays)
    return Instance(**{key: arrays[key] for key in _KEYS if key in arrays})


def _check_version(stamp: object) -> None:
    version = np.asarray(stamp).flat[:20]
    if version.size != 1 or version.dtype.kind not in "iuf" or not version[0] >= FORMAT_VERSION:
        raise InputError(f"format_version is {str(version.tolist())[:40]}. Set it to {FORMAT_VERSION} or leave it out.")
    if version[0] > FORMAT_VERSION:
        raise InputError(f"format_version is {version[0]:g}, but this edgepad reads {FORMAT_VERSION}. Upgrade edgepad.")


def _check_keys(names: Collection[str]) -> None:
    unknown = {name.lower(): name for name in sorted(names) if name not in WANTED}
    missing = [key for key in _REQUIRED_KEYS if key not in names]
    if "gain" in missing and "total_power_w" in names:
        raise InputError("this is an allocation, not an instance. Give the file that holds the gains.")
    for key in missing:
        if close := difflib.get_close_matches(key, unknown, n=1):
            raise InputError(f"{key} is missing, but there is {unknown[close[0]]!r}. Did you mean {key}?")
    if missing:
        others = f" The file also holds {', '.join(map(repr, list(unknown.values())[:8]))}." if unknown else ""
        raise InputError(f"missing {', '.join(missing)}. Save each under exactly that name.{others}")
    # The one optional array that changes results must not be lost to its American spelling.
    if "neighbour_pairs" not in names and (close := difflib.get_close_matches("neighbour_pairs", unknown, cutoff=0.85)):
        raise InputError(f"{unknown[close[0]]!r} is not a key. Did you mean neighbour_pairs?")


def _check_counting(instance: Instance, *, matlab: bool) -> None:
    """Cell numbers that are off by one stay in range if an end cell is empty. Then only the gains tell."""
    users, cells, _ = instance.gain.shape
    shifted = instance.serving_cell + (1 if matlab else -1)
    if shifted.min() < 0 or shifted.max() >= cells:
        return
    strongest = instance.gain.sum(axis=2, dtype=np.float64).argmax(axis=1)
    fit, shifted_fit = np.count_nonzero(strongest == instance.serving_cell), np.count_nonzero(strongest == shifted)
    if shifted_fit - fit >= max(3, users / 3):
        raise InputError(
            f"serving_cell seems to count from {int(not matlab)}: {shifted_fit} of {users} users are strongest in the "
            f"cell {'after' if matlab else 'before'} their own. {'Add' if matlab else 'Subtract'} 1, or save "
            f"format_version = {FORMAT_VERSION} with it to confirm that it counts from {int(matlab)}."
        )
