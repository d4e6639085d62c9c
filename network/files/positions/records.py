"""A table of records that are already in memory, each perhaps with its place on a map."""

import json
from array import array
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from edgepad.network.files.positions.table import GEOMETRY, SAMPLE_ROWS, Cells, NoPositionsError, Table

_MOST_COLUMNS = 2000


class Records:
    def __init__(self) -> None:
        self._fields: dict[tuple[str, ...], tuple[str, ...]] = {}  # records share them, which halves their memory
        self._rows: list[tuple[tuple[str, ...], tuple[Any, ...]]] = []
        self._numbers, self._xy = array("q"), array("d")

    def __len__(self) -> int:
        return self._numbers[-1] if self._numbers else 0

    def add(self, values: dict[str, Any], points: Iterable[Any] = ()) -> None:
        """A row for each of the record's points, or one without a position."""
        fields, number = tuple(values), len(self) + 1
        row = self._fields.setdefault(fields, fields), tuple(values.values())
        for xy in list(map(_xy, points)) or [_xy(None)]:
            self._rows.append(row)
            self._numbers.append(number)
            self._xy.extend(xy)

    def table(self, name: str, counted_in: str, crs: str | None) -> Table:
        if not self._rows:
            raise NoPositionsError(
                f"{name} holds no {counted_in}s. Save the points themselves in it: links are not followed."
            )
        xy = np.array(self._xy).reshape(-1, 2)
        names = list(dict.fromkeys(field for fields in self._fields for field in fields))[:_MOST_COLUMNS]
        is_map = bool(np.isfinite(xy).any())

        def column(index: int, stop: int | None = None) -> pa.ChunkedArray:
            if index >= len(names):
                return pa.chunked_array([xy[:stop, index - len(names)]])
            at = {fields: fields.index(names[index]) for fields in self._fields if names[index] in fields}
            texts = [_text(values[at[fields]]) if fields in at else "" for fields, values in self._rows[:stop]]
            return pa.chunked_array([pa.array(texts, pa.string())])

        def read(position: Sequence[int], others: Sequence[int]) -> Cells:
            return Cells(np.array(self._numbers), [column(index) for index in (*position, *others)])

        header = [*map(_text, names), *GEOMETRY * is_map]
        sample = [list(map(_text, column(index, SAMPLE_ROWS).to_pylist())) for index in range(len(header))]
        if not is_map and not any(map(any, sample)):
            raise NoPositionsError(f"{name} holds no points. Give a point, not a line or an area, for each position.")
        return Table(name, counted_in, header, sample, read, is_map=is_map, crs=crs)


def _xy(point: Any) -> tuple[float, float]:
    try:
        return (float(point[0]), float(point[1])) if isinstance(point, list | tuple) else (np.nan, np.nan)
    except (TypeError, ValueError, IndexError, OverflowError):
        return np.nan, np.nan


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip() if value.isascii() else value.strip().encode(errors="replace").decode()
    if isinstance(value, dict | list):
        return json.dumps(value)
    return "" if value is None or value != value else str(value)
