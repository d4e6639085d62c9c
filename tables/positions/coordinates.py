"""From the text of the two axes to degrees or metres."""

import re
from functools import partial

import numpy as np
import pyarrow.compute as pc

from edgepad.support.arrays import Bools, Floats, Ints
from edgepad.support.errors import InputError
from edgepad.tables.positions.axes import Axes
from edgepad.tables.positions.choice import Choice
from edgepad.tables.positions.numbers import degrees, each, look_like_degrees, metres
from edgepad.tables.positions.table import Table, shown

_WGS_84 = re.compile(r"(?i).*(EPSG[:/]+([\d.]*[:/])?(4326|4979)|CRS84h?)")
_LARGEST_M = 1e8
_FAR_FROM_ZERO_DEG = 25  # among rows this far away, 0, 0 is how a database says "unknown"
_ON_A_GRID_M = 1e5  # coordinates this large are on some map's grid
_PERHAPS_KILOMETRES_M = 20  # all points within this


class Coordinates:
    """Of some `rows` of a table, whose text `axes` holds. A row without a position gets NaN."""

    def __init__(self, table: Table, choice: Choice, axes: Axes, rows: Ints) -> None:
        self._table, self._axes, self._rows = table, axes, rows
        self._name_the_crs = f"add {choice.suggestion(crs='EPSG:3857')} with the right code"
        self.faults: dict[str, int] = {}  # how many rows have each, by a message about the first
        crs = choice.roles.get("crs", axes.crs)
        self.geographic = bool(crs) or axes.unit == "degrees" or (axes.unit == "map" and self._are_mostly_angles())
        if crs and not _WGS_84.fullmatch(crs):
            self.xy = self._projected(crs)
        else:
            self.xy = self._degrees() if self.geographic else self._metres()
        self.doubts = [] if self.geographic else self._doubts_about_metres()
        if self.geographic and (is_zero := ~self.xy.any(axis=1)).any():
            size_deg = np.abs(self.xy[~is_zero & np.isfinite(self.xy[:, 0])]).max(axis=1)
            if len(size_deg) and np.median(size_deg) > _FAR_FROM_ZERO_DEG:
                cause = "and 0, 0 stands for no position. Correct or delete the row."
                self._blank(self.xy, np.column_stack([is_zero, is_zero]), cause)

    def _message(self, wrong: Bools, cause: str) -> str:
        """About the first wrong value in [row, 2]."""
        row, index = self._rows[wrong.argmax() // 2], self._axes.columns[wrong.argmax() % 2]
        text = self._table.column(index, slice(row, row + 1))[0].as_py()
        return f"{self._table.place(row)}: {self._table.label(index)} is {shown(text) if text else 'empty'}, {cause}"

    def _refuse(self, wrong: Bools, cause: str) -> None:
        if wrong.any():
            raise InputError(self._message(wrong, cause))

    def _blank(self, xy: Floats, wrong: Bools, cause: str) -> Floats:
        if wrong.any():
            self.faults[self._message(wrong, cause)] = int(wrong.any(axis=1).sum())
            xy[wrong.any(axis=1)] = np.nan
        return xy

    def _angles(self) -> Floats:
        axes = zip(self._axes.texts, ("EW", "NS"), strict=True)
        return np.column_stack([each(texts, partial(degrees, hemispheres=sides), ".,") for texts, sides in axes])

    def _lengths(self, mark: str) -> Floats:
        return np.column_stack([each(texts, partial(metres, decimal_mark=mark), mark) for texts in self._axes.texts])

    def _are_mostly_angles(self) -> bool:
        xy = self._angles()
        beyond = ((xy > 360) | (xy < -360)).any(axis=1)
        return bool(2 * beyond.sum() <= np.isfinite(xy).all(axis=1).sum())

    def _degrees(self) -> Floats:
        xy, swapped = self._angles(), self._axes.settings.get("swapped")
        cause = "not an angle. Give degrees such as -37.8152, or delete the row."
        if self._table.is_map:
            cause = "as it is no point. Delete lines and areas, or choose the rows of points by a column."
        outside = np.abs(self._blank(xy, np.isnan(xy), cause)) > (180, 90)
        remedy = "Convert them if packed as DDMMSS. If metres, choose them as x=COLUMN,y=COLUMN, with any crs=CODE."
        if swapped and outside.any() and (np.abs(xy[outside.any(axis=1)]) <= (90, 180)).all(axis=1).mean() >= 0.5:
            remedy = f"Add {swapped} if latitude and longitude are swapped."
        return self._blank(xy, outside, f"out of range (latitude -90 to 90, longitude -180 to 180). {remedy}")

    def _metres(self) -> Floats:
        """One decimal mark must read the whole file, and if both do they must agree."""
        are_points = len(set(self._axes.columns)) == 1
        xy = by_point = by_comma = self._lengths(".")
        has_commas = any(pc.any(pc.match_substring(axis, ",")).as_py() for axis in self._axes.texts)
        if has_commas or not (self._table.points_are_decimal or are_points):
            by_comma = self._lengths(",")
            xy = min(by_point, by_comma, key=lambda reading: np.count_nonzero(np.isnan(reading)))
        readable = ~(np.isnan(by_point) & np.isnan(by_comma))
        self._refuse(np.isnan(xy) & readable, "but other values have another decimal mark. Use one throughout.")
        if (np.isnan(by_point) == np.isnan(by_comma)).all():
            remedy = "Remove the marks between thousands, or give one value a fourth decimal."
            self._refuse(
                (by_point != by_comma) & readable, f"where the mark may set off decimals or thousands. {remedy}"
            )
        self._blank(xy, ~readable, "not a number. Give metres such as 1250.5, or delete the row.")
        return self._blank(xy, np.abs(xy) > _LARGEST_M, "more than the size of the Earth. Give metres.")

    def _projected(self, crs: str) -> Floats:
        """As degrees on WGS 84. No datum grid is downloaded."""
        from pyproj import CRS, Transformer, exceptions
        from pyproj.network import is_network_enabled, set_network_enabled  # type: ignore[attr-defined]

        xy, fetches = self._metres(), is_network_enabled()
        set_network_enabled(False)
        try:
            if not (system := CRS(crs)).is_geographic and not system.is_projected:
                raise exceptions.CRSError(crs)
            found = np.column_stack(Transformer.from_crs(system, "EPSG:4326", always_xy=True).transform(*xy.T))
        except exceptions.ProjError:
            cause = f"{shown(crs)} is no known coordinate system of a map of the Earth"
            raise InputError(f"{self._table.name}: {cause}. Correct it, or {self._name_the_crs}.") from None
        finally:
            set_network_enabled(fetches)
        found[np.isnan(xy)] = np.nan
        outside = ~np.isfinite(found) & np.isfinite(xy)
        return self._blank(found, outside, f"outside {shown(crs)}. Correct it, or {self._name_the_crs}.")

    def _doubts_about_metres(self) -> list[str]:
        placed = self.xy[np.isfinite(self.xy[:, 0])]
        settings, is_unsaid = self._axes.settings, self._axes.unit == "x and y"
        if is_unsaid and look_like_degrees(placed):
            self._refuse(
                np.abs(self.xy - self.xy.round()) > 0,
                f"and all the values look like degrees. Add {settings['degrees']} if x is the longitude, "
                f"{settings['swapped']} if it is the latitude, or {settings['metres']} for metres.",
            )
        if is_unsaid and len(placed) > 2 and 0 < np.ptp(placed, axis=0).max() < _PERHAPS_KILOMETRES_M:
            return [f"x and y are taken as metres, so all lie within {_PERHAPS_KILOMETRES_M} m. Convert kilometres."]
        if self._axes.unit == "map" or (is_unsaid and (np.abs(placed) > _ON_A_GRID_M).sum() > len(placed) / 2):
            return [
                "the file names no coordinate system, so its points are taken as metres on the ground. If they are "
                f"feet or Web Mercator, {self._name_the_crs}. If they are metres, add {settings['metres']} to say so."
            ]
        return []
