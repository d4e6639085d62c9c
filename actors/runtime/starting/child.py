"""A process that uses Ray for its parent. Ray may hang, abort or chatter in it, and the parent stays in control.

The child leads a session of its own, and has a private folder. Whichever of the two goes first, the other ends that
session's processes, by id, and removes the folder. Run as a module, this is the child.
"""

import fcntl
import glob
import importlib
import os
import pickle
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import psutil

from edgepad.actors.runtime.starting.pipe import Pipe
from edgepad.support.errors import InputError, RunError
from edgepad.support.signals import uninterrupted

_LONGEST_FOLDER = 30  # Ray's socket paths add some 70 characters, and the system allows about 104
_LOG = f"{socket.gethostname()}.log"  # a lock may mean nothing to another host that shares the folder
_POLL_S = 0.25
_REMINDER_S = 30.0


class RayLostError(Exception):
    """Ray ended, or no longer answers."""


def _private_folder() -> Path:
    """This also removes those of children that were killed together with their parents, as SLURM may do."""
    short_enough = len(tempfile.gettempdir()) + len("/edgepad-12345678") <= _LONGEST_FOLDER
    parent = Path(tempfile.gettempdir() if short_enough else "/tmp")
    for log in parent.glob(f"edgepad-*/{glob.escape(_LOG)}"):
        with suppress(OSError), log.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(log.parent)
    return Path(tempfile.mkdtemp(prefix="edgepad-", dir=parent))


def last_lines(path: Path, count: int) -> list[str]:
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2**16))
        return [line for line in file.read().decode(errors="replace").splitlines() if line.strip()][-count:]
    return []


def _is_alive_in(session: int, pid: int) -> bool:
    with suppress(OSError, psutil.Error):
        return os.getsid(pid) == session and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def _end_session(session: int, folder: Path) -> None:
    """A session finds those too whose parents have died. A process that is stuck in the kernel is not waited for."""
    deadline_s = time.monotonic() + 10
    while time.monotonic() < deadline_s:
        if not (left := [pid for pid in psutil.pids() if pid != os.getpid() and _is_alive_in(session, pid)]):
            break
        for pid in left:
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL)
        time.sleep(0.02)
    shutil.rmtree(folder, ignore_errors=True)


class Child:
    """It makes one object of the class named `server`, with a function that sends notes, and calls its methods."""

    def __init__(
        self, server: str, environment: Callable[[Path], Mapping[str, str]], note: Callable[[str], Any]
    ) -> None:
        self.folder, self._note = _private_folder(), note
        ours, theirs = socket.socketpair()
        self._pipe = Pipe(ours)
        words = [sys.executable, "-P", "-m", __name__, server, str(theirs.fileno()), str(self.folder)]
        try:
            with theirs, (self.folder / "unlocked").open("wb") as log:
                with suppress(OSError):  # without a lock here, nobody else gets one either
                    fcntl.flock(log, fcntl.LOCK_EX)  # held for as long as the child has it open
                (self.folder / "unlocked").rename(self.folder / _LOG)
                self._process = subprocess.Popen(
                    words,
                    stdin=subprocess.PIPE,  # never written to: its closing tells the child that the parent has gone
                    stdout=log,
                    stderr=log,
                    env=environment(self.folder),
                    pass_fds=[theirs.fileno()],
                    start_new_session=True,
                )
        except OSError as error:
            self._pipe.close()
            shutil.rmtree(self.folder, ignore_errors=True)
            raise RayLostError(f"its process could not be started: {error.strerror}") from error

    @property
    def pid(self) -> int:
        return self._process.pid

    def ask(self, method: str, *args: object, timeout_s: float, check: Callable[[], Any] = lambda: None) -> Any:
        """The method's result. `check` is called while waiting, and may raise."""
        started_s, reminders = time.monotonic(), 1
        try:
            self._pipe.send((method, args))
            while True:
                if self._pipe.has_news(_POLL_S):
                    kind, value = self._pipe.receive()
                    if kind == "note":
                        self._note(value)
                        continue
                    if kind == "error":
                        raise value
                    return value
                check()
                if self._process.poll() is not None:
                    raise EOFError
                if (waited_s := time.monotonic() - started_s) > timeout_s:
                    raise RayLostError(f"it gave no answer in {timeout_s:.0f} s{self._last_words()}")
                if waited_s > reminders * _REMINDER_S:
                    reminders += 1
                    self._note(f"Waiting for Ray: {waited_s:.0f} s of at most {timeout_s:.0f}.")
        except (EOFError, OSError):
            raise RayLostError(f"its process ended{self._last_words()}") from None

    def _last_words(self) -> str:
        """The last line that is no frame of a C++ stack."""
        lines = [line for line in last_lines(self.folder / _LOG, 80) if not line.startswith(("/", " ", "*", "ray::"))]
        return f', last saying "{lines[-1][:300]}"' if lines else ""

    def end(self, *, politely: bool = False) -> None:
        """`politely` gives it a moment to take its leave of a cluster."""
        with uninterrupted():
            with suppress(subprocess.TimeoutExpired):
                self._process.communicate(timeout=3 * politely)
            _end_session(self.pid, self.folder)
            self._pipe.close()
            self._process.wait()


def _serve(server_name: str, pipe: Pipe, folder: Path) -> NoReturn:
    server: Any = None

    def leave() -> NoReturn:
        farewell = threading.Thread(target=getattr(server, "leave", None), daemon=True)
        with suppress(RuntimeError):  # no thread could start
            farewell.start()
            farewell.join(2)
        _end_session(os.getpid(), folder)
        os._exit(0)

    def outlive_nobody() -> None:
        os.read(0, 1)
        leave()

    threading.Thread(target=outlive_nobody, daemon=True).start()
    module, _, name = server_name.rpartition(".")
    server = getattr(importlib.import_module(module), name)(lambda text: pipe.send(("note", text)))
    with suppress(EOFError, OSError, pickle.UnpicklingError, SystemExit):
        while True:
            method, args = pipe.receive()
            try:
                reply = "result", getattr(server, method)(*args)
            except (InputError, RunError, RayLostError) as error:
                reply = "error", error
            except Exception as error:
                traceback.print_exc()
                reply = "error", RayLostError(" ".join(f"{type(error).__name__}: {error}".split())[:400])
            pipe.send(reply)
    leave()


if __name__ == "__main__":
    from edgepad.actors.runtime.starting import child  # so that its exceptions are the parent's classes

    child._serve(sys.argv[1], Pipe(socket.socket(fileno=int(sys.argv[2]))), Path(sys.argv[3]))
