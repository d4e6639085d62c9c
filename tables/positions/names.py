"""What the names of columns say about the coordinates under them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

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
_LOOSE_ENDINGS = {"lat": "lat|latt?itude|纬度|緯度|위도", "lon": "lon|lo?ng|lon(g|t|gt)itude|经度|経度|경도"}
_PAIR_ORDERS = {"latlon": "lat(itude)?l(on|ng)|^geopoint", "lonlat": "l(on|ong|ng|ongitude)lat", "xy": "xym?$"}


@dataclass(frozen=True)
class Name:
    """A column's name taken apart: "Site Lat (deg)" has the axis latitude, the qualifier site and the word deg."""

    index: int
    axis: str
    qualifier: frozenset[str]
    words: frozenset[str]


def names_coordinates(header: Sequence[str]) -> bool:
    """Whether these fields name both axes of some kind of position."""
    return named_columns(header) is not None


def named_columns(header: Sequence[str]) -> tuple[list[Name], list[Name]] | None:
    """The columns that could be east, and north. Latitude and longitude go before x and y.

    Other words must come in pairs: site_lat with site_lon, not "long name". Names such as Sitelat come last.
    """
    names, degrees = _names(header), ("longitude", "latitude")
    return _paired(names, degrees) or _paired(names, ("x", "y")) or _paired(_loose_names(header), degrees)


def _paired(names: list[Name], axes: tuple[str, str]) -> tuple[list[Name], list[Name]] | None:
    usable = [name for name in names if not name.words & (_PROPERTIES | _SEPARATE_PARTS)]
    east, north = ([name for name in usable if name.axis == axis] for axis in axes)
    if not (paired := {name.qualifier for name in east} & {name.qualifier for name in north}):
        return None
    paired.add(frozenset())
    return [n for n in east if n.qualifier in paired], [n for n in north if n.qualifier in paired]


def _loose_names(header: Sequence[str]) -> list[Name]:
    """Also those whose last word is misspelt, or run into the one before."""
    for axis, endings in _LOOSE_ENDINGS.items():
        header = [re.sub(f"(?i)({endings})$", f" {axis}", field) for field in header]
    return [name for name in _names(header) if not wrong_unit(header[name.index], geographic=True)]


def axis_of(field: str) -> str | None:
    return next((name.axis for name in _names([field])), None)


def says_metres(field: str) -> bool:
    return bool(words_of(field) & _METRES)


def wrong_unit(field: str, *, geographic: bool) -> str | None:
    """The word that marks a coordinate as something other than degrees or metres, north and east."""
    return min(words_of(field) & (_OTHER_UNITS | _REVERSED | (_METRES if geographic else _DEGREES)), default=None)


def separate_part(header: Sequence[str]) -> str | None:
    """A column that may hold the minutes or the hemisphere of a latitude or longitude."""
    angles = [name for name in _names(header) if name.axis in ("longitude", "latitude")]
    parts = [header[name.index] for name in angles if name.words & _SEPARATE_PARTS]
    return next(iter(parts + [field for field in header if words_of(field) in _HEMISPHERE_COLUMNS]), None)


def pair_order(field: str) -> str | None:
    """latlon, lonlat or xy, if the name of a column of pairs says so. Opendatasoft's geo_point is latitude first."""
    letters = re.sub(r"[^a-z]", "", field.lower())
    return next((order for order, pattern in _PAIR_ORDERS.items() if re.search(pattern, letters)), None)


def _names(header: Sequence[str]) -> list[Name]:
    names = []
    for index, field in enumerate(header):
        bare = words_of(re.sub(r"\(.*?\)|\[.*?\]", " ", field))
        axes = {_AXES[word] for word in bare if word in _AXES}
        if axes & {"longitude", "latitude"}:
            axes -= {"x", "y"}  # as in "Y_lat" or "Latitude North"
        if len(axes) == 1:
            qualifier = bare - _AXES.keys() - _DEGREES - _METRES - _OTHER_UNITS - _REVERSED - _FILLERS
            names.append(Name(index, axes.pop(), frozenset(qualifier), words_of(field)))
    return names


def words_of(name: str) -> frozenset[str]:
    """Lower-case words without accents or digits, also from camelCase."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name.replace("º", " ")) if not unicodedata.combining(c))
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+", plain):
        words += [word] if word.lower() in _AXES else re.split(r"(?<=[a-z])(?=[A-Z])", word)
    return frozenset(word.lower() for word in words)
