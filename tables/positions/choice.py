"""The settings that choose columns and rows, and how a message suggests them."""

import re
import shlex
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgepad.support.arrays import Bools
from edgepad.support.errors import InputError, spelt, suggest
from edgepad.tables.positions import numbers
from edgepad.tables.positions.table import Table, as_text, shown

POSITION_ROLES = ({"lat", "lon"}, {"x", "y"}, {"latlon"}, {"lonlat"}, {"xy"})
ANTENNA_ROLES = ("azimuth", "height")
_MOST_LISTED = 12


def setting(key: str, value: object) -> str:
    """As it can be pasted into a shell."""
    return f"--set {shlex.quote(f'{key}={value}')}"


def listed(texts: Sequence[str]) -> str:
    return ", ".join(map(shown, texts[:_MOST_LISTED])) + ", ..." * (len(texts) > _MOST_LISTED)


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _items(text: str | None, comma: str) -> list[str]:
    """Also of a list as TOML writes it, which the command line passes on as text."""
    text = (text or "").strip()
    return [_unquoted(item) for item in re.split(comma, re.sub(r"^[\[{](.*)[\]}]$", r"\1", text))] if text else []


@dataclass(frozen=True)
class Choice:
    key: str = "network.site_columns"
    bare: tuple[str, ...] = ()  # latitude and longitude, or one column of points
    roles: dict[str, str] = field(default_factory=dict)  # a column by its role; also the table and the crs
    where: dict[str, list[str]] = field(default_factory=dict)  # a column's wanted values

    @classmethod
    def parse(cls, key: str, columns: str | None, where: str | None = None) -> Self:
        known = [*sorted(set().union(*POSITION_ROLES)), "table", "crs", *ANTENNA_ROLES * ("site" in key)]
        bare, roles, wanted = [], dict[str, str](), dict[str, list[str]]()
        for item in _items(columns, ","):
            role, equals, value = map(_unquoted, item.partition("="))
            if not equals:
                bare.append(role)
            elif (role := spelt(role, known)) not in known:
                raise InputError(f"{key} = {columns} has the unknown role {role!r}. {suggest(role, known)}")
            elif roles.setdefault(role, value) != value:
                raise InputError(f"{key} = {columns} gives {role} twice. Keep one.")
        choice = cls(key, tuple(bare), roles, wanted)
        complete = not choice.placed or (not bare and set(choice.placed) in POSITION_ROLES)
        if len(bare) > 2 or not complete or not all([*bare, *roles.values()]):
            raise InputError(
                f"{key} = {columns} is not allowed: give the latitude's column and then the longitude's, such as 3,4, "
                "or x=3,y=4 for metres, or one column of points."
            )
        for item in _items(where, r",(?=[^,=]*=)"):  # a value may hold a comma
            column, equals, value = map(_unquoted, item.partition("="))
            if not column or not equals:
                raise InputError(f"network.where = {where} is not allowed: give COLUMN=VALUE, such as radio=LTE,net=1.")
            wanted.setdefault(column, []).append(value)
        return choice

    @property
    def placed(self) -> dict[str, str]:
        """The roles that say where the position is."""
        return {role: column for role, column in self.roles.items() if any(role in group for group in POSITION_ROLES)}

    @property
    def position_columns(self) -> list[str]:
        return [*self.bare, *self.placed.values()]

    def suggestion(self, *position: str, **roles: str) -> str:
        """The setting with another position, or more roles, and all else as it is."""
        kept = {role: value for role, value in self.roles.items() if not (position and role in self.placed)}
        items = [*(position or self.bare), *(f"{role}={value}" for role, value in (kept | roles).items())]
        return setting(self.key, ",".join(items))


def find_column(header: Sequence[str], given: str) -> list[int]:
    """The columns that fit a name, or a number from 1."""
    if re.fullmatch(r"[0-9]{1,9}", given):
        return [int(given) - 1] if 1 <= int(given) <= len(header) else []
    name = spelt(given, filter(None, header))
    return [index for index, field in enumerate(header) if field == name]


def column_index(table: Table, given: str, key: str) -> int:
    found, named = find_column(table.header, given), [name for name in table.header if name]
    if len(found) > 1:
        raise InputError(
            f"{key}: {table.name} has several columns {shown(given)}. Give a number, such as {found[0] + 1}."
        )
    if not found:
        names = f", or one of {listed(named)}" if named else ", as it has no header"
        raise InputError(
            f"{key}: {table.name} has no column {shown(given)}. Give a number from 1 to {len(table.header)}{names}."
        )
    return found[0]


def reference(table: Table, index: int) -> str:
    """How a setting names a column: by its name, unless that would be misread."""
    name = table.header[index]
    return name if re.fullmatch(r"[^\W\d][\w .()/-]*", name) and table.header.count(name) == 1 else str(index + 1)


def matching_rows(table: Table, where: dict[str, list[str]], columns: Sequence[pa.ChunkedArray]) -> Bools:
    """Those with one of the wanted values in each column. Letter case does not matter, and 01 is 1."""

    def meaning(text: str) -> object:
        number = numbers.metres(text, ".") if re.fullmatch(r"[+-]?[\d.]{1,15}", text) else None
        return unicodedata.normalize("NFKC", text).strip().casefold() if number is None else number

    kept = np.ones(len(columns[0]), bool)
    for (name, values), column in zip(where.items(), map(as_text, columns), strict=True):
        counts = pc.value_counts(column.filter(kept))
        present = counts.field(0).take(pc.array_sort_indices(counts.field(1), order="descending")).to_pylist()
        wanted = set(map(meaning, values))
        found = {text: meant for text in present if (meant := meaning(text)) in wanted}
        if absent := [value for value in values if meaning(value) not in found.values()]:
            among = "" if kept.all() else " that meets the conditions before it"
            raise InputError(
                f"network.where: no row of {table.name}{among} has {name} = {shown(absent[0])}. "
                f"Choose from {listed(present)}."
            )
        kept &= np.array(pc.is_in(column, pa.array(list(found), pa.string())))
    return kept
