"""The azimuths and heights of a site file's antennas."""

import re

import numpy as np
import pyarrow as pa

from edgepad.support.arrays import Bools, Floats, Ints
from edgepad.support.errors import InputError
from edgepad.tables.positions import numbers
from edgepad.tables.positions.choice import ANTENNA_ROLES, Choice, column_index, reference
from edgepad.tables.positions.names import words_of
from edgepad.tables.positions.table import Table, as_text, shown

_FOOT_M = 0.3048
_TALLEST_M = 700.0  # above every mast and tower, so that a larger value is an altitude
_LOWEST_M = 1.5  # a phone's own height; registers write 0 or 1 for unknown
_UNKNOWN_AZIMUTHS = (-1, -9, -99, -999, -9999)  # where no other is negative
_MOST_SECTORS = 12  # in one field
_FEET = {"ft", "feet", "foot"}
_ANTENNA = {"antenna", "antennas", "ant", "antenne", "antennen", "antena", "aer", "sector", "cell", "bs", "tx"}
# A name counts only if all its words are known, so ground_height, height_asl and wind_direction do not.
_WORDS = {
    "azimuth": (
        "azimuth azimuths azimut azimute azimuts azymut azim azi az bearing direction dir hoofdstraalrichting 方位角",
        "deg degree degrees in of the true angle main beam nb site sites",
    ),
    "height": (
        "height heights hgt ht agl hauteur hohe hoehe hoogte altezza altura 挂高",
        "m metre metres meter meters ft feet foot in of the above ground level",
    ),
}
_NOT_GIVEN = re.compile(r"|-+|\?|\\n|#?n/?a|nan|null|none|unknown|n\.?d\.?|omni.*", re.IGNORECASE)


def antenna_columns(table: Table, choice: Choice) -> dict[str, list[int]]:
    """By role. Only azimuths may have several: columns whose names differ by a number alone."""
    found = {}
    for role in ANTENNA_ROLES:
        if given := choice.roles.get(role):
            rivals = [] if given.lower() == "none" else [column_index(table, given, choice.key)]
        else:
            rivals = [index for index, name in enumerate(table.header) if _names(role, name)]
        stems = {re.sub(r"\d", "", table.header[index]) for index in rivals}
        if len(rivals) > 1 and (role != "azimuth" or len(stems) > 1):
            remedy = " or ".join(choice.suggestion(**{role: reference(table, index)}) for index in rivals[:3])
            raise InputError(
                f"{table.name}: several columns could be the antenna's {role}. Add {remedy} to choose, "
                f"or {choice.suggestion(**{role: 'none'})} to use none."
            )
        found[role] = rivals
    return found


def _names(role: str, name: str) -> bool:
    telling, others = (set(words.split()) for words in _WORDS[role])
    words = words_of(re.sub(r"(?i)^(antennen|antenna|ant)(?=h|az)", "", name))
    return (
        bool(words & telling) and words <= telling | others | _ANTENNA and ("ground" not in words or "above" in words)
    )


def antenna_values(table: Table, choice: Choice, role: str, index: int, column: pa.ChunkedArray, rows: Ints) -> Floats:
    """[row, value] degrees in [0, 360) or metres, NaN where none is given. `rows` are the numbers of those rows."""
    texts, words = as_text(column).combine_chunks().dictionary_encode(), words_of(table.header[index])
    distinct, at = texts.dictionary.to_pylist(), np.array(texts.indices)
    if role == "azimuth":
        (values, sound), wanted = _azimuths_deg(distinct, words, len(at)), "degrees clockwise from north"
    else:
        in_feet = bool(words & _FEET) or _unit_is_feet(table)
        read = np.array([_height_m(text, in_feet=in_feet) for text in distinct], np.float64)
        sound, wanted = read <= _TALLEST_M, f"metres above the ground, up to {_TALLEST_M:.0f}"
        values = np.where(read > _LOWEST_M, read, np.nan)[:, None]
    sound |= np.array([bool(_NOT_GIVEN.fullmatch(text)) for text in distinct], bool)
    if not sound[at].all():
        row = int(sound[at].argmin())
        raise InputError(
            f"{table.place(rows[row])}: {table.label(index)} is {shown(distinct[at[row]])}, not an antenna's {role}. "
            f"Give {wanted}, or add {choice.suggestion(**{role: 'none'})} to do without."
        )
    return np.asarray(values[at])


def _azimuths_deg(texts: list[str], words: frozenset[str], rows: int) -> tuple[Floats, Bools]:
    """[text, value], and [text] whether it is sound. A text may list a site's sectors, as in 0;120;240."""
    tails = [tail for text in texts for tail in text.split(",")[1:]]
    commas_part = any(re.search(r", |,.*,|,[1-3]\d\d$", text) for text in texts)
    commas_part &= not any(re.fullmatch(r"0\d+", tail) for tail in tails)  # those of 60,000 are decimals
    lists = [re.split(r"\s*[;/|,]\s*" if commas_part else r"\s*[;/|]\s*", text.strip("[]")) for text in texts]
    read = np.full((len(texts), min(max(map(len, lists)), _MOST_SECTORS)), np.nan)
    for values, parts in zip(read, lists, strict=True):
        values[: len(parts)] = np.array([numbers.degrees(part, "  ") for part in parts[: len(values)]], np.float64)
    sound = (np.abs(read) <= 360).sum(axis=1) == np.array(list(map(len, lists)))
    if len(negative := np.unique(read[read < 0])) == 1 and negative[0] in _UNKNOWN_AZIMUTHS:
        sound |= (read == negative[0]).any(axis=1)
        read[read < 0] = np.nan
    given = read[np.isfinite(read)]
    if words & {"rad", "radians"} or (len(given) > 2 and np.abs(given).max() <= 6.3 and (given % 1).any()):
        sound[:] = False
    values = np.where(sound[:, None], read, np.nan) % 360 % 360  # the first can round up to 360
    return values if rows < 3 or (given % 360).any() else values * np.nan, sound  # all zeros fill an unused column


def _unit_is_feet(table: Table) -> bool:
    """Whether a column such as height_unit says so."""
    for name, texts in zip(table.header, table.sample, strict=True):
        if (words := words_of(name)) & {"unit", "units", "uom"} and words & set(_WORDS["height"][0].split()):
            if len(in_feet := {text.lower() in _FEET for text in texts if text}) > 1:
                raise InputError(f"{table.name}: {name} mixes feet with another unit. Convert the heights to one.")
            return True in in_feet
    return False


def _height_m(text: str, *, in_feet: bool) -> float | None:
    if not (height := re.fullmatch(r"~?([+-]?\d+(?:[.,]\d+)?) *(?:(m)|(ft|feet|'))?", text, re.IGNORECASE)):
        return None
    return float(height[1].replace(",", ".")) * (_FOOT_M if height[3] or (in_feet and not height[2]) else 1)
