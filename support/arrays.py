"""Array types, taking some drops of a batch, and the decorators that compile hot loops."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from edgepad.support.kernel_cache import KernelCache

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


def _compiled(function: Function, *, counts_references: bool, inlined: bool = False) -> Function:
    """Other kernels call a twin that Python cannot, as Python's way in takes as long to compile as a short kernel."""
    if numba.config.DISABLE_JIT:
        return function
    code = function.__code__  # Numba misplaces keyword-only arguments in calls between kernels, so it is shown none
    function.__code__ = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
    options = {"error_model": "numpy", "forceinline": inlined, "_nrt": counts_references, "no_cfunc_wrapper": True}
    compiled, twin = (numba.njit(no_cpython_wrapper=hidden, **options)(function) for hidden in (False, True))
    KernelCache(compiled)
    KernelCache(twin)

    def typed_call(arguments: Sequence[Any], keywords: dict[str, Any]) -> Any:
        """Numba would compile the twin again for each constant that is passed to it."""
        plain = numba.types.unliteral
        return twin.get_call_template(list(map(plain, arguments)), {k: plain(v) for k, v in dict(keywords).items()})

    compiled.get_call_template, compiled.get_overload = typed_call, twin.get_overload
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile with Numba: cached on disk, and without fast-math, so that results do not depend on vector width."""
    return _compiled(function, counts_references=True)


def inner_kernel(function: Function) -> Function:
    """A kernel that makes no arrays. It skips Numba's reference counting, which costs more than a short loop does."""
    return _compiled(function, counts_references=False, inlined=True)


def large_inner_kernel(function: Function) -> Function:
    """An inner kernel that is called, not copied into each caller: nested copies treble the time to compile."""
    return _compiled(function, counts_references=False)
