"""A key's value from the text that was typed for it, in a flag, a file or Python."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, get_args

from edgepad.network.scenario.keys import TaskClass, sections
from edgepad.support.errors import spelt
from edgepad.support.quantities import Unit, number, unit_of


def _alternatives(annotation: Any) -> Iterator[Any]:
    yield annotation
    for part in get_args(annotation):
        yield from _alternatives(part)


def _takes(path: Sequence[str]) -> list[Any]:
    """The types and words that a key's annotation holds."""
    in_class = len(path) == 4 and tuple(path[:2]) == ("task", "classes")
    section = TaskClass if in_class else sections().get(path[0]) if len(path) == 2 else None
    field = section.model_fields.get(path[-1]) if section else None
    return list(_alternatives(field.annotation)) if field and field.annotation != dict[str, TaskClass] else []


def unit_at(path: Sequence[str]) -> Unit | None:
    """None if the key holds no number."""
    takes = _takes(path)
    return unit_of(path[-1], whole=int in takes) if int in takes or float in takes else None


def as_meant(path: Sequence[str], given: Any) -> Any:
    """What cannot be understood stays as it is, for the scenario's own check to refuse."""
    unit = unit_at(path)
    if unit and isinstance(given, list | tuple):
        return [as_meant(path, item) for item in given]
    if not isinstance(given, str):
        return given
    if unit and ... in _takes(path):  # a number, or a list of them
        listed = re.fullmatch(r"\s*\[([^\[\]]+)\]\s*", given)
        if listed and not re.search(r",0\d", given):  # as in [300,000]
            return as_meant(path, listed[1].split(","))
        if "," in given:
            unit = unit._replace(remedy=f"{unit.remedy}, or a list in brackets with one for each cell, as in [1, 2, 3]")
    if unit:
        return number(f"{'.'.join(path)} =", given, unit)
    if bool in (takes := _takes(path)):
        return {"true": True, "false": False}.get(given.strip().lower(), given)
    return spelt(given, [word for word in takes if isinstance(word, str)])
