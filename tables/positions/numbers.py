"""Degrees and metres as people and spreadsheets write them."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgepad.support.arrays import Floats

_LOOKALIKES = {"-": "\u2212\u2013\u2010\u2011\uff0d", ".": "\uff0e", " ": "\u00a0\u2009\u202f"}
_LOOKALIKES |= {"'": "\u2019\u2032", '"': "\u201d\u2033", "°": "\u00ba\u02da"}
_TYPOGRAPHY = {ord(other): plain for plain, others in _LOOKALIKES.items() for other in others}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_PART = r"\d+(?:\.\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW+-]?) *(?P<degrees>{_PART}) *"
    rf"""(?:° *(?:(?P<minutes>{_PART}) *' *(?:(?P<seconds>{_PART}) *(?:"|'')?)?)?)? *(?P<after>[NSEW]?)"""
)
_SEPARATED = re.compile(rf"([NSEW]?) *(\d{{1,3}})([-: ])(\d\d?)\3({_PART}) *([NSEW]?)")
_BATCH_ROWS = 2**16


def degrees(text: str, hemispheres: str) -> float | None:
    """An angle such as -37.81, -37,81, 37.81 S, 37°48'36"S or 37-48-36S. `hemispheres` is "NS" or "EW"."""
    text = _tidy(text).replace(",", ".").upper()  # no angle reaches a thousand
    if _PLAIN.fullmatch(text):
        return float(text)
    # Without its hemisphere or a fraction, 10-11-12 or 10:11:12 would as likely be a date or a time.
    if (parts := _SEPARATED.fullmatch(text)) and (parts[1] or parts[6] or (parts[3] == ":" and "." in parts[5])):
        text = parts.expand(r"""\1\2°\4'\5"\6""")
    angle = _ANGLE.fullmatch(text)
    if not angle or (side := angle["before"] + angle["after"]) not in ("", "+", "-", *hemispheres):
        return None
    minutes, seconds = float(angle["minutes"] or 0), float(angle["seconds"] or 0)
    size = float(angle["degrees"]) + minutes / 60 + seconds / 3600
    return None if minutes >= 60 or seconds > 60 else -size if side in ("-", hemispheres[1]) else size


def metres(text: str, decimal_mark: str) -> float | None:
    """A length written with this decimal mark, perhaps with its thousands grouped or its unit after it."""
    text = _tidy(text).removesuffix("m").rstrip()
    if decimal_mark == ",":
        text = text.translate({ord("."): ",", ord(","): "."})
    if grouped := re.fullmatch(r"[+-]?[1-9]\d{0,2}([ ',])\d{3}(\1\d{3})*(\.\d*)?", text):
        text = text.replace(grouped[1], "")
    return float(text) if _PLAIN.fullmatch(text) else None


def is_number(text: str) -> bool:
    """Under any reading."""
    return any(n is not None for n in (metres(text, "."), metres(text, ","), degrees(text, "NS"), degrees(text, "EW")))


def each(column: pa.ChunkedArray, read: Callable[[str], float | None], decimal_marks: str) -> Floats:
    """`read` of every value, with NaN for None. Arrow converts the plain ones, which is far quicker."""
    values = np.empty(len(column))
    for start in range(0, len(column), _BATCH_ROWS):
        texts = column[start : start + _BATCH_ROWS].combine_chunks()
        plain = pc.match_substring_regex(texts, rf"^[+-]?\d+([{decimal_marks}]\d+)?$")
        batch = values[start : start + _BATCH_ROWS]
        batch[:] = pc.replace_substring(pc.if_else(plain, texts, "nan"), ",", ".").cast(pa.float64())
        others = texts.filter(pc.invert(plain)).dictionary_encode()
        batch[np.isnan(batch)] = np.array(list(map(read, others.dictionary.to_pylist())), float)[others.indices]
    return values


def look_like_degrees(xy: Floats) -> bool:
    """In the range of degrees, and as metres either implausibly close together or implausibly precise."""
    if not len(xy := xy[np.isfinite(xy).all(axis=1)]):
        return False
    middle = np.percentile(xy, [20, 80], axis=0)
    if len(xy) > 5 and np.abs(middle).max() <= 360 and 0 < np.ptp(middle, axis=0).max() < 1:
        return True  # most lie within a metre, whatever placeholders such as -9999 the others hold
    smaller, larger = np.sort(np.abs(xy).max(axis=0))
    return bool(smaller <= 90 and larger <= 360 and (np.ptp(xy, axis=0).max() < 10 or (xy != xy.round(3)).any()))


def _tidy(text: str) -> str:
    """Without typographic signs, or the '-37.8 and ="-37.8" that keep a spreadsheet from altering a number."""
    text = text.translate(_TYPOGRAPHY).strip()
    wrapped = re.fullmatch(r"""="(.*)"|'(.*?)'?""", text)
    return (wrapped[1] or wrapped[2] or "") if wrapped else text
