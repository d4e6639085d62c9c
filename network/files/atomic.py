"""Writing a file so that, whenever the process dies, it is either the old one or the new one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from edgepad.network.errors import RunError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Write to the path that this yields. Its leading dot hides it from Parquet readers."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        _sync(draft)
        draft.replace(path)
        with suppress(OSError):  # not every file system can sync a folder
            _sync(path.parent)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise RunError(f"Cannot write {path}: {cause}. Make room there, or mend its permissions.") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
