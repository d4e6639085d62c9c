"""The settings that any algorithm may have of its own: the keys of `solver`, and `guard`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from edgepad.algorithms.catalogue import record_of
from edgepad.algorithms.record import GUARD, Algorithm
from edgepad.network.scenario.keys import Scenario, SolverSettings
from edgepad.network.scenario.loading import flattened, load_scenario
from edgepad.support.errors import InputError, suggest
from edgepad.support.quantities import number, unit_of

SCENARIO_KEYS = {name: f"solver.{name}" for name in SolverSettings.model_fields} | {GUARD: "time.guard"}


def checked_arguments(record: Algorithm, given: Mapping[str, Any]) -> dict[str, float]:
    """Those of `given` that are a built-in algorithm's own."""
    found = {}
    for name, (least, most) in record.arguments.items():
        if name in given:
            found[name] = number(f"{record.name}: {name} =", given[name], unit_of(name, whole=False))
            if not least <= found[name] <= most:
                remedy = f"give a number from {least} to {most}"
                raise InputError(f"{record.name}: {name} = {given[name]} is not allowed: {remedy}.")
    return found


def checked_settings(owner: str, given: Mapping[str, Any], other_names: Iterable[str] = ()) -> dict[str, Any]:
    """Each as the scenario would hold it."""
    for name in given:
        if name not in SCENARIO_KEYS:
            raise InputError(f"{owner} has no setting {name}. {suggest(name, [*other_names, *SCENARIO_KEYS])}")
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


def notes_on_gain_errors(names: Iterable[str]) -> Iterator[str]:
    """Of the algorithms that links.gain_error_db treats otherwise."""
    central = [record for name in names if (record := record_of(name)).is_central]
    if yardsticks := ", ".join(record.name for record in central if record.knows_the_truth):
        yield f"The true gains are known to {yardsticks}, as a yardstick. links.gain_error_db reaches all others."
    if others := ", ".join(record.name for record in central if not record.knows_the_truth):
        yield f"Nothing settles what {others} made of the gains with their errors, so read the misses too."
