"""Named arrays in NumPy's .npz and MATLAB's .mat files. Nothing here unpickles."""

import warnings
import zipfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from edgepad.network.errors import InputError, RunError
from edgepad.network.files.atomic import replacing
from edgepad.network.files.text import GZIP_SIGNATURE, opened

_SAVE_AS_V7 = "Save it again with save('-v7', 'name.mat')."
_UNREADABLE_MAT = {
    b"\x89HDF": "an HDF5 file",
    b"# ": "in Octave's text format",
    b"Octave-1-": "in Octave's own binary format",
    GZIP_SIGNATURE: "compressed with gzip",
}
_LARGEST_MAT_ARRAY_BYTES = 2**31


def is_matlab(path: Path) -> bool:
    """Whether the suffix is .mat rather than .npz. Any other is refused."""
    suffix = path.suffix.lower()
    if suffix not in (".npz", ".mat"):
        raise InputError(f"{path} has an unknown format. Give a file whose name ends in .npz or .mat.")
    return suffix == ".mat"


def read_arrays(path: Path, wanted: Collection[str]) -> dict[str, Any]:
    """Every name in the file, with its value if it is `wanted` and None otherwise."""
    with opened(path) as file:
        matlab = is_matlab(path)
        head = file.read(128)
        file.seek(0)
        if not head:
            raise InputError(f"{path} is empty. Save or copy it again.")
        try:
            return _read_mat(file, head, wanted) if matlab else _read_npz(file, head, wanted)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except MemoryError:
            raise InputError(f"{path} declares arrays that do not fit in memory. Use a smaller instance.") from None
        except Exception as error:  # both libraries answer a damaged file with errors of a dozen kinds
            cause = " ".join(str(error).split())[:100]
            remedy = _SAVE_AS_V7 if matlab else "Save it again with numpy.savez."
            raise InputError(f"{path} is damaged, cut short or not a {path.suffix} file ({cause}). {remedy}") from None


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


def _read_npz(file: IO[bytes], head: bytes, wanted: Collection[str]) -> dict[str, Any]:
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
        arrays: dict[str, Any] = dict.fromkeys(members)
        for name in members.keys() & wanted:
            with archive.open(members[name]) as stream:
                arrays[name] = np.lib.format.read_array(stream, allow_pickle=False)
        return arrays


def _read_mat(file: IO[bytes], head: bytes, wanted: Collection[str]) -> dict[str, Any]:
    import scipy.io
    import scipy.sparse

    if head.startswith(b"PK"):
        raise InputError("this is a zip archive. If NumPy saved it, rename it to end in .npz.")
    if head.startswith(b"MATLAB 7."):  # readable files all say 5.0; early releases labelled v7.3 as 7.0
        raise InputError(f"this is a v7.3 (HDF5) MAT-file, which edgepad does not read. {_SAVE_AS_V7}")
    for signature, kind in _UNREADABLE_MAT.items():
        if head.startswith(signature):
            raise InputError(f"this is {kind}, which edgepad does not read. {_SAVE_AS_V7}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the rest of a saved workspace; what we use is checked later
        loaded = scipy.io.loadmat(file)  # type: ignore[arg-type]  # the stubs leave out open files
    variables = _holder({name: value for name, value in loaded.items() if not name.startswith("__")}, wanted)
    arrays: dict[str, Any] = dict.fromkeys(variables)
    for name in variables.keys() & wanted:
        arrays[name] = variables[name].toarray() if scipy.sparse.issparse(variables[name]) else variables[name]
    return arrays


def _holder(variables: dict[str, Any], wanted: Collection[str]) -> dict[str, Any]:
    """The file's variables or the fields of one of its structs, whichever has most of the wanted names."""
    structs = {name: value for name, value in variables.items() if isinstance(value, np.ndarray) and value.dtype.names}
    names = {"the top level": set(variables)} | {name: set(value.dtype.names or ()) for name, value in structs.items()}
    found = {place: len(held.intersection(wanted)) for place, held in names.items()}
    rivals = [place for place, count in found.items() if count > len(wanted) / 2]
    if len(rivals) > 1:
        raise InputError(f"both {rivals[0]} and {rivals[1]} hold an instance. Save each in a file of its own.")
    best = max(found, key=found.__getitem__)
    if best not in structs:
        return variables
    if structs[best].size != 1:
        raise InputError(f"{best} is an array of {structs[best].size} structs. Save each in a file of its own.")
    return {name: structs[best][name].item() for name in names[best]}


def _write_mat(file: IO[bytes], arrays: Mapping[str, Any], path: Path) -> None:
    import scipy.io

    variables = {}
    for name, value in arrays.items():
        array = np.asarray(value)
        if array.size * 8 >= _LARGEST_MAT_ARRAY_BYTES:
            raise InputError(f"{path}: {name} is over the 2 GiB that a .mat array may hold. Write an .npz file.")
        # In MATLAB, one single or integer operand rounds the whole result, so numbers are doubles where they fit.
        needs_own_type = array.dtype.kind == "b" or (array.dtype.kind in "iu" and (array > 2**53).any())
        variables[name] = array if needs_own_type else array.astype(np.float64)
    scipy.io.savemat(file, variables, oned_as="column", do_compression=True)  # type: ignore[arg-type]
