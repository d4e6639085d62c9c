"""Telling a drop's own failure from the loss of the processes that ran it."""

import enum
import traceback
from pathlib import Path


class Blame(enum.Enum):
    """What may have cost a team. Only a drop that is to blame again and again is stored as failed."""

    JOB = enum.auto()  # a crash or a hang
    MEMORY = enum.auto()
    OUTSIDER = enum.auto()  # a signal, perhaps from something that watches memory
    NOBODY = enum.auto()  # a lost node, say


class TeamLostError(Exception):
    """The team cannot go on, and its drops are run again. `actor_id` is Ray's for an actor that has died."""

    def __init__(self, cause: str, blame: Blame = Blame.JOB, actor_id: str | None = None) -> None:
        super().__init__(cause)
        self.cause, self.blame, self.actor_id = cause, blame, actor_id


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
