"""A scenario that is a user's own drops: a folder of instance files, one file of many, or a function."""

import functools
import os
import re
from collections.abc import Callable
from typing import Any

from edgepad.network.scenario.keys import Scenario
from edgepad.support.errors import InputError
from edgepad.support.paths import expanded, user_path

ACTING_TABLES = ("name", "solver", "links")  # no other key can act on such drops
_FUNCTION = re.compile(r"(?s)(.*?\.py):\s*(\w*)(.*)")


def name_of_function(function: Callable[..., Any], default: str) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    name = str(getattr(function, "__name__", type(function).__name__))
    return name if name.isidentifier() else default


def function_named(scenario: Scenario) -> str | None:
    """The name under which its function's arguments are swept, if it has one."""
    match = _FUNCTION.fullmatch(text := scenario.instances or "")
    return match[2] if match and not os.path.exists(text) else None  # noqa: PTH110  # pathlib's raises for a long name


def own_drops(given: str | os.PathLike[str] | Callable[..., Any]) -> dict[str, str] | None:
    """The keys `name` and `instances`, if that is what was given."""
    if callable(given):
        return {"name": (name := name_of_function(given, "make")), "instances": f"FILE.py:{name}"}
    text = os.fspath(given) if isinstance(given, str | os.PathLike) else ""  # `user_path` refuses the others
    if not os.path.exists(expanded(text)) and (match := _FUNCTION.fullmatch(text)):  # noqa: PTH110
        return {"name": match[2], "instances": f"{user_path(match[1]).absolute()}:{match[2]}{match[3]}"}
    if (path := user_path(given)).suffix == ".py" and not path.is_dir():
        raise InputError(f"{text} names no function. Write {text}:make, for its function make(drop, rng).")
    if text and (path.is_dir() or path.suffix.lower() in (".npz", ".mat")):
        name = path.resolve().name if path.is_dir() else path.stem
        return {"name": os.fsencode(name).decode(errors="replace"), "instances": str(path.absolute())}
    return None
