"""Why an actor died. Ray tells of memory and of nodes; the rest is in the actor's logs, on its node."""

import re
from pathlib import Path

import ray
from ray._private import state, worker
from ray.exceptions import RayError

from edgepad.actors.placements import remote
from edgepad.actors.placements.actor import LAST_WORD
from edgepad.actors.placements.failures import Blame
from edgepad.actors.runtime.pooling.cluster import Machines
from edgepad.actors.runtime.pooling.pool import Lost
from edgepad.actors.runtime.starting.child import last_lines
from edgepad.support import machine

_LINES_KEPT = 40
_ANSWER_S = 10.0
_SIGNALS = {"Segmentation fault": "SIGSEGV", "Aborted": "SIGABRT", "Bus error": "SIGBUS"}


def _traces(pid: int) -> tuple[list[str], int]:
    """On the node: the process's last lines, and how many processes the kernel has killed for memory."""
    logs = Path(worker._global_node.get_logs_dir_path())  # type: ignore[attr-defined]
    files = [path for suffix in ("out", "err") for path in logs.glob(f"worker-*-{pid}.{suffix}")]
    lines = [line for path in files for line in last_lines(path, _LINES_KEPT) if not line.startswith(":")]
    return lines, machine.memory_kills()


def read_traces(log: str, *, memory_kills: bool) -> tuple[str, Blame]:
    if re.search(
        r"bad_alloc|out of memory|[Cc]annot allocate memory|Unable to allocate|allocation (still )?failed", log
    ):
        return "ran out of memory", Blame.MEMORY
    if found := re.search(rf"{LAST_WORD} (exit code -?\d+)", log):
        return f"ended with {found[1]}", Blame.JOB
    if f"{LAST_WORD} SIGTERM" in log or "*** SIGTERM" in log:
        return "was ended by SIGTERM", Blame.OUTSIDER
    if found := re.search(r"\*\*\* (SIG\w+) received|Fatal Python error: ([A-Za-z ]+)", log):
        return f"crashed with {found[1] or _SIGNALS.get(found[2], found[2])}", Blame.JOB
    if memory_kills:
        return "was killed by the kernel for lack of memory", Blame.MEMORY
    return "ended without a word, as it does on SIGKILL", Blame.OUTSIDER


def examine(actor_id: str, machines: Machines) -> Lost:
    actor = state.actors(actor_id)
    node, death = actor["Address"]["NodeID"], actor["DeathCause"]
    who = f"{actor['ActorClassName']} on {machines.name(node)}"
    if death.WhichOneof("context") == "oom_context":
        said = death.oom_context.error_message
        return Lost(f"{who} was killed by Ray for lack of memory", Blame.MEMORY, said, node)
    said = death.actor_died_error_context.error_message
    if node not in machines.offered:
        return Lost(f"{who} died with its node", Blame.NOBODY, said, node)
    task = ray.remote(_traces).options(num_cpus=0, max_retries=0, scheduling_strategy=remote.on_node(node))
    try:
        lines, kills = ray.get(task.remote(actor["Pid"]), timeout=_ANSWER_S)
    except RayError:
        return Lost(f"{who} died, and that node does not answer", Blame.NOBODY, said, node)
    how, blame = read_traces("\n".join(lines), memory_kills=machines.has_more_memory_kills(node, kills))
    return Lost(f"{who} {how}", blame, "\n".join([*lines, said]), node)
