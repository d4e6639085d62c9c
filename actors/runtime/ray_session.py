"""Start Ray so that it stays on this machine, or attach to a cluster.

A plain `ray.init()` listens on the machine's outside address, and asks cloud metadata addresses which provider it
runs on, even with usage statistics off. It skips the question only if ~/ray_bootstrap_config.yaml exists, so Ray's
processes get a private home folder that holds one.
"""

import logging
import os
import secrets
import site
import socket
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
import ray
from ray._private import ray_constants, worker
from ray._private.authentication_test_utils import reset_auth_token_state

from edgepad.actors.runtime.signals import uninterrupted
from edgepad.network.errors import InputError

_QUIET: dict[str, Any] = {"logging_level": logging.CRITICAL, "log_to_driver": False}
_SET_BY_RAY = ("PYTHONBREAKPOINT", "RAY_USAGE_STATS_ENABLED")
_LONGEST_FOLDER = 30  # Ray's socket paths add some 70 characters, and the system allows about 104


@contextmanager
def _environment(changes: Mapping[str, str | None]) -> Iterator[None]:
    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in changes}
    apply(changes)
    try:
        yield
    finally:
        apply(before)


@contextmanager
def _on_loopback() -> Iterator[None]:
    """Ray reads its switch for this on import, which may be long past."""
    before, ray_constants.ENABLE_RAY_CLUSTER = ray_constants.ENABLE_RAY_CLUSTER, False
    try:
        with _environment({"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}):
            yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER = before


@contextmanager
def _without_chatter() -> Iterator[None]:
    """Ray prints its nodes' warnings to standard output even with `log_to_driver` off. The pool reports what counts."""
    before, worker._worker_logs_enabled = worker._worker_logs_enabled, False
    try:
        yield
    finally:
        worker._worker_logs_enabled = before


@contextmanager
def private_folder() -> Iterator[Path]:
    """A home for Ray's processes, which also takes their logs and sockets."""
    short_enough = len(tempfile.gettempdir()) + len("/edgepad-12345678") <= _LONGEST_FOLDER
    parent = None if short_enough else "/tmp"
    with tempfile.TemporaryDirectory(prefix="edgepad-", dir=parent, ignore_cleanup_errors=True) as folder:
        Path(folder, "ray_bootstrap_config.yaml").write_text("{}\n")
        Path(folder, "token").write_text(secrets.token_hex(32))
        yield Path(folder)


@contextmanager
def confined(folder: Path) -> Iterator[None]:
    """Ray processes started in this block stay on loopback, contact nothing, and demand a token."""
    changes = {
        "HOME": str(folder),
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
        "RAY_TMPDIR": str(folder),
        "RAY_USAGE_STATS_ENABLED": "0",
        # A head that ray.init() did not start reports that statistics are off. No request can be made to this.
        "RAY_USAGE_STATS_REPORT_URL": "none:",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": None,
        "RAY_AUTH_TOKEN_PATH": str(folder / "token"),
        # Where Ray finds a TPU, it asks the cloud's metadata server for these.
        **{
            name: os.environ.get(name) or "0"
            for name in ("TPU_ACCELERATOR_TYPE", "TPU_NAME", "TPU_WORKER_ID", "TPU_TOPOLOGY")
        },
        **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1"),
    }
    with _environment(changes), _on_loopback():
        reset_auth_token_state()
        yield


def _init(**options: Any) -> None:
    # Under `uv run`, Ray would otherwise rebuild the environment for each worker.
    before, ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV, False
    try:
        ray.init(**options, **_QUIET)
    finally:
        ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = before


def _stop(started: list[psutil.Process]) -> None:
    """Ray's shutdown leaves workers to notice in their own time, so end the processes that it started, by id."""
    with uninterrupted():
        family = list(started)
        for process in started:
            with suppress(psutil.Error):
                family += process.children(recursive=True)
        ray.shutdown()
        for process in family:
            with suppress(psutil.Error):
                process.kill()
        for process in family:
            with suppress(psutil.Error):
                while process.status() != psutil.STATUS_ZOMBIE:
                    with suppress(psutil.TimeoutExpired):
                        process.wait(0.05)
        reset_auth_token_state()


@contextmanager
def _embedded(cpus: int) -> Iterator[None]:
    with ExitStack() as stack:
        stack.enter_context(_without_chatter())
        folder = stack.enter_context(private_folder())
        others, started = set(psutil.Process().children()), list[psutil.Process]()
        stack.callback(_stop, started)
        with uninterrupted(), confined(folder):
            try:
                _init(address="local", num_cpus=cpus, num_gpus=0, include_dashboard=False)
            finally:
                started += set(psutil.Process().children()) - others
        yield


@contextmanager
def _attached(address: str) -> Iterator[None]:
    host, _, port = address.removeprefix("ray://").rpartition(":")
    host = host.strip("[]")
    if address != "auto":
        # Ray itself retries for minutes, and would start a cluster of its own for the address "local".
        if not host or not port.isdigit() or int(port) > 65535 or "://" in address:
            raise InputError(f"--address {address}: give the head node's HOST:PORT, or auto on a node of the cluster.")
        try:
            socket.create_connection((host, int(port)), timeout=10).close()
        except OSError as error:
            raise InputError(f"--address {address}: {error}. Start the cluster, or check the address.") from error
    with ExitStack() as stack:
        stack.enter_context(_without_chatter())
        stack.callback(ray.shutdown)
        with uninterrupted(), ExitStack() as starting:
            if host in ("localhost", "::1") or host.startswith("127."):
                starting.enter_context(_on_loopback())
            try:
                _init(address=address)
            except (ConnectionError, RuntimeError) as error:
                raise InputError(f"--address {address}: {' '.join(str(error).split())}") from error
        yield


def is_running() -> bool:
    return bool(ray.is_initialized())


@contextmanager
def ray_session(address: str | None, cpus: int) -> Iterator[None]:
    """Use the Ray that is running, and leave it so; else attach to `address`; else start and stop one here."""
    if is_running():
        if address not in (None, "auto", ray.get_runtime_context().gcs_address):
            raise InputError(f"address {address}: this process already uses another Ray. Call ray.shutdown() first.")
        yield
    else:
        kept = {name: os.environ.get(name) for name in _SET_BY_RAY}
        with _environment(kept), _attached(address) if address else _embedded(cpus):
            yield
