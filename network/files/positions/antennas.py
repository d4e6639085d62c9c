"""The azimuths and heights of a site file's antennas."""

import re

import numpy as np
import pyarrow as pa

from edgepad.network.arrays import Floats, Ints
from edgepad.network.errors import InputError
from edgepad.network.files.positions import numbers
from edgepad.network.files.positions.choice import ANTENNA_ROLES, Choice, column_index, reference
from edgepad.network.files.positions.names import words_of
from edgepad.network.files.positions.table import Table, as_text, shown

_FOOT_M = 0.3048
_TALLEST_M = 700.0  # above every mast and tower, so that a larger value is an altitude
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
_NOT_GIVEN = re.compile(r"|-+|\?|#?n/?a|nan|null|none|unknown|n\.?d\.?|omni.*", re.IGNORECASE)


def antenna_columns(table: Table, choice: Choice) -> dict[str, int]:
    """By role, for those that the table has."""
    found = {}
    for role in ANTENNA_ROLES:
        if given := choice.roles.get(role):
            rivals = [] if given.lower() == "none" else [column_index(table, given, choice.key)]
        else:
            rivals = [index for index, name in enumerate(table.header) if _names(role, name)]
        if len(rivals) > 1:
            remedy = " or ".join(choice.suggestion(**{role: reference(table, index)}) for index in rivals[:3])
            raise InputError(
                f"{table.name}: several columns could be the antenna's {role}. Add {remedy} to choose, "
                f"or {choice.suggestion(**{role: 'none'})} to use none."
            )
        if rivals:
            found[role] = rivals[0]
    return found


def _names(role: str, name: str) -> bool:
    telling, others = (set(words.split()) for words in _WORDS[role])
    words = words_of(re.sub(r"(?i)^(antennen|antenna|ant)(?=h|az)", "", name))
    return (
        bool(words & telling) and words <= telling | others | _ANTENNA and ("ground" not in words or "above" in words)
    )


def antenna_values(table: Table, choice: Choice, role: str, index: int, column: pa.ChunkedArray, rows: Ints) -> Floats:
    """Degrees in [0, 360) or metres, and NaN where none is given. `rows` are the numbers of the column's rows."""
    texts, words = as_text(column).combine_chunks().dictionary_encode(), words_of(table.header[index])
    distinct = texts.dictionary.to_pylist()
    if role == "azimuth":
        read = np.array(
            [None if words & {"rad", "radians"} else numbers.degrees(t, "+-") for t in distinct], np.float64
        )
        if (read[read < 0] == -1).all():  # alone among positive angles, -1 stands for none
            distinct = ["" if value == -1 else text for text, value in zip(distinct, read, strict=True)]
            read[read == -1] = np.nan
        sound, wanted = np.abs(read) <= 360, "degrees clockwise from north"
        values = np.where(sound, read, np.nan) % 360 % 360  # the first can round up to 360
    else:
        read = np.array([_height_m(text, in_feet=bool(words & _FEET)) for text in distinct], np.float64)
        sound, wanted = read <= _TALLEST_M, f"metres above the ground, up to {_TALLEST_M:.0f}"
        values = np.where(read > 0, read, np.nan)  # registers write 0 for unknown
    sound |= np.array([bool(_NOT_GIVEN.fullmatch(text)) for text in distinct], bool)
    at = np.array(texts.indices)
    if not sound[at].all():
        row = int(sound[at].argmin())
        raise InputError(
            f"{table.place(rows[row])}: {table.label(index)} is {shown(distinct[at[row]])}, not an antenna's {role}. "
            f"Give {wanted}, or add {choice.suggestion(**{role: 'none'})} to do without."
        )
    return np.asarray(values[at])


def _height_m(text: str, *, in_feet: bool) -> float | None:
    if not (height := re.fullmatch(r"([+-]?\d+(?:[.,]\d+)?) *(?:(m)|(ft|feet|'))?", text, re.IGNORECASE)):
        return None
    return float(height[1].replace(",", ".")) * (_FOOT_M if height[3] or (in_feet and not height[2]) else 1)
