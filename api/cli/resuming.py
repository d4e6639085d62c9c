"""The command that carries on with the one that is running."""

import os
import shlex
import shutil
import sys
from pathlib import Path
from typing import Any, cast

import typer

_RESUMABLE = ("run", "merge", "reproduce", "convergence", "scaling")


class Redo:
    """Whether --redo has discarded its rows. From then on, giving it again would discard the new ones."""

    done = False

    @classmethod
    def note_done(cls) -> None:
        cls.done = True


def _as_typed(program: str) -> str:
    """Its bare name, if that finds this very file."""
    found = shutil.which(Path(program).name)
    # Links are not followed: a virtual environment's Python is a link to the system's.
    same = found is not None and Path(found).absolute() == Path(program).absolute()
    return Path(program).name if same else program if os.sep in program else f".{os.sep}{program}"


def _program() -> list[str]:
    """The words before the arguments: a script, or Python with its -m edgepad."""
    script, count = sys.argv[0], len(sys.orig_argv) - len(sys.argv) + 1
    before = sys.orig_argv[1:count] if sys.orig_argv[count:] == sys.argv[1:] else [script]
    if before == [script] and os.access(script, os.X_OK):
        return [_as_typed(script)]
    return [_as_typed(sys.executable), *before]


def _without_redo(words: list[str], command: Any) -> list[str]:
    valued = {o for p in command.params if p.param_type_name == "option" and not p.is_flag for o in p.opts}
    kept, rest = list[str](), iter(words)
    for word in rest:
        if word == "--":
            return [*kept, word, *rest]
        whole = [word, next(rest)] if word in valued else [word]
        if word.partition("=")[0] != "--redo":
            kept += whole
    return kept


def _command_name() -> str | None:
    return next((word for word in sys.argv[1:] if not word.startswith("-")), None)


def flags_among(app: typer.Typer, *flags: str) -> list[str]:
    """Those that the running command takes."""
    command = cast(Any, typer.main.get_command(app)).commands.get(_command_name())
    return [flag for flag in flags if command and any(flag in parameter.opts for parameter in command.params)]


def resume_command(app: typer.Typer) -> str | None:
    """For a shell, if the running command can be resumed."""
    words, name = sys.argv[1:], _command_name()
    if name not in _RESUMABLE:
        return None
    if Redo.done:
        start, group = words.index(name), cast(Any, typer.main.get_command(app))
        words[start:] = _without_redo(words[start:], group.commands[name])
    return shlex.join([*_program(), *words])
