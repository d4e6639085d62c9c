"""An agent for each base station."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pettingzoo
from gymnasium import Space

from edgepad.algorithms.learned.actions import checked_actions
from edgepad.algorithms.learned.observations import Singles
from edgepad.learning.for_gymnasium import Info, of_first_drop, unit_box
from edgepad.learning.stepping import SteppedDrops
from edgepad.support.errors import InputError


class StationsEnv(pettingzoo.ParallelEnv):  # type: ignore[misc]
    def __init__(self, drops: SteppedDrops) -> None:
        self._drops, self._sizes, self._random = drops, drops.sizes, np.random.default_rng()
        self.metadata, self.render_mode = {"name": "edgepad_stations_v0", "render_modes": []}, None
        self.possible_agents, self.agents = [f"station_{cell}" for cell in range(drops.cells)], list[str]()
        self.observation_spaces = {agent: unit_box(self._sizes.observation) for agent in self.possible_agents}
        self.action_spaces = {agent: unit_box(self._sizes.action) for agent in self.possible_agents}
        self.state_space = unit_box(drops.cells * self._sizes.observation)
        self._seen = np.zeros((drops.cells, self._sizes.observation), np.float32)

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def state(self) -> Singles:
        """All observations end to end, for a central critic."""
        return self._seen.flatten()

    def _by_agent(self, values: Any) -> dict[str, Any]:
        return dict(zip(self.possible_agents, values, strict=True))

    def reset(self, seed: int | None = None, options: Info | None = None) -> tuple[dict[str, Singles], dict[str, Info]]:
        self._random = self._random if seed is None else np.random.default_rng(seed)
        (self._seen,), origin = self._drops.reset(self._random, options, seeded=seed is not None)
        self.agents = list(self.possible_agents)
        return self._by_agent(self._seen.copy()), {agent: of_first_drop(origin) for agent in self.agents}

    def _stacked(self, actions: object) -> Singles:
        self._drops.check_running()
        remedy = f"Give a dict with an action for each agent, station_0 to {self.agents[-1]}."
        if not isinstance(actions, Mapping):
            raise InputError(f"The actions are a {type(actions).__name__}. {remedy}")
        if unknown := [agent for agent in actions if agent not in self.action_spaces]:
            raise InputError(f"There is no agent {unknown[0]!r}. {remedy}")
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise InputError(f"{missing[0]} has no action. {remedy}")
        shape = (self._sizes.action,)
        return np.array([checked_actions(actions[agent], shape, f"The action of {agent}") for agent in self.agents])

    def step(
        self, actions: Mapping[str, Singles]
    ) -> tuple[dict[str, Singles], dict[str, float], dict[str, bool], dict[str, bool], dict[str, Info]]:
        step = self._drops.step(self._stacked(actions))
        self._seen, account = step.seen[0], step.account
        result = {"result": of_first_drop(step.result)} if step.result else {}  # one for all: it grows with the network
        by_cell = zip(*(values[0].tolist() for values in account), strict=True)
        infos = self._by_agent(dict(zip(account._fields, values, strict=True)) | result for values in by_cell)
        terminated, truncated = (dict.fromkeys(self.agents, ended) for ended in step.ending)
        self.agents = [] if step.result else self.agents
        rewards_w = self._by_agent(account.reward_w[0].tolist())
        return self._by_agent(self._seen.copy()), rewards_w, terminated, truncated, infos
