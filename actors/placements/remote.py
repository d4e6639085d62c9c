"""Calls between Ray actors.

Arguments and results travel as one byte string. That is quicker than Ray's own treatment of many small arrays, and
gives the receiver writable arrays, for which Numba would otherwise compile every kernel a second time.
"""

import dataclasses
import functools
import pickle
import sys
from collections.abc import Callable, Sequence
from typing import Any

import ray
from ray import cloudpickle
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from edgepad.actors.placements.failures import RemoteError, TeamLostError, in_words
from edgepad.algorithms.catalogue import Algorithm
from edgepad.algorithms.fingerprint import is_users_own, reachable
from edgepad.network.errors import InputError

RENEW = "renew"


def pack(value: object) -> bytes:
    return bytes(cloudpickle.dumps(value, protocol=4))


def on_node(node_id: str) -> NodeAffinitySchedulingStrategy:
    return NodeAffinitySchedulingStrategy(node_id, soft=False)


def start(actor_class: type, node_id: str, *args: object, cpus: int = 0, threads: int = 1) -> Any:
    options = {"num_cpus": cpus, "max_concurrency": threads, "scheduling_strategy": on_node(node_id)}
    return _remote(actor_class).options(**options).remote(*args)


@functools.cache
def _remote(actor_class: type) -> Any:
    return ray.remote(actor_class)


class Actor:
    """The base of every actor: it runs the methods of one plain object. The call `RENEW` makes that, or replaces it."""

    def __init__(self, make: Callable[..., Any]) -> None:
        self._make = make
        self.target: Any = None

    def ready(self) -> bytes:
        return pack(None)

    def call(self, packed: bytes) -> bytes:
        try:
            method, args = pickle.loads(packed)
            if method != RENEW:
                return pack(getattr(self.target, method)(*args))
            self.target = None  # free the last one's arrays first
            self.target = self._make(*args)
            return pack(None)
        except TeamLostError as error:
            return pack(error)
        except MemoryError:
            return pack(TeamLostError("out of memory"))
        except (Exception, SystemExit) as error:
            return pack(RemoteError(in_words(error)))


def unpack(packed: bytes) -> Any:
    value = pickle.loads(packed)
    if isinstance(value, TeamLostError | RemoteError):
        raise value
    return value


def fetch(references: Sequence[Any]) -> list[Any]:
    try:
        return list(ray.get(list(references)))
    except RayError as error:
        raise TeamLostError(f"{type(error).__name__}: {str(error).strip().splitlines()[0]}") from None


def results(references: Sequence[Any]) -> list[Any]:
    return [unpack(packed) for packed in fetch(references)]


def call_each(actors: Sequence[Any], method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
    """Call the actors in parallel, each with its own arguments."""
    return results([actor.call.remote(pack((method, args))) for actor, args in zip(actors, arguments, strict=True)])


def call_all(actors: Sequence[Any], method: str, *args: object) -> list[Any]:
    packed = pack((method, args))
    return results([actor.call.remote(packed) for actor in actors])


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
