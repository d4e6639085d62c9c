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
    foreign = (frame.f_code for frame, _ in frames if not frame.f_globals.get("__name__", "").startswith("edgepad."))
    files, place = [code.co_filename for code in foreign if code.co_name == "decide"], ""
    if files:
        line = [line for frame, line in frames if frame.f_code.co_filename == files[0]][-1]
        place = f" ({Path(files[0]).name}, line {line})"
    return " ".join(f"{type(error).__name__}: {error}{place}".split())
