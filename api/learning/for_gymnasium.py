"""The whole network as one learner's environment: its stations' observations and actions, end to end."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from edgepad.algorithms.learned.actions import checked_actions
from edgepad.algorithms.learned.observations import Singles
from edgepad.learning.stepping import Step, SteppedDrops
from edgepad.support.arrays import Bools, Floats
from edgepad.support.errors import InputError

Info = dict[str, Any]


def unit_box(size: int) -> gymnasium.Space[Any]:
    return gymnasium.spaces.Box(-1.0, 1.0, (size,), np.float32)


def of_first_drop(info: Info) -> Info:
    def first(values: NDArray[Any]) -> Any:
        return values[0].copy() if values.ndim > 1 else values[0].item()

    return {key: of_first_drop(values) if isinstance(values, dict) else first(values) for key, values in info.items()}


def _info(step: Step) -> Info:
    by_cell = step.account._asdict() | {"reward_w": step.account.reward_w}
    return by_cell | ({"result": step.result} if step.result else {})


def _masked(info: Info, drops: int) -> Info:
    """Beside each key, Gymnasium expects one that says which drops have it."""
    nested = {key: _masked(values, drops) for key, values in info.items() if isinstance(values, dict)}
    return info | nested | {f"_{key}": np.ones(drops, bool) for key in info}


class NetworkEnv(gymnasium.Env[Singles, Singles]):
    def __init__(self, drops: SteppedDrops) -> None:
        self._drops, self._sizes = drops, drops.sizes._replace(cells=drops.cells)
        self.observation_space, self.action_space = unit_box(self._sizes.observation), unit_box(self._sizes.action)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Singles, Info]:
        super().reset(seed=seed)
        seen, origin = self._drops.reset(self.np_random, options, seeded=seed is not None)
        return seen.ravel(), of_first_drop(origin)

    def step(self, action: Singles) -> tuple[Singles, float, bool, bool, Info]:
        step = self._drops.step(checked_actions(action, (self._sizes.action,), "The action"))
        return step.seen.ravel(), float(step.account.reward_w.sum()), *step.ending, of_first_drop(_info(step))


class NetworkVectorEnv(VectorEnv[Singles, Singles, NDArray[Any]]):
    """Its drops are one batch. They all end together, and the step after that starts the next ones."""

    def __init__(self, drops: SteppedDrops) -> None:
        self._drops, self._sizes, self._ended = drops, drops.sizes._replace(cells=drops.cells), False
        self.num_envs, self.metadata = drops.count, {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}
        self.single_observation_space = unit_box(self._sizes.observation)
        self.single_action_space = unit_box(self._sizes.action)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Singles, Info]:
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError("These drops step together, so reset_mask cannot reset some of them. Leave it out.")
        super().reset(seed=seed)
        seen, origin = self._drops.reset(self.np_random, options, seeded=seed is not None)
        self._ended = False
        return seen.reshape(self.num_envs, -1), _masked(origin, self.num_envs)

    def step(self, actions: Singles) -> tuple[Singles, Floats, Bools, Bools, Info]:
        count = self.num_envs
        checked = checked_actions(actions, (count, self._sizes.action), "The batch of actions")
        if self._ended:
            seen, info = self.reset()
            return seen, np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), info
        step = self._drops.step(checked)
        self._ended, (terminated, truncated) = step.result is not None, step.ending
        seen, reward_w, info = step.seen.reshape(count, -1), step.account.reward_w.sum(axis=1), _info(step)
        return seen, reward_w, np.full(count, terminated), np.full(count, truncated), _masked(info, count)
