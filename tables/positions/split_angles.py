"""Degrees, minutes and seconds in columns of their own, as national registers have them."""

import dataclasses
import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from edgepad.tables.positions import names
from edgepad.tables.positions.table import Cells, Table, as_text

_HEMISPHERES = {"longitude": "[EW]", "latitude": "[NS]"}
_PARTS = (r"-?\d{1,3}", r"[0-5]?\d", r"([0-5]?\d|60)([.,]\d+)?")
_SIGNS = ("°", "'", '"', "")


def with_angles_joined(table: Table) -> Table:
    """With a longitude and a latitude as its last columns, if it has one of each in parts and no other position."""
    triples = [] if table.is_map else _triples(table)
    runs = _lettered(table, triples, 3) or _lettered(table, triples, -1) or _named(table, triples)
    if not runs:
        return table
    parts = dict(enumerate(runs, len(table.header)))
    used = {index for run in parts.values() for index in run}
    named = {name.index for rivals in names.named_columns(table.header) or () for name in rivals}
    header = ["" if index in used else name for index, name in enumerate(table.header)]
    if named - used:  # it has whole coordinates too
        return dataclasses.replace(table, header=header) if named & used else table

    def read(position: Sequence[int], others: Sequence[int]) -> Cells:
        groups = [[parts.get(index, [index]) for index in indices] for indices in (position, others)]
        cells = table.read(*([index for run in runs for index in run] for runs in groups))
        columns = iter(cells.columns)
        taken = ([next(columns) for _ in run] for runs in groups for run in runs)
        return cells._replace(columns=[_joined(run) if len(run) > 1 else run[0] for run in taken])

    samples = ([pa.chunked_array([table.sample[index]], pa.string()) for index in run] for run in parts.values())
    sample = [*table.sample, *(_joined(columns).to_pylist() for columns in samples)]
    return dataclasses.replace(table, header=[*header, *_HEMISPHERES], sample=sample, read=read, has_joined_angles=True)


def _holds(table: Table, index: int, pattern: str) -> bool:
    texts = list(filter(None, table.sample[index])) if 0 <= index < len(table.sample) else []
    return sum(bool(re.fullmatch(pattern, text, re.IGNORECASE)) for text in texts) > 0.9 * len(texts)


def _triples(table: Table) -> list[list[int]]:
    """Adjacent columns whose numbers could be degrees, minutes and seconds."""
    runs = ([first, first + 1, first + 2] for first in range(len(table.header) - 2))
    return [run for run in runs if all(_holds(table, *part) for part in zip(run, _PARTS, strict=True))]


def _one_of_each(found: list[list[list[int]]]) -> list[list[int]] | None:
    return [runs[0] for runs in found] if all(len(runs) == 1 for runs in found) else None


def _lettered(table: Table, triples: list[list[int]], offset: int) -> list[list[int]] | None:
    """Each axis's three columns, and that of its hemisphere, which stands `offset` from the first."""
    runs = [[*run, run[0] + offset] for run in triples]
    return _one_of_each([[run for run in runs if _holds(table, run[3], side)] for side in _HEMISPHERES.values()])


def _named(table: Table, triples: list[list[int]]) -> list[list[int]] | None:
    def is_of(axis: str, run: list[int]) -> bool:
        fields = [table.header[index] for index in run]
        return all(names.axis_of(field) == axis for field in fields) and bool(names.separate_part(fields))

    return _one_of_each([[run for run in triples if is_of(axis, run)] for axis in _HEMISPHERES])


def _joined(columns: list[pa.ChunkedArray]) -> pa.ChunkedArray:
    pieces = [piece for column, sign in zip(columns, _SIGNS, strict=False) for piece in (as_text(column), sign)]
    return pc.binary_join_element_wise(*pieces, "")
