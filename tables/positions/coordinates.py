"""From the text of the chosen columns to degrees or metres."""

import functools
import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgepad.support.arrays import Bools, Floats, Ints
from edgepad.support.errors import InputError
from edgepad.tables.positions import numbers
from edgepad.tables.positions.choice import Choice, reference
from edgepad.tables.positions.columns import Columns
from edgepad.tables.positions.points import split_points
from edgepad.tables.positions.table import Table, as_text, shown

_LARGEST_COORDINATE_M = 1e8
_FAR_FROM_ZERO_DEG = 25  # among rows this far away, 0, 0 is how a database says "unknown"
_NO_ANGLE = "not an angle. Give degrees such as -37.8152, or delete the row."
_NO_POINT = (
    "as it is no point. Delete lines and areas, or choose the points by a column, as in network.where = folder=Sites."
)
_SMALLEST_NETWORK_M = 20
_FAR_FROM_ZERO_M = 1e5  # coordinates this large are on some map's grid
_WGS_84 = re.compile(r".*(EPSG[:/]+([\d.]*[:/])?(4326|4979)|CRS84h?)", re.IGNORECASE)
_METRES_IN_A_DEGREE = 111_000
_PLACES_ON_ONE_MAST = 3


def _to_degrees(xy: Floats, crs: str, name: str, remedy: str) -> Floats:
    """[row, 2] east and north, in any system; not finite where a point lies outside it. No grid is downloaded."""
    from pyproj import CRS, Transformer, exceptions
    from pyproj.network import is_network_enabled, set_network_enabled  # type: ignore[attr-defined]

    fetches = is_network_enabled()
    set_network_enabled(False)
    try:
        if not (system := CRS(crs)).is_geographic and not system.is_projected:
            raise exceptions.CRSError(crs)
        return np.column_stack(Transformer.from_crs(system, "EPSG:4326", always_xy=True).transform(*xy.T))
    except (exceptions.ProjError, ValueError):
        raise InputError(
            f"{name}: {shown(crs)} is no known coordinate system of a map of the Earth. {remedy}"
        ) from None
    finally:
        set_network_enabled(fetches)


@dataclass(eq=False)
class Coordinates:
    """Reads its columns when it is made. A row without a position gets NaN."""

    table: Table
    choice: Choice
    columns: Columns
    texts: list[pa.ChunkedArray]
    rows: Ints  # their numbers
    xy: Floats = field(init=False)  # [row, 2]
    geographic: bool = field(init=False)
    first_fault: tuple[int, str] | None = field(default=None, init=False)  # a row's number, and the cause
    doubt: str | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        axes, declared = (self.texts, self.columns.crs) if len(self.texts) == 2 else self._split_points()
        crs, unit = self.choice.roles.get("crs", declared), self.columns.unit
        if self.choice.placed.keys() & {"x", "xy"}:
            crs = self.choice.roles.get("crs")
        if crs and not _WGS_84.fullmatch(crs):
            remedy = f"Add {self.choice.suggestion(crs='EPSG:32632')} with the right code."
            self.xy, self.geographic = _to_degrees(self._lengths(axes), crs, self.table.name, remedy), True
            self._blank(~np.isfinite(self.xy), f"outside the coordinate system {shown(crs)}. {remedy}")
        elif crs or unit == "degrees" or (unit == "map" and self._mostly_angles(axes)):
            self.xy, self.geographic = self._degrees(axes), True
        else:
            self.xy, self.geographic = self._lengths(axes), False
            self._check_metres()
        if self.geographic and (known := np.abs(self.xy[np.isfinite(self.xy[:, 0]) & self.xy.any(axis=1)])).size:
            zeros = ~self.xy.any(axis=1) & (np.median(known.max(axis=1)) > _FAR_FROM_ZERO_DEG)
            self._blank(np.column_stack([zeros, zeros]), "and 0, 0 stands for no position. Correct or delete the row.")
        placed, metre = self.xy[np.isfinite(self.xy[:, 0])], 1 / _METRES_IN_A_DEGREE if self.geographic else 1
        if (
            len(placed)
            and np.ptp(placed, axis=0).max() < metre
            and len(np.unique(placed, axis=0)) > _PLACES_ON_ONE_MAST
        ):
            raise InputError(
                f"{self.table.name}: its {len(placed):,} positions all lie within a metre, so they are no network. "
                "Check that these columns hold positions, their unit, and any coordinate system."
            )

    def _split_points(self) -> tuple[list[pa.ChunkedArray], str | None]:
        pieces = (split_points(texts, self.columns.north_first) for texts in as_text(self.texts[0]).chunks)
        east, north, systems = zip(*pieces, strict=True)
        if len(declared := sorted(filter(None, set().union(*systems)))) > 1:
            raise InputError(
                f"{self.table.name} mixes {shown(declared[0])} and {shown(declared[1])}. Convert it to one."
            )
        return [pa.chunked_array(axis, pa.string()) for axis in (east, north)], next(iter(declared), None)

    def _fault(self, wrong: Bools, cause: str) -> tuple[int, str]:
        """Of the first wrong value in [row, 2]."""
        row, axis = divmod(int(wrong.argmax()), 2)
        axis = min(axis, len(self.texts) - 1)
        text = as_text(self.texts[axis][row : row + 1])[0].as_py()
        label = self.table.label(self.columns.indices[axis])
        return int(self.rows[row]), f"{label} is {shown(text) if text else 'empty'}, {cause}"

    def _refuse(self, wrong: Bools, cause: str) -> None:
        if wrong.any():
            number, message = self._fault(wrong, cause)
            raise InputError(f"{self.table.place(number)}: {message}")

    def _blank(self, wrong: Bools, cause: str) -> None:
        """The message that is kept is of the cause that is found first."""
        if wrong.any():
            self.first_fault = self.first_fault or self._fault(wrong, cause)
            self.xy[wrong.any(axis=1)] = np.nan

    def _setting(self, east_role: str, north_role: str, *, turned: bool = False) -> str:
        """The suggestion to read these same columns in another way."""
        given = [reference(self.table, index) for index in self.columns.indices]
        if len(given) == 1:
            north_first = bool(self.columns.north_first and self.columns.unit != "map") != turned
            return self.choice.suggestion(
                f"{'xy' if east_role == 'x' else 'latlon' if north_first else 'lonlat'}={given[0]}"
            )
        east, north = given[::-1] if turned else given
        return self.choice.suggestion(f"{north_role}={north}", f"{east_role}={east}")

    @staticmethod
    def _angles(axes: list[pa.ChunkedArray]) -> Floats:
        readers = (functools.partial(numbers.degrees, hemispheres=sides) for sides in ("EW", "NS"))
        return np.column_stack([numbers.each(axis, read, ".,") for axis, read in zip(axes, readers, strict=True)])

    def _mostly_angles(self, axes: list[pa.ChunkedArray]) -> bool:
        size = np.abs(self._angles(axes)).max(axis=1)
        return bool((size <= 360).sum() >= (size > 360).sum())

    def _degrees(self, axes: list[pa.ChunkedArray]) -> Floats:
        self.xy = self._angles(axes)
        size, unreadable = np.abs(self.xy), np.isnan(self.xy)
        outside = size > (180, 90)
        if (size[outside.any(axis=1)] <= (90, 180)).all(axis=1).sum() >= outside.any(axis=1).sum() / 2:
            remedy = f"add {self._setting('lon', 'lat', turned=True)} if latitude and longitude are swapped"
        elif numbers.looks_packed(self.xy):
            remedy = "convert the columns to degrees if they are packed as DDMMSS"
        else:
            remedy = f"add {self._setting('x', 'y')} if they are metres, or {self.choice.suggestion(crs='EPSG:32632')} "
            remedy += "with the code of their coordinate system"
        faults = [
            (unreadable, _NO_POINT if self.table.is_map else _NO_ANGLE),
            (outside, f"out of range (latitude -90 to 90, longitude -180 to 180). Correct it, or {remedy}."),
        ]
        for wrong, cause in sorted(faults, key=lambda fault: -fault[0].sum()):
            self._blank(wrong, cause)
        return self.xy

    def _lengths(self, axes: list[pa.ChunkedArray]) -> Floats:
        """One decimal mark must read the whole file, and if both do they must agree."""

        def read(mark: str) -> Floats:
            metres = functools.partial(numbers.metres, decimal_mark=mark)
            return np.column_stack([numbers.each(axis, metres, mark) for axis in axes])

        by_point = read(".")
        has_commas = any(axis.type == pa.string() and pc.any(pc.match_substring(axis, ",")).as_py() for axis in axes)
        only_points = not has_commas and (self.table.points_are_decimal or len(self.texts) == 1)
        by_comma = by_point if only_points else read(",")
        unreadable = np.isnan(by_point) & np.isnan(by_comma)
        self.xy = min(by_point, by_comma, key=lambda reading: np.count_nonzero(np.isnan(reading)))
        self._refuse(
            np.isnan(self.xy) & ~unreadable, "but other values have another decimal mark. Use the same one throughout."
        )
        if (np.isnan(by_point) == np.isnan(by_comma)).all():
            remedy = "Remove the marks between thousands, or give one value a fourth decimal."
            self._refuse(
                (by_point != by_comma) & ~unreadable, f"where the mark may set off decimals or thousands. {remedy}"
            )
        self._blank(unreadable, "not a number. Give metres such as 1250.5, or delete the row.")
        self._blank(np.abs(self.xy) > _LARGEST_COORDINATE_M, "more than the size of the Earth. Give metres.")
        return self.xy

    def _check_metres(self) -> None:
        if self.columns.unit == "x and y" and numbers.looks_like_degrees(self.xy):
            first_is_latitude = f"{self._setting('lon', 'lat', turned=True)} if it is the latitude"
            remedy = f"Add {self._setting('lon', 'lat')} if x is the longitude, {first_is_latitude}, "
            remedy += f"or {self._setting('x', 'y')} for metres."
            self._refuse(np.abs(self.xy - self.xy.round()) > 0, f"and all the values look like degrees. {remedy}")
        placed, is_unsaid = self.xy[np.isfinite(self.xy[:, 0])], self.columns.unit == "x and y"
        if is_unsaid and len(placed) > 2 and 0 < np.ptp(placed, axis=0).max() < _SMALLEST_NETWORK_M:
            self.doubt = f"x and y are taken as metres, so all lie within {_SMALLEST_NETWORK_M} m. Convert kilometres."
        elif self.columns.unit == "map" or (is_unsaid and (np.abs(placed) > _FAR_FROM_ZERO_M).sum() > len(placed) / 2):
            self.doubt = (
                "the file names no coordinate system, so its points are taken as metres on the ground. If they are "
                f"feet or Web Mercator, add {self.choice.suggestion(crs='EPSG:3857')} with the right code."
            )
            self.doubt += f" If they are metres, as in UTM, add {self._setting('x', 'y')} to say so." * is_unsaid
