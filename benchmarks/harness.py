"""What the benchmarks share. Every target is a ratio of times or sizes measured in the same run."""

import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

import edgepad

missed = []


def show(name, text):
    print(f"  {name:62} {text}", flush=True)


def target(name, value, *, at_least=None, at_most=None):
    holds = value >= at_least if at_most is None else value <= at_most
    goal = f"at least {at_least}" if at_most is None else f"at most {at_most}"
    show(name, f"{value:,.2f}  ({goal}: {'holds' if holds else 'MISSED'})")
    if not holds:
        missed.append(name)


def timed_run(scenario, **options):
    """The seconds that a campaign takes, its rows and its summary."""
    with tempfile.TemporaryDirectory() as folder:
        started_s = time.perf_counter()
        results = edgepad.run(scenario, folder, **{"placement": "inline"} | options)
        seconds = time.perf_counter() - started_s
        assert results.failed == 0
        return seconds, results.table(), results.summary().to_pylist()


def drop_s(scenario, algorithm, drops, repeats=3, **options):
    """A whole drop (drawn, solved, checked, stored) in this process: the best of some runs, after one that compiles."""
    timed_run(scenario, algorithms=algorithm, drops=1, **options)
    return min(timed_run(scenario, algorithms=algorithm, drops=drops, **options)[0] for _ in range(repeats)) / drops


def measured_command(*words):
    """The seconds that `edgepad run` takes, the peak memory of its own process in bytes, and its summary."""
    script = (
        "import atexit, re, sys; from edgepad.cli import main\n"
        "atexit.register(lambda: print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1]))\n"
        "main()"
    )
    with tempfile.TemporaryDirectory() as folder:
        started_s = time.perf_counter()
        words = [sys.executable, "-c", script, "run", *map(str, words), "--out", folder]
        output = subprocess.run(words, check=True, capture_output=True, text=True).stdout
        seconds = time.perf_counter() - started_s
        return seconds, 1024 * int(output.split()[-1]), edgepad.Results(folder).summary().to_pylist()


def largest_process(*words):
    """The highest peak memory, in bytes, of any process of `edgepad run`, and its rows."""
    with tempfile.TemporaryDirectory() as folder:
        words, peak_kib = [sys.executable, "-m", "edgepad", "run", *map(str, words), "--out", folder], 0
        with psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as driver:
            while driver.poll() is None:
                for process in (driver, *driver.children(recursive=True)):
                    with suppress(OSError, TypeError):  # it has ended
                        status = Path(f"/proc/{process.pid}/status").read_text()
                        peak_kib = max(peak_kib, int(re.search(r"VmHWM:\s*(\d+)", status)[1]))
                time.sleep(0.2)
        assert driver.returncode == 0
        return 1024 * peak_kib, edgepad.Results(folder).table()
