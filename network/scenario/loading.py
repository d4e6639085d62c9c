"""Scenarios from presets, TOML files and settings such as {"task.bits": 3000}."""

import copy
import os
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from edgepad.network.scenario.keys import LOCAL_POWER_FORMS, Scenario
from edgepad.network.scenario.mistakes import EPISODE_KEYS, HANDOVER_KEYS, explain, idle_keys
from edgepad.network.scenario.own import ACTING_TABLES, own_drops
from edgepad.network.scenario.presets import PRESETS
from edgepad.network.scenario.spelling import as_meant
from edgepad.support.errors import InputError, spelt, suggest
from edgepad.support.paths import expanded, user_path
from edgepad.tables.text import read_text

ScenarioLike = str | os.PathLike[str] | Scenario | Callable[..., Any]
FILE_KEYS = ("network.sites", "network.users")
_TABLE_KEYS = ("network.site_columns", "network.user_columns", "network.centre", "network.where")  # or lists, or text
TEXT_KEYS = ("name", *FILE_KEYS, *_TABLE_KEYS)
_DEEPEST = 32
_TOO_DEEP = f"has brackets or dotted keys nested over {_DEEPEST} deep, and no key needs more than 4. Remove them."
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){1000}""")


def _too_deep(value: Any, levels: int = _DEEPEST) -> bool:
    inner = value.values() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else ()
    return any(not levels or _too_deep(item, levels - 1) for item in inner)


def _parse_toml(text: str, origin: object) -> dict[str, Any]:
    """tomllib recurses into brackets, and takes time and memory by the square of a dotted key's length."""
    with suppress(RecursionError):
        if not _LONG_KEY.search(text) and not _too_deep(tree := tomllib.loads(text)):
            repr(tree)  # refuses a hexadecimal of thousands of digits, as tomllib does a decimal
            return tree
    raise InputError(f"{origin} {_TOO_DEEP}")


def _leaves(tree: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The values in nested tables, by their paths. An empty table counts only as a task class with no changes."""
    if isinstance(tree, Mapping) and (tree or len(path) < 3) and ".".join(map(str, path)) not in _TABLE_KEYS:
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
    if changes.get(("network", "sites")) and isinstance(tree.get("network"), dict):
        tree["network"]["wrap_around"] = False  # real sites replace the hexagons that wrapped
    for path, value in changes.items():
        branch = tree
        for name in path[:-1]:
            branch = branch.setdefault(name, {})
            if not isinstance(branch, dict):
                raise InputError(f"Unknown key {'.'.join(path)}: {name} is a value, and has no keys under it.")
        branch[path[-1]] = as_meant(path, _plain(value))


def _read_file(path: Path) -> tuple[str, dict[tuple[str, ...], Any]]:
    """The preset that a file extends, and its changes."""
    try:
        # Word processors and web pages leave no-break spaces behind.
        tree = _parse_toml(read_text(path).replace("\u00a0", " "), path)
    except InputError:
        raise
    except ValueError as error:  # an integer of thousands of digits is no TOMLDecodeError
        hint = "Write text and units in \"quotes\", Windows paths in 'single quotes', and numbers as 2000, 0.1 or 2e3."
        raise InputError(f"{path} is not valid TOML: {error}. {hint}") from error
    if not tree:
        raise InputError(f'{path} is empty. Give it some keys, or extends = "paper".')
    preset = tree.pop("extends", "paper")
    if not isinstance(preset, str) or (preset := spelt(preset, PRESETS)) not in PRESETS:
        raise InputError(f"{path}: extends = {preset!r} is no preset. {suggest(str(preset), PRESETS)}")
    changes = dict(_leaves({"name": os.fsencode(path.stem).decode(errors="replace")} | tree))
    for key, value in changes.items():
        if ".".join(key) in FILE_KEYS and isinstance(value, str) and value:
            changes[key] = _located(value.replace("\\", "/"), path.parent)
    return preset, changes


def _located(name: str, folder: Path) -> str:
    """A site or user file's name, with its ~ expanded, or else taken from `folder`."""
    at_home = name.startswith("~") and expanded(name) != Path(name).absolute()
    path = expanded(name) if at_home else folder / name
    return str(path.absolute() if str(path).startswith("~") else path)


def _changed(tree: dict[str, Any], changes: Mapping[tuple[str, ...], Any]) -> Scenario:
    if ("instances",) in changes:
        raise InputError("Unknown key instances. Give a folder, file or function of your own as the scenario itself.")
    _apply(tree, changes)
    for section, key in (dotted.split(".") for dotted in FILE_KEYS):
        if isinstance(table := tree.get(section), dict) and isinstance(name := table.get(key), str) and name[:1] == "~":
            table[key] = str(expanded(name))
    try:
        scenario = Scenario.model_validate(tree)
    except ValidationError as error:
        raise InputError(explain(error)) from None
    if scenario.instances and (
        idle := [p for p in changes if p[0] not in ACTING_TABLES or ".".join(p) in EPISODE_KEYS]
    ):
        raise InputError(
            f"{'.'.join(idle[0])} would do nothing, as {scenario.name} gives the drops, which are snapshots. "
            "Set or sweep only solver.*, links.* and arguments."
        )
    for key, reason in idle_keys(scenario).items():
        remedy, asked_for = "Remove it.", False  # it may be idle at one point of a sweep, as from a duration of 0
        if key in (*EPISODE_KEYS, "propagation.carrier_hz") and not scenario.time.duration_s:
            remedy, asked_for = "Set time.duration_s beside it, such as 1.", ("time", "duration_s") in changes
        elif key in HANDOVER_KEYS:
            remedy, asked_for = "Set time.mobility beside it, such as straight.", ("time", "mobility") in changes
        if (path := tuple(key.split("."))) in changes and not asked_for:
            raise InputError(f"{key} = {changes[path]} would do nothing, as {reason}. {remedy}")
    return scenario


def _preset_named(scenario: object) -> str | None:
    """A file comes before a preset that is spelt another way."""
    if not isinstance(scenario, str) or (preset := spelt(scenario, PRESETS)) not in PRESETS:
        return None
    return preset if preset == scenario or not Path(scenario).exists() else None


def load_scenario(scenario: ScenarioLike = "paper", settings: Mapping[str, Any] | None = None) -> Scenario:
    """A preset's name, a TOML file, a Scenario or drops of your own, with `settings` such as {"task.bits": 3000}."""
    loaded = _loaded(scenario, settings)
    loaded._make = scenario._make if isinstance(scenario, Scenario) else scenario if callable(scenario) else None
    return loaded


def _loaded(scenario: ScenarioLike, settings: Mapping[str, Any] | None) -> Scenario:
    origin, changes = "", dict[tuple[str, ...], Any]()
    if isinstance(scenario, Scenario):
        tree = scenario.model_dump()
    elif named := _preset_named(scenario):
        tree = copy.deepcopy(PRESETS[named])
    elif (own := own_drops(scenario)) or callable(scenario):
        tree = copy.deepcopy(PRESETS["paper"]) | (own or {})
    elif not (path := user_path(scenario)).exists() and not path.suffix:
        raise InputError(
            f"The scenario {str(scenario)!r} is no preset, file or folder. {suggest(str(scenario), PRESETS)}"
        )
    else:
        preset, changes = _read_file(path)
        origin, tree = f"{path}: ", copy.deepcopy(PRESETS[preset])
    try:
        loaded = _changed(tree, changes)
    except InputError as error:
        raise InputError(f"{origin}{error}") from None
    if not settings:
        return loaded
    for key, given in settings.items():
        if _too_deep(given):
            raise InputError(f"{key} {_TOO_DEEP}")
    changes = {path: value for key, given in settings.items() for path, value in _leaves(given, key_path(key))}
    return _changed(tree, changes)


def key_path(key: str) -> tuple[str, ...]:
    """Split a key at its dots, but for those in the name of a task class."""
    parts = key.split(".")
    return (*parts[:2], ".".join(parts[2:-1]), parts[-1]) if len(parts) > 4 else tuple(parts)


def parse_value(key: str, text: str) -> Any:
    """A value from the command line: TOML, or else bare text, which its key will interpret."""
    text = text.strip()
    if key in TEXT_KEYS:
        return text
    try:
        return _parse_toml(f"value = {text}", key)["value"]
    except InputError:
        raise
    except ValueError:
        return text


def value_text(value: Any) -> str:
    """The inverse of `parse_value`, without loss."""
    if isinstance(value, tuple | list):
        return f"[{','.join(map(str, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value).removesuffix(".0" * isinstance(value, float))
