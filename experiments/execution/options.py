"""How a run is carried out. None of this changes a number in its results."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, cast

from edgepad.actors.placements.packing import pack
from edgepad.actors.placements.shapes import PLACEMENTS, Placement, TeamShape
from edgepad.actors.protocol.team import Team
from edgepad.actors.runtime.pooling.pool import AnyJob, Done, InlinePool, Pool, TeamPlan
from edgepad.actors.runtime.starting.addresses import chosen_address, is_running_here
from edgepad.algorithms.record import Algorithm
from edgepad.experiments.execution.compiling import WarmUp, shared_compiling
from edgepad.experiments.execution.patience import BATCH_S
from edgepad.experiments.execution.sizing import Size, check_teams_fit, room_in_this_process
from edgepad.support.errors import InputError, spelt, suggest
from edgepad.support.quantities import SECONDS, check_count, number

_BATCH_BYTES = 96 * 2**20
_MAX_BATCH_DROPS = 1024
_NODE_BATCH_BYTES, _MAX_NODE_BATCH_DROPS = 384 * 2**20, 8192  # a round's calls cost as much as a thousand drops
_TRIAL_BYTES = 256 * 2**20  # the driver is not put at risk of running out of memory
_DEFAULT_HOSTS = 2


@dataclass(frozen=True)
class Execution:
    placement: str | None = None  # None is `worker`, after a trial `inline` if nothing else asks for Ray
    workers: int | None = None
    hosts: int | None = None
    address: str | None = None
    batch_size: int | None = None
    timeout_s: float | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        keep = functools.partial(object.__setattr__, self)  # each as it was meant, however it was typed
        if self.placement is not None:
            keep("placement", spelt(self.placement, PLACEMENTS))
            if self.placement not in PLACEMENTS:
                raise InputError(f"Unknown placement {self.placement!r}. {suggest(str(self.placement), PLACEMENTS)}")
        for name in ("workers", "hosts", "batch_size"):
            if (count := getattr(self, name)) is not None:
                keep(name, check_count(f"--{name.replace('_', '-')}", count, 1, 10**7))
        if self.timeout_s is not None:
            keep("timeout_s", number("--timeout", self.timeout_s, SECONDS))
        if self.timeout_s is not None and not 0 < self.timeout_s < math.inf:
            raise InputError(f"--timeout {self.timeout_s} is not allowed: give a positive number of seconds.")
        if self.hosts is not None and self.placement != "packed":
            raise InputError(
                f"--hosts {self.hosts} splits one network over actors. Add --placement packed, or drop it."
            )
        workers = None if self.workers == 1 else self.workers
        for flag, value in (("--workers", workers), ("--address", self.address), ("--timeout", self.timeout_s)):
            if value is not None and self.placement == "inline":
                raise InputError(f"{flag} {value} needs Ray, which inline does not use. Choose --placement worker.")

    @property
    def on_cluster(self) -> bool:
        """Whether the teams' machines are for Ray to tell."""
        return self.placement != "inline" and bool(chosen_address(self.address) or is_running_here())

    @property
    def job_s(self) -> float:
        """How long a job should take. Every round costs actors the same calls, however many drops share it."""
        return {"node": BATCH_S, "packed": 5.0}.get(self.placement or "", 1.0)

    def batch_drops(self, drop_bytes: int) -> int:
        if self.placement == "node":
            return self.batch_size or max(1, min(_NODE_BATCH_BYTES // drop_bytes, _MAX_NODE_BATCH_DROPS))
        return self.batch_size or max(1, min(_BATCH_BYTES // drop_bytes, _MAX_BATCH_DROPS))

    def team_shape(self, needs: Sequence[tuple[Size, int]]) -> TeamShape:
        """A team for every network in `needs`, each given with the bytes of its batch. Refuses one that cannot fit."""
        largest, batch_bytes = max(needs, key=lambda need: need[1] + need[0].fixed_bytes())
        cells, users = max(size.cells for size, _ in needs), max(size.phones for size, _ in needs)
        hosts = min(self.hosts or _DEFAULT_HOSTS, cells)
        placement = cast(Placement, self.placement or "worker")
        shape = TeamShape(placement, batch_bytes + largest.fixed_bytes(), cells, users, hosts)
        if not self.on_cluster:
            check_teams_fit(shape, largest, self.workers)
        return shape

    def begins_inline(self, algorithms: Sequence[Algorithm], shape: TeamShape) -> bool:
        """A user's policy does only if that is asked for: it may crash or hang, and only a worker can be replaced."""
        if self.placement:
            return self.placement == "inline"
        asks_for_ray = self.workers or self.timeout_s or self.on_cluster
        if asks_for_ray or any(algorithm.is_users_own for algorithm in algorithms):
            return False
        return shape.data_bytes <= min(_TRIAL_BYTES, room_in_this_process().left)

    @contextmanager
    def open_pool(
        self, work: Callable[[Team, AnyJob], Done], shape: TeamShape, warm_up: WarmUp, warn: Callable[[str], Any]
    ) -> Iterator[Pool[AnyJob, Done]]:
        """Teams of that shape, which run `work`, a module's function, on each job."""
        if self.placement == "inline":
            with shared_compiling(warm_up.algorithms):
                yield InlinePool(work)
            return
        from edgepad.actors.runtime.ray_pool import open_ray_pool

        plan = TeamPlan(shape, pack(work), pack(warm_up), self.workers)
        with open_ray_pool(plan, chosen_address(self.address), warn) as pool:
            yield pool
