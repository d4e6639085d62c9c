"""The processes that a measurement ran on. Each imports this to be weighed, so it imports little."""

import os
import platform
import resource
import sys
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import psutil

from edgepad.support.machine import usable_cpus

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")  # one machine's containers share it, though their names differ


class Process(NamedTuple):
    machine: str
    cpus: int  # that it may use there
    name: str
    peak_bytes: int  # resident


def this_process(_region: object = None) -> Process:
    """A team can run it as a step, on each of its hosts."""
    machine = _BOOT_ID.read_text().strip() if _BOOT_ID.exists() else platform.node()
    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Process(machine, usable_cpus(), f"{machine} {platform.node()} {os.getpid()}", peak_bytes)


def idle_cpus() -> float:
    """Of this machine, over a moment."""
    return (os.cpu_count() or 1) * (1 - psutil.cpu_percent(0.2) / 100)


def hardware_of(processes: Collection[Process]) -> dict[str, int]:
    """The machines that they were on, and the CPUs that they could keep busy there."""
    counts, cpus = Counter(process.machine for process in processes), {p.machine: p.cpus for p in processes}
    return {"machines": len(counts), "cpus": sum(min(count, cpus[machine]) for machine, count in counts.items())}
