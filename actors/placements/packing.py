"""What travels between processes goes as one byte string.

That is quicker than Ray's own treatment of many small arrays, and gives the receiver writable arrays, for which Numba
would otherwise compile every kernel a second time.
"""

import dataclasses
import functools
import pickle
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import cloudpickle

from edgepad.actors.placements.failures import RemoteError, TeamLostError
from edgepad.actors.protocol.team import Team
from edgepad.algorithms.catalogue import Algorithm
from edgepad.algorithms.fingerprint import is_users_own, reachable
from edgepad.network.errors import InputError


class Duties(NamedTuple):
    """What a team is for."""

    work: Callable[[Team, Any], Any]  # what it does with each job
    warm_up: Callable[[Team], Any]  # its worker runs this alone first, so that no job's time includes compiling


def pack(value: object) -> bytes:
    return bytes(cloudpickle.dumps(value, protocol=4))


def unpack(packed: bytes) -> Any:
    value = pickle.loads(packed)
    if isinstance(value, TeamLostError | RemoteError):
        raise value
    return value


def portable(algorithm: Algorithm) -> Algorithm:
    """Make a policy object carry its own code, for nodes that lack the user's files."""
    if algorithm.argument or algorithm.make_policy is None:
        return algorithm
    policy = algorithm.make_policy()
    names = {getattr(value, "__module__", getattr(value, "__name__", None)) for value, _ in reachable(policy)}
    names -= {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    modules = [sys.modules[name] for name in names if name in sys.modules and is_users_own(name)]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return dataclasses.replace(algorithm, make_policy=functools.partial(pickle.loads, pack(policy)))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"{algorithm.name} cannot be sent to Ray's workers: {error}. Use placement inline.") from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
