"""What the names of columns say about the coordinates under them."""

import functools
import re
import unicodedata
from collections.abc import Sequence

_AXIS_WORDS = {
    "lon": "lon lng long longitude longitudes longitud longitudine langengrad laengengrad долгота 经度 経度",
    "lat": "lat latitude latitudes latitud latitudine breitengrad широта 纬度 緯度",
    "x": "x xcoord xpos posx easting eastings east",
    "y": "y ycoord ypos posy northing northings north",
}
_AXES = {word: axis for axis, words in _AXIS_WORDS.items() for word in words.split()}
_LOOSE_ENDINGS = {"lat": "lat|latt?itude|纬度|緯度|위도", "lon": "lon|lo?ng|lon(g|t|gt)itude|经度|経度|경도"}
_PAIR_ORDERS = {"latlon": "lat(itude)?l(on|ng)|^geopoint", "lonlat": "l(on|ong|ng|ongitude)lat", "xy": "xym?$"}
DEGREES = {"deg", "degree", "degrees", "dd", "dec", "decimal"}
METRES = {"m", "metre", "metres", "meter", "meters"}
OTHER_UNITS = {"km", "kilometres", "kilometers", "cm", "mm", "ft", "feet", "mi", "miles", "px", "rad", "radians"}
OTHER_UNITS |= {"w", "west", "s", "south"}  # counted the other way
# With one of these words, a column says something about a coordinate without being one.
_PARTS = {"min", "minutes", "sec", "seconds", "dir", "direction", "hem", "hemisphere", "ns", "ew", "ref"}
_PROPERTIES = {"err", "error", "accuracy", "precision", "std", "sigma", "max", "offset", "size", "speed", "velocity"}
_HEMISPHERES = ({"n", "s"}, {"e", "w"}, {"ns"}, {"ew"}, {"hemisphere"})


@functools.lru_cache(maxsize=4096)  # JSON's records repeat their keys
def words_of(name: str) -> frozenset[str]:
    """Lower-case words without accents or digits, also from camelCase."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name.replace("º", " ")) if not unicodedata.combining(c))
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+", plain):
        words += [word] if word.lower() in _AXES else re.split(r"(?<=[a-z])(?=[A-Z])", word)
    return frozenset(word.lower() for word in words)


def _outside_brackets(name: str) -> frozenset[str]:
    return words_of(re.sub(r"\([^()]*\)|\[[^\[\]]*\]", " ", name))


def axis_of(name: str) -> str | None:
    """lon, lat, x or y. "Y_lat" and "Latitude North" are latitudes."""
    axes = {_AXES[word] for word in _outside_brackets(name) if word in _AXES}
    axes = axes & {"lon", "lat"} or axes
    return axes.pop() if len(axes) == 1 else None


def named_pairs(header: Sequence[str]) -> list[tuple[int, int]]:
    """The columns that could be east and north: longitude and latitude, else x and y, else names such as Sitelat."""
    if pairs := _pairs(header, "lon", "lat") or _pairs(header, "x", "y"):
        return pairs
    for axis, endings in _LOOSE_ENDINGS.items():
        header = [re.sub(f"(?i)({endings})$", f" {axis}", name) for name in header]
    return _pairs(["" if words_of(name) & (OTHER_UNITS | METRES) else name for name in header], "lon", "lat")


def _pairs(header: Sequence[str], east: str, north: str) -> list[tuple[int, int]]:
    """Other words must be shared: site_lat goes with site_lon, and not with "long name"."""
    neutral = _AXES.keys() | DEGREES | METRES | OTHER_UNITS | {"in", "n", "e"}
    usable = [(index, name) for index, name in enumerate(header) if not words_of(name) & (_PROPERTIES | _PARTS)]
    easts, norths = (
        {index: _outside_brackets(name) - neutral for index, name in usable if axis_of(name) == axis}
        for axis in (east, north)
    )
    return [(e, n) for e in easts for n in norths if easts[e] == norths[n]]


def is_part(name: str) -> bool:
    """Whether a column may hold the minutes, the seconds or the hemisphere of a latitude or longitude."""
    return words_of(name) in _HEMISPHERES or (axis_of(name) in ("lon", "lat") and bool(words_of(name) & _PARTS))


def pair_order(name: str) -> str | None:
    """latlon, lonlat or xy, if the name of a column of pairs says so. Opendatasoft's geo_point is latitude first."""
    letters = re.sub(r"[^a-z]", "", name.lower())
    return next((order for order, pattern in _PAIR_ORDERS.items() if re.search(pattern, letters)), None)
