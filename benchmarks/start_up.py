"""What a user waits for before any result: actors, Ray, and the compiler."""

import os
import secrets
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import show, target, timed_run, unpack_commit

from edgepad.actors.runtime.ray_session import ray_session
from edgepad.actors.runtime.starting.child import Child
from edgepad.actors.runtime.starting.confinement import confined_environment

BASELINE = "c5aa7d5"
ACTORS = 43


class BareActors:
    """In a child process, on a Ray that is started as edgepad's own is."""

    def __init__(self, note):
        from edgepad.actors.runtime.ray_driver import RayDriver

        self._driver = RayDriver(note)
        self.leave = self._driver.leave

    def start_s(self):
        import ray

        @ray.remote(num_cpus=0)
        class Bare:
            def version(self):
                import numpy

                return numpy.__version__

        self._driver.start_head("127.0.0.1", 2, 2**33)
        started_s = time.perf_counter()
        actors = [Bare.remote() for _ in range(ACTORS)]
        ray.get([actor.version.remote() for actor in actors])
        return time.perf_counter() - started_s


def actors():
    token, path = secrets.token_hex(32), {"PYTHONPATH": str(Path(__file__).parent)}
    child = Child("start_up.BareActors", lambda folder: confined_environment(folder, token) | path, print)
    try:
        bare_s = child.ask("start_s", timeout_s=600)
    finally:
        child.end()
    timed_run("paper", algorithms="cpad", drops=1)  # compiling is measured apart
    with ray_session(None, 2, print) as session:
        session.ask("address")
        node_s = timed_run("paper", algorithms="cpad", drops=1, placement="node", workers=1)[0]
    show("43 bare actors, and those of node with a first drop, s", f"{bare_s:.1f}, {node_s:.1f}")
    target("starting node / bare actors", node_s / bare_s, at_most=2)


def command_s(*words, **environment):
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "edgepad", "run", "paper", "--drops", "20", "--out", "out", *words]
        started_s = time.perf_counter()
        subprocess.run(words, env=os.environ | environment, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - started_s


def small_run():
    pairs = [(command_s(), command_s("--placement", "inline")) for _ in range(4)]
    default_s, inline_s = map(min, zip(*pairs, strict=True))
    show("20 drops with no placement, and inline, s", f"{default_s:.2f}, {inline_s:.2f}")
    target("no placement / inline", default_s / inline_s, at_most=1.5)


def first_run_s(*words, **environment):
    with tempfile.TemporaryDirectory() as empty:
        return command_s("--algorithms", "cpad", *words, NUMBA_CACHE_DIR=empty, **environment)


def first_run():
    with tempfile.TemporaryDirectory() as folder:
        unpack_commit(BASELINE, Path(folder))
        pairs = [(first_run_s(), first_run_s(PYTHONPATH=folder)) for _ in range(2)]
        now_s, then_s = map(min, zip(*pairs, strict=True))
        then_inline_s = first_run_s("--placement", "inline", PYTHONPATH=folder)
    show(f"first cpad run; at {BASELINE}; there inline, s", f"{now_s:.1f}, {then_s:.1f}, {then_inline_s:.1f}")
    target(f"first run / that of {BASELINE}", now_s / then_s, at_most=0.6)


def main():
    actors()
    small_run()
    first_run()
