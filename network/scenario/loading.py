"""Scenarios from presets, TOML files and settings such as {"task.bits": 3000}."""

import copy
import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from edgepad.network.errors import InputError, suggest
from edgepad.network.files.text import read_text
from edgepad.network.scenario.keys import LOCAL_POWER_FORMS, Scenario
from edgepad.network.scenario.mistakes import explain, idle_keys
from edgepad.network.scenario.presets import PRESETS

ScenarioLike = str | os.PathLike[str] | Scenario
FILE_KEYS = ("network.sites", "network.users")
TEXT_KEYS = ("name", *FILE_KEYS)


def _leaves(tree: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The values in nested tables, by their paths. An empty table counts only as a task class with no changes."""
    if isinstance(tree, Mapping) and (tree or len(path) < 3):
        for name, value in tree.items():
            yield from _leaves(value, (*path, name))
    else:
        yield path, tree


def flattened(scenario: Scenario) -> dict[str, Any]:
    """Every key, dotted, with its value."""
    return {".".join(path): value for path, value in _leaves(scenario.model_dump())}


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _apply(tree: dict[str, Any], changes: Mapping[tuple[str, ...], Any]) -> None:
    if any(("local", form) in changes for form in LOCAL_POWER_FORMS):
        tree["local"] |= dict.fromkeys(LOCAL_POWER_FORMS)  # a new form of the local power replaces the old
    for path, value in changes.items():
        branch = tree
        for name in path[:-1]:
            branch = branch.setdefault(name, {})
            if not isinstance(branch, dict):
                raise InputError(f"Unknown key {'.'.join(path)}: {name} is a value, and has no keys under it.")
        branch[path[-1]] = _plain(value)


def _read_file(path: Path) -> tuple[str, dict[tuple[str, ...], Any]]:
    """The preset that a file extends, and its changes."""
    try:
        # Word processors and web pages leave no-break spaces behind.
        tree = tomllib.loads(read_text(path).replace("\u00a0", " "))
    except tomllib.TOMLDecodeError as error:
        hint = "Write text in \"quotes\", Windows paths in 'single quotes', and numbers as 2000, 0.1 or 2e3."
        raise InputError(f"{path} is not valid TOML: {error}. {hint}") from error
    if not tree:
        raise InputError(f'{path} is empty. Give it some keys, or extends = "paper".')
    preset = tree.pop("extends", "paper")
    if not isinstance(preset, str) or preset not in PRESETS:
        raise InputError(f"{path}: extends = {preset!r} is no preset. {suggest(str(preset), PRESETS)}")
    changes = dict(_leaves({"name": path.stem} | tree))
    for key, value in changes.items():
        if ".".join(key) in FILE_KEYS and isinstance(value, str) and value:
            changes[key] = str(path.parent / Path(value.replace("\\", "/")).expanduser())
    return preset, changes


def _validated(tree: dict[str, Any], changes: Mapping[tuple[str, ...], Any], origin: str) -> Scenario:
    try:
        scenario = Scenario.model_validate(tree)
    except ValidationError as error:
        raise InputError(origin + explain(error)) from None
    for key, reason in idle_keys(scenario).items():
        if (path := tuple(key.split("."))) in changes:
            raise InputError(f"{origin}{key} = {changes[path]} would do nothing, as {reason}. Remove it.")
    return scenario


def load_scenario(scenario: ScenarioLike = "paper", settings: Mapping[str, Any] | None = None) -> Scenario:
    """A preset's name, a TOML file or a Scenario, with `settings` such as {"task.bits": 3000} applied."""
    origin, changes = "", dict[tuple[str, ...], Any]()
    if isinstance(scenario, Scenario):
        tree = scenario.model_dump()
    elif isinstance(scenario, str) and scenario in PRESETS:
        tree = copy.deepcopy(PRESETS[scenario])
    elif not (path := Path(scenario)).exists() and not path.suffix:
        raise InputError(f"The scenario {str(scenario)!r} is no preset and no file. {suggest(str(scenario), PRESETS)}")
    else:
        preset, changes = _read_file(path)
        origin, tree = f"{path}: ", copy.deepcopy(PRESETS[preset])
    _apply(tree, changes)
    loaded = _validated(tree, changes, origin)
    if not settings:
        return loaded
    changes = {path: value for key, given in settings.items() for path, value in _leaves(given, _path(key))}
    _apply(tree, changes)
    return _validated(tree, changes, "")


def _path(key: str) -> tuple[str, ...]:
    """Split a key at its dots, but for those in the name of a task class."""
    parts = key.split(".")
    return (*parts[:2], ".".join(parts[2:-1]), parts[-1]) if len(parts) > 4 else tuple(parts)


def parse_value(key: str, text: str) -> Any:
    """A value from the command line: TOML, any spelling of a number, or else bare text."""
    text = text.strip()
    if key in TEXT_KEYS:
        return text
    try:
        return tomllib.loads(f"value = {text.lower() if text in ('True', 'False') else text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(text)
        except ValueError:
            return text


def value_text(value: Any) -> str:
    """The inverse of `parse_value`, without loss."""
    if isinstance(value, tuple | list):
        return f"[{','.join(map(str, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value).removesuffix(".0" * isinstance(value, float))
