"""What travels between processes goes as one byte string.

That is quicker than Ray's own treatment of many small arrays, and gives the receiver writable arrays, for which Numba
would otherwise compile every kernel a second time.
"""

import functools
import io
import pickle
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from edgepad.actors.placements.failures import RemoteError, TeamLostError
from edgepad.support.errors import UnfitPolicyError


def pack(value: object) -> bytes:
    return bytes(cloudpickle.dumps(value, protocol=4))


_pickled_type, _unpickled_type = functools.cache(pickle.dumps), functools.cache(pickle.loads)


def _array(shape: tuple[int, ...], pickled_type: bytes, content: bytearray) -> NDArray[Any]:
    return np.ndarray(shape, _unpickled_type(pickled_type), content)


def _reduced(array: NDArray[Any]) -> Any:
    """NumPy's own way spends most of a small array's time on its type."""
    if array.flags.fnc or array.dtype.hasobject:  # the order in memory is kept, since it decides that of a sum
        return array.__reduce__()
    content = pickle.PickleBuffer((array if array.flags.carray else array.copy()).data)
    return _array, (array.shape, _pickled_type(array.dtype), content)


class _DataPickler(pickle.Pickler):
    dispatch_table = {np.ndarray: _reduced}  # noqa: RUF012


def pack_data(value: object) -> bytes:
    """Several times quicker than `pack`, for arrays and edgepad's own records. It takes no user's code along."""
    _DataPickler(file := io.BytesIO(), protocol=5).dump(value)
    return file.getvalue()


def unpack(packed: bytes) -> Any:
    value = pickle.loads(packed)
    if isinstance(value, TeamLostError | RemoteError | UnfitPolicyError):
        raise value
    return value
