"""What is wrong with a scenario, in one line."""

import difflib
import operator
from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from edgepad.network.scenario.keys import (
    CHANNEL_MODELS,
    LONGEST_WAIT,
    SERVICE_DEADLINES_S,
    Scenario,
    TaskClass,
    TimeSettings,
    sections,
)
from edgepad.network.scenario.own import ACTING_TABLES
from edgepad.support.errors import suggest

_TYPE_REMEDIES = {
    "finite_number": "give a finite number",
    "float_type": "give a number, such as 2000, 0.1 or 2e3",
    "int_type": "give a whole number",
    "bool_type": "give true or false",
    "string_type": "give text",
    "dict_type": "this is a table: set the keys under it",
    "model_type": "this is a table: set the keys under it",
}
EPISODE_KEYS: tuple[str, ...] = ("time.slot_s", "time.speed_kmh", "time.guard", "time.activity")
HANDOVER_KEYS = ("time.handover_margin_db", "time.time_to_trigger_s", "time.handover_gap_s")
EPISODE_KEYS += ("time.tasks_per_s", "time.mobility", *HANDOVER_KEYS)
EPISODE_KEYS += ("radio.tail_s", "links.sounding_period_rounds", "server.shared_bps")
_NO_DOPPLER = ", and a snapshot has no time"
_MOST_DOPPLER_PERIODS = 0.1  # in a slot: its two ends are then correlated by 0.9
_NEAREST_UNDER_3GPP = (
    "Users attach to the nearest site, where TR 38.901 has them take the strongest. "
    "Set network.attach = strongest, or start from the preset uma or umi."
)
_BOUNDS = {"gt": "above", "ge": "of at least", "lt": "below", "le": "of at most"}


def known_keys() -> list[str]:
    return ["name", *(f"{name}.{key}" for name, section in sections().items() for key in section.model_fields)]


def _unknown(path: Sequence[str], value: Any) -> str:
    while isinstance(value, dict) and value:  # a misspelt table: name its first key in full
        name, value = next(iter(value.items()))
        path = [*path, name]
    key, keys = ".".join(path), known_keys()
    if list(path[:2]) == ["task", "classes"]:
        return f"Unknown key {key}. {suggest(path[-1], TaskClass.model_fields)}"
    if key in ("preset", "base", "extend", "extends"):
        return f'Unknown key {key}. To build on a preset, begin the file with extends = "{value}".'
    exact = [known for known in keys if known.rpartition(".")[2] == path[-1].lower()]
    siblings = [known for known in keys if known.startswith(f"{path[0]}.")]
    close = difflib.get_close_matches(key.lower(), exact, 1, 0) or difflib.get_close_matches(key.lower(), keys, 1, 0.75)
    if close:
        return f"Unknown key {key}. Did you mean {close[0]}?"
    by_last_part = {known.rpartition(".")[2]: known for known in siblings or keys}
    if close := difflib.get_close_matches(path[-1].lower(), by_last_part, 1):
        return f"Unknown key {key}. Did you mean {by_last_part[close[0]]}?"
    return f"Unknown key {key}. Choose from {', '.join(siblings or (f'{name}.*' for name in sections()))}."


def _range(path: Sequence[str], broken: dict[str, float]) -> str:
    """Both its ends, where the key has two that mean something."""
    section = sections().get(path[0])
    rules = section.model_fields[path[1]].metadata if section and len(path) == 2 else []
    ends = {name: getattr(rule, name) for rule in rules for name in _BOUNDS if abs(getattr(rule, name, 1e30)) < 1e30}
    ends |= broken
    if "ge" in ends and "le" in ends:
        return f"from {ends['ge']:,.10g} to {ends['le']:,.10g}"
    return " and ".join(f"{words} {ends[name]:,.10g}" for name, words in _BOUNDS.items() if name in ends)


def explain(error: ValidationError) -> str:
    problems = error.errors()
    # A value that may be a count or a list fails as both: speak of the form that was meant.
    problem = next((p for p in problems if p["type"] not in ("int_type", "float_type", "tuple_type")), problems[0])
    path = [str(part) for part in problem["loc"]]
    if problem["type"] == "extra_forbidden":
        return _unknown(path, problem["input"])
    context = problem.get("ctx", {})
    if problem["type"] == "value_error":
        return f"{str(context['error']).rstrip('.?')}{'?' if str(context['error']).endswith('?') else '.'}"
    key = ".".join(path if path[:2] == ["task", "classes"] else path[:2])
    if problem["type"] == "literal_error":
        choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"{key} = {problem['input']!r} is not known. {suggest(str(problem['input']), choices)}"
    remedy = _TYPE_REMEDIES.get(problem["type"], problem["msg"].lower())
    if broken := {name: context[name] for name in _BOUNDS if name in context}:
        remedy = f"give a number {_range(path, broken)}"
    return f"{key} = {problem['input']!r} is not allowed: {remedy}."


def idle_keys(scenario: Scenario) -> dict[str, str]:
    """The keys that other settings leave without effect, each with the reason."""
    if scenario.instances:
        given = [key for key in known_keys() if key.split(".")[0] not in ACTING_TABLES or key in EPISODE_KEYS]
        return dict.fromkeys(given, f"{scenario.name} gives the drops")
    idle, classes = {}, scenario.task.classes
    if scenario.network.sites:
        idle["network.cells"] = "network.sites gives the cells"
    else:
        choosing = ("network.site_columns", "network.centre", "network.within_m", "network.where")
        idle |= dict.fromkeys(choosing, "network.sites is not set")
    if not scenario.network.users:
        idle["network.user_columns"] = "network.users is not set"
    else:
        idle |= dict.fromkeys(("network.users_per_cell", "network.cell_radius_m"), "network.users gives the users")
    if classes and all(given.bits for given in classes.values()):
        idle["task.bits"] = "every task class has its own bits"
    if classes and all(given.deadline_s or name in SERVICE_DEADLINES_S for name, given in classes.items()):
        idle["task.deadline_s"] = "every task class has its own deadline"
    if scenario.local.cycles_per_bit is None:
        cycle_keys = ("local.cycles_shape", "local.completion_probability", "local.capacitance")
        idle |= dict.fromkeys(cycle_keys, "local.cycles_per_bit is not set")
    if scenario.time.mobility == "none":
        idle |= dict.fromkeys(HANDOVER_KEYS, "time.mobility is none")
    if scenario.time.mobility == "trace":
        idle["time.speed_kmh"] = "the trace gives the speeds"
    if scenario.time.tasks_per_s:
        idle["time.activity"] = "time.tasks_per_s gives the arrivals"
    if not scenario.time.duration_s:
        idle |= dict.fromkeys(EPISODE_KEYS, "time.duration_s is not set, and a snapshot has no time")
    if scenario.propagation.fading == "none":
        idle["propagation.delay_spread_s"] = "propagation.fading is none"
    read = {*scenario.propagation.record.keys, *["carrier_hz"] * bool(scenario.time.duration_s)}  # for the Doppler
    for key in dict.fromkeys(key for record in CHANNEL_MODELS.values() for key in record.keys if key not in read):
        readers = " or ".join(name for name, record in CHANNEL_MODELS.items() if key in record.keys)
        idle[f"propagation.{key}"] = f"propagation.model is not {readers}" + _NO_DOPPLER * (key == "carrier_hz")
    return idle


def _doubts_of_episode(scenario: Scenario) -> dict[str, str]:
    time, solver, found = scenario.time, scenario.solver, dict[str, str]()
    shortest_s, longest_s = scenario.task.deadline_range_s()
    if (periods := scenario.doppler_hz() * time.slot_s) > _MOST_DOPPLER_PERIODS:
        found["speed"] = (
            f"At time.speed_kmh = {time.speed_kmh:g} the channel is not nearly constant over a slot, as the model "
            f"assumes: a slot lasts {periods:.2g} Doppler periods. "
            f"Set time.slot_s below {time.slot_s * _MOST_DOPPLER_PERIODS / periods:.2g}."
        )
    if time.slot_s > LONGEST_WAIT * shortest_s:
        found["slot"] = (
            f"With time.slot_s = {time.slot_s:g}, some tasks go local before any round has weighed them. "
            f"Set it below {LONGEST_WAIT * shortest_s:.2g}."
        )
    if time.duration_s < longest_s:
        found["duration"] = (
            f"time.duration_s = {time.duration_s:g} is less than the longest deadline, {longest_s:g} s, so an episode "
            "counts few tasks, and is mostly warm-up. Give several deadlines."
        )
    if scenario.moves and scenario.network.attach == "nearest":
        found["attach"] = (
            "Users begin at their nearest site, and handover takes many to a stronger one at once, which a still "
            "episode would not. Set network.attach = strongest, in the runs that you compare this with too."
        )
    if (
        scenario.propagation.fading == "none"
        and not scenario.moves
        and time.speed_kmh not in (0, TimeSettings().speed_kmh)
    ):
        found["fading"] = f"time.speed_kmh = {time.speed_kmh:g} does nothing, as propagation.fading is none."
    if solver.max_rounds:
        found["rounds"] = f"solver.max_rounds = {solver.max_rounds} does nothing in an episode: each slot has a round."
    return found


def _changed(keys: Sequence[str], points: Sequence[Scenario]) -> list[str]:
    """Those that differ from their default at some point."""
    defaults = {key: sections()[key.split(".")[0]].model_fields[key.split(".")[1]].default for key in keys}
    return [key for key in keys if set(map(operator.attrgetter(key), points)) != {defaults[key]}]


def doubts(points: Sequence[Scenario]) -> list[str]:
    """What may run, but probably not as it was meant. Each kind is told once, for the first point that has it."""
    urban = [point for point in points if point.propagation.record.follows_3gpp]
    found = [_NEAREST_UNDER_3GPP] if urban and all(point.network.attach == "nearest" for point in urban) else []
    if not (episodes := [point for point in reversed(points) if point.time.duration_s]):
        idle = _changed(EPISODE_KEYS, points)
        return found + [f"{key} does nothing in a snapshot. Set time.duration_s above 0 for episodes." for key in idle]
    if all(point.time.mobility == "none" for point in episodes):
        found += [f"{key} does nothing, as time.mobility is none." for key in _changed(HANDOVER_KEYS, points)]
    return [*found, *{kind: text for at in episodes for kind, text in _doubts_of_episode(at).items()}.values()]
