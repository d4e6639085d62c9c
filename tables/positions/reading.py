"""A file of positions, as degrees or metres."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgepad.support.arrays import Bools, Floats, Ints
from edgepad.support.errors import InputError, spelt
from edgepad.tables.positions.axes import find_axes
from edgepad.tables.positions.choice import Choice, column_index, items_of
from edgepad.tables.positions.coordinates import Coordinates
from edgepad.tables.positions.formats import tables_in
from edgepad.tables.positions.numbers import metres
from edgepad.tables.positions.table import NoPositionsError, Table, Tables, listed, shown


@dataclass(frozen=True, eq=False)
class Positions:
    """The rows of a table that meet the conditions, in the file's order."""

    table: Table
    choice: Choice
    chosen: Bools  # [row of the table]
    coordinates: Floats  # [row, 2]: (longitude, latitude) in degrees, or (x, y) in metres; NaN without a position
    geographic: bool
    fault: str | None  # the commonest cause of a row without a position, with its first place and the remedy
    doubts: tuple[str, ...]

    @property
    def placed(self) -> Bools:
        return np.asarray(np.isfinite(self.coordinates[:, 0]))

    @property
    def rows(self) -> Ints:
        """[row]: its index in the table."""
        return np.flatnonzero(self.chosen)

    def texts(self, index: int, rows: Bools) -> tuple[list[str], Ints]:
        """The distinct values of another column in some [row], and which of them each has."""
        column = _aligned(self.table, index, len(self.chosen)).filter(self.chosen).filter(rows)
        coded = column.combine_chunks().dictionary_encode()
        return coded.dictionary.to_pylist(), np.array(coded.indices, np.int64)


def read_positions(path: Path, choice: Choice, where: str | None = None) -> Positions:
    table, doubts = _the_table(tables_in(path, choice.columns), choice, path)
    axes = find_axes(table, choice)
    _aligned(table, axes.columns[1], count := len(axes.texts[0]))
    chosen = _matching(table, where, count)
    faulty = {cause: chosen & np.isin(table.numbers[:count], numbers) for cause, numbers in table.faults.items()}
    faults = {f"{table.place(int(rows.argmax()))}: {cause}": rows.sum() for cause, rows in faulty.items() if rows.any()}
    sound = chosen & ~np.any([np.zeros(count, bool), *faulty.values()], axis=0)
    if not sound.all():
        axes = axes._replace(texts=[texts.filter(sound) for texts in axes.texts])
    pa.default_memory_pool().release_unused()  # or NumPy's arrays would come on top of it
    read = Coordinates(table, choice, axes, np.flatnonzero(sound))
    xy = np.full((chosen.sum(), 2), np.nan)
    xy[sound[chosen]] = read.xy
    faults |= read.faults
    fault = max(faults, key=faults.__getitem__, default=None)
    return Positions(table, choice, chosen, xy, read.geographic, fault, (*doubts, *read.doubts))


def _aligned(table: Table, index: int, count: int) -> pa.ChunkedArray:
    if len(column := table.column(index)) != count:
        cause = f"{table.label(index)} has {len(column):,} values for {count:,} positions"
        raise InputError(f"{table.name}: {cause}. Save one for each.")
    return column


def _the_table(tables: Tables, choice: Choice, path: Path) -> tuple[Table, list[str]]:
    """The chosen sheet, layer or member, or else the only one with positions, with a note that says so."""
    by_number = {str(number): name for number, name in enumerate(tables, 1)}
    if given := choice.roles.get("table"):
        if (name := spelt(given, tables)) not in tables and given not in by_number:
            remedy = f"Choose from {listed(list(tables))}." if any(tables) else "It has only one: remove table=."
            raise InputError(f"{choice.key}: {path} has no table {shown(given)}. {remedy}")
        return tables[name if name in tables else by_number[given]](), []
    if len(tables) == 1:
        return tables[by_number["1"]](), []
    found = {number: name for number, name in by_number.items() if _has_positions(tables, name, choice)}
    if not found:
        remedy = f"Add table=NAME to {choice.key}, to see or choose the columns of one."
        raise InputError(f"{path} has no evident positions in any of its tables: {listed(list(tables))}. {remedy}")
    if len(found) > 1:
        labels = [number if re.search("[,\"']", name) else name for number, name in found.items()]
        remedy = " or ".join(choice.suggestion(table=label) for label in labels[:4])
        raise InputError(
            f"{path} has positions in several tables: {listed([*found.values()])}. Add {remedy} to choose."
        )
    (name,) = found.values()
    others = listed([other for other in tables if other != name])
    return tables[name](), [f"read the table {shown(name)}, as no positions were found in {others}."]


def _has_positions(tables: Tables, name: str, choice: Choice) -> bool:
    table = None
    try:
        find_axes(table := tables[name](), choice)
    except NoPositionsError:
        return False
    except InputError:  # ambiguous positions are positions, but of a damaged table nothing is known
        if not table:
            raise
    return True


def _matching(table: Table, where: str | None, count: int) -> Bools:
    """The rows with one of the wanted values in each column. Letter case does not matter, and 01 is 1."""

    def meaning(text: str) -> object:
        number = metres(text, ".") if re.fullmatch(r"[+-]?[\d.]{1,15}", text) else None
        return unicodedata.normalize("NFKC", text).strip().casefold() if number is None else number

    kept, conditions = np.ones(count, bool), items_of(where, r",(?=[^,=]*=)")  # a value may hold a comma
    for name in dict.fromkeys(name for name, _ in conditions):
        if not name:
            raise InputError(f"network.where = {where} is not allowed: give COLUMN=VALUE, such as operator=North.")
        column = _aligned(table, column_index(table, name, "network.where"), count)
        present = {text: meaning(text) for text in column.filter(kept).unique().to_pylist()}
        wanted = {meaning(value): value for other, value in conditions if other == name}
        for absent in (value for meant, value in wanted.items() if meant not in present.values()):
            among = "" if kept.all() else " that meets the conditions before it"
            raise InputError(
                f"network.where: no row of {table.name}{among} has {name} = {shown(absent)}. "
                f"Choose from {listed(list(present))}."
            )
        kept &= np.array(pc.is_in(column, pa.array([text for text, meant in present.items() if meant in wanted])))
    return kept
