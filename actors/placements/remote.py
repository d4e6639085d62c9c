"""Starting Ray actors, and calls between them."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import ray
from ray.exceptions import ActorUnschedulableError, OutOfMemoryError, RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from edgepad.actors.placements.failures import Blame, TeamLostError
from edgepad.actors.placements.packing import pack, unpack
from edgepad.actors.placements.shapes import Claim

_remote: Callable[[type], Any] = functools.cache(ray.remote)


def on_node(node_id: str) -> NodeAffinitySchedulingStrategy:
    """If another job has taken the room meanwhile, fail rather than wait for it."""
    return NodeAffinitySchedulingStrategy(node_id, soft=False, _fail_on_unavailable=True)


def start(actor_class: type, claim: Claim, *args: object, threads: int = 1) -> Any:
    reserved = {"num_cpus": claim.cpus, "memory": claim.memory_bytes, "scheduling_strategy": on_node(claim.node)}
    return _remote(actor_class).options(max_concurrency=threads, **reserved).remote(*args)


def count_ready(actors: Sequence[Any]) -> Iterator[int]:
    """How many have started, from none until all have."""
    waiting = [actor.ready.remote() for actor in actors]
    while waiting:
        yield len(actors) - len(waiting)
        ready, waiting = ray.wait(waiting)
        results(ready)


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


def call_each(
    actors: Sequence[Any], method: str, arguments: Sequence[tuple[Any, ...]], pack: Callable[[object], bytes] = pack
) -> list[Any]:
    """Call the actors in parallel, each with its own arguments."""
    return results([actor.call.remote(pack((method, args))) for actor, args in zip(actors, arguments, strict=True)])


def call_all(actors: Sequence[Any], method: str, *args: object) -> list[Any]:
    packed = pack((method, args))
    return results([actor.call.remote(packed) for actor in actors])
