"""The embedded Ray: what its processes are given, where they listen, and that none outlives the command."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from ipaddress import ip_address
from pathlib import Path

import psutil
import pytest
from gated import SETTINGS, gated_policy, gated_run, has_rows
from shorthand import EDGEPAD, wait_until, without_progress

import edgepad
from edgepad.actors.runtime.starting.child import Child, RayLostError

pytestmark = pytest.mark.ray


def plain_environment(home):
    home.mkdir()
    return {name: value for name, value in os.environ.items() if not name.startswith("RAY_")} | {"HOME": str(home)}


def stored_rows(folder):
    return edgepad.Results(folder).table(["drop"]).num_rows


@contextmanager
def long_run(tmp_path, drops=50_000_000):
    """A run in mid-flight, with all the processes under it."""
    words = [*EDGEPAD, *gated_run(tmp_path, drops), "--workers", "1"]
    environment = plain_environment(tmp_path / "home")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, env=environment, start_new_session=True, **pipes) as driver:
        try:
            wait_until(lambda: has_rows(tmp_path) or driver.poll() is not None)
            yield driver, psutil.Process(driver.pid).children(recursive=True)
        finally:
            driver.kill()


def survivors(processes):
    alive = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            alive += [process.cmdline()] * (process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return alive


def is_loopback(address):
    parsed = ip_address(address.ip)
    return (getattr(parsed, "ipv4_mapped", None) or parsed).is_loopback


def test_ray_is_confined_and_ctrl_c_leaves_nothing_behind(tmp_path):
    with long_run(tmp_path) as (driver, family):
        by_name = {process.name(): process for process in family}
        assert not [process for process in family if "dashboard.py" in " ".join(process.cmdline())]  # it would ask
        for process in (by_name["gcs_server"], by_name["raylet"]):
            environment = process.environ()
            assert Path(environment["HOME"], "ray_bootstrap_config.yaml").is_file()
            assert environment["RAY_USAGE_STATS_ENABLED"] == "0"
            assert environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == "0"
            assert environment["RAY_AUTH_MODE"] == "token"
        sockets = [s for process in (psutil.Process(driver.pid), *family) for s in process.net_connections("inet")]
        assert sum(s.status == psutil.CONN_LISTEN for s in sockets) >= 3
        assert [s for s in sockets if not is_loopback(s.laddr) or (s.raddr and not is_loopback(s.raddr))] == []

        os.killpg(driver.pid, signal.SIGINT)  # as a terminal does: to the group that this test started
        output, errors = driver.communicate(timeout=60)
        assert driver.returncode == 130
        assert "edgepad run paper --drops 50000000" in errors
        assert output == ""
        assert without_progress(errors)[:-1] == ["Stopped by SIGINT."]
        assert survivors(family) == []
    assert not Path(environment["HOME"]).exists()
    assert list((tmp_path / "home").iterdir()) == []
    assert stored_rows(tmp_path / "out") > 0


def test_a_killed_driver_leaves_nothing_behind(tmp_path):
    with long_run(tmp_path) as (driver, family):
        folder = Path(next(process for process in family if process.name() == "raylet").environ()["HOME"])
        assert folder.exists()
        driver.kill()
        wait_until(lambda: not survivors(family) and not folder.exists(), timeout_s=30)


def test_what_a_killed_job_left_goes_at_the_next_start_and_a_living_ones_stays():
    def child():
        return Child("builtins.repr", lambda _: os.environ, print)

    living, killed = child(), child()
    os.kill(killed.pid, signal.SIGKILL)
    wait_until(lambda: psutil.Process(killed.pid).status() == psutil.STATUS_ZOMBIE)
    child().end()
    assert (living.folder.exists(), killed.folder.exists()) == (True, False)
    with pytest.raises(RayLostError, match="its process ended"):
        killed.ask("upper", timeout_s=60)
    assert "LAMBDA" in living.ask("upper", timeout_s=60)
    living.end()
    killed.end()


def test_sigterm_keeps_what_is_done_and_says_how_to_resume_even_if_ray_hangs(tmp_path):
    with long_run(tmp_path) as (driver, family):
        before = stored_rows(tmp_path / "out")
        for process in family:
            process.suspend()
        driver.terminate()
        errors = driver.communicate(timeout=60)[1]
        assert (driver.returncode, survivors(family)) == (143, [])
        assert "To resume" in errors
    assert stored_rows(tmp_path / "out") >= before > 0


def family_with_a_new_worker(driver, earlier):
    assert driver.poll() is None, driver.stderr.read()
    with suppress(psutil.Error):
        family = psutil.Process(driver.pid).children(recursive=True)
        if any(process.name().startswith("ray::Worker") for process in set(family) - set(earlier)):
            return family
    return []


def test_if_its_own_ray_dies_a_run_starts_another_and_finishes(tmp_path):
    lost, folders = [], []
    with long_run(tmp_path, drops=60) as (driver, _):
        for victim in ("gcs_server", "raylet"):
            family = wait_until(lambda: family_with_a_new_worker(driver, lost))
            process = next(process for process in family if process.name() == victim)
            folders.append(Path(process.environ()["HOME"]))
            lost.extend(family)
            process.kill()
        wait_until(lambda: not survivors(lost))
        (tmp_path / "gate").touch()
        said = without_progress(driver.communicate(timeout=120)[1])
        assert driver.returncode == 0, said
        assert sum(line.endswith("Starting another.") for line in said) == 2
        assert all(line.startswith(("Ray was lost", "A team was lost")) for line in said)
        assert [folder.exists() for folder in folders] == [False, False]
    undisturbed = edgepad.run(
        "paper", drops=60, algorithms=gated_policy(tmp_path), settings=SETTINGS, placement="inline"
    )
    assert edgepad.Results(tmp_path / "out").table().equals(undisturbed.table())


SCRIPT = """
import os, sys
import psutil
import edgepad
from edgepad.actors.runtime.ray_session import ray_session

before = dict(os.environ)
assert edgepad.run("paper", sys.argv[1], drops=3, workers=1).table().num_rows == 6
assert "ray" not in sys.modules and psutil.Process().children(recursive=True) == []
try:
    with ray_session(None, 1, print) as session:
        assert session.ask("address").startswith("127.0.0.1:")
        family = psutil.Process().children(recursive=True)
        raise KeyError
except KeyError:
    assert family and not [p for p in family if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]
changed = {name for name in before | dict(os.environ) if before.get(name) != os.environ.get(name)}
assert not changed, changed
"""


def test_success_and_errors_leave_no_process_and_the_environment_as_it_was(tmp_path):
    environment = plain_environment(tmp_path / "home")
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, tmp_path / "out"], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert list((tmp_path / "home").iterdir()) == []


@pytest.mark.usefixtures("shared_ray")
def test_a_running_ray_is_used_and_left_running(tmp_path):
    import ray

    job = ray.get_runtime_context().get_job_id()
    edgepad.run("paper", tmp_path, drops=2, workers=1)
    assert ray.get_runtime_context().get_job_id() == job
    assert ray.get(ray.remote(lambda: 7).remote()) == 7
