"""Degrees and metres as people and spreadsheets write them."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgepad.support.arrays import Floats

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010\u2011\uff0d", "-")
    | {"\uff0e": "."}
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\u2019\u2032", "'")
    | dict.fromkeys("\u201d\u2033", '"')
    | dict.fromkeys("\u00ba\u02da", "°")
)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_PART = r"\d+(?:\.\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW+-]?) *(?P<degrees>{_PART}) *"
    rf"""(?:° *(?:(?P<minutes>{_PART}) *' *(?:(?P<seconds>{_PART}) *(?:"|'')?)?)?)? *(?P<after>[NSEW]?)"""
)
# Without its hemisphere, 10-11-12 or 10:11:12 would as likely be a date or a time.
_SEPARATED = re.compile(rf"([NSEW]?) *(\d{{1,3}})([-: ])(\d\d?)\3({_PART}) *([NSEW]?)")
_GROUPED = {
    decimal_mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([ '{grouping}])\d{{3}}(\1\d{{3}})*([{decimal_mark}]\d*)?")
    for decimal_mark, grouping in (".,", ",.")
}


def degrees(text: str, hemispheres: str) -> float | None:
    """An angle such as -37.81, -37,81, 37.81 S, 37°48'36"S or 37-48-36S. `hemispheres` is "NS" or "EW"."""
    if _PLAIN.fullmatch(text):
        return float(text)
    # No angle reaches a thousand, so a comma can only be a decimal mark.
    text = _tidy(text).replace(",", ".").upper()
    if _PLAIN.fullmatch(text):
        return float(text)
    if (parts := _SEPARATED.fullmatch(text)) and (parts[1] or parts[6] or (parts[3] == ":" and "." in parts[5])):
        text = parts.expand(r"""\1\2°\4'\5"\6""")
    angle = _ANGLE.fullmatch(text)
    if not angle or (side := angle["before"] + angle["after"]) not in ("", "+", "-", *hemispheres):
        return None
    minutes, seconds = float(angle["minutes"] or 0), float(angle["seconds"] or 0)
    if minutes >= 60 or seconds > 60:
        return None
    size = float(angle["degrees"]) + minutes / 60 + seconds / 3600
    return -size if side in ("-", hemispheres[1]) else size


def metres(text: str, decimal_mark: str) -> float | None:
    """A length written with this decimal mark, perhaps with its thousands grouped or its unit after it."""
    if decimal_mark == "." and _PLAIN.fullmatch(text):
        return float(text)
    text = _tidy(text).removesuffix("m").rstrip()
    if grouped := _GROUPED[decimal_mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    if decimal_mark == "," and "." in text:
        return None
    text = text.replace(",", ".") if decimal_mark == "," else text
    return float(text) if _PLAIN.fullmatch(text) else None


def is_coordinate(text: str) -> bool:
    """Whether this is a number under any reading."""
    return any(n is not None for n in (metres(text, "."), metres(text, ","), degrees(text, "NS"), degrees(text, "EW")))


def each(column: pa.ChunkedArray, read: Callable[[str], float | None], decimal_marks: str) -> Floats:
    """`read` of every value, with NaN for None. Arrow converts the plain ones, which is far quicker."""
    if column.type == pa.float64():
        return np.array(column, np.float64)
    pieces = [np.empty(0)]
    for texts in column.chunks:
        plain = pc.match_substring_regex(texts, rf"^[+-]?\d+([{decimal_marks}]\d+)?$")
        numbers = np.array(pc.replace_substring(pc.if_else(plain, texts, "nan"), ",", ".").cast(pa.float64()))
        others = texts.filter(pc.invert(plain)).dictionary_encode()
        values = np.array([read(text) for text in others.dictionary.to_pylist()], np.float64)
        numbers[np.isnan(numbers)] = values[np.array(others.indices)]
        pieces.append(numbers)
    return np.concatenate(pieces)


def looks_like_degrees(xy: Floats) -> bool:
    """In the range of degrees, and as metres either implausibly close together or implausibly precise."""
    xy = xy[np.isfinite(xy).all(axis=1)]
    if not len(xy):
        return False
    middle = np.percentile(xy, [20, 80], axis=0)
    if len(xy) > 5 and np.abs(middle).max() <= 360 and 0 < np.ptp(middle, axis=0).max() < 1:
        return True  # most lie within a metre, whatever placeholders such as -9999 the others hold
    smaller, larger = np.sort(np.abs(xy).max(axis=0))
    return bool(smaller <= 90 and larger <= 360 and (np.ptp(xy, axis=0).max() < 10 or (xy != xy.round(3)).any()))


def looks_packed(lon_lat: Floats) -> bool:
    """Whether all rows read as DDMMSS. Metres do so by chance in one row of eight."""
    size = np.abs(lon_lat[np.isfinite(lon_lat).all(axis=1)])
    fits = (size <= (180e4, 90e4)) & (size % 100 < 60) & (size % 1e4 < 6000)
    return bool(len(size) > 2 and fits.all() and size.max(axis=1).min() >= 1e4)


def _tidy(text: str) -> str:
    """Without typographic signs, or the '-37.8 and ="-37.8" that keep a spreadsheet from altering a number."""
    text = text.translate(_TYPOGRAPHY).strip()
    if wrapped := re.fullmatch(r"""="(.*)"|'(.*?)'?""", text):
        return wrapped[1] or wrapped[2] or ""
    return text
