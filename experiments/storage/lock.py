"""One writer to a folder: by a lease with a heartbeat, and by `flock`.

`flock` answers at once and dies with its holder. But a shared file system may lack it, or grant it to each host apart.
"""

import fcntl
import logging
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock
import psutil

from edgepad.support.errors import InputError, RunError

_LEASE_S = 60.0  # of silence, before a holder on another host counts as dead
_BEATS = 30  # in that time
_leases: dict[Path, filelock.SoftFileLease] = {}  # that this process holds, by folder


def _busy(folder: Path, detail: str = "") -> InputError:
    return InputError(f"Another run is writing to {folder}. Wait for it, or give another --out.{detail}")


def _flock(folder: Path, stack: ExitStack) -> None:
    file = stack.enter_context((folder / ".lock").open("ab"))
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # some file systems answer EACCES
        raise _busy(folder) from None
    except OSError:  # it has none: ENOSYS, ENOLCK, the kernel's own 524 and more
        return
    stack.callback(fcntl.flock, file, fcntl.LOCK_UN)  # closing it is not enough, if a forked child has it too


def _taken(lease: filelock.SoftFileLease) -> bool:
    with suppress(filelock.Timeout, filelock.LeaseSettingsMismatch):
        lease.acquire(timeout=_LEASE_S / _BEATS / 2)
    return lease.is_locked


def _last_beat(path: Path) -> int | None:
    with suppress(FileNotFoundError), path.open("rb"):  # opening it makes NFS ask the server
        return path.stat().st_mtime_ns
    return None


def _lease(folder: Path, stack: ExitStack) -> None:
    """filelock takes over at once from a dead process of this host, and from any other once it has been silent."""
    path = (folder / ".lease").absolute()
    lease = filelock.SoftFileLease(
        path, lease_duration=_LEASE_S, heartbeat_interval=_LEASE_S / _BEATS, thread_local=False
    )
    stack.callback(lease.release)
    if not _taken(lease):
        owner, beat, started_s = lease.owner, _last_beat(path), time.monotonic()
        holder = f"process {owner.pid} on {owner.hostname.partition('?')[0]}" if owner else "an unknown process"
        busy = _busy(folder, f" If that run ({holder}) is gone for certain, remove {path}.")
        if not owner or owner.hostname != _own_host():
            waiting = f"Waiting up to {_LEASE_S:.0f} s for a sign of life from {holder}, in {path}."
            logging.getLogger("edgepad").warning(waiting)
        elif _lives(owner.pid):  # even if it is suspended and silent
            raise busy
        else:
            lease.force_break()
        while not _taken(lease):
            waited_s = time.monotonic() - started_s
            if _last_beat(path) not in (beat, None) or waited_s > 2 * _LEASE_S:
                raise busy
            if waited_s > _LEASE_S and not owner and not lease.owner:  # it died before it could sign
                lease.force_break()
    _leases[folder] = lease
    stack.callback(_leases.pop, folder)


def _lives(pid: int) -> bool:
    """To filelock, a process that was killed lives until its parent has waited for it."""
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def _own_host() -> str:
    """As filelock names it, which tells apart containers that share a host's name."""
    with tempfile.TemporaryDirectory() as folder, filelock.SoftFileLease(Path(folder, "probe")) as probe:
        return probe.owner.hostname if probe.owner else ""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _flock(folder, stack)
            _lease(folder, stack)
        except OSError as error:
            raise InputError(f"{folder} cannot be written: {error.strerror}. Give another --out.") from error
        yield


def confirm_lock(folder: Path) -> None:
    """Call it before each write: a run that was suspended for long may wake to find that another has taken over."""
    if (lease := _leases.get(folder)) is None:
        return
    owner = lease.owner
    if owner.token != lease.token if owner else not Path(lease.lock_file).exists():
        raise RunError(f"This run has lost its lock, {lease.lock_file}, so it stops. Another may be writing there.")
