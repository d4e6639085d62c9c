"""Starting Ray actors, and calls between them."""

import functools
import os
import pickle
import signal
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NoReturn

import ray
from ray.exceptions import ActorUnschedulableError, OutOfMemoryError, RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from edgepad.actors.placements.failures import Blame, RemoteError, TeamLostError, in_words
from edgepad.actors.placements.packing import pack, unpack
from edgepad.actors.placements.room import Claim
from edgepad.network.out_of_memory import memory_shortage

RENEW = "renew"
LAST_WORD = "edgepad: the actor ends with"
_exit = os._exit


def on_node(node_id: str) -> NodeAffinitySchedulingStrategy:
    """If another job has taken the room meanwhile, fail rather than wait for it."""
    return NodeAffinitySchedulingStrategy(node_id, soft=False, _fail_on_unavailable=True)


def start(actor_class: type, claim: Claim, *args: object, threads: int = 1) -> Any:
    reserved = {"num_cpus": claim.cpus, "memory": claim.memory_bytes, "scheduling_strategy": on_node(claim.node)}
    return _remote(actor_class).options(max_concurrency=threads, **reserved).remote(*args)


@functools.cache
def _remote(actor_class: type) -> Any:
    return ray.remote(actor_class)


def _end_aloud(status: int, cause: str = "") -> NoReturn:
    with suppress(OSError):
        os.write(2, f"{LAST_WORD} {cause or f'exit code {status}'}\n".encode())
    _exit(status)


class Actor:
    """The base of every actor: it runs the methods of one plain object. The call `RENEW` makes that, or replaces it."""

    def __init__(self, make: Callable[..., Any]) -> None:
        self._make = make
        self.target: Any = None
        os._exit = _end_aloud  # Ray keeps no exit codes
        with suppress(ValueError):  # Ray's own handler raises SystemExit, which would pass for the policy's error
            signal.signal(signal.SIGTERM, lambda *_: _end_aloud(128 + signal.SIGTERM, "SIGTERM"))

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
        except (Exception, SystemExit) as error:
            if memory_shortage(error):
                return pack(TeamLostError(f"it ran out of memory: {in_words(error)}", Blame.MEMORY))
            return pack(RemoteError(in_words(error)))


def fetch(references: Sequence[Any]) -> list[Any]:
    try:
        return list(ray.get(list(references)))
    except ActorUnschedulableError:
        raise TeamLostError("its room was taken", Blame.NOBODY) from None
    except RayError as error:
        cause = f"{type(error).__name__}: {str(error).strip().splitlines()[0]}"
        blame = Blame.MEMORY if isinstance(error, OutOfMemoryError) else Blame.JOB
        raise TeamLostError(cause, blame, getattr(error, "actor_id", None)) from None


def results(references: Sequence[Any]) -> list[Any]:
    return [unpack(packed) for packed in fetch(references)]


def call_each(actors: Sequence[Any], method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
    """Call the actors in parallel, each with its own arguments."""
    return results([actor.call.remote(pack((method, args))) for actor, args in zip(actors, arguments, strict=True)])


def call_all(actors: Sequence[Any], method: str, *args: object) -> list[Any]:
    packed = pack((method, args))
    return results([actor.call.remote(packed) for actor in actors])
