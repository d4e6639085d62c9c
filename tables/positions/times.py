"""A column of times, as seconds or dates."""

import datetime
import re
from contextlib import suppress
from decimal import Decimal

import numpy as np

from edgepad.support.arrays import Bools, Floats, Ints
from edgepad.support.errors import InputError
from edgepad.tables.positions.names import words_of
from edgepad.tables.positions.reading import Positions
from edgepad.tables.positions.table import shown

_UNITS_S = {"ms millis millisecond milliseconds msec": "1e-3", "us microseconds": "1e-6", "ns nanoseconds": "1e-9"}
_UNITS_S |= {"min minute minutes": "60", "h hour hours": "3600", "d day days": "86400"}
_COUNTS = {"step", "frame", "slot"}
_DAY_S = 86400
_LATEST_S = 10**11  # after the year 5000, so that a larger number counts milliseconds
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_WANTED = "Give seconds, times such as 08:30:00, or dates with the year first, such as 2024-05-17 08:30:00."


def _read(text: str, unit_s: Decimal) -> tuple[str, Decimal] | None:
    """Its form and its seconds. Decimals keep a late date's fraction, so every form gives the same differences."""
    if re.fullmatch(r"[+-]?(\d+([.,]\d*)?|\.\d+)([eE][+-]?\d\d?)?", text):
        return "a number", Decimal(text.replace(",", ".")) * unit_s
    if clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)", text):
        return "a time of day", 3600 * int(clock[1]) + 60 * int(clock[2]) + Decimal(clock[3].replace(",", "."))
    with suppress(ValueError):
        date = datetime.datetime.fromisoformat(re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", text).replace(" UTC", "Z"))
        since = date.replace(tzinfo=date.tzinfo or datetime.UTC) - _EPOCH
        form = "a date with a zone" if date.tzinfo else "a date"
        return form, Decimal(since // datetime.timedelta(microseconds=1)) / 10**6
    return None


def _refuse_midnight(file: Positions, label: str, rows: Bools, whose: Ints, of_day_s: Floats) -> None:
    """Rows may come in any order, so 23:59 and 00:01 could be two minutes apart or nearly a day."""
    order = np.lexsort((of_day_s, whose))
    leaps = (np.diff(whose[order]) == 0) & (np.diff(of_day_s[order]) > _DAY_S / 2)
    if leaps.any() and of_day_s.max() < _DAY_S:
        raise InputError(
            f"{file.table.place(file.rows[rows][order[leaps.argmax()]])}: this id's next {label} is over 12 hours "
            "later, so the times may run past midnight. Give them with their dates, such as 2024-05-17 23:59:00."
        )


def seconds_of(file: Positions, index: int, rows: Bools, whose: Ints) -> Floats:
    """[row], since the first. `whose` [row] numbers their ids."""
    table, (texts, of_row) = file.table, file.texts(index, rows)
    label, words = table.label(index), words_of(table.header[index])
    if words & _COUNTS and not words & {"time", "s", "sec", "seconds"} and "time" not in file.choice.roles:
        remedy = f"If they are, add {file.choice.suggestion(time=str(index + 1))}; else convert them."
        raise InputError(f"{table.name}: {label} counts steps, which may not be seconds. {remedy}")
    unit_s = Decimal(next((unit_s for names, unit_s in _UNITS_S.items() if words & set(names.split())), 1))
    read, first_form = [], None
    for code, text in enumerate(texts):
        form, seconds = _read(text, unit_s) or ("no time", Decimal(0))
        first_form = first_form or form
        if form == "no time" or form != first_form or abs(seconds) > _LATEST_S:
            place = table.place(file.rows[rows][np.argmax(of_row == code)])
            remedy = _WANTED if form == "no time" else f"It is {form}, and the first is {first_form}. Keep to one."
            if abs(seconds) > _LATEST_S:
                remedy = "That is too large for seconds. Put the unit in the column's name, as in time_ms."
            raise InputError(f"{place}: {label} is {shown(text)}. {remedy}")
        read.append(seconds)
    if first_form == "a time of day":
        _refuse_midnight(file, label, rows, whose, np.array(read, float)[of_row])
    first_s = min(read)
    return np.array([float(seconds - first_s) for seconds in read])[of_row]
