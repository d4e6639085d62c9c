"""A user's own drops, as a campaign takes them."""

import copy
import itertools
from dataclasses import replace

import numpy as np

from edgepad.actors.placements.failures import in_words
from edgepad.experiments.execution.origins import Maker, Origin
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.given_drops import GivenDrops, alike
from edgepad.network.instance import Instance
from edgepad.network.scenario.keys import Scenario
from edgepad.support.arrays import Ints
from edgepad.support.errors import InputError, RunError
from edgepad.support.out_of_memory import memory_shortage
from edgepad.support.signals import raise_if_stopped

_SAMPLE_TRIES = 20
_COPIES = 4  # of a drop's gains on their way: as read, perhaps in doubles, as checked, and in a batch


class OwnDrops:
    clock, left_out = None, ()

    def __init__(self, scenario: Scenario, seed: int, origin: Origin) -> None:
        self.scenario = Scenario.model_validate(scenario.model_dump() | {"instances": str(origin)})
        self.seed, self.count = seed, origin.count
        self._origin, self._makers = origin, dict[int, Maker]()
        typical = self._typical()
        self.sample, self.carried_bytes = GivenDrops.of(typical), _COPIES * typical.gain.nbytes

    def _typical(self) -> Instance:
        """A function is asked twice, since one that draws without `rng` would unpair rows in silence."""
        errors = []
        for drop in itertools.islice(self._origin.typical_drops(), _SAMPLE_TRIES):
            if isinstance(instance := self._attempted(drop), BaseException):
                errors.append(instance)
            elif self.count is None and not _same(instance, self._attempted(drop)):
                raise InputError(
                    f"{self.scenario.name} gave another drop {drop} when it was called again. Draw all its random "
                    "numbers from its argument rng, and keep no state between calls."
                )
            else:
                return instance
        tried = f"None of the {len(errors)} drops that were tried can be used. " * (len(errors) > 1)
        raise InputError(f"{tried}{cause_of(errors[0], self.scenario)}") from errors[0]

    def _maker(self, drop: int) -> Maker:
        return self._makers.get(drop) or self._origin.maker(drop, self.seed)

    def instance(self, drop: int) -> Instance:
        """A campaign's seed, unless it is 0, replaces the instance's own."""
        if self.count is not None and drop >= self.count:
            raise InputError(f"{self.scenario.name} holds {self.count:,} drops, numbered from 0, and no drop {drop}.")
        instance = self._maker(drop)()
        return replace(instance, seed=self.seed) if self.seed else instance

    def _attempted(self, drop: int) -> Instance | BaseException:
        try:
            return self.instance(drop)
        except (Exception, SystemExit) as error:
            raise_if_stopped()
            if isinstance(error, RunError) or memory_shortage(error):
                raise
            return error

    def packed(self, drops: Ints) -> "OwnDrops":
        packed = copy.copy(self)
        packed._makers = {drop: self._maker(drop) for drop in drops.tolist()}
        for name in ("_origin", "sample"):  # open files, and a drop that is not asked for
            vars(packed).pop(name, None)
        return packed

    def opened(self, drops: Ints, room_drops: int) -> tuple[list[Batch], dict[int, str]]:
        tried = {drop: self._attempted(drop) for drop in drops.tolist()}
        sources = alike({drop: each for drop, each in tried.items() if isinstance(each, Instance)})
        batches = [batch for source in sources for batch in source.batches(source.numbers, room_drops)]
        return batches, {
            d: cause_of(each, self.scenario) for d, each in tried.items() if not isinstance(each, Instance)
        }


def cause_of(error: BaseException, scenario: Scenario) -> str:
    return str(error) if isinstance(error, InputError) else f"{scenario.name} raised {in_words(error)}"


def _same(first: Instance, second: Instance | BaseException) -> bool:
    return isinstance(second, Instance) and all(map(np.array_equal, vars(first).values(), vars(second).values()))
