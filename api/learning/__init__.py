"""Train a policy on edgepad's networks, and judge it like any other: see docs/learning.md.

The names in `__all__` are the public interface. Only the environments need the extra `learn`.
"""

import importlib.util
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, overload

from edgepad.support.errors import InputError, refuse_windows

refuse_windows()

from edgepad.algorithms.plugins.model_policy import ModelPolicy  # noqa: E402
from edgepad.experiments.data_sets import dataset  # noqa: E402
from edgepad.learning.stepping import SteppedDrops  # noqa: E402
from edgepad.network.scenario.loading import ScenarioLike  # noqa: E402

if TYPE_CHECKING:
    from edgepad.learning.for_gymnasium import NetworkEnv, NetworkVectorEnv
    from edgepad.learning.for_pettingzoo import StationsEnv

__all__ = ["ModelPolicy", "dataset", "gym_env", "parallel_env"]


def _need(package: str, name: str) -> None:
    if importlib.util.find_spec(package) is None:
        raise InputError(f'{name} needs {package}, which is not installed. Run pip install ".[learn]" in the checkout.')


def _refuse_rendering(render_mode: object) -> None:
    if render_mode is not None:
        raise InputError(f"render_mode={render_mode!r} is not offered: these environments draw nothing. Give None.")


def parallel_env(
    scenario: ScenarioLike,
    settings: Mapping[str, Any] | None = None,
    *,
    max_users: int | None = None,
    render_mode: None = None,
) -> "StationsEnv":
    """A PettingZoo parallel environment with an agent for each base station, which sees up to `max_users` users."""
    _need("pettingzoo", "parallel_env")
    _refuse_rendering(render_mode)
    from edgepad.learning.for_pettingzoo import StationsEnv

    return StationsEnv(SteppedDrops(scenario, settings, max_users, 1))


@overload
def gym_env(
    scenario: ScenarioLike,
    settings: Mapping[str, Any] | None = None,
    *,
    num_envs: None = None,
    max_users: int | None = None,
    render_mode: None = None,
) -> "NetworkEnv": ...
@overload
def gym_env(
    scenario: ScenarioLike,
    settings: Mapping[str, Any] | None = None,
    *,
    num_envs: int,
    max_users: int | None = None,
    render_mode: None = None,
) -> "NetworkVectorEnv": ...
def gym_env(
    scenario: ScenarioLike,
    settings: Mapping[str, Any] | None = None,
    *,
    num_envs: int | None = None,
    max_users: int | None = None,
    render_mode: None = None,
) -> "NetworkEnv | NetworkVectorEnv":
    """The whole network as a Gymnasium environment. With `num_envs`, a vector environment of that many drops."""
    _need("gymnasium", "gym_env")
    _refuse_rendering(render_mode)
    from gymnasium.envs.registration import EnvSpec

    from edgepad.learning.for_gymnasium import NetworkEnv, NetworkVectorEnv

    drops = SteppedDrops(scenario, settings, max_users, 1 if num_envs is None else num_envs)
    env = NetworkEnv(drops) if num_envs is None else NetworkVectorEnv(drops)
    maker, given = f"{__name__}:gym_env", {"scenario": scenario, "settings": settings, "max_users": max_users}
    given |= {} if num_envs is None else {"num_envs": num_envs}
    env.spec = EnvSpec("edgepad/Network-v0", maker, vector_entry_point=maker, kwargs=given)
    return env
