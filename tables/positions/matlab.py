"""A MAT-file as a table. Each vector is a column, and so is each column of a matrix and each field of a struct."""

import io
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepad.support.errors import InputError
from edgepad.tables.mat_headers import mat_headers
from edgepad.tables.positions.names import named_pairs, pair_order
from edgepad.tables.positions.table import NoPositionsError, Table, damaged, table_of
from edgepad.tables.text import check_size

_AXES = {"latlon": ("lat", "lon"), "lonlat": ("lon", "lat"), "xy": ("x", "y")}
_WIDEST = 32  # a wider matrix holds something else, such as gains


def matlab_table(data: bytes, name: str) -> Table:
    try:
        arrays = dict(pair for variable in _variables(data, name).items() for pair in _arrays(*variable))
    except InputError:
        raise
    except Exception as error:  # both libraries answer a damaged file with errors of a dozen kinds
        raise damaged(name, "a MAT-file of version 7.3 or below", error) from None
    matrices = [label for label, value in arrays.items() if min(value.shape) > 1]
    grid = {matrices[index] for pair in named_pairs(matrices) for index in pair}
    if len({arrays[label].shape for label in grid}) == 1:  # as meshgrid gives, with a position in each entry
        arrays |= {label: arrays[label].reshape(-1, 1, order="F") for label in grid}
    alone = sum(value.size > 1 for value in arrays.values()) == 1
    columns = dict(pair for label, value in arrays.items() for pair in _columns(label, value, alone=alone))
    columns = {label: cells for label, cells in columns.items() if len(cells) > 1} or columns  # scalars are parameters
    if not columns:
        raise NoPositionsError(f"{name} holds no arrays of numbers. Save vectors lat and lon, or use writetable.")
    for label in (label for label, value in arrays.items() if value.shape == (2, 3)):
        remedy = "Save the positions as two vectors, lat and lon or x and y, without it."
        raise InputError(f"{name}: {label} is 2 by 3, so it may hold two positions or three. {remedy}")
    return table_of(name, "row", columns)


def _variables(data: bytes, name: str) -> dict[str, Any]:
    """Their size is checked before they are unpacked."""
    import scipy.io

    from edgepad.tables.mat_hdf5 import hdf5_variables

    def check(headers: dict[str, Any]) -> None:
        arrays = [array for header in headers.values() for array in (header, *(header.fields or {}).values())]
        check_size(name, sum(8 * math.prod(array.shape) for array in arrays))

    if data.startswith(b"MATLAB 7."):
        with hdf5_variables(io.BytesIO(data)) as variables:
            check(variables)
            fields = {f"{label}.{f}": field for label, v in variables.items() for f, field in (v.fields or {}).items()}
            return {label: variable.read() for label, variable in (variables | fields).items() if variable.read}
    check(headers := mat_headers(file := io.BytesIO(data)))
    check_size(name, sum(header.unpacked_bytes for header in headers.values()))
    with warnings.catch_warnings(action="ignore"):  # about objects in a saved workspace
        return scipy.io.loadmat(file, variable_names=list(headers) if data.startswith(b"MATLAB") else None)  # type: ignore[arg-type]


def _arrays(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """The matrices in a variable."""
    if isinstance(value, np.ndarray) and type(value).__name__ != "MatlabOpaque" and value.size and value.ndim <= 2:
        for field in value.dtype.names or ():
            yield from _arrays(f"{name}.{field}", value[field].item() if value.size == 1 else value[field])
        if not value.dtype.names:
            yield name, value.reshape(len(value), -1)


def _columns(name: str, value: NDArray[Any], *, alone: bool) -> Iterator[tuple[str, Any]]:
    """A short row of real numbers that is `alone` has no other vector to pair with, so it is one position."""
    height, width = value.shape
    is_one_position = alone and height == 1 and width <= _WIDEST and value.dtype.kind in "iuf"
    is_lying = height <= 3 < width or height <= _WIDEST < width or (height == 1 and not pair_order(name))
    value = value.T if is_lying and not is_one_position else value
    if value.shape[1] == 1 and value.dtype.kind == "c":  # as x + iy
        name, value = f"{name}.xy", np.hstack([value.real, value.imag])
    axes = _AXES.get(pair_order(name) or "", ()) if value.shape[1] in (2, 3) else ()
    for index, cells in enumerate(value.T if value.shape[1] <= _WIDEST and value.dtype.kind != "c" else ()):
        label = name if value.shape[1] == 1 else f"{name}.{axes[index]}" if index < len(axes) else f"{name}_{index + 1}"
        yield label, list(map(_text, cells)) if cells.dtype.kind in "OSU" else cells.astype(float)


def _text(cell: Any) -> str:
    value = np.asarray(cell)
    return str(value.item()) if value.size == 1 and value.dtype.kind in "iufU" else ""
