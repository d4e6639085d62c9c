"""From what a run asks for to its algorithms, each with its own settings."""

import dataclasses
import difflib
import functools
import inspect
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from edgepad.algorithms.catalogue import BUILT_IN, CATALOGUE
from edgepad.algorithms.naming import Call, at_existing_file, file_and_call, split_list
from edgepad.algorithms.plugins import loading
from edgepad.algorithms.plugins.policy import AnyPolicy
from edgepad.algorithms.record import Algorithm
from edgepad.algorithms.settings import checked_arguments, checked_settings
from edgepad.network.scenario.mistakes import known_keys
from edgepad.support.errors import InputError, spelt, suggest

AlgorithmLike = str | AnyPolicy | type[AnyPolicy]
_NAMES = [record.name for record in BUILT_IN]


class _Swept:
    """One point's values of arguments, by keys such as cpad.hysteresis, as one algorithm finds them."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values, self.heads, self.taken = values, list[str](), list[str]()

    def take(self, heads: Sequence[str], fixed: Collection[str]) -> dict[str, Any]:
        """Those under one of its names. The arguments that it has already stay, as a line to compare others with."""
        self.heads, found = list(heads), {}
        for key, value in self._values.items():
            head, _, name = key.rpartition(".")
            if spelt(head, heads) in heads and name not in fixed:
                if name in found:
                    raise InputError(f"{key} is swept twice, under two spellings. Keep one.")
                found[name] = value
                self.taken.append(key)
        return found


def _built_in(call: Call, swept: _Swept) -> Algorithm:
    if call.positional:
        raise InputError(f"{call} has a setting without its name. Write it as in {call.head}(hysteresis=0.1).")
    more = swept.take([call.head], call.named)
    record, given = CATALOGUE[call.head], {**call.named, **more}
    arguments = checked_arguments(record, given)
    settings = checked_settings(call.head, {k: v for k, v in given.items() if k not in arguments}, record.arguments)
    call = call.given({key: (settings | arguments)[key] for key, value in call.named.items() if isinstance(value, str)})
    make = functools.partial(record.make, **arguments)
    return dataclasses.replace(record, name=str(call), make=make, argument=str(call.given(more)), settings=settings)


def _find(given: object, swept: _Swept) -> Algorithm:
    if isinstance(given, AnyPolicy) or (inspect.isclass(given) and issubclass(given, AnyPolicy)):
        return loading.from_python(given, swept.take)
    if not isinstance(given, str):
        raise InputError(f"{given!r} is no algorithm. Give a name, or a subclass of edgepad.Policy or CentralPolicy.")
    text = given.strip()
    if (head := spelt(text.partition("(")[0].strip(), CATALOGUE)) in CATALOGUE and not at_existing_file(text):
        return _built_in(Call.of(text, bare_words=True)._replace(head=head), swept)
    if ".py" not in text:
        raise InputError(
            f"Unknown algorithm {text!r}. {suggest(head, _NAMES)} A policy of your own is FILE.py:ClassName."
        )
    if not (parts := file_and_call(text))[1:]:
        raise InputError(f"--algorithms {text}: name a policy as FILE.py:ClassName.")
    return loading.from_file(parts[0], Call.of(parts[1]), swept.take)


def _check_names(found: Sequence[Algorithm]) -> None:
    if not (names := [algorithm.name for algorithm in found]):
        raise InputError(f"No algorithm was given. Choose from {', '.join(_NAMES)}.")
    for name, algorithm in zip(names, found, strict=True):
        if names.count(name) > 1:
            raise InputError(f"The algorithm name {name} is taken twice. List it once, or rename the policy.")
        if algorithm.is_users_own and name.partition("(")[0] in (*CATALOGUE, "failed"):
            raise InputError(f"The algorithm name {name} is taken by edgepad itself. Rename the policy.")


def _unclaimed(key: str, heads: Sequence[str]) -> InputError:
    head, _, name = key.rpartition(".")
    if spelt(head, heads) in heads:
        return InputError(f"{key} is both given in --algorithms and swept. Give the class or the name without it.")
    close = difflib.get_close_matches(key, [*known_keys(), *(f"{other}.{name}" for other in heads)], 1, 0.8)
    remedy = f"Did you mean {close[0]}?" if close and head not in CATALOGUE else "Add it to --algorithms."
    return InputError(f"Unknown key {key}: {head} is none of this run's algorithms, nor a scenario's table. {remedy}")


class Choice:
    """A run's algorithms: names, FILE.py:ClassName and policies. One string may list several, with commas.

    `algorithms` are those at a sweep's first point. At the others they have the same names and editions. A key
    that none of them takes is refused, unless it is among the `stored_keys` of the folder that they are to join.
    """

    def __init__(
        self,
        given: AlgorithmLike | Sequence[AlgorithmLike],
        first_values: Mapping[str, Any],
        stored_keys: Collection[str] = (),
    ) -> None:
        items = split_list(given) if isinstance(given, str) else given if isinstance(given, Sequence) else [given]
        self._items = [(item, _Swept(first_values)) for item in items]
        self.algorithms = tuple(_find(item, swept) for item, swept in self._items)
        _check_names(self.algorithms)
        for key in first_values:
            if key not in stored_keys and not any(key in swept.taken for _, swept in self._items):
                raise _unclaimed(key, [head for _, swept in self._items for head in swept.heads])
        self._found = {tuple(first_values.items()): self.algorithms}

    def at(self, values: Mapping[str, Any]) -> tuple[Algorithm, ...]:
        if (point := tuple(values.items())) not in self._found:
            pairs = zip(self._items, self.algorithms, strict=True)
            self._found[point] = tuple(_find(item, _Swept(values)) if at.taken else same for (item, at), same in pairs)
        return self._found[point]


def find_algorithms(given: AlgorithmLike | Sequence[AlgorithmLike]) -> tuple[Algorithm, ...]:
    return Choice(given, {}).algorithms
