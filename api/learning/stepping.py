"""A campaign's roles and round loop, halted in each round between what the stations hear and what they decide."""

import difflib
import os
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgepad.actors.placements.host import Host
from edgepad.actors.protocol.cell_group import CellGroup
from edgepad.actors.protocol.outcome import Outcome, Records
from edgepad.actors.protocol.region import Region
from edgepad.actors.protocol.rounds import RoundLoop
from edgepad.actors.schedules import Rules
from edgepad.algorithms.learned.observations import Singles
from edgepad.algorithms.learned.policy import Learner, Sizes
from edgepad.algorithms.record import Algorithm
from edgepad.algorithms.station import Cells
from edgepad.experiments.data_sets import TRAINING_SEED
from edgepad.experiments.execution.sizing import Size, refuse, room_in_this_process
from edgepad.experiments.execution.sources import drops_of
from edgepad.learning.rewards import Account, Accountant
from edgepad.network.drops.moving_drops import generated_drops
from edgepad.network.drops.random_drops import RandomDrops
from edgepad.network.scenario.loading import ScenarioLike, load_scenario
from edgepad.network.scenario.mistakes import doubts
from edgepad.support.errors import InputError, InputWarning
from edgepad.support.quantities import check_count

Columns = dict[str, NDArray[Any]]  # each with a first axis of drops
_OPTIONS = ("seed", "drop")
_LAST_SEED = 2**53  # every tool keeps whole numbers exact up to here


class Step(NamedTuple):
    seen: Singles  # [drop, cell, feature]
    account: Account
    result: Columns | None  # after the last step
    ending: tuple[bool, bool]  # terminated, as a snapshot is; truncated, as an episode is


def _result(outcome: Outcome) -> Columns:
    """As a campaign would store it."""
    totals = {"total_power_w": outcome.total_power_w, "all_local_power_w": outcome.all_local_power_w}
    if episodes := outcome.episodes:
        return totals | {"feasible": episodes.feasible, "tasks": episodes.tasks, "missed": episodes.missed}
    checked = outcome.allocation
    assert checked is not None
    assert checked.power_w is not None
    feasible = np.asarray(checked.feasible.all(axis=1))
    return totals | {"feasible": feasible, "offload": checked.offload, "power_w": checked.power_w}


def _listen(region: Region, round_number: int, drops: int) -> Cells:
    assert isinstance(region.cells, CellGroup)
    return region.cells.listen(region.notify(round_number, np.arange(drops)))


class _Run:
    """Some drops, from their first round to their last."""

    def __init__(self, source: RandomDrops, drops: range, sizes: Sizes) -> None:
        (batch,) = source.batches(np.array(drops))
        self._drops, self._host, self._learner = len(drops), Host(), Learner(sizes)
        self._host.load(batch)
        rules = Rules.of(Algorithm("learner", lambda: self._learner), source.scenario, source)
        self._loop = RoundLoop(self._host, batch, rules, lambda: self._learner, Records(powers=not source.clock))
        self._accountant = Accountant(batch, source)
        if np.diff(batch.first_user).max() > sizes.users:
            warnings.warn(
                f"A cell has drawn more than the {sizes.users} users that its agent sees, and the rest compute "
                "locally. Raise max_users.",
                InputWarning,
                stacklevel=1,
            )

    def observe(self) -> Singles:
        return self._learner.observe(self._host.each(_listen, self._loop.round + 1, self._drops)[0])

    def step(self, actions: Singles) -> Step:
        self._learner.actions, accountant = actions, self._accountant
        reading = self._loop.advance()
        outcome = self._loop.finish() if self._loop.over else None
        if reading:
            account = accountant.of_slot(reading)
        elif outcome and outcome.allocation:
            account = accountant.of_settled(outcome.allocation)
        else:
            account = accountant.of_round(*self._host.each(Region.owed, np.arange(self._drops))[0])
        ending = (self._loop.over and not reading, self._loop.over and bool(reading))
        return Step(self.observe(), account, _result(outcome) if outcome else None, ending)


class SteppedDrops:
    """A scenario's drops, `count` at a time. All of those take the same number of steps."""

    def __init__(
        self, scenario: ScenarioLike, settings: Mapping[str, Any] | None, max_users: int | None, count: int
    ) -> None:
        self.count, self._source = check_count("num_envs", count, 1), drops_of(load_scenario(scenario, settings), 0)
        size, loaded = Size.of_source(self._source), self._source.scenario
        self.cells = size.cells
        users = check_count("max_users", size.seats if max_users is None else max_users, size.seats, 10**6)
        self.sizes = Sizes(users, size.subchannels, None)  # of one station
        drop_bytes = size.drop_bytes(links=loaded.links) + 16 * size.cells * self.sizes.observation
        remedy = "Lower num_envs or max_users, or use a smaller network."
        refuse(f"Stepping {self.count:,} drops of {size}", self.count * drop_bytes, room_in_this_process(), remedy)
        for doubt in doubts([loaded]):
            warnings.warn(doubt, InputWarning, stacklevel=3)
        self._seed: int | None = None
        self._next_drop = 0
        self._unseeded_owner: tuple[int, int] | None = self._identity()  # until a seed is given
        self._run: _Run | None = None

    def _identity(self) -> tuple[int, int]:
        """It differs in a copy, whether that was pickled or forked."""
        return os.getpid(), id(self)

    def reset(
        self, random: np.random.Generator, options: Mapping[str, Any] | None, *, seeded: bool
    ) -> tuple[Singles, Columns]:
        """Go on to the next training drops, on a new seed if `random` was just `seeded`. `options` make a detour."""
        options = options or {}
        for key in options:  # others may be meant for a wrapper
            if key not in _OPTIONS and (close := difflib.get_close_matches(str(key).lower(), _OPTIONS, cutoff=0.75)):
                raise InputError(f"reset has no option {key!r}. Did you mean {close[0]}?")
        chosen = {key: check_count(f"The option {key}", options[key], 0, 2**62) for key in _OPTIONS if key in options}
        if is_copy := not seeded and self._unseeded_owner not in (None, self._identity()):
            random = np.random.default_rng()  # the one that was given is a copy too
        self._unseeded_owner = None if seeded or not self._unseeded_owner else self._identity()
        if seeded or is_copy or self._seed is None:
            self._seed, self._next_drop = int(random.integers(TRAINING_SEED + 1, _LAST_SEED)), 0
        seed, first = chosen.get("seed", self._seed), chosen.get("drop", 0 if chosen else self._next_drop)
        self._next_drop += 0 if chosen else self.count
        self._run, drops, source = None, range(first, first + self.count), self._source
        if seed != source.seed:
            self._source = generated_drops(source.scenario, seed, source.geometry, source.topology)
        self._run = _Run(self._source, drops, self.sizes)
        return self._run.observe(), {"seed": np.full(self.count, seed), "drop": np.array(drops)}

    def check_running(self) -> None:
        if self._run is None:
            raise InputError(f"{'No drop has begun' if self._seed is None else 'The drop is over'}. Call reset first.")

    def step(self, actions: Singles) -> Step:
        """`actions` are checked ones, of all drops and cells in order."""
        self.check_running()
        assert self._run is not None
        step = self._run.step(actions.reshape(self.count, self.cells, -1))
        self._run = None if step.result else self._run
        return step
