"""Algorithms as people type them: cpad, cpad(hysteresis=0.1), mine.py:Reuse(3), and lists of those."""

import ast
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from edgepad.support.errors import InputError, spelt
from edgepad.support.paths import expanded

_UNREADABLE = (SyntaxError, ValueError, TypeError, RecursionError, MemoryError)


class Call(NamedTuple):
    head: str
    positional: tuple[Any, ...] = ()
    named: Mapping[str, Any] = {}

    @classmethod
    def of(cls, text: str, *, bare_words: bool = False) -> "Call":
        """Arguments are literals, so none is run as code. With `bare_words`, any other is taken as text."""

        def value(node: ast.expr) -> Any:
            with suppress(*_UNREADABLE if bare_words else ()):
                return ast.literal_eval(node)
            return ast.get_source_segment(source, node)

        head, bracket, rest = text.strip().partition("(")
        with suppress(*_UNREADABLE):
            match ast.parse(source := f"f{bracket}{rest}", mode="eval").body:
                case ast.Name():
                    return cls(head)
                case ast.Call(ast.Name(), positional, named):
                    by_name = {keyword.arg: value(keyword.value) for keyword in named if keyword.arg}
                    if len(by_name) == len(named):
                        return cls(head.strip(), tuple(map(value, positional)), by_name)
        raise InputError(
            f"{text} is not written as Name or Name(power_w=0.01, mode='fast'). Give each argument once, "
            "as a number, quoted text, True, False, None or a list of those, and quote the whole for the shell."
        )

    def given(self, more: Mapping[str, Any]) -> "Call":
        return self._replace(named={**self.named, **more})

    def __str__(self) -> str:
        """The same however it was spaced or ordered."""
        named = (f"{key}={_literal(value)}" for key, value in sorted(self.named.items()))
        return f"{self.head}({', '.join([*map(_literal, self.positional), *named])})".removesuffix("()")


def _literal(value: Any) -> str:
    """As `repr`, but a set in one order, and infinity as a literal."""
    if isinstance(value, set):
        return f"{{{', '.join(sorted(map(_literal, value)))}}}" if value else "set()"
    return ast.unparse(ast.Constant(value))


def at_existing_file(argument: str) -> list[str]:
    """The path and what follows its colon, or nothing. Either may hold ".py:" too."""
    for colon in re.finditer(r"(?<=\.py):", argument):
        path = argument[: colon.start()].strip()
        if os.path.isfile(expanded(path)):  # noqa: PTH113  # pathlib's raises for a long name
            return [path, argument[colon.end() :]]
    return []


def file_and_call(argument: str) -> list[str]:
    """As `at_existing_file`, but a missing file is split off too, so that its error can name it."""
    return at_existing_file(argument) or re.split(r"(?<=\.py):", argument, maxsplit=1)


def _is_whole_call(argument: str) -> bool:
    """Of a file that exists, or of a built-in algorithm with its settings."""
    parts = at_existing_file(argument)
    if parts or re.match(r"[^(,.]+\(", argument):
        with suppress(*_UNREADABLE):
            return bool(ast.parse(parts[1].strip() if parts else f"f({argument.partition('(')[2]}", mode="eval"))
    return False


def split_list(text: str) -> Iterator[str]:
    """At the commas, but for those in a path or among arguments."""
    pieces = text.split(",")
    while pieces:
        joined = (",".join(pieces[:count]) for count in range(1, len(pieces) + 1))
        whole = next((item for item in joined if _is_whole_call(item)), pieces[0])
        del pieces[: whole.count(",") + 1]
        yield whole


def _name_among(given: str, names: Sequence[str]) -> str:
    """The name that `given` spells, or else `given`. It may be written as in --algorithms."""
    with suppress(InputError):
        call = Call.of((at_existing_file(given) or [given])[-1], bare_words=True)
        name = str(call._replace(head=spelt(call.head, [name.partition("(")[0] for name in names])))
        if given not in names and name in names:
            return name
    return given


def names_among(given: str | Sequence[str], names: Sequence[str]) -> Iterator[str]:
    """The names that are spelt, and any piece that spells none. One string may list several, with commas."""
    for text in [given] if isinstance(given, str) else given:
        pieces = str(text).split(",")
        while pieces:
            spellings = {n: _name_among(",".join(pieces[:n]).strip(), names) for n in range(len(pieces), 0, -1)}
            count = next((n for n, name in spellings.items() if name in names), 1)
            del pieces[:count]
            yield spellings[count]
