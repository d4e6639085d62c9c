"""The errors that users see."""

import difflib
import re
import sys
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message is one line that names the key or file, the value and the remedy."""


class UnfitPolicyError(InputError):
    """It ends a run, wherever it is raised: no drop is to blame, and leaving some out would bias the means."""


class InputWarning(UserWarning):
    """Input that was used, but not whole or not beyond doubt. The command line shows it as a plain line."""


def spelt(word: str, choices: Iterable[str]) -> str:
    """The choice that differs from `word` only in case, hyphens, underscores and spaces, or else the word itself."""

    def letters(text: str) -> str:
        return re.sub(r"[\s_\u2010-\u2015-]", "", str(text)).casefold()

    names = list(choices)
    return word if word in names else next((name for name in names if letters(name) == letters(word)), word)


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: its likely spelling, or else all the choices."""
    names = {name.lower(): name for name in choices}
    close = difflib.get_close_matches(word.lower(), names, n=1)
    return f"Did you mean {names[close[0]]}?" if close else f"Choose from {', '.join(names.values())}."


class RunError(RuntimeError):
    """A run cannot go on, as when the disk is full or no team stays alive. What it stored is intact."""


def refuse_windows() -> None:
    if sys.platform == "win32":
        raise RunError(
            "edgepad does not run on native Windows. Install Linux under it with `wsl --install` (WSL), "
            "and install and run edgepad there."
        )
