"""Telling a drop's own failure from the loss of the processes that ran it."""

import traceback
from pathlib import Path


class TeamLostError(Exception):
    """An actor of the team died. That says nothing about the drops, which are run again."""


class RemoteError(Exception):
    """An exception in another actor, already put in words."""


def in_words(error: BaseException) -> str:
    """One line, the same wherever the exception was raised, with the place in the user's code if there is one."""
    if isinstance(error, RemoteError):
        return str(error)
    frames = list(traceback.walk_tb(error.__traceback__))
    names = [frame.f_code.co_name for frame, _ in frames]
    inside = [index for index, name in enumerate(names) if name == "decide"][1:]  # the first is the base station's
    place = ""
    if inside:
        filename = frames[inside[0]][0].f_code.co_filename
        line = [line for frame, line in frames if frame.f_code.co_filename == filename][-1]
        place = f" ({Path(filename).name}, line {line})"
    return " ".join(f"{type(error).__name__}: {error}{place}".split())
