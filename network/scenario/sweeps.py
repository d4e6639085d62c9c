"""The values of a swept key, from a list or from text such as "1e5:5e4:3e5" or "2..6,10"."""

import itertools
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from edgepad.network.scenario.keys import sections
from edgepad.network.scenario.loading import key_path, parse_value
from edgepad.network.scenario.spelling import unit_at
from edgepad.support.errors import InputError
from edgepad.support.quantities import COUNT, Quantity, Unit, plain_number, quantity, unit_of

MAX_POINTS = 20_000
_AS_IN_PYTHON = {"True": True, "False": False, "None": None}
_FORMS = "Write START:STEP:END as in MATLAB (1e5:5e4:3e5), or FIRST..LAST for whole numbers (2..6); the end is included"


def too_many_points(count: str) -> InputError:
    return InputError(f"The sweep has {count} points, and the limit is {MAX_POINTS:,}. Take larger steps, or split it.")


def _refuse_shared_unit(key: str, text: str, parts: Sequence[Quantity | None]) -> None:
    """In 50,100,200ms the first two would be seconds. 500,1k is fine, since 500k is further from 1k than 500 is."""
    for pair in itertools.pairwise(parts):
        for bare, scaled in (pair, pair[::-1]):
            if bare and scaled and bare.factor == 1 and all(p.digits.is_normal() for p in (bare, scaled)):
                as_typed, if_shared = (abs(abs(bare.digits / near).ln()) for near in (scaled.value, scaled.digits))
                if if_shared < as_typed:
                    raise InputError(f"The sweep {key}={text} gives a unit to some numbers only. Give it to each.")


def _length(start: Decimal, step: Decimal, end: Decimal) -> int:
    return max(0, int(((end - start) / step).to_integral_value("ROUND_FLOOR")) + 1) if step else 0


def _range(key: str, text: str, unit: Unit) -> list[int | float]:
    stepped = ":" in text
    words = text.split(":" if stepped else "..")
    parts = [quantity(word, unit) for word in words]
    if len(parts) != 2 + stepped or "..." in text:
        raise InputError(f"The sweep {key}={text} is no range. {_FORMS}.")
    values = [part.value for part in parts if part and part.value.is_finite()]
    if len(values) < len(parts):
        raise InputError(f"The sweep {key}={text} is not allowed: for each part, {unit.remedy}.")
    _refuse_shared_unit(key, text, parts)
    if not stepped and any(part and (part.factor != 1 or part.digits != part.digits.to_integral()) for part in parts):
        raise InputError(f"The sweep {key}={text} needs a step. {_FORMS}.")
    start, step, end = values if stepped else (values[0], Decimal(1), values[1])
    length = _length(start, step, end)
    if stepped and _length(start, end, step) > max(1, length):
        raise InputError(
            f"The sweep {key}={text} looks like Python's START:STOP:STEP, but the step goes in the middle. "
            f"Write {':'.join(words[i].strip() for i in (0, 2, 1))}, which includes its end, or list the values."
        )
    if length < 1 + (start != end):
        raise InputError(f"The sweep {key}={text} never steps towards its end. {_FORMS}.")
    if length > MAX_POINTS:
        raise too_many_points(f"{length:,}" if length < 10**15 else "countless")
    return [plain_number(start + index * step) for index in range(length)]


def _listed(key: str, text: str, unit: Unit | None) -> Iterable[Any]:
    words = text.split(",")
    if unit and "[" in text:
        raise InputError(
            f"The sweep {key}={text} has brackets, and takes single values: write them as 1,2,3. "
            "Give a list with one for each cell to --set, in a campaign of its own."
        )
    if unit:
        _refuse_shared_unit(key, text, [quantity(word, unit) for word in words])
    for word in words:
        yield from _range(key, word.strip(), unit) if unit and re.search(r":|\.\.", word) else [parse_value(key, word)]


def is_argument(key: str) -> bool:
    """Whether a swept key is an algorithm's, as cpad.hysteresis is, and not the scenario's."""
    return "." in key and key.partition(".")[0] not in sections()


def _arguments(key: str, text: str) -> Iterable[Any]:
    """Nothing says which type one takes, so it is a number if it reads as one."""
    unit, words = unit_of(key, whole=False), [word.strip() for word in text.split(",")]
    _refuse_shared_unit(key, text, numbers := [quantity(word, unit) for word in words])
    for word, number in zip(words, numbers, strict=True):
        if re.match(r"[-+]?\.?\d[^/]*(:|\.\.)", word):
            yield from _range(key, word, unit)
        else:
            yield plain_number(number.value) if number else _AS_IN_PYTHON.get(word, parse_value(key, word))


def sweep_values(key: str, given: object) -> list[Any]:
    if not is_argument(key):
        return _limited(key, _expanded(key, given, unit_at(key_path(key))))
    return _limited(key, _arguments(key, given) if isinstance(given, str) else _items(given))


def swept_counts(flag: str, text: str) -> list[Any]:
    return _limited(flag, _expanded(flag, text, COUNT))


def _items(given: object) -> Iterable[Any]:
    return [given] if isinstance(given, str) else given if isinstance(given, Iterable) else []


def _expanded(key: str, given: object, unit: Unit | None) -> Iterable[Any]:
    for item in _items(given):
        yield from _listed(key, item, unit) if isinstance(item, str) else [item]


def _limited(key: str, each: Iterable[Any]) -> list[Any]:
    """No more than the limit are ever built."""
    values = list(itertools.islice(each, MAX_POINTS + 1))
    if len(values) > MAX_POINTS:
        raise too_many_points(f"over {MAX_POINTS:,}")
    if not values:
        raise InputError(f"The sweep of {key} has no list of values. Give one or more.")
    return values
