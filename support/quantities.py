"""Numbers as people type them: 1e6, 1_000, 300k, 100 ms.

Each unit lists the endings that it takes, because general parsers guess: they read a radius of 500m as 0.5, 10mbps as
0.01 bit/s, and 0,5 as 5. The arithmetic is decimal, so that 100ms is the very float that 0.1 is.
"""

import math
import numbers
import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

from edgepad.support.errors import InputError

_NUMBER = re.compile(
    r"([+-]?(?:(?:\d+(?:_\d+)*\.?(?:\d+(?:_\d+)*)?|\.\d+)(?:[eE][+-]?\d{1,4})?|(?i:inf(?:inity)?)))\s*(.*)"
)
_LONGEST_TEXT = 200
_LARGE = {"": "1", "k": "1e3", "K": "1e3", "M": "1e6", "G": "1e9", "T": "1e12"}
_SMALL = {"": "1", "m": "1e-3", "u": "1e-6", "\N{GREEK SMALL LETTER MU}": "1e-6", "n": "1e-9"}


class Unit(NamedTuple):
    factors: Mapping[str, str]  # by the ending
    remedy: str


def _endings(prefixes: Mapping[str, str], *symbols: str) -> dict[str, str]:
    return {prefix + symbol: factor for prefix, factor in prefixes.items() for symbol in symbols}


def _decibels(symbol: str, example: str) -> Unit:
    return Unit(dict.fromkeys((symbol, symbol.lower()), "1"), f"give a number of {symbol}, such as {example}")


PLAIN = Unit(_LARGE | {"%": "0.01"}, "give a number without a unit, such as 0.1, 10% or 2e3")
COUNT = Unit(_LARGE, "give a whole number, such as 20, 2e3 or 2k")
SECONDS = Unit(
    _endings(_SMALL, "s", "sec") | {"min": "60", "h": "3600"}, "give a number of seconds, such as 0.1 or 100ms"
)
MILLISECONDS = Unit(
    {ending: str(1000 * Decimal(factor)) for ending, factor in SECONDS.factors.items()},
    "give a number of milliseconds, such as 0.5 or 500us",
)
_BITS = Unit(_endings(_LARGE, "", "b", "bit", "bits"), "give a number of bits (8 to a byte), such as 3e5 or 300kbit")
_UNITS = {  # by the end of a key's name
    "dbm_per_hz": _decibels("dBm/Hz", "-174"),
    "dbm": _decibels("dBm", "23 (which is 200 mW)"),
    "db": _decibels("dB", "8"),
    "hz": Unit(_endings(_LARGE, "", "Hz", "hz", "HZ"), "give a number of hertz, such as 180e3, 180kHz or 20MHz"),
    "bps": Unit(
        _endings(_LARGE, "", "bps", "b/s", "bit/s"), "give a number of bit/s, such as 120e3, 120kbps or 10Mbps"
    ),
    "bits": _BITS,
    "deg": Unit(dict.fromkeys(("deg", "degrees", "°"), "1"), "give a number of degrees, such as 6"),
    "rounds": Unit(_LARGE | {"round": "1", "rounds": "1"}, "give a whole number of rounds"),
    "s": SECONDS,
    "kmh": Unit(
        dict.fromkeys(("kmh", "km/h", "kph"), "1") | {"m/s": "3.6", "mph": "1.609344"},
        "give a speed in km/h, such as 3, 30km/h or 1.5m/s",
    ),
    "w": Unit(_endings(_SMALL, "W", "w"), "give a number of watts, such as 0.1 or 100mW"),
    "m": Unit({"m": "1", "k": "1e3", "km": "1e3", "Km": "1e3"}, "give a number of metres, such as 500m or 0.5km"),
}


def unit_of(key: str, *, whole: bool) -> Unit:
    """Names carry their units."""
    name = "_" + key.rpartition(".")[2]
    return next((unit for end, unit in _UNITS.items() if name.endswith(f"_{end}")), COUNT if whole else PLAIN)


class Quantity(NamedTuple):
    digits: Decimal
    factor: Decimal

    @property
    def value(self) -> Decimal:
        return self.digits * self.factor


def quantity(text: str, unit: Unit) -> Quantity | None:
    """None if the text is no number, or has another unit."""
    if len(text) > _LONGEST_TEXT or re.search("[⁰¹²³⁴⁵⁶⁷⁸⁹]", text):  # which the next line would make digits
        return None
    match = _NUMBER.fullmatch(unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").strip())
    if not match or (match[2] and match[2] not in unit.factors):
        return None
    return Quantity(Decimal(match[1]), Decimal(unit.factors.get(match[2], 1)))


def plain_number(value: Decimal) -> int | float:
    """Whole numbers stay exact."""
    return int(value) if abs(value) < 2**64 and value == value.to_integral_value() else float(value)


def number(name: str, given: object, unit: Unit) -> int | float:
    """The value of the key or flag `name`."""
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        return int(given) if isinstance(given, numbers.Integral) else float(given)
    if isinstance(given, str) and (found := quantity(given, unit)):
        return plain_number(found.value)
    shown = given if isinstance(given, str) and given.strip() and given.isprintable() else repr(given)
    raise InputError(f"{name} {shown} is not allowed: {unit.remedy}.")


def ungrouped(text: str) -> str:
    """1,000 as 1000. Only for a lone count: elsewhere a comma may part a list."""
    return text.replace(",", "") if re.fullmatch(r"\s*[1-9]\d{0,2}(,\d{3})+\s*", text) else text


def check_count(name: str, given: object, least: int, most: int = 2**63 - 2) -> int:
    """Such as 1000, 1e3, "1k" or "1,000"."""
    value = given
    if isinstance(given, str):
        value = plain_number(found.value) if (found := quantity(ungrouped(given), COUNT)) else None
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral) and math.isfinite(value):
        value = int(float(value)) if float(value).is_integer() else None
    if isinstance(value, bool) or not hasattr(value, "__index__") or not least <= value.__index__() <= most:
        limit = f"from {least} to {most:,}" if most < 2**62 else f"of at least {least} (and below 2^63 - 1)"
        raise InputError(f"{name} {given} is not allowed: give a whole number {limit}.")
    return int(value.__index__())


def whole_steps(length_s: float, step_s: float) -> int:
    """That cover it. Division would make 0.07 s a little more than 7 steps of 0.01."""
    return math.ceil(length_s / step_s - 1e-9)
