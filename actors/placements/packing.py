"""What travels between processes goes as one byte string.

That is quicker than Ray's own treatment of many small arrays, and gives the receiver writable arrays, for which Numba
would otherwise compile every kernel a second time.
"""

import pickle
from typing import Any

import cloudpickle

from edgepad.actors.placements.failures import RemoteError, TeamLostError
from edgepad.support.errors import UnfitPolicyError


def pack(value: object) -> bytes:
    return bytes(cloudpickle.dumps(value, protocol=4))


def unpack(packed: bytes) -> Any:
    value = pickle.loads(packed)
    if isinstance(value, TeamLostError | RemoteError | UnfitPolicyError):
        raise value
    return value
