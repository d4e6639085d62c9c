"""Writing a file so that, whenever the process dies, it is either the old one or the new one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from edgepad.network.errors import RunError


@contextmanager
def replacing(path: Path, *, unique: bool = False) -> Iterator[Path]:
    """Write to the path that this yields. Its leading dot hides it from Parquet readers.

    A `unique` one is safe beside other writers. Any other is written over next time, if a crash leaves it behind.
    """
    partial = path.with_name(f".{uuid.uuid4().hex if unique else path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        _sync(partial)
        partial.replace(path)
        with suppress(OSError):  # not every file system can sync a folder
            _sync(path.parent)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise RunError(f"{path} cannot be written: {cause}. Make room there, or mend its permissions.") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
