"""Compiling ahead of a run: a warm-up, and a second process that shares it. Run as a module, this is that process.

Kernels go from one to the other through their cache. If the helper fails, the run compiles everything itself.
"""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyarrow as pa

from edgepad.actors.placements.host import Host
from edgepad.actors.protocol.outcome import Records
from edgepad.actors.protocol.solving import BatchSolver
from edgepad.actors.protocol.team import Team
from edgepad.algorithms.catalogue import BUILT_IN, record_of
from edgepad.algorithms.record import Algorithm, Standing
from edgepad.experiments.execution.sources import drops_of
from edgepad.network.drops.given_drops import GivenDrops
from edgepad.network.instance import Instance
from edgepad.network.scenario.keys import Scenario
from edgepad.network.scenario.loading import load_scenario
from edgepad.support import machine, phases

_LEAST_MEMORY_BYTES = 2**31
_IDLE = next(record for record in BUILT_IN if record.standing is Standing.ALL_LOCAL)  # only the loop's own kernels


class WarmUp:
    """A tiny batch that calls the same kernels as the real ones, so that no job's time includes compiling."""

    def __init__(self, algorithms: Sequence[Algorithm], scenario: Scenario, *, large: bool) -> None:
        settings: dict[str, Any] = {"network.cells": 2, "network.channel": "large" if large else "dense"}
        settings |= {"solver.hysteresis": scenario.solver.hysteresis, "links.loss": scenario.links.loss}
        settings |= {
            "propagation.model": scenario.propagation.model,
            "links.gain_error_db": scenario.links.gain_error_db,
        }
        settings |= {"propagation.delay_spread_s": scenario.delay_spread_s}
        if scenario.time.duration_s:
            settings |= {"time.duration_s": 0.02, "time.slot_s": 0.02, "server.shared_bps": scenario.server.shared_bps}
            settings |= {"time.mobility": "straight"} if scenario.moves else {}
        self._source = drops_of(load_scenario("paper", settings), 0)
        self.algorithms = [record_of(algorithm.name) for algorithm in algorithms if algorithm.warms_up]
        self.algorithms += [_IDLE] * any(algorithm.is_users_own for algorithm in algorithms)

    def __call__(self, team: Team) -> None:
        pa.array([0.0])  # its first use imports pandas
        solver = BatchSolver(team, self._source.batches(np.arange(2))[0], self._source.scenario)
        for algorithm in self.algorithms:
            solver.solve(algorithm, Records())


@contextmanager
def shared_compiling(algorithms: Sequence[Algorithm]) -> Iterator[None]:
    """Start the helper if this process starts to compile, and there is a core and memory to spare."""
    helper: list[subprocess.Popen[bytes]] = []

    def start(phase: str) -> None:
        if phase != phases.COMPILING or helper:
            return
        if machine.usable_cpus() > 1 and machine.memory_bytes().left > _LEAST_MEMORY_BYTES:
            names = [record_of(algorithm.name).name for algorithm in algorithms if algorithm.warms_up]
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
    """The run begins with drawing and its first algorithm. Idle rounds on a given drop need the other kernels."""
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
    (batch,) = GivenDrops.of(instance).batches(np.arange(1))
    for algorithm in (_IDLE, *map(record_of, reversed(names))):
        BatchSolver(Host(), batch, load_scenario()).solve(algorithm, Records())


if __name__ == "__main__":
    _compile_from_the_far_end(sys.argv[1:])
