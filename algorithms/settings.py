"""The settings that any algorithm may have of its own: the keys of `solver`, and `guard`."""

from collections.abc import Mapping, Sequence
from typing import Any

from edgepad.algorithms.record import GUARD, Algorithm
from edgepad.network.scenario.keys import Scenario, SolverSettings
from edgepad.network.scenario.loading import flattened, load_scenario
from edgepad.support.errors import InputError, suggest

SCENARIO_KEYS = {name: f"solver.{name}" for name in SolverSettings.model_fields} | {GUARD: "time.guard"}


def checked_settings(owner: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Each as the scenario would hold it."""
    for name in given:
        if name not in SCENARIO_KEYS:
            raise InputError(f"{owner} has no setting {name}. {suggest(name, SCENARIO_KEYS)}")
    if not given:
        return {}
    try:
        changes = {SCENARIO_KEYS[name]: value for name, value in given.items()}
        values = flattened(load_scenario("paper", changes | {"time.duration_s": 1}))
    except InputError as error:
        raise InputError(f"{owner}: {error}") from None
    return {name: values[SCENARIO_KEYS[name]] for name in given}


def refuse_idle_guard(algorithms: Sequence[Algorithm], scenarios: Sequence[Scenario]) -> None:
    guarded = [algorithm.argument for algorithm in algorithms if GUARD in algorithm.settings]
    if guarded and not any(scenario.time.duration_s for scenario in scenarios):
        raise InputError(
            f"The guard of {guarded[0]} would do nothing, as a snapshot has no time. Remove it, or set time.duration_s."
        )
