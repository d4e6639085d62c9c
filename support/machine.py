"""What this machine offers, within any limits that a container, SLURM or `ulimit` has set."""

import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

_PROCESS, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
_UNLIMITED = 2**60


class Limit(NamedTuple):
    left: int
    name: str  # completes "... is left under"


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Of this process's control group and of each group above it, in version 1 and in version 2."""
    with suppress(OSError):
        for line in (_PROCESS / "cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (_CGROUPS / controllers / group for group in (own, *own.parents))


def _cgroup_numbers(controller: str, *files: str) -> Iterator[list[int]]:
    """From each group that has all these files and sets a limit in them."""
    for folder in _cgroup_folders(controller):
        with suppress(OSError, ValueError):  # "max" means no limit, as does -1
            numbers = [int(word) for name in files for word in (folder / name).read_text().split()]
            if numbers[0] > 0:
                yield numbers


def _slurm_count(*names: str) -> int:
    """The first of these variables that is set, or 0."""
    return next((int(value) for name in names if (value := os.environ.get(f"SLURM_{name}", "")).isdigit()), 0)


def _ulimit(kind: int) -> int:
    soft = resource.getrlimit(kind)[0]
    return _UNLIMITED if soft == resource.RLIM_INFINITY else soft


def usable_cpus() -> int:
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    shares = [*_cgroup_numbers("cpu", "cpu.max"), *_cgroup_numbers("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return max(1, min(cpus, _slurm_count("CPUS_ON_NODE") or cpus, *(quota // period for quota, period in shares)))


def memory_bytes() -> Limit:
    """What this process and any that it starts may still take, together."""
    used_bytes = psutil.Process().memory_info().rss
    limits = [Limit(psutil.virtual_memory().available, "this machine's free memory")]
    for (limit_bytes,) in (
        *_cgroup_numbers("memory", "memory.max"),
        *_cgroup_numbers("memory", "memory.limit_in_bytes"),
    ):
        limits.append(Limit(limit_bytes - used_bytes, f"the cgroup's limit of {limit_bytes >> 20:,} MiB"))
    cpus = _slurm_count("CPUS_ON_NODE", "CPUS_PER_TASK") or 1
    if granted_mib := _slurm_count("MEM_PER_NODE") or _slurm_count("MEM_PER_CPU") * cpus:
        limits.append(Limit((granted_mib << 20) - used_bytes, f"SLURM's grant of {granted_mib:,} MiB (--mem)"))
    return min(limits)


def address_space_bytes(*, fresh: bool = False) -> Limit:
    """What this process may still map, or a `fresh` one. Each process has such a limit to itself."""
    mapped = psutil.Process().memory_info()
    kinds = (
        (_ulimit(resource.RLIMIT_AS), mapped.vms, "address space (ulimit -v {})"),
        (_ulimit(resource.RLIMIT_DATA), getattr(mapped, "data", 0), "data (ulimit -d {})"),
    )
    return min(
        Limit(most - used * (not fresh), f"the limit on {name.format(most >> 10)}") for most, used, name in kinds
    )


def threads() -> Limit:
    """How many more may start. Limits on processes count threads, and `ulimit -u` counts all of the user's."""
    most, used = _ulimit(resource.RLIMIT_NPROC), 0
    for process in psutil.process_iter(["uids", "num_threads", "memory_info"]) if most < _UNLIMITED else ():
        uids, count, memory = (process.info[name] for name in ("uids", "num_threads", "memory_info"))
        if uids and count and memory and uids.real == os.getuid() and memory.vms:  # the kernel's own map nothing
            used += count
    limits = [Limit(most - used, f"the limit on processes (ulimit -u {most})")]
    for most, used in _cgroup_numbers("pids", "pids.max", "pids.current"):
        limits.append(Limit(most - used, f"the cgroup's limit on processes (pids.max {most})"))
    return min(limits)


def open_files() -> Limit:
    """For each process. Ray's raise their own limit as far as they may."""
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    return Limit(_UNLIMITED if hard == resource.RLIM_INFINITY else hard, f"the limit on open files (ulimit -n {hard})")


def limits_in_force() -> str:
    """For an error whose cause is unknown."""
    suspects = ((address_space_bytes(), 2**37), (threads(), 10_000), (open_files(), 10_000))
    names = [limit.name for limit, generous in suspects if limit.left < generous]
    return f" The cause may be {', or '.join(names)}." if names else ""


def memory_kills() -> int:
    """How many processes the kernel has killed for lack of memory, in any control group."""
    with suppress(OSError, IndexError):
        return int(Path("/proc/vmstat").read_text().split("oom_kill ")[1].split()[0])
    return 0
