"""Which Ray a run is to use."""

import os
import socket
import sys
from typing import NamedTuple

from edgepad.support.errors import InputError, spelt

ELSEWHERE = "Run edgepad on one of the cluster's nodes, or send it there with `ray job submit`."


class Address(NamedTuple):
    value: str  # HOST:PORT, auto or slurm
    source: str

    def __str__(self) -> str:
        return f"{self.source}{self.value}"


def is_running_here() -> bool:
    """Whether the user has started Ray in this process. Asking does not import it."""
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


def host_and_port(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host.strip("[]"), int(port) if port.isascii() and port.isdigit() else 0


def chosen_address(given: str | None) -> Address | None:
    """`given`, or else RAY_ADDRESS. None means the Ray of this process, or else one of edgepad's own."""
    given = given and spelt(given.strip(), ("auto", "slurm"))
    inherited = "" if is_running_here() else os.environ.get("RAY_ADDRESS", "").strip()
    if inherited not in ("", "local") and (not given or (given == "auto" and "://" not in inherited)):
        address, otherwise = Address(inherited, "RAY_ADDRESS="), " To run on this machine alone, unset RAY_ADDRESS."
    elif given:
        address, otherwise = Address(given, "--address "), ""
    else:
        return None
    if "://" in address.value:
        raise InputError(
            f"{address}: edgepad cannot drive a cluster through Ray Client or HTTP. {ELSEWHERE}{otherwise}"
        )
    host, port = host_and_port(address.value)
    if address.value not in ("auto", "slurm") and not (host and 0 < port < 65536):
        forms = "the head node's HOST:PORT, auto on a node of the cluster, or slurm in a SLURM job"
        raise InputError(f"{address}: give {forms}.{otherwise}")
    if address.value == "slurm" and not os.environ.get("SLURM_JOB_NODELIST"):
        raise InputError(
            f"{address} works in a SLURM job, and this is none. Submit it: sbatch -N 3 --wrap 'edgepad ...'"
        )
    return address


def is_refusing(address: str) -> bool:
    """Whether it is certain that nothing listens there. A head that is merely slow is left to Ray's own patience."""
    try:
        socket.create_connection(host_and_port(address), timeout=1).close()
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    return False
