"""The settings that choose columns and rows, and how a message suggests them."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from edgepad.support.errors import InputError, spelt, suggest
from edgepad.tables.positions.table import NoPositionsError, Table, listed, shown

_POSITIONS = ({"lat", "lon"}, {"x", "y"}, {"latlon"}, {"lonlat"}, {"xy"})
_POSITION_ROLES = sorted(set().union(*_POSITIONS))


def setting(key: str, value: object) -> str:
    """As it can be pasted into a shell."""
    return f"--set {shlex.quote(f'{key}={value}')}"


def items_of(text: str | None, comma: str = ",") -> list[tuple[str | None, str]]:
    """Of "3,crs=EPSG:3857", or of a list or table as TOML writes it: each name, if there is one, and its value."""
    inner = re.sub(r"^[\[{](.*)[\]}]$", r"\1", (text or "").strip())
    items = []
    for item in re.split(comma, inner) if inner else ():
        *name, value = map(_unquoted, _unquoted(item).split("=", 1))
        items.append((name[0] if name else None, value))
    return items


def _unquoted(text: str) -> str:
    return re.sub(r"""^(['"])(.*)\1$""", r"\2", text.strip())


@dataclass(frozen=True)
class Choice:
    key: str
    bare: tuple[str, ...]  # latitude and longitude, or one column of points
    roles: dict[str, str]  # a column by its role; also the table and the crs

    @classmethod
    def parse(cls, key: str, text: str | None, other_roles: Sequence[str] = ()) -> Self:
        known, items, roles = [*_POSITION_ROLES, "table", "crs", *other_roles], items_of(text), dict[str, str]()
        for role, value in ((spelt(name, known), value) for name, value in items if name is not None):
            if role not in known:
                raise InputError(f"{key} = {text} has the unknown role {role!r}. {suggest(role, known)}")
            if roles.setdefault(role, value) != value:
                raise InputError(f"{key} = {text} gives {role} twice. Keep one.")
        choice = cls(key, tuple(value for name, value in items if name is None), roles)
        complete = not choice.placed or (not choice.bare and set(choice.placed) in _POSITIONS)
        if len(choice.bare) > 2 or not complete or not all(value for _, value in items):
            raise InputError(
                f"{key} = {text} is not allowed: give the latitude's column and then the longitude's, such as 3,4, "
                "or x=3,y=4 for metres, or one column of points."
            )
        return choice

    @property
    def placed(self) -> dict[str, str]:
        """The roles that say where the position is."""
        return {role: column for role, column in self.roles.items() if role in _POSITION_ROLES}

    @property
    def columns(self) -> list[str]:
        return [*self.bare, *self.placed.values()]

    def suggestion(self, *position: str, **roles: str) -> str:
        """The setting with another position or more roles, and all else as it is."""
        moves = position or roles.keys() & _POSITION_ROLES
        kept = {role: value for role, value in self.roles.items() if not (moves and role in _POSITION_ROLES)}
        named = [f"{role}={value}" for role, value in (kept | roles).items()]
        return setting(self.key, ",".join([*(position if moves else self.bare), *named]))


def column_index(table: Table, given: str, key: str) -> int:
    """By name, or by number from 1."""
    names, by_number = list(filter(None, table.header)), {str(n + 1): n for n in range(len(table.header))}
    if given in by_number:
        return by_number[given]
    if (name := spelt(given, names)) not in names or given.isdigit():
        others = f", or one of {listed(names)}" if names else ", as it has no header"
        remedy = f"Give a number from 1 to {len(by_number)}{others}."
        raise NoPositionsError(f"{key}: {table.name} has no column {shown(given)}. {remedy}")
    if names.count(name) > 1:
        raise InputError(f"{key}: {table.name} has several columns {shown(given)}. Give the number of one.")
    return table.header.index(name)


def reference(table: Table, index: int) -> str:
    """How a setting names a column: by its name, unless that would be misread."""
    name = table.header[index]
    return name if re.fullmatch(r"[^\W\d][\w .()/-]*", name) and table.header.count(name) == 1 else str(index + 1)
