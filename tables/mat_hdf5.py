"""The variables of a MAT-file of version 7.3, which is HDF5 with the axes reversed.

This uses h5py alone: readers built on it drop axes of length 1, which leaves a network of one cell ambiguous, and
cannot give an array's shape without unpacking it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import h5py
import numpy as np
import scipy.sparse

from edgepad.tables.mat_headers import Header

_NUMERIC = ("double", "single", "logical", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)))


def _members(group: h5py.Group) -> Iterator[tuple[str, Any]]:
    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"{name} is a link, and MATLAB writes none")
        if isinstance(item := group[name], h5py.Dataset) and (item.external or item.is_virtual):
            raise ValueError(f"{name} is kept in another file, which MATLAB never does")
        if not name.startswith("#"):
            yield name, item


def _class_of(item: Any) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


def _sparse(group: h5py.Group) -> Header:
    parts = dict(_members(group))
    shape = int(group.attrs["MATLAB_sparse"]), len(parts["jc"]) - 1
    if "data" not in parts:
        return Header(shape, np.dtype(float), lambda: np.zeros(shape))
    if parts["data"].dtype.names:
        return Header(shape, np.dtype(complex))
    if max(parts["data"].size, parts["ir"].size) > shape[0] * shape[1]:
        raise ValueError("a sparse matrix has more entries than places")

    def read() -> Any:
        matrix = scipy.sparse.csc_array((parts["data"][()], parts["ir"][()], parts["jc"][()]), shape)
        matrix.check_format()
        return matrix.toarray()

    return Header(shape, parts["data"].dtype, read)


def _variable(item: Any, *, with_fields: bool) -> Header:
    kind = _class_of(item)
    if isinstance(item, h5py.Group):
        if "MATLAB_sparse" in item.attrs:
            return _sparse(item)
        members = dict(_members(item)) if with_fields and kind == "struct" else {}
        # Each field of an array of structs is a bare array of references.
        shape = next(
            (m.shape[::-1] for m in members.values() if isinstance(m, h5py.Dataset) and not _class_of(m)), (1, 1)
        )
        fields = {name: _variable(member, with_fields=False) for name, member in members.items()}
        return Header(shape, np.dtype(object), fields=fields)
    if kind not in _NUMERIC:  # text and objects are stored as integers too
        return Header((1, 1), np.dtype("U1" if kind in ("char", "string") else object))
    if item.attrs.get("MATLAB_empty"):
        return Header((0, 0), np.dtype(float), lambda: np.zeros((0, 0)))
    if item.dtype.names:
        return Header(item.shape[::-1], np.dtype(complex))
    return Header(item.shape[::-1], item.dtype, lambda: np.asarray(item[()]).T)


@contextmanager
def hdf5_variables(file: IO[bytes]) -> Iterator[dict[str, Header]]:
    """They can be read while this is open."""
    with h5py.File(file, "r") as root:
        yield {name: _variable(item, with_fields=True) for name, item in _members(root)}
