"""A scenario as a TOML file that explains its keys."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from edgepad.network.scenario.keys import Scenario, sections
from edgepad.network.scenario.loading import FILE_KEYS, flattened, load_scenario, value_text
from edgepad.network.scenario.mistakes import idle_keys
from edgepad.network.scenario.presets import PRESETS

_COMMENT_COLUMN = 32


def _toml(value: Any) -> str:
    if not isinstance(value, str):
        return value_text(value)
    escaped = (f"\\{c}" if c in '"\\' else c if c.isprintable() else f"\\U{ord(c):08X}" for c in value)
    return f'"{"".join(escaped)}"'


def _line(key: str, value: Any, *, idle: bool = False) -> str:
    section, _, name = key.rpartition(".")
    field = sections().get(section, Scenario).model_fields[name]
    shown = field.examples[0] if value is None and field.examples else value
    shown = str(Path(value).absolute()) if value and key in FILE_KEYS else shown
    setting = f"{'# ' * (idle or value is None)}{name} = {_toml(shown)}"
    return f"{setting:{_COMMENT_COLUMN - 2}}  # {field.description}"


def _classes(scenario: Scenario) -> Iterator[str]:
    if not scenario.task.classes:
        yield f"\n{'# [task.classes.video]':{_COMMENT_COLUMN}}# One for each service: share, bits, deadline_s"
    for name, given in scenario.task.classes.items():
        yield f"\n[task.classes.{name if re.fullmatch('[A-Za-z0-9_-]+', name) else _toml(name)}]"
        yield from (f"{key} = {_toml(value)}" for key, value in given if value is not None)


def _nearest_preset(values: Mapping[str, Any], idle: Mapping[str, str]) -> str:
    """A key without effect cannot be set, so it keeps the preset's value. That counts when a campaign is resumed."""

    def distance(preset: str) -> tuple[int, int]:
        differing = [key for key, value in flattened(load_scenario(preset)).items() if values[key] != value]
        return sum(key in idle for key in differing), len(differing)

    return min(PRESETS, key=distance)


def as_toml(scenario: Scenario) -> str:
    """Every key. Those that are unset or without effect are commented out."""
    values, idle = flattened(scenario), idle_keys(scenario)
    extends = f"extends = {_toml(_nearest_preset(values, idle))}"
    lines = [f"{extends:{_COMMENT_COLUMN}}# The preset that gives any key you delete", _line("name", scenario.name)]
    for name, section in sections().items():
        keys = (f"{name}.{key}" for key in section.model_fields if key != "classes")
        lines += [f"\n[{name}]", *(_line(key, values[key], idle=key in idle) for key in keys)]
        lines += _classes(scenario) if name == "task" else ()
    return "\n".join(lines)
