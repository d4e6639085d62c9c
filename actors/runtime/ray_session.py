"""The driver's hold on Ray: its own on this machine or across a SLURM job, or somebody's cluster."""

import secrets
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from edgepad.actors.runtime.starting import footprint
from edgepad.actors.runtime.starting.addresses import Address, is_refusing, is_running_here
from edgepad.actors.runtime.starting.child import Child, RayLostError
from edgepad.actors.runtime.starting.confinement import attached_environment, confined_environment
from edgepad.actors.runtime.starting.slurm import START_S, SlurmNodes
from edgepad.support import phases
from edgepad.support.errors import InputError

_DRIVER = f"{__package__}.ray_driver.RayDriver"
_ANSWER_S = 300.0
_CHECK_S = 1.0
_current: ContextVar["RaySession | None"] = ContextVar("ray_session", default=None)


class RaySession:
    """It starts when it is first asked something, and again after `end`. `cpus` are for a Ray on this machine alone."""

    def __init__(self, address: Address | None, cpus: int, note: Callable[[str], Any]) -> None:
        self._address, self._cpus, self.note = address, cpus, note
        self._child: Child | None = None
        self._slurm = SlurmNodes(lambda text: self.note(text))
        self._here: Any = None
        self._checked_s = 0.0
        self.head = ""  # the address of its GCS
        if is_running_here():
            from edgepad.actors.runtime.ray_driver import RayDriver

            self._here = RayDriver(lambda text: self.note(text))
            self.head = self._here.address()
            if address and address.value not in ("auto", self.head):
                raise InputError(f"{address}: this process already uses another Ray. Call ray.shutdown() first.")

    @property
    def own(self) -> bool:
        return not self._here and (self._address is None or self._address.value == "slurm")

    def ask(self, method: str, *args: object, timeout_s: float = _ANSWER_S) -> Any:
        """Call a method of the `RayDriver`. Raises RayLostError."""
        if self._here:
            self._check_head(every_s=0)  # with its head dead, a call would hang this process and then abort it
            return getattr(self._here, method)(*args)
        try:
            child = self._child or self._start()
            self._check_head()
            return child.ask(method, *args, timeout_s=timeout_s, check=self._check_head)
        except RayLostError:
            self._check_head(every_s=0)  # the better explanation, if it is the one
            raise

    def _check_head(self, every_s: float = _CHECK_S) -> None:
        if self.head and time.monotonic() >= self._checked_s + every_s:
            self._checked_s = time.monotonic()
            if is_refusing(self.head):
                raise RayLostError(f"its GCS at {self.head} died")

    def _start(self) -> Child:
        phases.announce("starting Ray" if self.own else "joining Ray")
        token = secrets.token_hex(32)
        environment = (lambda at: confined_environment(at, token)) if self.own else lambda _: attached_environment()
        child = self._child = Child(_DRIVER, environment, lambda text: self.note(text))
        child.ask("act_for", sys.argv[0], sys.path, timeout_s=START_S)
        if not self.own:
            self.head = child.ask("attach", self._address, timeout_s=START_S)
        elif self._address:
            self.head = child.ask("start_head", self._slurm.launch(), 0, 0, timeout_s=START_S)
            self._slurm.join(self.head, token)
        else:
            memory_bytes = footprint.memory_for_teams_bytes().left
            self.head = child.ask("start_head", "127.0.0.1", self._cpus, memory_bytes, timeout_s=START_S)
        return child

    def end(self) -> None:
        """Leaves nothing of what this session started."""
        if not self._here:
            child, self._child, self.head = self._child, None, ""
            try:
                self._slurm.end()
            finally:
                if child:
                    child.end(politely=not self.own)


@contextmanager
def ray_session(address: Address | None, cpus: int, note: Callable[[str], Any]) -> Iterator[RaySession]:
    """Inside another session it is that one, so that several campaigns pay for one start."""
    if outer := _current.get():
        before, outer.note = outer.note, note
        try:
            yield outer
        finally:
            outer.note = before
        return
    session = RaySession(address, cpus, note)
    outside = _current.set(session)
    try:
        yield session
    finally:
        _current.reset(outside)
        session.end()
