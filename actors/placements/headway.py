"""How far a worker is in a long job. It cannot answer a call meanwhile, so it leaves word in Ray's key-value store."""

import pickle
import time
from collections.abc import Callable

from ray.experimental import internal_kv

from edgepad.support.phases import Step

QUIET_S = 2.0  # of a job, before it says anything. Most jobs end sooner
_EVERY_S = 0.9
_NAMESPACE = b"edgepad"


def reporter(team: bytes, job: int) -> Callable[[Step], None]:
    next_s = time.monotonic() + QUIET_S

    def report(step: Step) -> None:
        nonlocal next_s
        if (now_s := time.monotonic()) >= next_s:
            next_s = now_s + _EVERY_S
            internal_kv._internal_kv_put(team, pickle.dumps((job, step)), namespace=_NAMESPACE)

    return report


def read(team: bytes, job: int) -> Step | None:
    word = internal_kv._internal_kv_get(team, namespace=_NAMESPACE)
    about, step = pickle.loads(word) if word else (None, None)
    return step if about == job else None


def forget(team: bytes) -> None:
    internal_kv._internal_kv_del(team, namespace=_NAMESPACE)
