"""A MAT-file as a table. Each vector is a column, and so is each column of a matrix and each field of a struct."""

import dataclasses
import io
import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from edgepad.support.errors import InputError
from edgepad.tables.mat_headers import mat_headers
from edgepad.tables.positions.names import named_columns, pair_order
from edgepad.tables.positions.table import Cells, NoPositionsError, Table, damaged, table_of
from edgepad.tables.text import check_size

Array = NDArray[Any]

_AXES = {"latlon": ("lat", "lon"), "lonlat": ("lon", "lat"), "xy": ("x", "y")}
_WIDEST = 32  # a wider matrix holds something else, such as gains


def matlab_table(data: bytes, name: str) -> Table:
    try:
        variables = (_version_7_3 if data.startswith(b"MATLAB 7.") else _older)(io.BytesIO(data), name)
        arrays = dict(pair for variable, value in variables.items() for pair in _arrays(variable, value))
        arrays |= _flattened_grid(arrays)
        alone = sum(value.size > 1 for value in arrays.values()) == 1
        found = dict(pair for variable, value in arrays.items() for pair in _columns(variable, value, alone=alone))
    except InputError:
        raise
    except Exception as error:  # both libraries answer a damaged file with errors of a dozen kinds
        raise damaged(name, "a MAT-file of version 7.3 or below", error) from None
    found = {label: column for label, column in found.items() if len(column) > 1} or found  # scalars are parameters
    if not found:
        raise NoPositionsError(
            f"{name} holds no arrays of numbers. Save vectors lat and lon in it, or write a table with writetable."
        )
    table = table_of(name, "row", found)

    def read(position: Sequence[int], others: Sequence[int]) -> Cells:
        if np.shape(arrays.get(variable := re.sub(r"(_\d+|\.\w+)$", "", table.header[position[0]]), ())) == (2, 3):
            raise InputError(
                f"{name}: {variable} is 2 by 3, so it may hold two positions or three. Save two vectors instead, "
                "lat and lon or x and y."
            )
        return table.read(position, others)

    return dataclasses.replace(table, read=read)


def _check_size(name: str, headers: Mapping[str, Any]) -> None:
    arrays = [array for header in headers.values() for array in (header, *(header.fields or {}).values())]
    check_size(name, sum(8 * math.prod(array.shape) for array in arrays))


def _older(file: io.BytesIO, name: str) -> dict[str, Any]:
    import scipy.io

    _check_size(name, headers := mat_headers(file))
    check_size(name, sum(header.unpacked_bytes for header in headers.values()))
    names = list(headers) if file.getvalue().startswith(b"MATLAB") else None  # only what has been measured
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects in a saved workspace
        loaded = scipy.io.loadmat(file, variable_names=names)  # type: ignore[arg-type]
    return {variable: value for variable, value in loaded.items() if not variable.startswith("__")}


def _version_7_3(file: io.BytesIO, name: str) -> dict[str, Any]:
    from edgepad.tables.mat_hdf5 import hdf5_variables

    with hdf5_variables(file) as variables:
        _check_size(name, variables)
        fields = {f"{label}.{f}": field for label, v in variables.items() for f, field in (v.fields or {}).items()}
        return {label: variable.read() for label, variable in (variables | fields).items() if variable.read}


def _arrays(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """The vectors and matrices in a variable."""
    if not isinstance(value, np.ndarray) or type(value).__name__ == "MatlabOpaque" or not value.size or value.ndim > 2:
        return
    for field in value.dtype.names or ():
        yield from _arrays(f"{name}.{field}", value[field].item() if value.size == 1 else value[field])
    if not value.dtype.names:
        yield name, value


def _flattened_grid(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Matrices of one shape that are named for the two axes, as `meshgrid` gives, have a position in each entry."""
    labels = [label for label, value in arrays.items() if value.ndim == 2 and min(value.shape) > 1]
    named = [labels[name.index] for axis in named_columns(labels) or () for name in axis]
    is_grid = len({arrays[label].shape for label in named}) == 1
    return {label: arrays[label].ravel("F") for label in named if is_grid}


def _columns(name: str, value: Array, *, alone: bool) -> Iterator[tuple[str, pa.Array]]:
    """A short row of real numbers that is `alone` has no other vector to pair with, so it is one position."""
    is_one_site = alone and value.shape[0] == 1 and value.size <= _WIDEST and value.dtype.kind in "iuf"
    if value.ndim == 1 or (not is_one_site and _is_lying(*value.shape, holds_pairs=bool(pair_order(name)))):
        value = np.atleast_2d(value).T
    if value.shape[1] == 1 and value.dtype.kind == "c":  # as x + iy
        name, value = f"{name}.xy", np.hstack([value.real, value.imag])
    if value.shape[1] > _WIDEST or value.dtype.kind == "c":
        return
    axes = _AXES.get(pair_order(name) or "", ()) if value.shape[1] in (2, 3) else ()
    for index, column in enumerate(value.T):
        label = name if value.shape[1] == 1 else f"{name}.{axes[index]}" if index < len(axes) else f"{name}_{index + 1}"
        yield (
            label,
            pa.array(map(_text, column), pa.string()) if column.dtype.kind in "OSU" else pa.array(column.astype(float)),
        )


def _is_lying(rows: int, columns: int, *, holds_pairs: bool) -> bool:
    """Whether a matrix has a column for each position."""
    return rows <= 3 < columns or rows <= _WIDEST < columns or (rows == 1 and not holds_pairs)


def _text(cell: Any) -> str:
    value = np.asarray(cell)
    return str(value.item()).strip() if value.size == 1 and value.dtype.kind in "iufU" else ""
