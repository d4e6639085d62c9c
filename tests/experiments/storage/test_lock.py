"""One writer to a folder, also where the file system has no flock."""

import errno
import fcntl
import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager

import pyarrow.parquet as pq
import pytest

import edgepad
from edgepad.experiments.storage import lock
from edgepad.experiments.storage.store import Store

HOLDER = """
import errno, fcntl, pathlib, socket, sys
def no_flock(*_):
    raise OSError(errno.ENOLCK, "No locks available")
folder, host, flock, lease_s = sys.argv[1:]
if flock == "False":
    fcntl.flock = no_flock
socket.gethostname = lambda: host
from edgepad import RunError
from edgepad.experiments.storage import lock
lock._LEASE_S = float(lease_s)
with lock.locked(pathlib.Path(folder)):
    print("held", flush=True)
    sys.stdin.readline()
    try:
        lock.confirm_lock(pathlib.Path(folder))
    except RunError as error:
        print(error)
"""


def take_flock_away(monkeypatch, number=errno.ENOSYS):
    def no_flock(*_):
        raise OSError(number, "no such locks here")

    monkeypatch.setattr(fcntl, "flock", no_flock)


@pytest.fixture(autouse=True)
def _on_this_host(monkeypatch):
    monkeypatch.setattr("socket.gethostname", lambda: "here")


@contextmanager
def holder(folder, host, *, flock=False):
    words = [sys.executable, "-c", HOLDER, folder, host, str(flock), str(lock._LEASE_S)]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "held\n"
            yield process
        finally:
            process.kill()


def run(folder):
    return edgepad.run("paper", folder, drops=2, algorithms="local", placement="inline").table().num_rows


def test_with_flock_a_live_holder_refuses_and_a_killed_one_does_not(tmp_path):
    with holder(tmp_path, "here", flock=True) as process:
        with pytest.raises(edgepad.InputError, match="Another run is writing"):
            run(tmp_path)
        process.kill()
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)  # its parent has not yet waited for it
        assert run(tmp_path) == 2


def test_a_holder_refuses_where_each_host_has_a_flock_of_its_own(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_LEASE_S", 15.0)
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    with holder(tmp_path, "there", flock=True), pytest.raises(edgepad.InputError, match="Another run is writing"):
        run(tmp_path)


@pytest.mark.parametrize("has_links", [True, False])
def test_should_two_get_the_folder_all_the_same_the_second_to_publish_stops(tmp_path, monkeypatch, has_links):
    def no_link(*_):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(os, "link", no_link)
    options = {"drops": 3, "algorithms": "local", "placement": "inline"}
    rows = edgepad.run("paper", **options).table()
    first, second = Store(tmp_path, {}), Store(tmp_path, {})
    with first:
        first.add({"results": rows})
    with pytest.raises(edgepad.RunError, match="Another run has written"), second:
        second.add({"results": rows.slice(0, 1)})
    assert pq.read_table(tmp_path / "results").num_rows == 3


@pytest.mark.parametrize("number", [errno.ENOSYS, 524])
@pytest.mark.parametrize("host", ["here", "there"])
def test_without_flock_the_same_command_gets_past_a_killed_holder(tmp_path, monkeypatch, caplog, number, host):
    take_flock_away(monkeypatch, number)
    monkeypatch.setattr(lock, "_LEASE_S", 1.0)
    with holder(tmp_path, host):
        pass
    assert (tmp_path / ".lease").exists()
    assert run(tmp_path) == 2
    assert ("for a sign of life from process" in caplog.text) == (host == "there")
    assert not (tmp_path / ".lease").exists()


@pytest.mark.parametrize(("host", "flock_here"), [("here", False), ("there", False), ("there", True)])
def test_a_live_holder_keeps_its_lease_and_the_error_names_the_file(tmp_path, monkeypatch, host, flock_here):
    monkeypatch.setattr(lock, "_LEASE_S", 15.0)
    if not flock_here:
        take_flock_away(monkeypatch)
    with holder(tmp_path, host) as process:
        message = f"(process {process.pid} on {host}) is gone for certain, remove {tmp_path / '.lease'}."
        with pytest.raises(edgepad.InputError, match=re.escape(message)):
            run(tmp_path)
        assert process.communicate("\n")[0] == ""


def test_a_suspended_holder_on_this_host_keeps_its_lease(tmp_path, monkeypatch):
    take_flock_away(monkeypatch)
    monkeypatch.setattr(lock, "_LEASE_S", 1.0)
    with holder(tmp_path, "here") as process:
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(edgepad.InputError, match="Another run is writing"):
            run(tmp_path)


def test_a_holder_that_was_taken_for_dead_knows_it_when_it_wakes(tmp_path, monkeypatch):
    take_flock_away(monkeypatch)
    monkeypatch.setattr(lock, "_LEASE_S", 1.0)
    with holder(tmp_path, "there") as process:
        process.send_signal(signal.SIGSTOP)
        with lock.locked(tmp_path):
            process.send_signal(signal.SIGCONT)
            assert "has lost its lock" in process.communicate("\n")[0]
            lock.confirm_lock(tmp_path)  # its release has spared the new lease


def test_a_run_that_lost_its_lease_writes_no_more(tmp_path, monkeypatch):
    class Thief(edgepad.Policy):
        def decide(self, cell):
            (tmp_path / ".lease").unlink(missing_ok=True)
            raise ValueError

    take_flock_away(monkeypatch)
    with pytest.raises(edgepad.RunError, match="has lost its lock"), pytest.warns(UserWarning, match="as failed"):
        edgepad.run("paper", tmp_path, drops=1, algorithms=Thief, placement="inline")
    assert edgepad.Results(tmp_path).table().num_rows == 0


@pytest.mark.parametrize("name", [".lock", ".lease"])
def test_an_empty_marker_does_not_block_for_ever(tmp_path, monkeypatch, name):
    take_flock_away(monkeypatch)
    monkeypatch.setattr(lock, "_LEASE_S", 1.0)
    (tmp_path / name).touch()
    assert run(tmp_path) == 2
