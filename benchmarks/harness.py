"""What the benchmarks share. Every target is a ratio of times or sizes measured in the same run."""

import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

import edgepad

FRESH_SEED = 2032  # it played no part in tuning anything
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


def unpack_commit(commit, folder):
    """As its installer would lay it out. It needs the git history."""
    root = Path(__file__).parents[1]
    archive = subprocess.run(["git", "archive", commit], cwd=root, check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    (folder / "api").rename(package := folder / "edgepad")
    for name in ("actors", "algorithms", "experiments", "network", "support", "tables"):
        if (folder / name).exists():
            (folder / name).rename(package / name)


def printed_by(script, *paths):
    """In a new Python, which finds modules first in `paths`, such as an unpacked commit, and then in this folder."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([*paths, str(Path(__file__).parent)])}
    return subprocess.run([sys.executable, "-c", script], env=environment, check=True, stdout=subprocess.PIPE).stdout


def markdown_table(headings, rows):
    print(f"\n| {' | '.join(headings)} |\n|---|{'--:|' * (len(headings) - 1)}")
    for cells in rows:
        print(f"| {' | '.join(cells)} |", flush=True)


def _peaks_bytes(command, *, recursive):
    """Watch a command until it ends. Returns the peak memory of it and of its children, by process id."""
    peaks_bytes = {}
    while command.poll() is None:
        for process in (command, *command.children(recursive=recursive)):
            with suppress(OSError, TypeError):  # it has ended
                status = Path(f"/proc/{process.pid}/status").read_text()
                peaks_bytes[process.pid] = 1024 * int(re.search(r"VmHWM:\s*(\d+)", status)[1])
        time.sleep(0.2)
    assert command.returncode == 0
    return peaks_bytes


def measured_command(*words, packages=()):
    """The seconds that `edgepad run` takes, its peak memory in bytes with the child that holds Ray, and its summary.

    `packages` are folders from `unpack_commit`, to run in place of what is installed.
    """
    script = (
        "import atexit, re, sys; from edgepad.cli import main\n"
        "atexit.register(lambda: print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1]))\n"
        "main()"
    )
    with tempfile.TemporaryDirectory() as folder:
        started_s = time.perf_counter()
        words = [sys.executable, "-c", script, "run", *map(str, words), "--out", folder]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(packages)}
        with psutil.Popen(words, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as driver:
            peaks_bytes = _peaks_bytes(driver, recursive=False)
            peaks_bytes[driver.pid] = 1024 * int(driver.stdout.read().split()[-1])  # it may peak after the last look
        seconds = time.perf_counter() - started_s
        return seconds, sum(peaks_bytes.values()), edgepad.Results(folder).summary().to_pylist()


def largest_process(*words):
    """The highest peak memory, in bytes, of any process of `edgepad run`, and its rows."""
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "edgepad", "run", *map(str, words), "--out", folder]
        with psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as driver:
            return max(_peaks_bytes(driver, recursive=True).values()), edgepad.Results(folder).table()
