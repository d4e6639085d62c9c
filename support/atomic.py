"""Writing a file so that, whenever the process dies, it is either the old one or the new one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from edgepad.support.errors import RunError


@contextmanager
def replacing(path: Path, *, unique: bool = False, drafts: Path | None = None, new: bool = False) -> Iterator[Path]:
    """Write to the path that this yields: a hidden draft beside `path`, or in the folder `drafts` above it.

    A `unique` one is safe beside other writers. Any other is written over next time, if a crash leaves it behind.
    A `new` file never takes the place of another.
    """
    partial = (drafts or path.parent) / f".{path.name[:20] + uuid.uuid4().hex if unique else path.name}.partial"
    try:
        partial.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        _sync(partial)
        if not path.parent.exists():
            _into_new_folder(partial, path)
        elif new:
            _publish(partial, path)
        else:
            partial.replace(path)
        with suppress(OSError):  # not every file system can sync a folder
            _sync(path.parent)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise RunError(f"{path} cannot be written: {cause}. Make room there, or mend its permissions.") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _publish(partial: Path, path: Path) -> None:
    """A link fails if its name is taken, on NFS too. There it may also report a failure when it has succeeded."""
    try:
        os.link(partial, path)
    except OSError:
        if not path.exists():  # the file system has no links
            partial.replace(path)
        elif not path.samefile(partial):
            raise RunError(f"Another run has written {path}, so this one stops. Let one run at a time.") from None


def _into_new_folder(partial: Path, path: Path) -> None:
    """The folder appears with the file in it, since readers refuse an empty one."""
    folder = partial.with_suffix(".folder.partial")
    folder.mkdir(exist_ok=True)
    partial.replace(folder / path.name)
    folder.replace(path.parent)
    with suppress(OSError):
        _sync(folder.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
