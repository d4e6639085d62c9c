"""Which columns of a header hold the coordinates."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from edgepad.network.errors import InputError

_AXIS_WORDS = {
    "longitude": "lon lng long longitude longitudes longitud longitudine langengrad laengengrad долгота 经度 経度",
    "latitude": "lat latitude latitudes latitud latitudine breitengrad широта 纬度 緯度",
    "x": "x xcoord xpos posx easting eastings east",
    "y": "y ycoord ypos posy northing northings north",
}
_AXES = {word: axis for axis, words in _AXIS_WORDS.items() for word in words.split()}
_DEGREES = {"deg", "degree", "degrees", "dd", "dec", "decimal"}
_METRES = {"m", "metre", "metres", "meter", "meters"}
_OTHER_UNITS = {"km", "kilometres", "kilometers", "cm", "mm", "ft", "feet", "mi", "miles", "px", "rad", "radians"}
_REVERSED = {"w", "west", "s", "south"}
_FILLERS = {"in", "n", "e"}
# With one of these words, a column says something about a coordinate without being one.
_SEPARATE_PARTS = {"min", "minutes", "sec", "seconds", "dir", "direction", "hem", "hemisphere", "ns", "ew", "ref"}
_HEMISPHERE_COLUMNS = ({"n", "s"}, {"e", "w"}, {"ns"}, {"ew"}, {"hemisphere"})
_PROPERTIES = {"err", "error", "accuracy", "precision", "std", "sigma", "max", "offset", "size", "speed", "velocity"}


@dataclass(frozen=True)
class Columns:
    """Where a row holds longitude and latitude, or x and y."""

    indices: tuple[int, int]
    names: tuple[str, str]
    geographic: bool
    says_metres: bool = False


@dataclass(frozen=True)
class _Name:
    """A column's name taken apart: "Site Lat (deg)" has the axis latitude, the qualifier site and the word deg."""

    index: int
    axis: str
    qualifier: frozenset[str]
    words: frozenset[str]


def names_coordinates(header: Sequence[str]) -> bool:
    """Whether these fields name both axes of some kind of position."""
    return _candidates(_names(header)) is not None


def find_columns(header: Sequence[str]) -> Columns:
    """The coordinate columns of a header that names some. Latitude and longitude go before x and y."""
    names = _names(header)
    candidates = _candidates(names)
    assert candidates is not None
    for rivals in candidates:
        if len(rivals) > 1:
            first, second = (f"{header[name.index]!r} (column {name.index + 1})" for name in rivals[:2])
            raise InputError(f"both {first} and {second} could be the {rivals[0].axis}. Delete or rename one.")
    east, north = (rivals[0] for rivals in candidates)
    geographic = east.axis == "longitude"
    for name in (east, north):
        if wrong := name.words & (_OTHER_UNITS | _REVERSED | (_METRES if geographic else _DEGREES)):
            raise InputError(
                f"column {header[name.index]!r} is marked {min(wrong)!r}. "
                "Give lat and lon in degrees north and east, or x_m and y_m in metres."
            )
    parts = [header[n.index] for n in names if n.axis in (east.axis, north.axis) and n.words & _SEPARATE_PARTS]
    parts += [field for field in header if _words(field) in _HEMISPHERE_COLUMNS]
    if geographic and parts:
        raise InputError(
            f"column {parts[0]!r} may hold a part of a coordinate. "
            "Give each as signed decimal degrees in one column, and delete or rename this one."
        )
    says_metres = bool((east.words | north.words) & _METRES)
    return Columns((east.index, north.index), (header[east.index], header[north.index]), geographic, says_metres)


def _candidates(names: list[_Name]) -> tuple[list[_Name], list[_Name]] | None:
    """The columns that could be each axis. Other words must come in pairs: site_lat with site_lon, not "long name"."""
    usable = [name for name in names if not name.words & (_PROPERTIES | _SEPARATE_PARTS)]
    for axes in (("longitude", "latitude"), ("x", "y")):
        east, north = ([name for name in usable if name.axis == axis] for axis in axes)
        if paired := {name.qualifier for name in east} & {name.qualifier for name in north}:
            paired.add(frozenset())
            return [n for n in east if n.qualifier in paired], [n for n in north if n.qualifier in paired]
    return None


def _names(header: Sequence[str]) -> list[_Name]:
    names = []
    for index, field in enumerate(header):
        bare = _words(re.sub(r"\(.*?\)|\[.*?\]", " ", field))
        axes = {_AXES[word] for word in bare if word in _AXES}
        if axes & {"longitude", "latitude"}:
            axes -= {"x", "y"}  # as in "Y_lat" or "Latitude North"
        if len(axes) == 1:
            qualifier = bare - _AXES.keys() - _DEGREES - _METRES - _OTHER_UNITS - _REVERSED - _FILLERS
            names.append(_Name(index, axes.pop(), frozenset(qualifier), _words(field)))
    return names


def _words(name: str) -> frozenset[str]:
    """Lower-case words without accents or digits, also from camelCase."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name.replace("º", " ")) if not unicodedata.combining(c))
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+", plain):
        words += [word] if word.lower() in _AXES else re.split(r"(?<=[a-z])(?=[A-Z])", word)
    return frozenset(word.lower() for word in words)
