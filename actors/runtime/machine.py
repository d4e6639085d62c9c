"""What this machine offers, within any limits that a container or a batch system has set."""

import os
from contextlib import suppress
from pathlib import Path

import psutil


def _cgroup_values(name: str) -> list[str]:
    """A setting of this process's control group, and of each group above it."""
    values = []
    with suppress(OSError):
        own = Path(Path("/proc/self/cgroup").read_text().strip().rpartition(":/")[2])
        for group in (own, *own.parents):
            with suppress(OSError):
                values.append(Path("/sys/fs/cgroup", group, name).read_text().strip())
    return [value for value in values if not value.startswith("max")]


def usable_cpus() -> int:
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [int(quota) // int(period) for quota, period in map(str.split, _cgroup_values("cpu.max"))]
    return max(1, min([cpus, *quotas]))


def usable_memory_bytes() -> int:
    return min([psutil.virtual_memory().available, *map(int, _cgroup_values("memory.max"))])
