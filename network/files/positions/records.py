"""A table of records that are already in memory, each perhaps with its points on a map."""

import json
from array import array
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from edgepad.network.files.positions.table import GEOMETRY, SAMPLE_ROWS, Cells, NoPositionsError, Table

MOST_COLUMNS = 2000


class Geometries:
    """A row for each point of each record, or one without a position for a record that has none."""

    def __init__(self) -> None:
        self._records, self._numbers, self._xy = 0, array("q"), array("d")

    def add(self, points: Sequence[Any]) -> None:
        self._records += 1
        for point in points or [None]:
            self._numbers.append(self._records)
            self._xy.extend(_xy(point))

    def table(
        self, name: str, counted_in: str, crs: str | None, fields: Sequence[str], value: Callable[[int, int], Any]
    ) -> Table:
        """`value` takes the indices of a field and of a record."""
        if not self._records:
            raise NoPositionsError(f"{name} holds no {counted_in}s. Save the points in it: links are not followed.")
        xy, numbers = np.array(self._xy).reshape(-1, 2), np.array(self._numbers)
        is_map = bool(np.isfinite(xy).any())

        def column(index: int, stop: int | None = None) -> pa.ChunkedArray:
            if index >= len(fields):
                return pa.chunked_array([xy[:stop, index - len(fields)]])
            return pa.chunked_array([pa.array((_text(value(index, n - 1)) for n in numbers[:stop]), pa.string())])

        def read(position: Sequence[int], others: Sequence[int]) -> Cells:
            return Cells(numbers, [column(index) for index in (*position, *others)])

        header = [*map(_text, fields), *GEOMETRY * is_map]
        sample = [list(map(_text, column(index, SAMPLE_ROWS).to_pylist())) for index in range(len(header))]
        if not is_map and not any(map(any, sample)):
            raise NoPositionsError(f"{name} holds no points. Give a point, not a line or an area, for each position.")
        return Table(name, counted_in, header, sample, read, is_map=is_map, crs=crs)


class Records:
    """For formats in which each record names its own fields."""

    def __init__(self) -> None:
        self._fields: dict[tuple[str, ...], tuple[str, ...]] = {}  # records share them, which halves their memory
        self._rows: list[tuple[tuple[str, ...], tuple[Any, ...]]] = []
        self._geometries = Geometries()

    def add(self, values: dict[str, Any], points: Sequence[Any] = ()) -> None:
        fields = tuple(values)
        self._rows.append((self._fields.setdefault(fields, fields), tuple(values.values())))
        self._geometries.add(points)

    def table(self, name: str, counted_in: str, crs: str | None) -> Table:
        names = list(dict.fromkeys(field for fields in self._fields for field in fields))[:MOST_COLUMNS]

        def value(index: int, record: int) -> Any:
            fields, values = self._rows[record]
            return values[fields.index(names[index])] if names[index] in fields else None

        return self._geometries.table(name, counted_in, crs, names, value)


def _xy(point: Any) -> Iterable[float]:
    try:
        return (float(point[0]), float(point[1])) if isinstance(point, list | tuple) else (np.nan, np.nan)
    except (TypeError, ValueError, IndexError, OverflowError):
        return np.nan, np.nan


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip() if value.isascii() else value.strip().encode(errors="replace").decode()
    if isinstance(value, dict | list):
        return json.dumps(value, default=str)
    return "" if value is None or (isinstance(value, float | np.floating) and np.isnan(value)) else str(value)
