"""Paths as users give them. Only a leading ~ has a meaning: colons, spaces and glob characters are letters."""

import os
import re
from pathlib import Path

from edgepad.support.errors import InputError


def expanded(text: str) -> Path:
    """With ~ as a shell takes it. Doing this again to the result changes nothing, even for ./~."""
    path = Path(os.path.expanduser(text))  # noqa: PTH111  # pathlib's raises for a name such as ~old
    return path.absolute() if str(path).startswith("~") else path


def user_path(given: str | os.PathLike[str]) -> Path:
    """A file or folder, which need not exist, but which the system can look for."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{given!r} is no path. Give text or a pathlib.Path.")
    text = os.fsdecode(given)
    if re.match(r"[A-Za-z][A-Za-z0-9+]*://", text):
        raise InputError(f"{text} is a URL, and edgepad uses only files and folders. Give a path on this machine.")
    try:
        path = expanded(text)
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        pass
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{text!r} cannot be used: {cause}. Check its name and permissions.") from None
    return path
