"""The public `ModelPolicy`: a trained model as a policy."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edgepad.algorithms.learned.actions import action_size, checked_actions
from edgepad.algorithms.learned.observations import Singles, made_up, observation_size
from edgepad.algorithms.learned.policy import Learner, Sizes
from edgepad.algorithms.plugins.policy import Policy
from edgepad.algorithms.record import Extent
from edgepad.algorithms.station import SETTLINGS, Cells
from edgepad.network.channel.randomness import Purpose, drop_keys, uniforms
from edgepad.support.errors import InputError, UnfitPolicyError

_PROBED_STATIONS, _MARKS, _MARK_STEP = 256, 3, 1e-3


class ModelPolicy(Policy):
    """A trained model as a policy, with the observations and actions of `env`, from `parallel_env` or `gym_env`.

    `predict` takes a batch of that environment's observations [row, feature], and returns their actions [row, number].
    """

    settling = "scale"

    def __init__(self, predict: Callable[[Singles], ArrayLike], env: Any, name: str | None = None) -> None:
        if not callable(predict):
            raise InputError(
                f"A {type(predict).__name__} cannot be called. Give ModelPolicy a function from observations to "
                "actions, such as lambda seen: model.predict(seen, deterministic=True)[0]."
            )
        if not isinstance(sizes := getattr(getattr(env, "unwrapped", None), "_sizes", None), Sizes):
            raise InputError(
                f"A {type(env).__name__} is no environment of edgepad. Give ModelPolicy what "
                "edgepad.learning.parallel_env or gym_env returned."
            )
        if env is not env.unwrapped:
            raise InputError(
                f"{type(env).__name__} is a wrapper, and a campaign runs none. Give ModelPolicy env.unwrapped, and let "
                "predict do whatever the wrappers do to observations and actions."
            )
        self.sizes, self._predict = sizes, predict
        if name is not None:
            self.name = name


class ModelAdapter(Learner):
    """A `ModelPolicy`, as a base station meets it."""

    def __init__(self, model: ModelPolicy) -> None:
        super().__init__(model.sizes)
        self._predict, self._name = model._predict, getattr(model, "name", type(model).__name__)
        settling = SETTLINGS.get(model.settling)
        self.terms = dataclasses.replace(
            self.terms,
            schedule=model.schedule,
            turns=model.turns,
            settling=settling and settling._replace(sheds_losers=False),
            interference=model.interference,
        )

    def _actions(self, seen: Singles) -> Singles:
        return checked_actions(self._predict(seen), (len(seen), self.sizes.action), f"The action of {self._name}")

    def choose(self, cells: Cells) -> Singles:
        self._check_room(int(cells.demand.headcount.max(initial=0)))
        seen, width = self.observe(cells), action_size(self.sizes.users, self.sizes.subchannels)
        if self.sizes.cells:
            return self._actions(seen.reshape(len(seen), -1)).reshape(*cells.due.shape, width)
        actions = np.zeros((*cells.due.shape, width), np.float32)
        if (asked := cells.due & (cells.demand.headcount > 0)).any():
            actions[asked] = self._actions(seen[asked])
        return actions

    def probe(self) -> list[int]:
        """A few numbers that change with the model's weights, wherever it keeps them, and not with its last digits."""
        keys, (users, subchannels, cells) = drop_keys(0, np.arange(2), Purpose.POLICY), self.sizes
        rows = -(-_PROBED_STATIONS // (cells or 1))
        draws = uniforms(keys[:1], np.arange(rows * (cells or 1)), 0, observation_size(users, subchannels))[0]
        seen = made_up(draws, users, subchannels).reshape(rows, -1)
        if not np.array_equal(actions := self._actions(seen.copy()), self._actions(seen)):
            raise InputError(
                f"{self._name} gave other actions for the same observations, so its rows would not follow "
                "from the seed. Predict without sampling, noise or dropout, as with deterministic=True."
            )
        mixing = uniforms(keys[1:], np.arange(_MARKS), 0, actions.size)[0] - 0.5
        return [round(float(row @ actions.ravel() / np.linalg.norm(row)) / _MARK_STEP) for row in mixing]

    def check_fits(self, size: Extent) -> None:
        _, subchannels, cells = self.sizes
        if size.subchannels != subchannels or cells not in (None, size.cells):
            raise InputError(
                f"{self._name} is made for {f'{cells} cells and ' * bool(cells)}{subchannels} subchannels, and this "
                f"network has {size.cells} cells and {size.subchannels} subchannels. "
                "Judge it on such a network, or train it on this one."
            )
        self._check_room(size.seats)

    def _check_room(self, users: int) -> None:
        if users > self.sizes.users:
            raise UnfitPolicyError(
                f"{self._name} sees {self.sizes.users} users of a cell, and this network needs room for {users}. "
                f"Train it in an environment with max_users={users}, or use fewer users."
            )
