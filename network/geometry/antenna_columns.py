"""The azimuths, heights and tilts that a site file gives."""

import re

import numpy as np

from edgepad.network.scenario.keys import MOST_TILT_DEG
from edgepad.support.arrays import Bools, Floats, Ints
from edgepad.support.errors import InputError
from edgepad.tables.positions.choice import column_index, reference
from edgepad.tables.positions.names import METRES, words_of
from edgepad.tables.positions.numbers import degrees
from edgepad.tables.positions.reading import Positions
from edgepad.tables.positions.table import Table, shown

_FOOT_M = 0.3048
_TALLEST_M = 700.0  # above every mast and tower, so that a larger value is an altitude
_LOWEST_M = 1.5  # a phone's own height; registers write 0 or 1 for unknown
_UNKNOWN_AZIMUTHS = (-1, -9, -99, -999, -9999)  # where no other is negative
_MOST_SECTORS = 12  # in one field
_FEET = {"ft", "feet", "foot"}
_NOT_GIVEN = re.compile(r"(?i)|-+|\?|\\n|#?n/?a|nan|null|none|unknown|n\.?d\.?|omni.*")
# A name needs one telling word and no unknown one, so ground_height, height_asl and wind_direction do not count.
_TELLING = {
    "azimuth": "azimuth azimuths azimut azimute azimuts azymut azim azi az 方位角 "
    "bearing direction dir hoofdstraalrichting",
    "height": "height heights hgt ht agl hauteur hohe hoehe hoogte altezza altura 挂高",
    "tilt": "tilt downtilt etilt 下倾角",
}
_KNOWN = {
    "azimuth": "deg degree degrees true angle main beam nb site sites",
    "height": " ".join([*METRES, *_FEET, "above ground level"]),
    "tilt": "deg degree degrees angle down e el elec electric electrical total",
}
_KNOWN_FOR_BOTH = "antenna antennas ant antenne antennen antena aer sector cell bs tx in of the"
_WANTED = {
    "azimuth": "degrees clockwise from north",
    "height": f"metres above the ground, up to {_TALLEST_M:.0f}",
    "tilt": f"degrees below the horizon, so mostly positive, and up to {MOST_TILT_DEG:.0f}",
}
ROLES = tuple(_TELLING)


def antenna_values(sites: Positions, role: str, kept: Bools) -> Floats:
    """[kept row, value]: azimuths in [0, 360), the height in metres or the tilt in degrees. NaN where none is given."""
    table, found = sites.table, []
    for index in _columns(sites, role):
        texts, of_row = sites.texts(index, kept)
        words = words_of(table.header[index])
        if role == "azimuth":
            values, sound = _azimuths_deg(texts, words, len(of_row))
        elif role == "tilt":
            values, sound = _tilts_deg(texts, of_row)
        else:
            values, sound = _heights_m(texts, in_feet=bool(words & _FEET) or _unit_is_feet(table))
        sound |= np.array([bool(_NOT_GIVEN.fullmatch(text)) for text in texts])
        for row in np.flatnonzero(~sound[of_row])[:1]:
            without = sites.choice.suggestion(**{role: "none"})
            raise InputError(
                f"{table.place(sites.rows[kept][row])}: {table.label(index)} is {shown(texts[of_row[row]])}, not an "
                f"antenna's {role}. Give {_WANTED[role]}, or add {without} to do without."
            )
        found.append(values[of_row])
    return np.hstack(found) if found else np.full((kept.sum(), 1), np.nan)


def _columns(sites: Positions, role: str) -> list[int]:
    """Only azimuths may have several: columns whose names differ by a number alone."""
    table, choice = sites.table, sites.choice
    if given := choice.roles.get(role):
        return [] if given.lower() == "none" else [column_index(table, given, choice.key)]
    found = [index for index, name in enumerate(table.header) if _is_named(role, name)]
    if len(found) > 1 and (role != "azimuth" or len({re.sub(r"\d", "", table.header[i]) for i in found}) > 1):
        options = [*(reference(table, index) for index in found[:3]), "none"]
        remedy = " or ".join(choice.suggestion(**{role: option}) for option in options)
        raise InputError(f"{table.name}: several columns could be the antenna's {role}. Add {remedy} to choose.")
    return found


def _is_named(role: str, name: str) -> bool:
    words = words_of(re.sub(r"(?i)^(antennen|antenna|ant)(?=h|az|tilt)", "", name))
    others = words - set(_TELLING[role].split())
    is_of_the_ground = "ground" in words and "above" not in words
    return others != words and others <= set(f"{_KNOWN[role]} {_KNOWN_FOR_BOTH}".split()) and not is_of_the_ground


def _azimuths_deg(texts: list[str], words: frozenset[str], rows: int) -> tuple[Floats, Bools]:
    """[text, value], and [text] whether it is sound. A text may list a site's sectors, as in 0;120;240."""
    tails = [tail for text in texts for tail in text.split(",")[1:]]
    commas_part = any(re.search(r", |,.*,|,[1-3]\d\d$", text) for text in texts)
    commas_part &= not any(re.fullmatch(r"0\d+", tail) for tail in tails)  # those of 60,000 are decimals
    lists = [re.split(r"\s*[;/|,]\s*" if commas_part else r"\s*[;/|]\s*", text.strip("[]")) for text in texts]
    read = np.full((len(texts), min(max(map(len, lists)), _MOST_SECTORS)), np.nan)
    for values, parts in zip(read, lists, strict=True):
        values[: len(parts)] = np.array([degrees(part, "  ") for part in parts[: len(values)]], np.float64)
    sound = (np.abs(read) <= 360).sum(axis=1) == np.array(list(map(len, lists)))
    if len(negative := np.unique(read[read < 0])) == 1 and negative[0] in _UNKNOWN_AZIMUTHS:
        sound |= (read == negative[0]).any(axis=1)
        read[read < 0] = np.nan
    given = read[np.isfinite(read)]
    if words & {"rad", "radians"} or (len(given) > 2 and np.abs(given).max() <= 6.3 and (given % 1).any()):
        sound[:] = False
    values = np.where(sound[:, None], read, np.nan) % 360 % 360  # the first can round up to 360
    return values if rows < 3 or (given % 360).any() else values * np.nan, sound  # all zeros fill an unused column


def _heights_m(texts: list[str], *, in_feet: bool) -> tuple[Floats, Bools]:
    """[text, 1], and [text] whether it is sound."""
    height_m = np.full((len(texts), 1), np.nan)
    for index, text in enumerate(texts):
        if found := re.fullmatch(r"(?i)~?([+-]?\d+(?:[.,]\d+)?) *(?:(m)|(ft|feet|'))?", text):
            is_feet = found[3] or (in_feet and not found[2])
            height_m[index] = float(found[1].replace(",", ".")) * (_FOOT_M if is_feet else 1)
    return np.where(height_m > _LOWEST_M, height_m, np.nan), height_m[:, 0] <= _TALLEST_M


def _tilts_deg(texts: list[str], of_row: Ints) -> tuple[Floats, Bools]:
    """[text, 1], and [text] whether it is sound. Some registers count upwards, and then most are negative."""
    tilt_deg = np.full((len(texts), 1), np.nan)
    for index, text in enumerate(texts):
        if found := re.fullmatch(r"(?i)([+-]?\d+(?:[.,]\d+)?) *(?:°|deg)?", text.replace("\N{MINUS SIGN}", "-")):
            tilt_deg[index] = float(found[1].replace(",", "."))
    upwards = (tilt_deg[of_row] < 0).sum() > (tilt_deg[of_row] > 0).sum()
    return tilt_deg, (tilt_deg[:, 0] <= MOST_TILT_DEG) & (tilt_deg[:, 0] >= (0 if upwards else -MOST_TILT_DEG))


def _unit_is_feet(table: Table) -> bool:
    """Whether a column such as height_unit says so."""
    for index, name in enumerate(table.header):
        if words_of(name) & {"unit", "units", "uom"} and words_of(name) & set(_TELLING["height"].split()):
            if len(in_feet := {text.lower() in _FEET for text in table.column(index).unique().to_pylist() if text}) > 1:
                raise InputError(f"{table.name}: {name} mixes feet with another unit. Convert the heights to one.")
            return True in in_feet
    return False
