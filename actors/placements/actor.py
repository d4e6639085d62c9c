"""The Ray actors, under the names by which process lists and Ray's tools show them.

Starting one is mostly importing. So this module imports little, and each actor only what it serves.
"""

import functools
import gc
import os
import pickle
import pkgutil
import signal
from contextlib import suppress
from typing import Any, ClassVar, NoReturn

from edgepad.actors.placements.failures import Blame, RemoteError, TeamLostError, in_words
from edgepad.actors.placements.packing import pack, pack_data
from edgepad.support.errors import UnfitPolicyError
from edgepad.support.out_of_memory import memory_shortage

RENEW = "renew"
LAST_WORD = "edgepad: the actor ends with"
_exit = os._exit


def _end_aloud(status: int, cause: str = "") -> NoReturn:
    with suppress(OSError):
        os.write(2, f"{LAST_WORD} {cause or f'exit code {status}'}\n".encode())
    _exit(status)


class Actor:
    """It runs the methods of one plain object. The call `RENEW` makes that, or replaces it."""

    serves: ClassVar[str]  # what makes the object, from the actor's arguments and then RENEW's

    def __init__(self, *args: object) -> None:
        gc.disable()  # imports leave no garbage, and looking for it takes a sixth of their time
        self._make = functools.partial(pkgutil.resolve_name(self.serves), *args)
        gc.freeze()
        gc.enable()
        self.target: Any = None
        os._exit = _end_aloud  # Ray keeps no exit codes
        with suppress(ValueError):  # Ray's own handler raises SystemExit, which would pass for the policy's error
            signal.signal(signal.SIGTERM, lambda *_: _end_aloud(128 + signal.SIGTERM, "SIGTERM"))

    def ready(self) -> bytes:
        return pack(None)

    def _answer(self, method: str, args: tuple[Any, ...]) -> Any:
        return getattr(self.target, method)(*args)

    def call(self, packed: bytes) -> bytes:
        try:
            method, args = pickle.loads(packed)
            if method != RENEW:
                return pack_data(self._answer(method, args))
            self.target = None  # free the last one's arrays first
            self.target = self._make(*args)
            return pack(None)
        except (TeamLostError, UnfitPolicyError) as error:
            return pack(error)
        except (Exception, SystemExit) as error:
            if memory_shortage(error):
                return pack(TeamLostError(f"it ran out of memory: {in_words(error)}", Blame.MEMORY))
            return pack(RemoteError(in_words(error)))


class UserActor(Actor):
    serves = "edgepad.actors.episodes.user:users_for"


class WorkerActor(Actor):
    serves = "edgepad.actors.placements.worker:Worker"


class CoordinatorActor(WorkerActor):
    """The worker of a `node` team."""
