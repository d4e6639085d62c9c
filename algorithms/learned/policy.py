"""Policies that take a learner's actions: from an environment's `step`, or from a trained model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edgepad.algorithms.learned.actions import action_size, carry_out, checked_actions
from edgepad.algorithms.learned.observations import Singles, made_up, observation_size, observe
from edgepad.algorithms.station import Cells, Policy, headcounts
from edgepad.network.channel.randomness import Purpose, drop_keys, uniforms
from edgepad.support.errors import InputError, UnfitPolicyError

_PROBED_STATIONS, _MARKS, _MARK_STEP = 256, 3, 1e-3


class Sizes(NamedTuple):
    """What an environment's observations and actions are made for."""

    users: int  # of a cell, at most
    subchannels: int
    cells: int | None  # if one learner acts for them all

    @property
    def observation(self) -> int:
        return (self.cells or 1) * observation_size(self.users, self.subchannels)

    @property
    def action(self) -> int:
        return (self.cells or 1) * action_size(self.users, self.subchannels)


class Learner(Policy):
    """It takes the `actions` [drop, cell, number] that it was last given."""

    settling = "scale"  # water-filling afresh would undo the preferences
    turns = 30  # exact: a model is trained for this horizon, and sees how much of it has passed
    keeps_decisions = True
    stops_at_rest = False  # a learner knows the time, so standing still for a round proves nothing

    def __init__(self, sizes: Sizes) -> None:
        self.sizes = sizes
        self.actions: Singles | None = None

    def observe(self, cells: Cells) -> Singles:
        """[drop, cell, feature]"""
        return observe(cells, self.sizes.users, cells.solver.max_rounds or self.turns * cells.period)

    def choose(self, cells: Cells) -> Singles:
        assert self.actions is not None
        return self.actions

    def decide_batch(self, cells: Cells) -> None:
        carry_out(cells, self.choose(cells))


class ModelPolicy(Learner):
    """A trained model as a policy, with the observations and actions of `env`, from `parallel_env` or `gym_env`.

    `predict` takes a batch of that environment's observations [row, feature], and returns their actions [row, number].
    """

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
        super().__init__(sizes)
        self._predict, self.pools_cells = predict, sizes.cells is not None
        if name is not None:
            self.name = name

    def _actions(self, seen: Singles) -> Singles:
        whose = f"The action of {getattr(self, 'name', type(self).__name__)}"
        return checked_actions(self._predict(seen), (len(seen), self.sizes.action), whose)

    def choose(self, cells: Cells) -> Singles:
        self._check_room(getattr(self, "name", type(self).__name__), int(headcounts(cells.demand).max(initial=0)))
        seen, width = self.observe(cells), action_size(self.sizes.users, self.sizes.subchannels)
        if self.pools_cells:
            return self._actions(seen.reshape(len(seen), -1)).reshape(*cells.due.shape, width)
        actions = np.zeros((*cells.due.shape, width), np.float32)
        if (asked := cells.due & (headcounts(cells.demand) > 0)).any():
            actions[asked] = self._actions(seen[asked])
        return actions

    def conduct(self) -> list[int]:
        """A few numbers that change with the model's weights, wherever it keeps them, and not with its last digits."""
        keys, (users, subchannels, cells) = drop_keys(0, np.arange(2), Purpose.POLICY), self.sizes
        rows = -(-_PROBED_STATIONS // (cells or 1))
        luck = uniforms(keys[:1], np.arange(rows * (cells or 1)), 0, observation_size(users, subchannels))[0]
        seen = made_up(luck, users, subchannels).reshape(rows, -1)
        if not np.array_equal(actions := self._actions(seen.copy()), self._actions(seen)):
            raise InputError(
                f"{type(self).__name__} gave other actions for the same observations, so its rows would not follow "
                "from the seed. Predict without sampling, noise or dropout, as with deterministic=True."
            )
        mixing = uniforms(keys[1:], np.arange(_MARKS), 0, actions.size)[0] - 0.5
        return [round(float(row @ actions.ravel() / np.linalg.norm(row)) / _MARK_STEP) for row in mixing]

    def check_network(self, name: str, cells: int, users: int, subchannels: int) -> None:
        """`users` is the most that a cell is expected to have."""
        if subchannels != self.sizes.subchannels or self.sizes.cells not in (None, cells):
            made_for = f"{self.sizes.cells} cells and " * self.pools_cells + f"{self.sizes.subchannels} subchannels"
            raise InputError(
                f"{name} is made for {made_for}, and this network has {cells} cells and {subchannels} subchannels. "
                "Judge it on such a network, or train it on this one."
            )
        self._check_room(name, users)

    def _check_room(self, name: str, users: int) -> None:
        if users > self.sizes.users:
            raise UnfitPolicyError(
                f"{name} sees {self.sizes.users} users of a cell, and this network needs room for {users}. "
                f"Train it in an environment with max_users={users}, or use fewer users."
            )
