"""Array types, taking some drops of a batch, and the decorators that compile hot loops."""

import functools
import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Gains = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Keys = NDArray[np.uint64]
Owners = NDArray[np.int16]  # for each subchannel, its user's index within the cell, or -1

Function = TypeVar("Function", bound=Callable[..., Any])


def take(array: NDArray[Any], rows: Ints) -> Any:
    """The drops still in play. While that is all of them, this is the array itself, not a copy."""
    return array if len(rows) == len(array) else array.take(rows, axis=0)


def put(array: NDArray[Any], rows: Ints, values: NDArray[Any]) -> None:
    """Undo `take`."""
    if values is not array:
        array[rows] = values


@functools.cache
def _source_hash(module_name: str) -> str:
    """A hash of a module's source and of the modules whose kernels it has imported."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes() + Path(__file__).read_bytes())
    used = {value.__module__ for value in vars(module).values() if numba.extending.is_jitted(value)}
    for name in sorted(used - {module_name}):
        digest.update(_source_hash(name).encode())
    return digest.hexdigest()[:16]


def _compiled(function: Function, *, counts_references: bool, inlined: bool = False) -> Function:
    # Numba notices edits to a kernel's own file only, and would go on running stale copies of the
    # kernels that it calls. A cache folder named after all their sources prevents that.
    configured = numba.config.CACHE_DIR
    root = Path(configured or Path(__file__).resolve().parent / "__pycache__")
    if os.access(root.parent, os.W_OK):
        numba.config.CACHE_DIR = str(root / _source_hash(function.__module__))
    try:
        options = {"cache": True, "error_model": "numpy", "forceinline": inlined, "_nrt": counts_references}
        return cast(Function, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = configured


def kernel(function: Function) -> Function:
    """Compile with Numba: cached on disk, and without fast-math, so that results do not depend on vector width."""
    return _compiled(function, counts_references=True)


def inner_kernel(function: Function) -> Function:
    """A kernel that makes no arrays. It skips Numba's reference counting, which costs more than a short loop does."""
    return _compiled(function, counts_references=False, inlined=True)


def large_inner_kernel(function: Function) -> Function:
    """An inner kernel that is called, not copied into each caller: nested copies treble the time to compile."""
    return _compiled(function, counts_references=False)
