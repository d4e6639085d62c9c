"""A Ray node on each node of a SLURM job, in a job step of its own, so that losing one leaves the others.

Run as a module, this is such a step. It says where the driver is, as seen from there; reads the head's address and the
token; and keeps a node running until its standard input closes. All that travels as lines of JSON.
"""

import json
import os
import re
import select
import selectors
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import ChainMap
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from edgepad.actors.runtime.starting import footprint
from edgepad.actors.runtime.starting.addresses import host_and_port
from edgepad.actors.runtime.starting.child import Child, RayLostError
from edgepad.actors.runtime.starting.confinement import confined_environment
from edgepad.support import machine
from edgepad.support.errors import InputError
from edgepad.support.signals import uninterrupted

START_S = 240.0  # importing from a busy shared disk is slow
_REMINDER_S = 30.0
_DRIVER_BYTES = 400 * 2**20
_RESTARTS = 20
# srun would take these of the job for options of the step. Some exclude each other, no one node has the whole job's
# GPUs, and the last ones would label or divert the lines that we read. A step gets its node's GPUs without asking.
_NOT_FOR_STEPS = re.compile(
    r"SRUN_|SLURM_(CPUS_PER_TASK|NTASKS|NPROCS|CPU_BIND|TRES_|GRES|GPU|\w+_PER_GPU|LABELIO|STD(IN|OUT|ERR)MODE)"
)


class Grant(NamedTuple):
    """Of one node."""

    cpus: int
    group: int | None  # its component, in a heterogeneous job


def _grants(group: int | None) -> dict[str, Grant]:
    """SLURM writes 4, 4 and 2 CPUs as "4(x2),2"."""
    suffix = "" if group is None else f"_HET_GROUP_{group}"
    words = ["scontrol", "show", "hostnames", os.environ[f"SLURM_JOB_NODELIST{suffix}"]]
    names = subprocess.run(words, capture_output=True, text=True, check=True, timeout=60).stdout.split()
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ[f"SLURM_JOB_CPUS_PER_NODE{suffix}"])
    return dict(
        zip(names, [Grant(int(cpus), group) for cpus, times in runs for _ in range(int(times or 1))], strict=True)
    )


def granted_nodes() -> dict[str, Grant]:
    """By name. A node that is in several components counts with the first."""
    try:
        groups = range(int(os.environ.get("SLURM_HET_SIZE", 0)))
        return dict(ChainMap(*map(_grants, groups or [None])))
    except (OSError, KeyError, ValueError, subprocess.SubprocessError) as error:
        raise InputError(f"--address slurm cannot list the job's nodes: {error}. Run it under sbatch.") from error


def step_environment(group: int | None) -> dict[str, str]:
    environment = {name: value for name, value in os.environ.items() if not _NOT_FOR_STEPS.match(name)}
    if group is not None:  # the plain names hold the first component's memory
        for name in ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
            environment.pop(name, None)
            environment |= {name: own} if (own := os.environ.get(f"{name}_HET_GROUP_{group}")) else {}
    return environment


class SlurmNodes:
    def __init__(self, note: Callable[[str], Any]) -> None:
        self._note, self._steps = note, dict[str, subprocess.Popen[bytes]]()
        self._logs: dict[str, Any] = {}

    def launch(self) -> str:
        """Returns this machine's address on the job's network."""
        for node, (cpus, group) in granted_nodes().items():
            one_task = [
                f"--nodelist={node}",
                "--nodes=1",
                "--ntasks=1",
                "--ntasks-per-node=1",
                f"--cpus-per-task={cpus}",
            ]
            options = ["--overlap", "--export=ALL", "--mpi=none", "--job-name=edgepad", "--quiet"]
            options += [f"--het-group={group}"] * (group is not None)
            self._logs[node] = log = tempfile.TemporaryFile()  # noqa: SIM115
            self._steps[node] = subprocess.Popen(
                ["srun", *one_task, *options, sys.executable, "-P", "-m", __name__, str(cpus)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=step_environment(group),
                bufsize=0,
                start_new_session=True,  # Ctrl-C is for the driver
            )
        seen_from = [answer["driver_ip"] for answer in self._answers() if answer["host"] != socket.gethostname()]
        return str(seen_from[0]) if seen_from else "127.0.0.1"

    def join(self, head: str, token: str) -> None:
        """Returns once every node has joined, or has been named as left out."""
        order = json.dumps({"head": head, "token": token, "driver_host": socket.gethostname()})
        for step in self._steps.values():
            with suppress(OSError):
                assert step.stdin
                step.stdin.write(f"{order}\n".encode())
        answers = self._answers()
        cpus, memory_gib = sum(a["cpus"] for a in answers), sum(a["memory_bytes"] for a in answers) / 2**30
        self._note(f"Ray is up on {len(answers):,} of the job's nodes: {cpus:,} CPUs, {memory_gib:,.1f} GiB for teams.")

    def _answers(self) -> list[dict[str, Any]]:
        answers, faults, started_s = [], {}, time.monotonic()
        with selectors.DefaultSelector() as waiting:
            for node, step in self._steps.items():
                assert step.stdout
                waiting.register(step.stdout, selectors.EVENT_READ, node)
            while waiting.get_map() and time.monotonic() < started_s + START_S:
                if not (ready := waiting.select(_REMINDER_S)):
                    self._note(f"Waiting for {', '.join(key.data for key in waiting.get_map().values())[:200]}.")
                for key, _ in ready:
                    line = key.fileobj.readline()  # type: ignore[union-attr]
                    if line and not line.startswith(b"{"):
                        continue  # a site's prologue may print
                    waiting.unregister(key.fileobj)
                    if line:
                        answers.append(json.loads(line))
                    else:
                        self._logs[key.data].seek(0)
                        said = self._logs[key.data].read().decode(errors="replace").splitlines()
                        own = [line for line in said if not line.startswith(("srun", "slurmstepd"))]
                        faults[key.data] = (own or said or ["its step ended"])[-1].rstrip(".")
            faults |= {key.data: f"no answer in {START_S:.0f} s" for key in waiting.get_map().values()}
        if not answers:
            raise RayLostError("no node of the job could start it. {}: {}".format(*next(iter(faults.items()))))
        for node, fault in faults.items():
            self._note(f"Node {node} is left out: {fault}.")
        self._end(list(faults))
        return answers

    def _end(self, nodes: list[str]) -> None:
        with uninterrupted():
            steps, deadline_s = [self._steps.pop(node) for node in nodes], time.monotonic() + 5
            for step in steps:
                assert step.stdin
                step.stdin.close()
            for node, step in zip(nodes, steps, strict=True):
                with step, self._logs.pop(node):
                    try:
                        step.wait(max(0, deadline_s - time.monotonic()))
                    except subprocess.TimeoutExpired:  # its node is gone
                        os.killpg(step.pid, signal.SIGKILL)

    def end(self) -> None:
        self._end(list(self._steps))


def _own_ip(head: str) -> str:
    """On the route to the head. Connecting a datagram socket sends nothing."""
    family, kind, _, _, target = socket.getaddrinfo(*host_and_port(head), type=socket.SOCK_DGRAM)[0]
    with socket.socket(family, kind) as route:
        route.connect(target)
        return str(route.getsockname()[0])


def _keep_a_node(cpus: int) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    hello = {"host": socket.gethostname(), "driver_ip": os.environ["SLURM_LAUNCH_NODE_IPADDR"]}
    print(json.dumps(hello), flush=True)
    if not (order := json.loads(sys.stdin.readline() or "{}")):
        return
    shared_bytes = (order["driver_host"] == hello["host"]) * (_DRIVER_BYTES + footprint.HEAD_BYTES)
    memory_bytes = max(0, machine.memory_bytes().left - footprint.NODE_BYTES - shared_bytes)

    def leave_if_told(wait_s: float = 0) -> None:
        if select.select([sys.stdin], [], [], wait_s)[0]:
            sys.exit()

    for start in range(_RESTARTS):
        child = Child(f"{__package__}.ray_node.RayNode", lambda at: confined_environment(at, order["token"]), str)
        try:
            ip = _own_ip(order["head"])
            child.ask("start", ip, cpus, memory_bytes, order["head"], timeout_s=START_S, check=leave_if_told)
            if not start:
                print(json.dumps({"cpus": cpus, "memory_bytes": memory_bytes}), flush=True)
            while not child.ask("ended", timeout_s=START_S, check=leave_if_told):
                leave_if_told(1)
        except RayLostError as error:
            if not start:
                sys.exit(f"Ray did not start: {error}")
        finally:
            child.end()


if __name__ == "__main__":
    _keep_a_node(int(sys.argv[1]))
