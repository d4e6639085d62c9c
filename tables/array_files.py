"""Named arrays in NumPy's .npz and MATLAB's .mat files. Nothing here unpickles."""

import io
import math
import os
import shutil
import warnings
import zipfile
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from edgepad.support import machine
from edgepad.support.atomic import replacing
from edgepad.support.errors import InputError, RunError
from edgepad.support.out_of_memory import memory_remedy, memory_shortage
from edgepad.tables.mat_headers import Header, mat_headers
from edgepad.tables.text import GZIP_SIGNATURE, opened, refuse_lfs_pointer

_SAVE_AS_V7 = "Save it again with save('-v7', 'name.mat')."
_UNREADABLE_MAT = {
    b"\x89HDF": "an HDF5 file without MATLAB's header",
    b"# ": "in Octave's text format",
    b"Octave-1-": "in Octave's own binary format",
    GZIP_SIGNATURE: "compressed with gzip",
}
_LARGEST_MAT_ARRAY_BYTES = 2**31
_SMALL_BYTES = 16 * 2**20  # quicker to read than to think about
_NPY_HEADER_BYTES = 2**14
_BLOCK_BYTES = 2**18
_WORKING_BYTES = 8  # for each number, besides itself, while it is checked and converted

Check = Callable[[dict[str, Any]], None]


def is_matlab(path: Path) -> bool:
    """Whether the suffix is .mat rather than .npz. Any other is refused."""
    suffix = path.suffix.lower()
    if suffix not in (".npz", ".mat"):
        raise InputError(f"{path} has an unknown format. Give a file whose name ends in .npz or .mat.")
    return suffix == ".mat"


def read_arrays(
    path: Path, wanted: Collection[str], check: Check, *, content: bytes | None = None, in_rows: bool = False
) -> dict[str, Any]:
    """Every name in the file, with its value if it is `wanted` and None otherwise.

    Before anything large is unpacked, `check` gets the same, but with stand-ins that have only the shapes and types.
    The file's `content` may have been read elsewhere. With `in_rows`, an .npz file's large arrays are `StoredRows`.
    """
    with opened(path) if content is None else io.BytesIO(content) as file:
        matlab = is_matlab(path)
        head = file.read(128)
        file.seek(0)
        refuse_lfs_pointer(str(path), head)
        if not head:
            raise InputError(f"{path} is empty. Save or copy it again.")
        try:
            if matlab:
                return _read_mat(file, head, wanted, check)
            return _read_npz(file, head, wanted, check, path if in_rows else None)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except Exception as error:  # both libraries answer a damaged file with errors of a dozen kinds
            if memory_shortage(error):
                remedy = f"{memory_remedy()}, or use a smaller instance."
                raise InputError(f"{path} does not fit in memory. {remedy}") from None
            cause = " ".join(str(error).split())[:100]
            remedy = _SAVE_AS_V7 if matlab else "Save it again with numpy.savez."
            raise InputError(f"{path} is damaged, cut short or not a {path.suffix} file ({cause}). {remedy}") from None


def check_room(path: Path, name: str, numbers: int, number_bytes: int) -> int:
    """Refuses an array that the format or the disk cannot hold. Returns the most bytes that it takes in this file."""
    size_bytes = numbers * (8 if is_matlab(path) else number_bytes)
    if is_matlab(path) and size_bytes >= _LARGEST_MAT_ARRAY_BYTES:
        raise InputError(
            f"{path}: {name} takes {size_bytes / 2**30:,.1f} GiB, over the 2 GiB that a .mat array may hold. "
            "Write an .npz file, or a smaller network."
        )
    folder = next(folder for folder in path.absolute().parents if os.path.exists(folder))  # noqa: PTH110  # never raises
    if size_bytes > (free_bytes := shutil.disk_usage(folder).free):
        raise InputError(
            f"{path}: {name} takes {size_bytes / 1e6:,.1f} MB, and its disk has {free_bytes / 1e6:,.1f} MB free. "
            "Make room, or write a smaller network."
        )
    return size_bytes


def write_arrays(arrays: Mapping[str, Any], path: Path) -> None:
    """Write the whole file, or leave what was there."""
    matlab = is_matlab(path)
    try:
        with replacing(path, unique=True) as partial, partial.open("xb") as file:
            if matlab:
                _write_mat(file, arrays, path)
            else:
                np.savez(file, allow_pickle=False, **arrays)
    except RunError as error:  # here the place is the user's argument
        raise InputError(str(error)) from None


def _stand_in(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
    """An array of ones that takes no memory."""
    return np.broadcast_to(np.ones((), dtype if dtype.kind in "biufc" else "U1" if dtype.kind in "SU" else "O"), shape)


def _check_fits(outline: Mapping[str, Any], unpacked_bytes: int = 0) -> None:
    arrays = [array for array in outline.values() if array is not None]
    need_bytes = max(unpacked_bytes, sum(a.nbytes for a in arrays)) + _WORKING_BYTES * sum(a.size for a in arrays)
    free_bytes, limit = min(machine.memory_bytes(), machine.address_space_bytes())
    if need_bytes > max(_SMALL_BYTES, free_bytes):
        raise InputError(
            f"reading it takes {need_bytes / 2**30:,.1f} GiB of memory, and {max(0, free_bytes) / 2**30:,.1f} GiB is "
            f"free under {limit}. {memory_remedy()}, or use a smaller instance."
        )


class _NpyHeader(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fortran_order: bool
    size_bytes: int


def _npy_header(stream: IO[bytes]) -> _NpyHeader:
    start = io.BytesIO(stream.read(_NPY_HEADER_BYTES))
    old = np.lib.format.read_magic(start) == (1, 0)
    shape, fortran_order, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
        start
    )
    return _NpyHeader(shape, dtype, fortran_order, start.tell())


class StoredRows:
    """An array in an .npz file, read a few rows at a time. Going back starts again, so read the rows in order."""

    def __init__(self, archive: zipfile.ZipFile, member: str, header: _NpyHeader) -> None:
        self._archive, self._stream, self._header, self.shape = archive, archive.open(member), header, header.shape
        self._first, self._held = 0, np.zeros(0)

    def __getitem__(self, row: int) -> Any:
        if not 0 <= row - self._first < len(self._held):
            shape, dtype, _, start = self._header
            row_bytes = math.prod(shape[1:]) * dtype.itemsize
            self._stream.seek(start + row * row_bytes)
            content = bytearray(self._stream.read(row_bytes * max(1, _BLOCK_BYTES // row_bytes)))
            self._first, self._held = row, np.frombuffer(content, dtype).reshape(-1, *shape[1:])
        return self._held[row - self._first].copy()


def _read_npz(
    file: IO[bytes], head: bytes, wanted: Collection[str], check: Check, keep_open: Path | None
) -> dict[str, Any]:
    if head.startswith(b"MATLAB"):
        raise InputError("this is a MATLAB file. Rename it to end in .mat.")
    if not head.startswith(b"PK"):
        kinds = {b"\x93": "a single .npy array", b"\x80": "a pickle, which could run code"}
        kind = kinds.get(head[:1], "not a NumPy archive")
        raise InputError(f"this is {kind}. Save the arrays with numpy.savez(name, gain=..., ...).")
    with zipfile.ZipFile(file) as archive:
        members = {member.removesuffix(".npy"): member for member in archive.namelist()}
        # Object arrays are looked for everywhere: numpy.savez(name, a_dict) hides all the keys in one.
        for name, member in members.items():
            with archive.open(member) as stream:
                if (name in wanted or name == "arr_0") and b"'|O'" in stream.read(128):
                    raise InputError(
                        f"{name} is an object array (None, a dict or uneven lists), and unpickling it could run code. "
                        "Save plain arrays of numbers with numpy.savez(name, gain=..., ...)."
                    )

        def read(name: str) -> Any:
            with archive.open(members[name]) as stream:
                return np.lib.format.read_array(stream, allow_pickle=False)

        arrays: dict[str, Any] = dict.fromkeys(members)
        large: dict[str, _NpyHeader] = {}
        for name in sorted(members.keys() & wanted):
            with archive.open(members[name]) as stream:
                shape, dtype, _, _ = header = _npy_header(stream)
            if math.prod(shape) * max(dtype.itemsize, 1) <= _NPY_HEADER_BYTES:
                arrays[name] = read(name)
            else:
                arrays[name] = _stand_in(shape, dtype)
                large[name] = header
        check(arrays)
        streamed = [name for name, header in large.items() if keep_open and not header.fortran_order]
        _check_fits({name: array for name, array in arrays.items() if name not in streamed})
        if keep_open and streamed:
            if damaged := archive.testzip():  # a row on its own has no checksum
                raise zipfile.BadZipFile(f"a wrong checksum of {damaged}")
            kept = zipfile.ZipFile(keep_open)
            arrays |= {name: StoredRows(kept, members[name], large[name]) for name in streamed}
        return arrays | {name: read(name) for name in large if name not in streamed}


def _outline_of(header: Header) -> Any:
    """Laid out as SciPy would load it."""
    if not header.fields:
        return _stand_in(header.shape, header.dtype)
    struct = np.empty(1, [(name, object) for name in header.fields])
    for name, field in header.fields.items():
        struct[name][0] = _outline_of(field)
    return np.broadcast_to(struct, header.shape)


def _wanted_outline(headers: Mapping[str, Header], wanted: Collection[str]) -> tuple[str | None, dict[str, Any]]:
    """As `_holder`, with stand-ins for the wanted arrays and None for the others."""
    struct, held = _holder({name: _outline_of(header) for name, header in headers.items()}, wanted)
    return struct, {name: value if name in wanted else None for name, value in held.items()}


def _vetted_variables(file: IO[bytes], wanted: Collection[str], check: Check) -> list[str] | None:
    """Those that hold the wanted arrays, once their headers have passed. None for all, in a small file."""
    headers = mat_headers(file)
    arrays = [array for header in headers.values() for array in (header, *header.fields.values())]
    if sum(max(array.unpacked_bytes, 8 * math.prod(array.shape)) for array in arrays) < _SMALL_BYTES:  # may be sparse
        return None
    struct, outline = _wanted_outline(headers, wanted)
    check(outline)
    names = [struct] if struct else [name for name in outline if name in wanted]
    _check_fits(outline, sum(headers[name].unpacked_bytes for name in names))
    return names


def _read_hdf5_mat(file: IO[bytes], wanted: Collection[str], check: Check) -> dict[str, Any]:
    from edgepad.tables.mat_hdf5 import hdf5_variables

    with hdf5_variables(file) as variables:
        struct, outline = _wanted_outline(variables, wanted)
        if any(value.size * _WORKING_BYTES >= _SMALL_BYTES for value in outline.values() if value is not None):
            check(outline)
            _check_fits(outline)
        arrays = variables[struct].fields if struct else variables
        return outline | {name: array.read() for name, array in arrays.items() if name in wanted and array.read}


def _read_mat(file: IO[bytes], head: bytes, wanted: Collection[str], check: Check) -> dict[str, Any]:
    import scipy.io
    import scipy.sparse

    if head.startswith(b"PK"):
        raise InputError("this is a zip archive. If NumPy saved it, rename it to end in .npz.")
    if head.startswith(b"MATLAB 7."):  # v5 to v7 all say 5.0; early releases labelled v7.3 as 7.0
        return _read_hdf5_mat(file, wanted, check)
    for signature, kind in _UNREADABLE_MAT.items():
        if head.startswith(signature):
            raise InputError(f"this is {kind}, which edgepad does not read. {_SAVE_AS_V7}")
    names = _vetted_variables(file, wanted, check)
    with warnings.catch_warnings(action="ignore"):  # about the rest of a saved workspace; what we use is checked later
        loaded = scipy.io.loadmat(file, variable_names=names)  # type: ignore[arg-type]  # the stubs lack open files
    _, variables = _holder({name: value for name, value in loaded.items() if not name.startswith("__")}, wanted)
    arrays: dict[str, Any] = dict.fromkeys(variables)
    for name in variables.keys() & wanted:
        arrays[name] = variables[name].toarray() if scipy.sparse.issparse(variables[name]) else variables[name]
    return arrays


def _holder(variables: dict[str, Any], wanted: Collection[str]) -> tuple[str | None, dict[str, Any]]:
    """The file's variables, or a struct's name and fields, whichever has most of the wanted names."""
    structs = {name: value for name, value in variables.items() if isinstance(value, np.ndarray) and value.dtype.names}
    names = {"the top level": set(variables)} | {name: set(value.dtype.names or ()) for name, value in structs.items()}
    found = {place: len(held.intersection(wanted)) for place, held in names.items()}
    rivals = [place for place, count in found.items() if count > len(wanted) / 2]
    if len(rivals) > 1:
        raise InputError(f"both {rivals[0]} and {rivals[1]} hold an instance. Save each in a file of its own.")
    best = max(found, key=found.__getitem__)
    if best not in structs:
        return None, variables
    if structs[best].size != 1:
        raise InputError(f"{best} is an array of {structs[best].size} structs. Save each in a file of its own.")
    return best, {name: structs[best][name].item() for name in names[best]}


def _write_mat(file: IO[bytes], arrays: Mapping[str, Any], path: Path) -> None:
    import scipy.io

    variables = {}
    for name, value in arrays.items():
        array = np.asarray(value)
        check_room(path, name, array.size, array.itemsize)
        # In MATLAB, one single or integer operand rounds the whole result, so numbers are doubles where they fit.
        needs_own_type = array.dtype.kind == "b" or (array.dtype.kind in "iu" and (array > 2**53).any())
        variables[name] = array if needs_own_type else array.astype(np.float64)
    scipy.io.savemat(file, variables, oned_as="column", do_compression=True)  # type: ignore[arg-type]
