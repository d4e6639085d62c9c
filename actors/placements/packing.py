"""What travels between processes goes as one byte string.

That is quicker than Ray's own treatment of many small arrays, and gives the receiver writable arrays, for which Numba
would otherwise compile every kernel a second time.
"""

import pickle
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import cloudpickle

from edgepad.actors.placements.failures import RemoteError, TeamLostError
from edgepad.support.errors import UnfitPolicyError

if TYPE_CHECKING:
    from edgepad.actors.protocol.team import Team


class Duties(NamedTuple):
    """What a team is for."""

    work: Callable[["Team", Any], Any]  # what it does with each job
    warm_up: Callable[["Team"], Any]  # its worker runs this alone first, so that no job's time includes compiling


def pack(value: object) -> bytes:
    return bytes(cloudpickle.dumps(value, protocol=4))


def unpack(packed: bytes) -> Any:
    value = pickle.loads(packed)
    if isinstance(value, TeamLostError | RemoteError | UnfitPolicyError):
        raise value
    return value
