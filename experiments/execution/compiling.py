"""A second process that shares the compiling of a first run. Run as a module, this is that process.

Kernels go from one to the other through their cache. If the helper fails, the run compiles everything itself.
"""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from edgepad.actors.placements.host import Host
from edgepad.actors.protocol.outcome import Records
from edgepad.actors.protocol.solving import BatchSolver
from edgepad.algorithms.catalogue import Algorithm, find_algorithms
from edgepad.network.drops.batch import GivenDrop
from edgepad.network.instance import Instance
from edgepad.network.scenario.keys import LinkSettings, SolverSettings
from edgepad.support import machine, phases

_LEAST_MEMORY_BYTES = 2**31


@contextmanager
def shared_compiling(algorithms: Sequence[Algorithm]) -> Iterator[None]:
    """Start the helper if this process starts to compile, and there is a core and memory to spare."""
    helper: list[subprocess.Popen[bytes]] = []

    def start(phase: str) -> None:
        if phase != phases.COMPILING or helper:
            return
        if machine.usable_cpus() > 1 and machine.memory_bytes().left > _LEAST_MEMORY_BYTES:
            names = [a.name for a in algorithms if a.compiles]
            quiet = subprocess.DEVNULL
            with suppress(OSError):
                words = [sys.executable, "-P", "-m", __name__, *names]
                helper.append(subprocess.Popen(words, stdin=quiet, stdout=quiet, stderr=quiet))

    try:
        with phases.listening(start):
            yield
    finally:
        for process in helper:
            process.kill()
            process.wait()


def _compile_from_the_far_end(names: Sequence[str]) -> None:
    """The run begins with drawing and its first algorithm. A given drop under `local` needs the other kernels."""
    ones = np.ones(2)
    radio = {"noise_w": 1.0, "bandwidth_hz": 1.0, "max_tx_power_w": 9.0, "circuit_power_w": 0.1}
    instance = Instance(
        gain=np.ones((2, 2, 2), np.float32),
        serving_cell=np.arange(2),
        bits=ones,
        deadline_s=ones,
        local_power_w=9 * ones,
        server_rate_bps=9 * ones,
        amplifier_efficiency=1.0,
        **radio,  # type: ignore[arg-type]
    )
    (batch,) = GivenDrop(instance).batches(np.arange(1))
    for name in ("local", *reversed(names)):
        BatchSolver(Host(), batch, SolverSettings(), LinkSettings()).solve(find_algorithms(name)[0], Records())


if __name__ == "__main__":
    _compile_from_the_far_end(sys.argv[1:])
